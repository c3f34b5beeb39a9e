"""Random arrays and options against the manual's promises. Each case follows from its number."""

import math
import pickle
from typing import NamedTuple

import numpy as np
import pytest

import shared_codec as adit
from tests.pictures import block_means, largest_error

CASES = 250
DTYPES = ("?", "u1", "u1", "i1", "u2", ">u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", ">f4", "f8")
SIDES = (1, 2, 7, 8, 9, 23, 24, 33, 64, 65, 129)

pytestmark = pytest.mark.filterwarnings("error")


class Case(NamedTuple):
    """An array of (frames, h, w, channels), its options and file, and what that decodes to."""

    array: np.ndarray
    options: dict
    blob: bytes
    whole: np.ndarray
    random: np.random.Generator


def pick(random, *choices):
    return choices[random.integers(len(choices))]


def content(random, shape, dtype):
    frames, rows, columns, channels = np.indices(shape, sparse=True)
    waves = 0.5 + 0.45 * np.sin((columns + frames) / random.uniform(2, 30) + channels) * np.cos(
        rows / 9
    )
    unit = pick(
        random,
        waves + random.normal(0, pick(random, 0, 0.001, 0.05), shape),
        random.random(shape),
        np.round(waves * 3) / 3,
        waves * (random.random(shape) < 0.1),
        waves * 0 + 0.3,
    ).clip(0, 1)
    if dtype.kind == "b":
        return unit > 0.5
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        span = min(pick(random, 3, 255, 4095, 2**21, 2**62), limits.max)
        return ((unit * span).astype(dtype) + pick(random, 0, limits.min)).astype(dtype)
    largest = np.finfo(dtype).max
    values = (unit * pick(random, 1, 255, 1e-3, -float(largest))).astype(dtype)
    special = pick(random, None, None, np.nan, np.inf, -0.0, largest)
    if special is not None:
        values[random.random(shape) < 0.02] = special
    return values


def options_for(random, array):
    finite = array[np.isfinite(array)].astype(float)
    bound = max(float(np.ptp(finite / 2)) if finite.size else 0, 1e-3) / pick(random, 3, 50, 9999)
    loss = pick(
        random,
        *[{}] * 4,
        {"max_error": bound},
        {"max_error": (bound * 2, bound, 0)},
        {"psnr": 35, "method": "raster"},
        {"quality": 60, "method": "raster"},
    )
    return loss | {
        "effort": pick(random, 1, 2, 2, 3),
        "progressive": pick(random, True, False),
        "tile_size": pick(random, None, None, 64),
        "nodata": pick(random, None, None, 0, array.flat[0]),
        "metadata": {"channel_roles": ["band"] * array.shape[-1]},
    }


@pytest.fixture(scope="module", params=range(CASES))
def case(request):
    random = np.random.default_rng(request.param)
    shape = (
        pick(random, 1, 1, 1, 3, 18),
        pick(random, *SIDES),
        pick(random, *SIDES),
        pick(random, 1, 1, 3, 4),
    )
    shape = (1, *shape[1:]) if math.prod(shape) > 50_000 else shape
    array = content(random, shape, np.dtype(pick(random, *DTYPES)))
    options = options_for(random, array)
    if random.random() < 0.2:
        array = np.ma.masked_array(array, random.random(shape) < pick(random, 0, 0.1, 0.9))
    blob = adit.encode(array, **options)
    return Case(array, options, blob, adit.decode(blob), random)


def assert_same(found, expected):
    assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
    shown = ~np.ma.getmaskarray(expected)
    assert np.array_equal(np.ma.getmaskarray(found), ~shown)
    assert np.ma.getdata(found)[shown].tobytes() == np.ma.getdata(expected)[shown].tobytes()


def check_values(array, options, blob, whole, random):
    if not adit.asks_for_loss(options):
        assert_same(whole, array)
    holes = adit.pictures.holes_in(array, options["nodata"])
    assert np.array_equal(adit.pictures.holes_in(whole, options["nodata"]), holes)
    for layer in adit.inspect(blob).layers:
        if layer.max_error is not None:
            start = np.ma.getdata(adit.decode(blob, max_bytes=layer.end))
            assert largest_error(np.ma.getdata(array)[~holes], start[~holes]) <= layer.max_error


def check_reduction(array, options, blob, whole, random):
    reduce, values = pick(random, 2, 4, 16, 128), np.ma.getdata(whole)
    assert_same(adit.decode(blob, reduce=reduce, resample="nearest"), whole[:, ::reduce, ::reduce])
    is_hole = np.ma.getmaskarray(whole) | (values == options["nodata"])
    samples = values[np.isfinite(values)].astype(np.longdouble)
    # The result is rounded, and may step off the value of holes.
    rounding = (
        1.5
        if values.dtype.kind != "f"
        else 2 * np.finfo(values.dtype).resolution * abs(samples).max(initial=1e-4)
    )
    reduced = np.ma.getdata(adit.decode(blob, reduce=reduce))
    for found, frame, holes in zip(reduced, values, is_hole, strict=True):
        means = block_means(frame, reduce, holes)
        is_finite = np.isfinite(means)
        assert np.isfinite(found[is_finite]).all()
        errors = np.abs(found[is_finite] - means[is_finite])
        assert not errors.size or errors.mean() <= 0.02 * np.ptp(samples) + rounding


def check_parts(array, options, blob, whole, random):
    rows, columns = (slice(*sorted(random.choice(side + 1, 2, False))) for side in whole.shape[1:3])
    assert_same(adit.decode(blob, window=(rows, columns)), whole[:, rows, columns])
    index = int(random.integers(len(whole)))
    assert_same(adit.decode(blob, index=index), whole[index])
    assert_same(next(adit.iter_frames(blob, index)), whole[index])
    lazy = pickle.loads(pickle.dumps(adit.open(blob)))
    assert_same(lazy[::-2, rows, ::3], whole[::-2, rows, ::3])


def check_prefix(array, options, blob, whole, random):
    size = int(random.integers(len(blob) + 1))
    try:
        shorter = adit.truncate(blob, size)
    except ValueError as error:
        assert "too small" in str(error)
        return
    assert len(shorter) <= size
    assert_same(adit.decode(shorter), adit.decode(blob, max_bytes=size))


def check_bytes(array, options, blob, whole, random):
    assert adit.encode(array.copy(order="F"), **options, threads=3) == blob


def test_the_promises_hold(case):
    for check in check_values, check_reduction, check_parts, check_prefix, check_bytes:
        check(*case)


@pytest.mark.parametrize("options", [{}, {"tile_size": 64}])
def test_a_ladder_of_bounds_ends_on_a_nearly_flat_picture(options):
    flat = np.full((200, 200), 100, np.uint8)
    flat[5, 5] = 103
    assert_same(adit.decode(adit.encode(flat, max_error=(8, 2, 0), **options)), flat)


@pytest.mark.parametrize("nodata", [0.0, -0.0])
def test_both_zeros_are_nodata(nodata):
    random = np.random.default_rng(0)
    values = random.normal(size=(64, 64)).astype(np.float32) * (random.random((64, 64)) < 0.7)
    assert np.array_equal(
        adit.decode(adit.encode(values, nodata=nodata, max_error=0.1)) == 0, values == 0
    )
    blob = adit.encode(values, nodata=nodata)
    assert len(adit.decode_samples(blob)) == np.count_nonzero(values)
    assert_same(adit.decode(blob), values)
