import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from skimage import data

from shared_codec.coders import sparse
from shared_codec.container.fields import varint
from shared_codec.container.limits import MAX_CODE
from shared_codec.errors import DamagedError
from tests.payloads import mutations


def pattern(shape, share, seed=0):
    return np.random.default_rng(seed).random(shape[:2]) < share


def round_trip(picture, valid, max_error=0):
    picture = np.atleast_3d(picture).astype(np.int32)
    picture.flags.writeable = False
    payload = sparse.encode(picture, valid, max_error)
    codes = sparse.decode(payload, True, valid, picture.shape[2])
    assert codes.dtype == np.int32
    assert codes.shape == picture[valid].shape
    assert np.all(abs(codes - picture[valid]) <= max_error)
    assert np.all((codes >= 0) & (codes <= picture.max()))
    return payload


def bits_per_sample(picture, valid, max_error=0):
    return 8 * len(round_trip(picture, valid, max_error)) / valid.sum()


@given(
    st.integers(0, 2**32),
    st.tuples(st.integers(1, 40), st.integers(1, 60), st.integers(1, 5)),
    st.sampled_from([0, 0.01, 0.2, 1]),
    st.integers(0, 20),
    st.sampled_from([0, 0, 1, 7, 5000, 1 << 40]),
    st.booleans(),
)
def test_any_samples_come_back_within_the_bound(seed, shape, share, bits, max_error, extremes):
    picture = np.random.default_rng(seed).integers(0, 1 << bits, shape)
    if extremes:
        picture = picture % 2 * ((1 << bits) - 1)
    round_trip(picture, pattern(shape, share, seed), max_error)


@pytest.mark.parametrize("shape", [(1, 1 << 20), (1 << 20, 1), (1500, 1500)])
def test_samples_far_apart(shape):
    round_trip(np.random.default_rng(0).integers(0, MAX_CODE, shape), pattern(shape, 2e-5))


def test_a_steep_plane_is_predicted():
    y, x = np.indices((300, 300))
    # Neighbours differ by about 4000, which would take 13 bits with the sign.
    assert bits_per_sample(700 * x + 1100 * y, pattern(x.shape, 0.05)) < 10.5


def test_two_interleaved_surfaces_cost_about_a_bit_more_than_one():
    random, valid = np.random.default_rng(1), pattern((300, 300), 0.2)
    near = 1000 + random.integers(0, 8, valid.shape)
    both = near + 30000 * random.integers(0, 2, valid.shape)
    assert bits_per_sample(both, valid) < bits_per_sample(near, valid) + 2


def test_a_repeated_channel_is_almost_free():
    grey, valid = data.camera(), pattern((512, 512), 0.05)
    assert bits_per_sample(np.dstack([grey, grey]), valid) < 1.4 * bits_per_sample(grey, valid)


def test_a_bound_saves_its_bits():
    picture, valid = data.gravel(), pattern((512, 512), 0.05)
    assert bits_per_sample(picture, valid, 4) < bits_per_sample(picture, valid) - 3


def test_every_prefix_gives_the_first_samples():
    picture, valid = data.astronaut()[:60, :60].astype(np.int32), pattern((60, 60), 0.05)
    payload, counts = sparse.encode(picture, valid, 0), []
    for size in range(len(payload) + 1):
        codes = sparse.decode(payload[:size], False, valid, 3)
        assert np.array_equal(codes, picture[valid][: len(codes)])
        counts.append(len(codes))
    assert counts == sorted(counts)
    assert counts[0] == 0
    assert counts[-1] > 0.9 * valid.sum()


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        varint(MAX_CODE + 1, 0, 0, 0, 0, 0),
        varint(9, 0, 21, 0, 0, 0),
        varint(255, 0, 1, 1, 1, 1, 99),
    ],
)
def test_impossible_payloads_are_damage(payload):
    with pytest.raises(DamagedError):
        sparse.decode(payload, True, np.ones((99, 99), bool), 9)


def test_mutated_payloads_give_valid_codes_or_an_error():
    valid = pattern((40, 50), 0.1)
    picture = data.astronaut()[:40, :50, :2].astype(np.int32) << 12
    for number, payload in enumerate(mutations(sparse.encode(picture, valid, 0), 400)):
        try:
            codes = sparse.decode(payload, number % 4 == 0, valid, 2)
        except DamagedError:
            continue
        assert len(codes) <= valid.sum()
        assert np.all((codes >= 0) & (codes <= MAX_CODE))


@given(st.tuples(*(st.sampled_from([0, 1, top]) for top in sparse.HIGHEST_SETTINGS)), st.binary())
def test_extreme_settings_decode_any_stream(settings, stream):
    codes = sparse.decode(varint(*settings) + stream * 50, False, pattern((30, 300), 0.05), 3)
    assert np.all((codes >= 0) & (codes <= settings[0]))
