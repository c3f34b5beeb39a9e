"""Any two options keep both their promises, or are refused by name, through every way to write."""

import io
import itertools

import numpy as np
import pytest

import shared_codec as adit
from tests.pictures import COLOUR, assert_identical, disc

SHAPE, NODATA = (3, 72, 136), 7
NOISE = (2.0, 100.0, 3.0)
#: Each adds to the options. Those in `FORMS` change the array.
FEATURES = {
    "relative": {"max_relative_error": 0.01},
    "noise": {"max_noise_error": 0.5, "noise": NOISE},
    "estimated noise": {"max_noise_error": 0.5},
    "bound": {"max_error": 3},
    "ladder": {"max_error": (40, 2)},
    "quality": {"quality": 60},
    "looks": {"max_bytes": 12_000, "perceptual": True},
    "region": {"roi": disc(SHAPE[1:])},
    "nodata": {"nodata": NODATA},
    "tiles": {"tile_size": 64},
    "quick": {"effort": 1},
    "small": {"effort": 3},
    "no previews": {"progressive": False},
    "grid": {"method": "grid"},
    "labels": {"metadata": {"channel_roles": ["label"]}},
    "masked": {},
    "floats": {},
    "sparse": {},
}
FORMS = {
    "nodata": lambda array: np.where(disc(SHAPE[1:], 0.1), array.dtype.type(NODATA), array),
    "sparse": lambda array: array * (np.indices(SHAPE).sum(axis=0) % 7 == 0),
    "floats": lambda array: np.float32(np.sqrt(array) * 50),
    "masked": lambda array: np.ma.masked_array(array, np.broadcast_to(disc(SHAPE[1:], 0.2), SHAPE)),
}
CONFLICTS = {
    *itertools.product(["relative", "noise", "estimated noise"], ["ladder", "quality", "looks"]),
    *itertools.product(["relative", "noise", "estimated noise"], ["region"]),
    *itertools.product(["relative"], ["noise", "estimated noise"]),
    *itertools.product(["bound", "ladder", "quality"], ["looks"]),
    *itertools.product([*FEATURES][:7], ["labels"]),
    ("looks", "grid"),
    ("estimated noise", "sparse"),
}
PAIRS = [
    pair
    for pair in itertools.combinations(FEATURES, 2)
    if FEATURES[pair[0]].keys().isdisjoint(FEATURES[pair[1]])
]


def case_of(pair):
    light = np.moveaxis(COLOUR[: SHAPE[1], : SHAPE[2]], -1, 0) * np.reshape([9, 5, 7], (3, 1, 1))
    array = np.uint16(2 * np.random.default_rng(0).poisson(light) + 100)
    for name, form in FORMS.items():
        array = form(array) if name in pair else array
    return array, FEATURES[pair[0]] | FEATURES[pair[1]]


def saved(array, **options):
    adit.save(stream := io.BytesIO(), array, **options)
    return stream.getvalue()


def streamed(array, **options):
    encoder = adit.StackEncoder(**options)
    for frame in array:
        encoder.append(frame)
    return encoder.finish()


def allowance_of(values, options, blob):
    share, deviations = options.get("max_relative_error", 0), options.get("max_noise_error", 0)
    if "max_error" not in options and options.keys() & {"quality", "max_bytes"}:
        return np.full(SHAPE, np.inf)
    allowed = np.maximum(share * values, np.min(options.get("max_error", 0)))
    if not deviations:
        return allowed
    gain, offset, read_noise = options.get("noise") or adit.describe(blob).tolerance.noise
    variance = gain * np.maximum(values - offset, 0) + read_noise**2
    return np.maximum(allowed, deviations * np.sqrt(variance))


@pytest.mark.parametrize("pair", sorted(CONFLICTS & {*PAIRS}), ids=" and ".join)
@pytest.mark.parametrize("write", [adit.encode, streamed])
def test_a_contradiction_is_refused(pair, write):
    array, options = case_of(pair)
    with pytest.raises(ValueError, match="|".join([*options, "labels"])):
        write(array, **options)


@pytest.mark.parametrize("pair", sorted({*PAIRS} - CONFLICTS), ids=" and ".join)
def test_both_promises_hold(pair):
    array, options = case_of(pair)
    blob = adit.encode(array, **options)
    assert saved(array, **options) == blob
    for each in blob, streamed(array, **options):
        found, values = adit.decode(each), np.ma.getdata(array).astype(float)
        is_hole = np.ma.getmaskarray(array)
        allowed = np.where(options.get("roi", False), 0, allowance_of(values, options, each))
        assert np.array_equal(np.ma.getmaskarray(found), is_hole)
        assert (abs(np.ma.getdata(found) - values) <= allowed)[~is_hole].all()
        assert len(each) <= options.get("max_bytes", np.inf)
        if "nodata" in pair:
            assert np.array_equal((found == NODATA)[~is_hole], (array == NODATA)[~is_hole])

    whole = np.ma.filled(adit.decode(blob))
    for reading, wanted in [
        ({"window": np.s_[60:70, 50:], "index": 1}, whole[1, 60:70, 50:]),
        ({"window": np.s_[8:, 64:], "reduce": 4, "resample": "nearest"}, whole[:, 8::4, 64::4]),
    ]:
        assert_identical(wanted, np.ma.filled(adit.decode(blob, **reading)))
    with adit.open(blob) as lazy:
        assert_identical(whole[::2, 5:, ::3], np.ma.filled(lazy[::2, 5:, ::3]))
