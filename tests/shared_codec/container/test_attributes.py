import math
import zlib

import imageio.v3 as iio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import shared_codec as adit
import skimage_adit
from shared_codec.container.fields import varint
from shared_codec.container.records import Kind, Record
from tests.pictures import COLOUR, GREY, assert_identical, smooth
from tools.conformance.faulty import crafted

SMALL = GREY[:8, :8]
KEYS = st.text(max_size=6) | st.sampled_from(["$bytes", "$float", "$$", "$"])
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary()
JSON = st.recursive(LEAVES, lambda inner: st.lists(inner) | st.dictionaries(KEYS, inner))
VOLUMES = (smooth((2, 3, 2, 16, 20)) * 4000).astype("u2")
DESCRIBED = {"axes": "TZCYX", "attributes": {"spacing": [0.5, 0.1], "stain": b"\xff", "n": None}}


def stored(attributes):
    return adit.describe(adit.encode(SMALL, metadata={"attributes": attributes})).metadata


def nested(depth):
    return {"inner": nested(depth - 1)} if depth else 1


@given(st.dictionaries(KEYS, JSON, max_size=4))
def test_any_json_comes_back_with_its_types(attributes):
    assert repr(stored(attributes)["attributes"]) == repr(attributes)


def test_numpy_values_and_tuples_become_json():
    found = stored({"a": np.float32(0.5), "b": np.arange(2), "c": (1, 2), "d": -math.inf})
    assert found["attributes"] == {"a": 0.5, "b": [0, 1], "c": [1, 2], "d": -math.inf}


def test_attributes_are_compressed():
    assert len(adit.encode(SMALL, metadata={"attributes": {"log": "line\n" * 10000}})) < 400


@pytest.mark.parametrize(
    ("attributes", "cause"),
    [
        ({1: 2}, "no string"),
        ({"a": {1, 2}}, "holds a set"),
        ([1], "dict"),
        (nested(65), "64 deep"),
        ({"a": "x" * (17 << 20)}, "limit"),
    ],
)
def test_what_cannot_come_back_is_refused(attributes, cause):
    assert stored(nested(64))["attributes"] == nested(64)
    with pytest.raises(ValueError, match=cause):
        stored(attributes)


@pytest.mark.parametrize(
    "text",
    [b"[" * 100_000, b'{"a":"' + b"x" * (17 << 20) + b'"}', b'{"a":{"$bytes":1}}', b"\xff"],
    ids=["deep", "large", "no string", "no text"],
)
def test_crafted_attributes_are_damage(text):
    payload = zlib.compress(text, wbits=-15)
    record = Record(Kind.METADATA, bytes([12]) + varint(len(payload)) + payload)
    with pytest.raises(adit.DamagedError):
        adit.describe(crafted([record, Record(Kind.STORED, bytes(16), max_error=0)]))


@pytest.mark.parametrize("axes", ["TZCYX", "TCZYX", "CTZYX", "TZQYX", "TZYXC", "ZYXC", "CYX"])
@pytest.mark.parametrize("options", [{}, {"effort": 1, "progressive": False}, {"max_error": 2}])
def test_any_order_of_axes_comes_back(axes, options):
    sides = {"T": 2, "Z": 3, "C": 5, "Q": 2, "Y": 16, "X": 20}
    array = (smooth([sides[axis] for axis in axes]) * 4000).astype(">u2")
    blob = adit.encode(array, metadata={"axes": axes}, **options)
    found, back = adit.describe(blob), adit.decode(blob)
    assert (found.shape, found.metadata["axes"], back.dtype) == (array.shape, axes, array.dtype)
    assert found.channel_axis == (axes.index("C") if "C" in axes else None)
    assert np.abs(back.astype(int) - array).max() <= options.get("max_error", 0)
    halves = [-(-sides[axis] // (2 if axis in "YX" else 1)) for axis in axes]
    assert adit.decode(blob, reduce=2).shape == tuple(halves)


@given(st.lists(st.integers(1, 5), min_size=4, max_size=7))
def test_any_number_of_dimensions_needs_no_options(shape):
    array = np.arange(math.prod(shape), dtype="i4").reshape(shape)
    assert_identical(array, adit.decode(adit.encode(array)))


def test_frames_are_counted_with_the_last_axis_fastest():
    blob = adit.encode(VOLUMES, metadata=DESCRIBED)
    assert_identical(VOLUMES[1, 0], adit.decode(blob, index=3))
    assert_identical(VOLUMES.reshape(6, 2, 16, 20), np.stack(list(adit.iter_frames(blob))))


def test_a_region_has_five_axes_too():
    region = VOLUMES > 2500
    blob = adit.encode(VOLUMES, quality=20, roi=region, metadata={"axes": "TCZYX"})
    assert region.any()
    assert np.array_equal(adit.decode(blob)[region], VOLUMES[region])


def test_a_mask_has_five_axes_too():
    masked = np.ma.masked_less(VOLUMES, 2000)
    back = adit.decode(adit.encode(masked, metadata={"axes": "TCZYX"}))
    assert np.array_equal(back.mask, masked.mask)
    assert np.array_equal(back.compressed(), masked.compressed())


@pytest.mark.parametrize(
    "metadata", [{"axes": "YX"}, {"axes": "T-CYX"}, {"channel_roles": ["band"] * 7}]
)
def test_a_description_must_fit_the_array(metadata):
    with pytest.raises(ValueError, match=next(iter(metadata))):
        adit.encode(VOLUMES, metadata=metadata)


@pytest.mark.parametrize(
    ("write", "read", "describe"),
    [
        (iio.imwrite, iio.imread, iio.immeta),
        (skimage_adit.imsave, skimage_adit.imread, skimage_adit.read_metadata),
    ],
)
def test_five_axes_and_attributes_come_back_through_the_hosts(tmp_path, write, read, describe):
    first, second = tmp_path / "a.adit", tmp_path / "b.adit"
    write(first, VOLUMES, metadata=DESCRIBED)
    write(second, read(first), metadata=describe(first))
    assert_identical(VOLUMES, read(second))
    assert DESCRIBED.items() <= describe(second).items()
    assert iio.improps(second).shape == VOLUMES.shape
    assert_identical(VOLUMES, skimage_adit.imread_lazy(second).compute())


def test_infrared_is_not_taken_for_alpha(tmp_path):
    path, bands = tmp_path / "scene.adit", np.dstack([COLOUR, GREY // 9])
    adit.save(path, bands, metadata={"channel_roles": ["colour"] * 3 + ["band"]})
    with Image.open(path) as image:
        assert not image.has_transparency_data
        assert_identical(bands, np.asarray(image))
    adit.save(tmp_path / "colour.adit", COLOUR)
    grey = skimage_adit.imread(tmp_path / "colour.adit", as_gray=True)
    assert np.allclose(skimage_adit.imread(path, as_gray=True), grey)


def test_premultiplied_alpha_opens_as_such(tmp_path):
    roles = ["colour"] * 3 + ["premultiplied_alpha"]
    adit.save(tmp_path / "a.adit", np.dstack([COLOUR, GREY]), metadata={"channel_roles": roles})
    with Image.open(tmp_path / "a.adit") as image:
        assert image.mode == "RGBa"
