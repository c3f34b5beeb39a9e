import io
import itertools
import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import shared_codec as adit
from shared_codec import lazy
from shared_codec.kernels.locks import ProcessLock
from shared_codec.kernels.parallel import run_all
from shared_codec.kernels.progress import checkpoint, reporting
from tests.pictures import COLOUR, GREY, clip, disc, smooth
from tests.processes import PATIENCE_SECONDS, run_python
from tools.conformance.answers import load_files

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
from tools.conformance.answers import answer, load_files, read_manifest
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

    def endless(item):
        started.append(item)
        both_run.wait(PATIENCE_SECONDS)
        for _ in itertools.count():
            checkpoint()

    def interrupt(_):
        both_run.wait(PATIENCE_SECONDS)
        raise KeyboardInterrupt

    threads = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt), reporting(interrupt):
        run_all(endless, range(50), 2)
    assert sorted(started) == [0, 1]
    assert set(threading.enumerate()) <= threads


def test_an_interrupt_from_progress_stops_the_decoders_threads():
    def interrupt(_):
        raise KeyboardInterrupt

    threads = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        adit.decode(load_files()["parts-tiles"], threads=3, progress=interrupt)
    assert set(threading.enumerate()) <= threads


def test_threads_that_share_a_lazy_array_decode_a_tile_once(monkeypatch):
    decode, calls, together = lazy.decode_picture, [], threading.Barrier(4)
    monkeypatch.setattr(lazy, "decode_picture", lambda *given: calls.append(0) or decode(*given))
    array = adit.open(adit.encode(np.tile(GREY, (4, 4))))
    with ThreadPoolExecutor(4) as pool:
        rows = list(pool.map(lambda row: (together.wait(), array[row])[1], range(4)))
    assert np.array_equal(rows, np.tile(GREY[:4], 4))
    assert len(calls) == 1


def test_a_file_that_stalls_holds_up_no_other():
    blob, is_stalled, goes_on = adit.encode(GREY), threading.Event(), threading.Event()

    class Stalling(io.BytesIO):
        def read(self, size=-1):
            is_stalled.set()
            goes_on.wait()
            return super().read(size)

    with ThreadPoolExecutor(2) as pool:
        pool.submit(adit.describe, Stalling(blob))
        is_stalled.wait()
        try:
            assert pool.submit(adit.describe, blob).result(60).shape == GREY.shape
        finally:
            goes_on.set()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_finds_a_lock_free_that_another_thread_holds():
    lock = ProcessLock()
    holder = threading.Thread(target=lock.__enter__)
    holder.start()
    holder.join()
    child = multiprocessing.get_context("fork").Process(target=lock.__enter__, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0
