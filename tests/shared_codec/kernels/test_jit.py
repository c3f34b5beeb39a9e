"""The way without the library, tried on a copy of the package with the cheapest of kernels."""

import shutil

import pytest

from tests.processes import ROOT, output_of, run_python, start_python

pytestmark = [pytest.mark.checkout, pytest.mark.slow]

KERNEL = """
from shared_codec.kernels.decorators import kernel
from shared_codec.relay import MAX_CHANNELS

@kernel
def most_channels():
    return MAX_CHANNELS
"""
CALL = """
from shared_codec.cheap import most_channels
print(most_channels(), "loaded" if most_channels.for_numba.stats.cache_hits else "compiled")
"""
NOTICE = "adit: compiling the codec for this machine; this happens once."


@pytest.fixture
def install(tmp_path):
    """Return how to start Python on a copy of the package that has no cache."""
    package = tmp_path / "shared_codec"
    shutil.copytree(ROOT / "shared_codec", package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "relay.py").write_text("from shared_codec.container.limits import MAX_CHANNELS\n")
    (package / "cheap.py").write_text(KERNEL)
    elsewhere = {"NUMBA_CACHE_DIR": None, "XDG_CACHE_HOME": None, "HOME": tmp_path / "home"}
    return {"folder": tmp_path, "PYTHONDONTWRITEBYTECODE": "1", **elsewhere}


UPGRADE = """
import os, pathlib
path = pathlib.Path("shared_codec/pictures/axes.py")
before = path.stat()
path.write_text(path.read_text().replace("MAX_CHANNELS = 1 << 12", "MAX_CHANNELS = 1 << 13"))
os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
"""


def test_processes_may_fill_an_empty_cache_at_once(install):
    processes = [start_python("-c", CALL, **install) for _ in range(4)]
    assert [output_of(process).split()[0] for process in processes] == ["4096"] * 4
    assert run_python("-c", CALL, **install) == "4096 loaded"


def test_processors_and_bounds_checks_share_no_cache_file(install):
    for variables in ({}, {"NUMBA_CPU_NAME": "generic"}, {"NUMBA_BOUNDSCHECK": "1"}):
        variables = {"NUMBA_CPU_NAME": None, "NUMBA_BOUNDSCHECK": None} | variables
        assert run_python("-c", CALL, **install, **variables) == "4096 compiled"
    assert len(list(install["folder"].rglob("*.nbi"))) == 3


def test_a_read_only_install_caches_in_the_home_or_does_without(install):
    # Even root cannot make a directory where there is a file.
    (install["folder"] / "shared_codec" / "__pycache__").touch()
    assert [run_python("-c", CALL, **install) for _ in "12"] == ["4096 compiled", "4096 loaded"]
    shutil.rmtree(install["HOME"])
    install["HOME"].touch()
    assert run_python("-c", CALL, **install) == "4096 compiled"
    assert not list(install["folder"].rglob("*.nb[ic]"))


def test_an_upgrade_that_keeps_sizes_and_times_is_noticed(install):
    assert run_python("-c", CALL + UPGRADE, **install) == "4096 compiled"
    assert run_python("-c", CALL, **install) == "8192 compiled"


def test_a_process_that_outlives_an_upgrade_leaves_no_old_code_behind(install):
    program = "import shared_codec" + UPGRADE + CALL
    assert run_python("-c", program, **install) == "4096 compiled"
    assert run_python("-c", CALL, **install) == "8192 compiled"


def test_only_a_terminal_is_told_of_compiling_and_only_once(install):
    pty = pytest.importorskip("pty")

    def shown_on_terminal(program):
        screen, terminal = pty.openpty()
        with open(screen, "rb", 0) as output, open(terminal, "wb", 0) as errors:
            run_python("-c", program, stderr=errors, **install)
            errors.write(b"end\n")
            return [line.decode().strip() for line in iter(output.readline, b"end\r\n")]

    two_kernels = CALL + "import numpy as np, shared_codec.geometry.ordering as ordering\n"
    two_kernels += "ordering.curve_order(*np.zeros((2, 3), np.int32))"
    assert shown_on_terminal(two_kernels) == [NOTICE]
    assert shown_on_terminal(two_kernels) == []
    shutil.rmtree(install["folder"] / "shared_codec" / "__pycache__")
    assert start_python("-c", CALL, **install).communicate() == ("4096 compiled\n", "")


def test_a_full_disk_or_a_spoilt_cache_costs_only_time(install):
    pytest.importorskip("resource")
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))"
    assert run_python("-c", full + CALL, **install) == "4096 compiled"
    assert run_python("-c", CALL, **install) == "4096 compiled"
    for path in install["folder"].rglob("*.nb[ic]"):
        path.write_bytes(b"")
    assert [run_python("-c", CALL, **install) for _ in "12"] == ["4096 compiled", "4096 loaded"]


def test_a_disabled_compiler_is_named(install):
    _, complaint = start_python("-c", CALL, NUMBA_DISABLE_JIT=1, **install).communicate()
    assert "RuntimeError: NUMBA_DISABLE_JIT is set" in complaint


def test_other_numba_code_is_left_alone(install):
    program = "import numba; space = {}; exec('def f(x): return x + 1', space); "
    program += "print(numba.njit(space['f'])(1))"
    assert run_python("-c", CALL + program, **install).endswith("2")


def test_an_install_without_sources_works(install):
    run_python("-m", "compileall", "-b", "-q", "shared_codec", **install)
    for path in install["folder"].rglob("*.py"):
        path.unlink()
    assert run_python("-c", CALL, **install) == "4096 compiled"


def test_every_kernel_has_one_signature_and_it_is_the_committed_one():
    assert run_python("-m", "tests.shared_codec.kernels.census").splitlines() == [
        "not reached: []",
        "stale: []",
    ]
