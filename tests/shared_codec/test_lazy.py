"""`adit.open`, against numpy's indexing of the decoded array."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import dask.array
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import basic_indices

import shared_codec as adit
import skimage_adit
from tests.pictures import COLOUR, GREY, assert_identical, clip, disc, smooth, terrain
from tests.storages import Counting, Server

HEIGHTS = terrain(600, 700)
TILED = adit.encode(HEIGHTS, tile_size=128, metadata={"attributes": {"unit": "m"}})
FILES = {
    "colour": adit.encode(COLOUR, tile_size=64),
    "channels first": adit.encode(np.moveaxis(COLOUR, -1, 0), tile_size=64, channel_axis=0),
    "one part": adit.encode(GREY.astype(">u2")),
    "stack": adit.encode(clip(20, (70, 80)), tile_size=64),
    "five axes": adit.encode(
        (smooth((2, 3, 2, 9, 70)) * 99).astype("i2"), tile_size=64, metadata={"axes": "TZCYX"}
    ),
    "masked": adit.encode(np.ma.MaskedArray(GREY, disc(GREY.shape)), tile_size=64),
    "samples": adit.encode(adit.Samples([0, 9, 3], [1, 2, 8], [1.0, 2.0, 3.0], (10, 12))),
}


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "x.adit").write_bytes(TILED)
    return path


@pytest.mark.parametrize("name", FILES)
@given(st.sampled_from([1, 4, 128]), st.data())
def test_indexing_is_numpys(name, reduce, data):
    expected = adit.decode(FILES[name], reduce=reduce, resample="nearest")
    lazy = adit.open(FILES[name]).reduced(reduce, "nearest")
    assert (lazy.shape, lazy.dtype, len(lazy)) == (expected.shape, expected.dtype, len(expected))
    key = data.draw(basic_indices(expected.shape, allow_newaxis=True))
    found = lazy[key]
    assert np.shape(found) == np.shape(expected[key])
    assert np.array_equal(np.ma.filled(found, 7), np.ma.filled(expected[key], 7))


@pytest.mark.parametrize("key", [600, (0, 0, 0), [1, 2], True, 1.5, (..., ...)])
def test_other_indices_are_refused(key):
    with pytest.raises(IndexError):
        adit.open(TILED)[key]


def test_opening_reads_the_metadata_alone():
    with adit.open(file := Counting(TILED)) as heights:
        assert heights.metadata == {"attributes": {"unit": "m"}}
        assert heights.chunks == (128, 128)
        assert sum(file.counts) < 2000
        assert_identical(HEIGHTS, np.asarray(heights))
    assert not file.closed


def test_levels_halve_until_they_are_small():
    levels = adit.open(TILED).levels
    assert [level.shape for level in levels] == [(600, 700), (300, 350), (150, 175)]
    assert_identical(adit.decode(TILED, reduce=4), levels[2][:])


def test_the_cache_keeps_the_last_tiles_and_no_more():
    heights = adit.open(file := Counting(TILED), cache_bytes=2 * 128 * 128 * 2)

    def is_read(column):
        file.counts.clear()
        assert heights[0, column] == HEIGHTS[0, column]
        return bool(file.counts)

    assert list(map(is_read, [0, 128, 1, 256, 2, 129])) == [True, True, False, True, False, True]


def test_changing_a_result_leaves_the_cache_alone():
    heights = adit.open(TILED)
    heights[:128, :128][:] = 0
    assert_identical(HEIGHTS[:128, :128], heights[:128, :128])


def test_threads_share_one_file(path):
    keys = [np.s_[row : row + 150, row // 2 :] for row in range(0, 600, 20)]
    with path.open("rb") as file, ThreadPoolExecutor(8) as pool:
        heights = adit.open(file, cache_bytes=100_000)
        for key, found in zip(keys, pool.map(heights.__getitem__, keys), strict=True):
            assert_identical(HEIGHTS[key], found)


def test_a_closed_array_reads_no_more(path):
    with adit.open(path) as heights:
        pass
    with pytest.raises(ValueError, match="closed"):
        heights[300, 300]


def test_a_pickle_holds_the_place_of_a_file_and_notices_another_there(path):
    with Server(TILED) as server:
        for source in (path, server.url):
            pickled = pickle.dumps(adit.open(source).reduced(2, "nearest"))
            assert len(pickled) < 1000
            assert_identical(HEIGHTS[::2, ::2], pickle.loads(pickled)[:])
            adit.save(path, HEIGHTS[::-1], tile_size=128)
            server.data = path.read_bytes()
            with pytest.raises(adit.DamagedError, match="changed"):
                pickle.loads(pickled)
            server.data = TILED


def test_an_open_file_is_pickled_as_its_bytes():
    assert_identical(HEIGHTS, pickle.loads(pickle.dumps(adit.open(Counting(TILED))))[:])


def test_dask_computes_it_in_other_processes(path):
    array = dask.array.from_array(adit.open(path), chunks=300)
    assert array.sum().compute(scheduler="processes", num_workers=1) == HEIGHTS.sum()


def test_imread_lazy_has_the_tiles_as_chunks():
    with Server(TILED) as server:
        array = skimage_adit.imread_lazy(server.url)
        assert array.chunksize == (128, 128)
        assert_identical(HEIGHTS[130:140, :9], array[130:140, :9].compute())
        assert sum(server.counts) < len(TILED) / 5
