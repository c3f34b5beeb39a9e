#!/usr/bin/env bash
# Runs a wheel for aarch64 under qemu-user, on Debian: the conformance files, and then a digest of
# the encoder's bytes, which must be that of the Python on PATH. Nothing is installed but qemu-user.
# Usage: tools/precompile/emulate_aarch64.sh WHEEL
set -euo pipefail
wheel=$(realpath "$1")
checkout=$(realpath "$(dirname "$0")/../..")
command -v qemu-aarch64 >/dev/null || { apt-get update -qq && apt-get install -qq qemu-user; }

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
mkdir -p lists/partial cache/archives/partial root
touch status
apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)"
    -o Dir::State::Lists="$work/lists" -o Dir::State::status="$work/status" -o Dir::Cache="$work/cache")
"${apt[@]}" update
"${apt[@]}" install --download-only --no-install-recommends python3 libstdc++6
for package in cache/archives/*.deb; do dpkg --extract "$package" root; done
[ -e root/lib ] || ln -s usr/lib root/lib

python=(qemu-aarch64 -L "$work/root" root/usr/bin/python3)
version=$("${python[@]}" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
pip install --quiet --target packages --no-deps --only-binary :all: --python-version "$version" \
    --platform manylinux_2_28_aarch64 --platform manylinux_2_17_aarch64 numpy "$wheel"

emulated() { ADIT_LIBRARY= ADIT_KERNELS=library PYTHONPATH="packages:$checkout" "${python[@]}" "$@"; }
emulated -c 'import shared_codec; print(shared_codec.kernel_status())'
emulated -m tools.conformance
diff <(emulated -m tools.conformance.digests) <(cd "$checkout" && python3 -m tools.conformance.digests)
echo "the encoder's bytes are the same"
