#!/usr/bin/env bash
# Runs the wheel for Windows under Wine, on Debian: the conformance files at both levels, and the
# tests of the hosts and of the command. It needs micromamba, which fetches Python for Windows.
# Usage: tools/precompile/try_under_wine.sh WHEEL [FOLDER TO KEEP THE INSTALLATION IN]
set -euo pipefail
wheel=$(realpath "$1")
checkout=$(realpath "$(dirname "$0")/../..")
command -v wine >/dev/null || { apt-get update -qq && apt-get install -qq --no-install-recommends wine wine64; }

work=$(realpath -m "${2:-$(mktemp -d)}")
[ $# -gt 1 ] || trap 'wineserver -k; rm -rf "$work"' EXIT
mkdir -p "$work"
cd "$work"
# Wine's own C library lacks functions that NumPy needs.
export WINEPREFIX="$work/wine" WINEDEBUG=-all WINEDLLOVERRIDES="mscoree=;mshtml=;winedbg.exe=;ucrtbase=n,b"
packages=python/Lib/site-packages
install() { pip install --quiet --upgrade --target "$packages" --only-binary :all: --platform win_amd64 --python-version 3.12 "$@"; }

if [ ! -d python ]; then
    micromamba create --quiet --yes --prefix "$work/python" --platform win-64 --channel conda-forge python=3.12
    # Wine 8 has neither WMI nor CopyFile2, and would take lib for Lib.
    rm -rf python/lib python/DLLs/_wmi.pyd
    install "$wheel[zarr,dask,remote,science,las,plot]" colorama tzdata hypothesis npe2 pilkit pytest pytest-xdist rasterio trimesh xarray
    echo 'import _winapi; del _winapi.CopyFile2' > "$packages/sitecustomize.py"
fi
if [ ! -f python/bcryptprimitives.dll ]; then
    # Nor has it the source of random numbers that extensions in Rust ask for. An older one will do.
    pip install --quiet --target zig "ziglang>=0.17,<0.18"
    zig/ziglang/zig clang -target x86_64-pc-windows-gnu -c -x c /dev/null -o empty.o
    zig/ziglang/zig lld-link -dll -noentry -nodefaultlib -noimplib -out:python/bcryptprimitives.dll \
        -export:ProcessPrng=advapi32.SystemFunction036 empty.o
fi
install --no-deps "$wheel"
# Wine's services must start outside a pipe, which they would hold open.
wineserver --persistent=60 >/dev/null 2>&1 || true
wine winecfg -v win10 >/dev/null 2>&1 </dev/null

rm -rf outside
mkdir outside
cp -r "$checkout"/{pyproject.toml,tests,tools} outside
cd outside
# Python under Wine takes only pipes for its standard streams.
windows() { wine ../python/python.exe "$@" 2>&1 < <(:) | cat; }
ADIT_KERNELS=baseline windows -m tools.conformance
export ADIT_KERNELS=library
windows -m tools.conformance
# Zarr is left out: under Wine, its event loop now and then never wakes.
windows -m pytest -q -m "not checkout and not slow" -k "not in_zarr" \
    tests/{adit_cli,adit_formats,pillow_adit,imageio_adit,skimage_adit,napari_adit} tests/test_hosts.py
