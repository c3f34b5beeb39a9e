name: release
on:
  push:
    tags: ["v*"]
permissions:
  contents: read

jobs:
  test:
    uses: ./.github/workflows/test.yml

  build:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: ADIT_KERNELS=numba pip install -e ".[release]"
      - run: python -m tools.precompile.release
      - name: The tag must name the version
        run: test -f "dist/pillow_adit-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: actions/upload-artifact@v4
        with:
          name: dist
          path: dist

  # A build cannot try a library for another platform, so each wheel is tried on its own.
  try:
    needs: build
    strategy:
      matrix:
        system: [ubuntu-latest, ubuntu-24.04-arm, windows-latest, macos-latest, macos-15-intel]
    runs-on: ${{ matrix.system }}
    defaults:
      run:
        shell: bash
    env:
      ADIT_KERNELS: library
    steps:
      - uses: actions/checkout@v4
        with:
          sparse-checkout: |
            tests/conformance
            tools
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - run: pip install numpy
      - run: pip install --no-index --no-deps --only-binary ":all:" --find-links dist pillow-adit
      - run: python -m tools.conformance

  publish:
    needs: [test, try]
    runs-on: ubuntu-latest
    environment: release
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v4
        with:
          name: dist
          path: dist
      - uses: pypa/gh-action-pypi-publish@release/v1
