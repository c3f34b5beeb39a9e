"""Holds the direction of imports that docs/architecture.md describes."""

import ast
import sys
from pathlib import Path

import pytest

import shared_codec
from tests.processes import ROOT, run_python

pytestmark = pytest.mark.checkout

#: A module may import from its own row and those below.
LAYERS = (
    ("__init__", "api", "stacks", "meshing", "compilation"),
    ("encoding",),
    ("decoding",),
    ("options", "samples", "arrays"),
    ("coders",),
    ("values",),
    ("geometry", "entropy"),
    ("kernels",),
    ("container",),
    ("parallel", "progress", "errors"),
)
DEPTHS = {name: depth for depth, names in enumerate(LAYERS) for name in names}
HOSTS = ("adit_hook", "pillow_adit", "imageio_adit", "skimage_adit", "zarr_adit")
CORE_LIBRARIES = {"shared_codec", "numpy", "numba", "llvmlite", *sys.stdlib_module_names}


def imports_of(package):
    """Yield the path of each file within the package, with each dotted name that it imports."""
    paths = sorted((ROOT / package).rglob("*.py"))
    assert paths
    for path in paths:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                module = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
                for alias in node.names:
                    yield path.relative_to(ROOT / package), module + alias.name.split(".")


def test_the_core_imports_only_downwards():
    upwards = [
        (str(path), name)
        for path, name in imports_of("shared_codec")
        if name[0] == "shared_codec" and DEPTHS[name[1]] < DEPTHS[Path(path.parts[0]).stem]
    ]
    assert upwards == []


def test_the_core_needs_only_numpy_and_numba():
    assert {name[0] for _, name in imports_of("shared_codec")} <= CORE_LIBRARIES


@pytest.mark.parametrize("host", HOSTS)
def test_a_host_uses_only_the_public_interface_and_earlier_hosts(host):
    public, imports = {(), *zip(shared_codec.__all__)}, list(imports_of(host))
    assert {tuple(name[1:2]) for _, name in imports if name[0] == "shared_codec"} <= public
    # The hook is there to load the other hosts, and the command may use them all.
    later = HOSTS[HOSTS.index(host) + 1 :] if host != "adit_hook" else ()
    assert [name for path, name in imports if name[0] in later and path.parts[0] != "cli"] == []


def test_reading_headers_does_not_import_numba():
    blob = shared_codec.encode([[1, 2], [3, 4]], metadata={"dpi": (72, 72)})
    program = (
        f"import sys, shared_codec as adit; adit.inspect({blob!r}); adit.truncate({blob!r}, 99); "
        "sys.exit('numba' in sys.modules)"
    )
    run_python("-c", program)
