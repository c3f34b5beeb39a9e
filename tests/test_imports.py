"""Holds the direction of imports that docs/architecture.md describes."""

import ast
import graphlib
import importlib
import sys
from collections import defaultdict

import pytest

import shared_codec
from tests.processes import ROOT, run_python

pytestmark = pytest.mark.checkout

#: A module of the core may import from its own row and those below.
LAYERS = (
    (
        "__init__",
        "reading",
        "writing",
        "compiling",
        "stacks",
        "meshing",
        "lazy",
        "tables",
        "originals",
    ),
    ("encoding",),
    ("decoding",),
    ("options", "samples", "table"),
    ("coders",),
    ("values",),
    ("geometry", "entropy"),
    ("container",),
    ("pictures", "storage"),
    ("kernels", "errors", "keywords"),
)
#: And so may a step of the encoder.
STEPS = (
    ("__init__", "files", "scattered", "streaming", "exercises", "tables"),
    ("rate_control",),
    ("coder_choice",),
    ("preparation", "mesh_search"),
)
#: A package may import those before it.
PACKAGES = ("shared_codec", "adit_hook", "pillow_adit", "adit_formats", "imageio_adit")
PACKAGES += ("skimage_adit", "zarr_adit", "napari_adit", "adit_cli", "tools", "benchmarks")
CORE_LIBRARIES = {
    "shared_codec",
    "numpy",
    "numba",
    "llvmlite",
    "fsspec",
    "urllib3",
    *sys.stdlib_module_names,
}
PATHS = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path
    for package in PACKAGES
    for path in sorted((ROOT / package).rglob("*.py"))
}


def imported(node):
    """Yield each dotted name that the code imports when it runs."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        module = node.module.split(".") if isinstance(node, ast.ImportFrom) else []
        yield from (module + alias.name.split(".") for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


def imports_of(package):
    """Return the name of each module of a package, with each name that it imports."""
    found = [
        (module.split("."), name)
        for module, path in PATHS.items()
        if module.startswith(package)
        for name in imported(ast.parse(path.read_text(encoding="utf-8")))
    ]
    assert found
    return found


@pytest.mark.parametrize(
    ("package", "rows"), [("shared_codec", LAYERS), ("shared_codec.encoding", STEPS)]
)
def test_the_core_imports_only_downwards(package, rows):
    depths = {name: depth for depth, names in enumerate(rows) for name in names}
    place = len(package.split("."))
    upwards = [
        (module, name)
        for module, name in imports_of(package)
        if ".".join(name[:place]) == package and name[place:]
        if depths[name[place]] < depths[module[place]]
    ]
    assert upwards == []


def test_no_modules_import_in_a_circle():
    needs = defaultdict(set)
    for module, name in imports_of(""):
        whole, owner = ".".join(name), ".".join(name[:-1])
        options = whole, f"{whole}.__init__", owner, f"{owner}.__init__"
        needs[".".join(module)].update([option for option in options if option in PATHS][:1])
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) >= len(needs)


def test_the_core_needs_only_numpy_numba_and_for_urls_their_clients():
    assert {name[0] for _, name in imports_of("shared_codec")} <= CORE_LIBRARIES


@pytest.mark.parametrize("package", PACKAGES[1:])
def test_a_package_uses_only_those_before_it(package):
    later = PACKAGES[PACKAGES.index(package) + 1 :]
    hosts = ("pillow_adit",) * (package == "adit_hook")  # The hook is there to load it.
    assert {name[0] for _, name in imports_of(package)} & set(later) == set(hosts)


@pytest.mark.parametrize("package", PACKAGES[1:-2])
def test_a_host_uses_only_the_public_interface(package):
    used = {tuple(name[1:2]) for _, name in imports_of(package) if name[0] == "shared_codec"}
    assert used <= {(), *zip([*shared_codec.__all__, "open"])}


@pytest.mark.parametrize("package", PACKAGES[3:-2])
@pytest.mark.parametrize("host", ["pillow_adit", "imageio_adit"])
def test_a_package_uses_only_the_public_names_of_a_host(package, host):
    used = {tuple(name[1:]) for _, name in imports_of(package) if name[0] == host != package}
    assert used <= {(), *zip(importlib.import_module(host).__all__)}


def test_pictures_need_only_numpy():
    used = {".".join(name[:2]) for _, name in imports_of("shared_codec.pictures")}
    ours = {name for name in used if name.startswith("shared_codec")}
    assert ours == {"shared_codec.pictures", "shared_codec.errors"}
    assert {name.split(".")[0] for name in used - ours} <= {"numpy", *sys.stdlib_module_names}


def test_reading_headers_imports_no_coder_and_no_numba():
    blob = shared_codec.encode([[1, 2], [3, 4]], metadata={"dpi": (72, 72)})
    program = (
        f"import sys, shared_codec as adit; adit.inspect({blob!r}); adit.truncate({blob!r}, 99); "
        "print(*sys.modules)"
    )
    unwanted = {"numba", "shared_codec.encoding.files", "shared_codec.coders.pyramid"}
    assert not unwanted & set(run_python("-c", program).split())
