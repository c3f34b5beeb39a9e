import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage, stats
from skimage import data

from shared_codec.coders import mask
from shared_codec.errors import DamagedError
from shared_codec.kernels.progress import reporting
from tests.payloads import mutations


def blobs(seed, shape, share, blur):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).random(shape), blur)
    return noise < np.quantile(noise, share)


def round_trip(pixels):
    payload = mask.encode(pixels)
    decoded, known = mask.decode(payload, True, pixels.shape)
    assert known == len(pixels)
    assert decoded.dtype == bool
    assert np.array_equal(decoded, pixels)
    return payload


@given(
    st.integers(0, 2**32),
    st.tuples(st.integers(1, 70), st.integers(1, 150)),
    st.sampled_from([0.002, 0.05, 0.5, 0.95, 0.998]),
    st.sampled_from([0, 1, 8]),
)
def test_any_mask_comes_back(seed, shape, share, blur):
    round_trip(blobs(seed, shape, share, blur))


@pytest.mark.parametrize("shape", [(1, 1 << 20), (1 << 20, 1), (300, 9000)])
@pytest.mark.parametrize("inverted", [False, True])
def test_long_quiet_areas_are_cheap(shape, inverted):
    pixels = np.zeros(shape, bool)
    pixels.flat[np.random.default_rng(0).choice(pixels.size, 20)] = True
    assert len(round_trip(pixels ^ inverted)) < 200


@pytest.mark.parametrize("inverted", [False, True])
def test_plain_masks_take_a_few_bytes(inverted):
    pixels = np.full((900, 700), inverted)
    assert len(round_trip(pixels)) == 1
    pixels[200:300, 50:] = not inverted
    assert len(round_trip(pixels)) <= 7


def test_pillow_bilevel_pixels_and_strided_views():
    pixels = np.asarray(Image.fromarray(data.page() > 120))
    assert round_trip(pixels[::-1, ::2].T) == mask.encode(pixels[::-1, ::2].T.astype(int) > 0)


@pytest.mark.parametrize("pixels", [data.page() > 120, data.horse()], ids=["text", "shape"])
def test_much_smaller_than_png(pixels):
    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "PNG", optimize=True)
    assert len(round_trip(pixels)) < 0.7 * png.tell()


@pytest.mark.parametrize("share", [0.001, 0.02, 0.5])
def test_noise_costs_about_its_entropy(share):
    pixels = blobs(1, (500, 500), share, 0)
    entropy = pixels.size * stats.entropy([share, 1 - share], base=2) / 8
    assert len(round_trip(pixels)) < 1.06 * entropy + 40


@pytest.mark.parametrize("inverted", [False, True])
def test_every_prefix_gives_the_top_rows(inverted):
    pixels = np.pad(blobs(2, (50, 60), 0.3, 2), 5) ^ inverted
    payload = mask.encode(pixels)
    counts = []
    for size in range(len(payload) + 1):
        decoded, known = mask.decode(payload[:size], False, pixels.shape)
        assert np.array_equal(decoded[:known], pixels[:known])
        assert not decoded[known:].any()
        counts.append(known)
    assert counts == sorted(counts)
    assert counts[0] == 0
    assert counts[-1] > 45


@pytest.mark.parametrize("payload", [b"", b"\6", b"\2\x09\0\0\0", b"\2\4\5\0\0", b"\4\0\0"])
def test_impossible_headers_are_damage(payload):
    with pytest.raises(DamagedError):
        mask.decode(payload, True, (9, 9))


def test_a_complete_payload_must_hold_all_rows():
    pixels = blobs(3, (60, 60), 0.5, 0)
    with pytest.raises(DamagedError, match="ends too early"):
        mask.decode(mask.encode(pixels)[:40], True, pixels.shape)


def test_mutated_payloads_give_a_mask_or_an_error():
    pixels = blobs(4, (60, 200), 0.1, 6)
    for number, payload in enumerate(mutations(mask.encode(pixels), 300)):
        try:
            decoded, known = mask.decode(payload, number % 2 == 0, pixels.shape)
        except DamagedError:
            continue
        assert decoded.shape == pixels.shape
        assert decoded.view(np.uint8).max() <= 1
        assert 0 <= known <= len(pixels)


def test_large_masks_report_progress():
    fractions = []
    with reporting(fractions.append):
        mask.encode(np.eye(2200, dtype=bool))
    assert len(fractions) > 2
    assert fractions == sorted(fractions)
