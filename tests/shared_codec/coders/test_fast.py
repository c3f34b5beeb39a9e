"""The fast coder, and the other coders that use rANS, by themselves."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shared_codec.coders import contours, fast, low_bits, pyramid, repeats
from shared_codec.container.records import Kind, Record
from shared_codec.errors import DamagedError
from shared_codec.kernels import scratch
from tests.payloads import mutations
from tests.pictures import COLOUR, GREY, disc, psnr, screenshot, smooth

SEEDS = st.integers(0, 1 << 30)


def planes(pixels):
    return np.atleast_3d(pixels).transpose(2, 0, 1)[np.newaxis].astype(np.int32, order="C")


@st.composite
def parts(draw, least_side=fast.MIN_SIDE, most_channels=5):
    """Codes that are smooth, noisy, terraced or at both extremes."""
    sides = st.integers(least_side, 110) | st.integers(least_side, 18)
    shape = draw(st.integers(1, 3)), draw(st.integers(1, most_channels)), draw(sides), draw(sides)
    values = smooth(shape, draw(SEEDS), noise=draw(st.sampled_from([0, 0.01, 1])))
    levels = draw(st.sampled_from([1, 6, 1 << 20]))
    top = (1 << draw(st.sampled_from([0, 1, 8, 12, 20]))) - 1
    return (np.rint(values * levels) / levels * top).astype(np.int32)


def spoil_the_scratch_memory(seed):
    for memory in scratch._kept:
        memory[:] = np.random.default_rng(seed).integers(-(1 << 31), 1 << 31, len(memory), np.int32)


@settings(max_examples=150)
@given(parts(), st.sampled_from([0, 0, 1, 5, 70_000]), st.booleans(), st.booleans(), st.data())
def test_the_bound_holds_whatever_the_memory_held(codes, bound, has_colour, is_matching, data):
    frames, channels, *sides = codes.shape
    masks = [None, (1, 1, *sides), (frames, 1, *sides), codes.shape]
    shape = data.draw(st.sampled_from(masks))
    skip = shape and smooth(shape, 1, noise=0.1) > 0.6
    options = {"has_colour": has_colour and channels >= 3, "is_matching": is_matching}
    scratch._kept.clear()
    payload = fast.encode(codes, bound, skip, **options)
    spoil_the_scratch_memory(1)
    assert fast.encode(codes, bound, skip, **options) == payload
    spoil_the_scratch_memory(2)
    decoded = fast.decode(payload, True, codes.shape, skip).planes
    assert np.abs(decoded - codes).max(initial=0, where=True if skip is None else ~skip) <= bound


@pytest.mark.parametrize("has_preview", [False, True])
def test_each_prefix_is_better_than_a_shorter_one(has_preview):
    codes = planes(COLOUR)
    stream = pyramid.encode_frames([pyramid.transformed(codes[0])], [0])
    start = Record(Kind.PYRAMID, stream.payload[:700], False)
    preview = pyramid.decode_picture(start, codes.shape) if has_preview else None
    payload = fast.encode(codes, has_colour=True)
    prefixes = [payload[: len(payload) * tenths // 10] for tenths in range(1, 11)]
    pictures = [fast.decode(each, False, codes.shape, None, preview) for each in prefixes]
    scores = [psnr(codes, picture.rounded()) for picture in [preview] * has_preview + pictures]
    assert scores == sorted(scores)
    assert scores[-1] == np.inf
    assert fast.decode(payload[:9], False, codes.shape, None, preview) is preview


def test_planes_gain_from_the_channel_and_the_frame_before():
    one, noise = planes(GREY), np.random.default_rng(0).integers(2, size=(4, 1, *GREY.shape))
    frames = (one + noise).astype(np.int32)
    for codes in (frames, frames.reshape(1, 4, *GREY.shape)):
        assert len(fast.encode(codes, effort=2)) < 0.7 * 4 * len(fast.encode(frames[:1], effort=2))


@given(parts(least_side=1, most_channels=3), st.integers(1, 3))
def test_repeats_come_back(codes, effort):
    codes = np.concatenate([codes, np.roll(codes, 3, axis=3)], axis=2)
    decoded = repeats.decode(repeats.encode(codes, effort), True, codes.shape)
    assert np.array_equal(decoded.planes, codes)


def test_a_prefix_of_repeats_has_the_first_pixels():
    codes = planes(np.tile(GREY, (2, 1)))
    payload = repeats.encode(codes)
    assert len(payload) < 1.05 * len(repeats.encode(planes(GREY)))
    decoded = repeats.decode(payload[: len(payload) // 2], False, codes.shape).planes
    assert np.array_equal(decoded[..., :25, :], codes[..., :25, :])
    assert not decoded[..., 100:, :].any()


@given(st.integers(1, 90), st.integers(1, 200), st.sampled_from([0, 0.05, 1]), SEEDS)
def test_contours_come_back(height, width, noise, seed):
    mask = smooth((height, width), seed, noise) > 0.5
    payload = contours.encode(mask)
    decoded, rows = contours.decode(payload, True, mask.shape)
    assert rows == height
    assert np.array_equal(decoded, mask)
    decoded, rows = contours.decode(payload[: len(payload) * 3 // 4], False, mask.shape)
    assert np.array_equal(decoded[:rows], mask[:rows])


@settings(max_examples=100)
@given(st.sampled_from(["u2", "f2", "i4", "f4", "u8", "f8"]), st.integers(1, 2500), st.data())
def test_low_bits_mend_any_difference(dtype, count, data):
    random, bits = np.random.default_rng(data.draw(SEEDS)), 8 * np.dtype(dtype).itemsize
    unsigned = f"u{bits // 8}"
    present = random.integers(1 << bits, size=count, dtype=unsigned).repeat(2)
    noise = random.integers(1 << data.draw(st.integers(0, bits)), size=2 * count, dtype=unsigned)
    wanted = (present + (noise << data.draw(st.integers(0, 9)))).view(dtype)
    skip = random.random(2 * count) < data.draw(st.sampled_from([0, 0.3]))
    payload = low_bits.encode(wanted, present.view(dtype).copy(), skip, 0)
    present[skip] = 7  # The decoder has other values there.
    low_bits.decode(payload, True, present.view(dtype), skip)
    assert present[~skip].tobytes() == wanted[~skip].tobytes()


def test_mutated_payloads_are_decoded_or_refused():
    grey, page, mask = planes(GREY[:40, :48]), planes(screenshot()[:40, :60]), disc((40, 50))
    reals = smooth((900,))
    cases = [
        (fast.encode(grey), lambda data: fast.decode(data, True, grey.shape)),
        (fast.encode(page, is_matching=True), lambda data: fast.decode(data, True, page.shape)),
        (repeats.encode(page), lambda data: repeats.decode(data, True, page.shape)),
        (contours.encode(mask), lambda data: contours.decode(data, True, mask.shape)),
        (
            low_bits.encode(reals, reals.round(3), None, 0),
            lambda data: low_bits.decode(data, True, reals.round(3), None),
        ),
    ]
    for payload, decode in cases:
        with pytest.raises(DamagedError):
            decode(payload[: len(payload) // 2])
        for changed in mutations(payload, 300):
            with contextlib.suppress(DamagedError):
                decode(changed)
