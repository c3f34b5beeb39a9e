"""Decoding takes twice its result, a fixed amount, and some for each byte of the file."""

import math
import tracemalloc

import numpy as np
import pytest
from skimage import data

import shared_codec as adit
from shared_codec.container import attributes
from shared_codec.container.contents import read_contents
from shared_codec.container.fields import FieldReader
from shared_codec.container.header import write_header
from shared_codec.container.records import Kind, Record, write_checked
from shared_codec.decoding import memory
from shared_codec.decoding.streams import joined
from shared_codec.kernels import scratch
from tests.pictures import assert_identical, disc

pytestmark = pytest.mark.slow

PHOTO = data.astronaut()
GREY = PHOTO[..., 0]
#: For tables, strips and copies of the file.
SLACK = 3_000_000


def peak_of(work):
    work()  # Compiling takes memory too.
    scratch._kept.clear()
    tracemalloc.start()
    try:
        return work(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def enlarged(blob, height, width):
    contents = read_contents(blob)
    header = contents.header._replace(height=height, width=width)
    return write_checked(write_header(header), contents.body)


@pytest.mark.parametrize("share", [1, 0.7])
@pytest.mark.parametrize(
    ("array", "options"),
    [
        (PHOTO, {}),
        (PHOTO, {"effort": 1}),
        (PHOTO // 64, {"effort": 1}),
        (PHOTO, {"max_error": (2, 1)}),
        (GREY > 99, {}),
        (GREY * disc(GREY.shape), {"nodata": 0, "effort": 1}),
        (GREY * (GREY % 3 == 0), {"nodata": 0}),
        (np.sqrt(GREY / 3 + np.arange(512) / 999), {"effort": 3}),
        (np.stack([np.roll(GREY, shift) for shift in range(3)]), {"psnr": 35}),
        (GREY, {"method": "grid", "psnr": 22}),
        (PHOTO.reshape(1, -1, 3)[:, :60_000], {}),
        (PHOTO.reshape(-1, 8, 3), {"effort": 1}),
    ],
    ids=lambda each: str(getattr(each, "shape", each)),
)
def test_the_estimate_of_each_coder_covers_what_it_takes(array, options, share):
    blob = adit.encode(array, **options)
    blob = blob[: int(share * len(blob))]
    contents = read_contents(blob, partial=True)
    header, records = contents.header, joined(contents.records_of(0))
    shape = header.frames, header.channels, header.height, header.width
    result, peak = peak_of(lambda: adit.decode(blob, partial=True, threads=1))
    assert peak <= memory.working_bytes(shape, header.dtype, records) + 2 * result.nbytes + SLACK


@pytest.mark.parametrize("options", [{}, {"reduce": 4}, {"fill": True}, {"window": np.s_[:9, :9]}])
def test_a_few_bytes_that_claim_a_vast_part_are_refused_at_once(options):
    blob = enlarged(adit.encode(np.zeros((4, 4, 3), np.uint8), max_error=(2, 1)), 8000, 8000)

    def refuse():
        with pytest.raises(adit.TooLargeError, match="max_pixels if you trust"):
            adit.decode(blob, **options)

    # With `fill` the canvas is there by then, though no page of it is touched.
    assert peak_of(refuse)[1] < SLACK + 2 * 8000 * 8000 * 3 * ("fill" in options)


def test_trust_lifts_the_limit(monkeypatch):
    blob = adit.encode(flat := np.zeros((1100, 1100), np.uint8), max_error=(2, 1))
    monkeypatch.setattr("shared_codec.decoding.request.WORKING_BYTES", 1000)
    with pytest.raises(adit.TooLargeError):
        adit.decode(blob)
    assert_identical(flat, adit.decode(blob, max_pixels=math.inf))


@pytest.mark.parametrize(("channels", "side"), [(1, 2048), (3, 1024)])
def test_no_encoder_writes_a_tile_that_would_be_refused(channels, side):
    flat, encoder = np.zeros((6000, 6000, channels), np.uint8), adit.StackEncoder(tile_size=8192)
    encoder.append(flat)
    for blob in adit.encode(flat, tile_size=8192), encoder.finish():
        assert adit.describe(blob).tile_shape == (side, side)
        assert not adit.decode(blob).any()


def vast_tile(dtype):
    """Return a file of one tile that is larger than a part may be, as release 1.1 wrote them."""
    return enlarged(adit.encode(np.full((64, 64), 7, dtype), density=0.0003), 3000, 3000)


def test_a_lazy_array_holds_a_vast_tile_and_its_result_but_no_third_copy():
    blob = vast_tile(np.uint32)
    picture, peak = peak_of(lambda: adit.open(blob)[...])
    assert peak < 2.5 * picture.nbytes


def test_filling_a_vast_tile_counts_the_tile_and_its_masks(monkeypatch):
    blob = vast_tile(np.uint8)
    monkeypatch.setattr("shared_codec.decoding.request.WORKING_BYTES", 2 * 3000 * 3000)
    assert adit.decode(blob).shape == (3000, 3000)
    with pytest.raises(adit.TooLargeError):
        adit.decode(blob, fill=True)


@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
def test_samples_are_drawn_in_strips(dtype):
    samples = adit.Samples([0, 2999, 0], [0, 0, 2999], np.array([1, 2, 9], dtype), (3000, 3000))
    blob = adit.encode(samples)
    picture, peak = peak_of(lambda: adit.decode(blob))
    assert peak < picture.nbytes + 40_000_000


def test_a_mesh_is_drawn_in_strips():
    blob = enlarged(adit.encode(np.full((64, 64), 7, np.uint8), density=0.0003), 4000, 4000)
    picture, peak = peak_of(lambda: adit.decode(blob))
    assert peak < picture.nbytes + 15_000_000


def test_the_pixels_of_a_vast_file_without_its_mesh_are_not_drawn_as_samples():
    contents = read_contents(adit.encode(np.full((64, 64), 7, np.uint8), density=0.0003))
    header = contents.header._replace(height=4500, width=4500)
    blob = write_checked(write_header(header), [Record(Kind.HOLES, b"", False)])
    with pytest.raises(adit.TooLargeError):
        adit.decode(blob, shape=(9, 9))


def test_a_picture_of_one_row_is_cut_into_tiles():
    assert (
        adit.describe(adit.encode(np.zeros((1, 1 << 19, 3), bool), effort=1)).tile_shape[1]
        < 1 << 17
    )


def test_attributes_of_nothing_but_brackets_are_refused(monkeypatch):
    nested = {"lists": [[[]]] * 30_000}
    bomb = attributes.write(nested)
    monkeypatch.setattr(attributes, "WORKING_BYTES", 1000)
    with pytest.raises(adit.TooLargeError):
        attributes.read(FieldReader(bomb))
    assert attributes.read(FieldReader(attributes.write(nested))) == nested
