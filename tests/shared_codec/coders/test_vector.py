"""The vector coder of bit planes, the lifting under it, and the delta coder."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import data

import shared_codec as adit
from shared_codec.coders import deltas, pyramid
from shared_codec.coders.pyramid import transform, vector
from shared_codec.coders.pyramid.subbands import Geometry, interior
from shared_codec.container.records import Record
from tests.pictures import assert_identical, psnr

CAT = np.moveaxis(data.chelsea(), -1, 0)[np.newaxis].astype(np.int32, order="C")


def encoded(codes, **options):
    frames = map(pyramid.transformed, codes)
    return pyramid.encode_frames(frames, [0] * len(codes), by_vectors=True, **options)


def decoded(stream, shape, length=None):
    payload = stream.kind.prefix + stream.payload[:length]
    return pyramid.decode_picture(Record(stream.kind, payload, length is None), shape).rounded()


@st.composite
def pictures(draw):
    shape = [draw(st.integers(1, 2)), draw(st.integers(1, 4))]
    shape += [draw(st.integers(8, 70)), draw(st.integers(8, 70))]
    random = np.random.default_rng(draw(st.integers(0, 99)))
    codes = random.integers(1 << draw(st.integers(1, 20)), size=shape, dtype=np.int32)
    return codes * (random.random(shape) < draw(st.sampled_from([0.01, 0.3, 1])))


@given(pictures(), st.floats(0, 1))
def test_any_codes_come_back_and_a_prefix_stays_in_their_range(codes, share):
    stream = encoded(codes)
    assert np.array_equal(decoded(stream, codes.shape), codes)
    length = stream.opening + int(share * (len(stream.payload) - stream.opening))
    shown = decoded(stream, codes.shape, length)
    assert codes.min() <= shown.min() <= shown.max() <= codes.max()


def test_it_is_as_small_as_the_serial_coder_and_its_prefixes_nearly_as_good():
    quick, serial = encoded(CAT), pyramid.encode_frames([pyramid.transformed(CAT[0])], [0])
    assert len(quick.payload) < 1.02 * len(serial.payload)
    for length in (4000, 16_000, 64_000):
        ours, theirs = (psnr(CAT, decoded(each, CAT.shape, length)) for each in (quick, serial))
        assert ours > theirs - 0.35


@pytest.mark.parametrize("budget", [3000, 40_000])
def test_the_encoder_stops_soon_after_a_budget(budget):
    stream = encoded(CAT, max_bytes=budget)
    assert budget <= len(stream.payload) < 1.5 * budget
    assert not stream.complete


def test_the_notes_are_bounded_by_restarts(monkeypatch):
    codes = np.random.default_rng(0).integers(1 << 20, size=(1, 1, 800, 800), dtype=np.int32)
    write, rooms = vector.symbols.write, []

    def noting(work, passes, stream):
        rooms.append(work.words.nbytes)
        return write(work, passes, stream)

    monkeypatch.setattr(vector.symbols, "write", noting)
    stream = encoded(codes)
    assert len(rooms) > 3 and max(rooms) < 40e6
    assert np.array_equal(decoded(stream, codes.shape), codes)


def lifted(picture):
    """Split a picture as the specification says, on Python's integers."""
    plane = picture.astype(object)

    def taps(values, axis):
        padded = np.pad(values, [(3, 3) if each == axis else (0, 0) for each in (0, 1)], "reflect")
        at = [padded.take(range(n, n + values.shape[axis]), axis) for n in (0, 2, 4, 6)]
        return 9 * (at[1] + at[2]) - at[0] - at[3]

    for row, column, along, down, both, shift in (
        (1, 1, -16, -16, 1, 8), (0, 1, -2, 1, 0, 5), (1, 0, 1, -2, 0, 5), (0, 0, 32, 32, -1, 10),
    ):  # fmt: skip
        total = along * taps(plane, 1) + down * taps(plane, 0) + both * taps(taps(plane, 0), 1)
        plane[row::2, column::2] += (total + (1 << shift - 1) >> shift)[row::2, column::2]
    return [plane[row::2, column::2] for row in (0, 1) for column in (0, 1)]


@given(st.integers(8, 30), st.integers(8, 30), st.sampled_from([8, 16, 17, 26]))
def test_lifting_on_vectors_is_exact_at_any_depth(height, width, bits):
    picture = np.random.default_rng(height).choice(
        [1 - (1 << bits), (1 << bits) - 1], (height, width)
    )
    bands, values = transform.analyse(picture[np.newaxis], Geometry(1, height, width, 1, False))
    for band, expected in zip(bands, lifted(picture), strict=True):
        assert np.array_equal(interior(values, band), expected)


@given(st.integers(0, 99), st.integers(1, 3), st.sampled_from([0, 3]))
def test_deltas_keep_their_bound(seed, channels, bound):
    random = np.random.default_rng(seed)
    pixels = random.integers(1 << 20, size=(50, 90, channels), dtype=np.int32)
    valid = random.random((50, 90)) < seed / 99
    codes = deltas.decode(deltas.encode(pixels, valid, bound), True, valid, channels)
    assert np.abs(codes - pixels[valid]).max(initial=0) <= bound


def test_a_sparse_scan_takes_the_delta_coder_at_the_lowest_effort():
    scan = data.camera().astype(np.uint16) * (np.random.default_rng(0).random((512, 512)) < 0.1)
    blob = adit.encode(scan, effort=1)
    assert adit.inspect(blob).layers[-1].coder == "deltas"
    assert_identical(scan, adit.decode(blob))
