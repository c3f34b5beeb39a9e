import itertools
import multiprocessing
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import shared_codec as adit
from shared_codec.parallel import run_all
from tests.pictures import COLOUR, GREY, clip, disc, smooth
from tests.processes import PATIENCE_SECONDS, ROOT, output_of, run_python, start_python
from tools.conformance import load_files

SMALL = GREY[:48, :48]
JOBS = [
    (COLOUR, {}),
    (GREY, {"max_error": (4, 1)}),
    (clip(20, (32, 32)), {"threads": 2}),
    (smooth((32, 32)), {}),
    (disc((60, 80)), {}),
    (GREY * (GREY % 8 == 0), {"nodata": 0}),
    (SMALL, {"method": "tree", "density": 0.05}),
    (SMALL, {"method": "mesh", "max_bytes": 150, "effort": 1}),
    (SMALL, {"method": "grid", "max_bytes": 150}),
]


def round_trip(job):
    blob = adit.encode(job[0], **job[1])
    return blob, adit.decode(blob, threads=2).tobytes()


@pytest.fixture(scope="module")
def expected():
    return [round_trip(job) for job in JOBS]


def test_many_threads_get_what_one_gets(expected):
    with ThreadPoolExecutor(8) as pool:
        results = pool.map(round_trip, [job for job in JOBS for _ in range(3)])
    assert list(results) == [result for result in expected for _ in range(3)]


def test_threads_may_be_the_first_to_import_the_coders(expected):
    program = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor
from tools.conformance import answer, load_files, read_manifest
names = sys.argv[1:]
barrier = threading.Barrier(len(names))
def is_right(name):
    blob, expected = load_files()[name], read_manifest()[name]["pixels"]
    barrier.wait()
    return answer(blob, "pixels") == expected
print(*ThreadPoolExecutor(len(names)).map(is_right, names))
"""
    names = ["pyramid-grey", "interval-motion", "sparse", "samples-tree", "samples-mesh"]
    names += ["grid-grey", "correction-float64", "mesh-bounded"]
    assert run_python("-c", program, *names * 2).split() == ["True"] * 2 * len(names)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forked_children_work_after_threads_in_the_parent(expected):
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(round_trip, JOBS).get(PATIENCE_SECONDS) == expected


def test_an_interrupt_stops_running_jobs_and_starts_no_more():
    started, both_run = [], threading.Barrier(3)

    def endless(item, report):
        started.append(item)
        both_run.wait(PATIENCE_SECONDS)
        for _ in itertools.count():
            report(0)

    def interrupt(_):
        both_run.wait(PATIENCE_SECONDS)
        raise KeyboardInterrupt

    threads = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        run_all(endless, range(50), 2, interrupt)
    assert sorted(started) == [0, 1]
    assert set(threading.enumerate()) <= threads


def test_an_interrupt_from_progress_stops_the_decoders_threads():
    def interrupt(_):
        raise KeyboardInterrupt

    threads = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        adit.decode(load_files()["parts-tiles"], threads=3, progress=interrupt)
    assert set(threading.enumerate()) <= threads


# The cache, tried on a copy of the package with the cheapest kernel there can be.

KERNEL = """
from shared_codec.jit import kernel
from shared_codec.relay import MAX_CHANNELS

@kernel
def most_channels():
    return MAX_CHANNELS
"""
CALL = """
from shared_codec.cheap import most_channels
print(most_channels(), "loaded" if most_channels.stats.cache_hits else "compiled")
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
path = pathlib.Path("shared_codec/container/limits.py")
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


def test_warmup_compiles_every_kernel_and_no_input_compiles_one_again():
    assert run_python("-m", "tests.kernel_census").splitlines() == ["not reached: []", "again: []"]
