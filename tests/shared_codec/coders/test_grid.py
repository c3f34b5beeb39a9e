import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import RegularGridInterpolator
from skimage import data

from shared_codec.coders import grid
from shared_codec.coders.grid import descent
from shared_codec.coders.grid.header import MAX_STEP, Header
from shared_codec.container.limits import MAX_CODE
from shared_codec.errors import DamagedError

PHOTO = data.astronaut()[None, 40:168, 160:288].astype(np.int32)


def squared_error(payload, volume, complete=True):
    decoded = grid.decode(payload, complete, volume.shape)
    assert decoded.dtype == np.int32
    return np.square(decoded - volume, dtype=float).mean()


@st.composite
def volumes(draw):
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    sides = [draw(st.sampled_from([1, 2, 5, 8, 19])) for _ in range(2)]
    shape = draw(st.sampled_from([1, 2, 3, 6])), *sides, draw(st.sampled_from([1, 3, 5]))
    highest = draw(st.sampled_from([0, 1, 255, MAX_CODE]))
    volume = random.integers(0, highest, shape, np.int32, endpoint=True)
    if draw(st.booleans()):  # Alike in time and across the channels.
        volume = volume // 8 + volume[:1, :, :, :1] // 8 * 7
    return volume


@given(volumes(), st.sampled_from([0, 0.01, 3, 1e4, 1e9, np.inf]))
def test_the_error_is_within_the_target(volume, target):
    payload = grid.encode(volume, squared_error=target)
    assert squared_error(payload, volume) <= target


@given(volumes(), st.sampled_from([0, 20, 100, 10**6]))
def test_the_size_is_within_the_budget(volume, budget):
    payload = grid.encode(volume, max_bytes=budget)
    assert len(payload) <= max(budget, len(grid.encode(volume, max_bytes=0)))
    error = squared_error(payload, volume)
    assert error == 0 or budget < 10**6


def test_targets_are_met_closely():
    assert 0.98 * 3000 < len(grid.encode(PHOTO, max_bytes=3000)) <= 3000
    assert 0.98 * 20 < squared_error(grid.encode(PHOTO, squared_error=20), PHOTO) <= 20


@pytest.mark.parametrize("targets", [{}, {"max_bytes": 9, "squared_error": 9}])
def test_there_must_be_one_target(targets):
    with pytest.raises(ValueError, match="exactly one"):
        grid.encode(PHOTO, **targets)


def test_a_trilinear_volume_costs_next_to_nothing():
    ends = [(0, 8), (0, 64), (0, 64)]
    corners = np.random.default_rng(0).integers(0, 4000, (2, 2, 2))
    places = np.moveaxis(np.indices((9, 65, 65)), 0, -1)
    volume = np.rint(RegularGridInterpolator(ends, corners)(places)).astype(np.int32)[..., None]
    assert squared_error(grid.encode(volume, max_bytes=100), volume) < 0.3


def test_chosen_vertices_get_least_squares_values():
    wanted = PHOTO[:, :30, :27, 1] << 8
    steps = np.ones((6, 1), np.int64)
    corrections = descent.descend(wanted, steps, 1e7)
    basis = []
    for level, found in enumerate(corrections):
        for place in np.argwhere(found):
            alone = [np.zeros_like(other) for other in corrections]
            alone[level][tuple(place)] = 1 << 20
            basis.append(descent.sum_of(alone).ravel() / (1 << 20))
    assert 10 < len(basis) < wanted.size / 4
    least = np.linalg.lstsq(np.transpose(basis), wanted.ravel())[1][0]
    assert np.square(descent.sum_of(corrections) - wanted, dtype=float).sum() < 1.05 * least


@pytest.mark.parametrize(("speed", "share"), [(0, 0.2), (5, 1.02)])
def test_a_stack_is_no_dearer_than_its_frames(speed, share):
    clip = np.stack([PHOTO[0, :64, speed * frame :][:, :64] for frame in range(8)])
    singly = sum(len(grid.encode(frame[None], squared_error=20)) for frame in clip)
    assert len(grid.encode(clip, squared_error=20)) < share * singly


def test_prefixes_are_previews():
    clip = np.concatenate([PHOTO, PHOTO[:, ::-1], PHOTO])
    payload = grid.encode(clip, squared_error=10)
    sizes = [0, 30, 300, 1500, len(payload) // 2, len(payload) - 1]
    errors = [squared_error(payload[:size], clip, complete=False) for size in sizes]
    assert np.all(np.diff(errors) < 0)
    with pytest.raises(DamagedError):
        grid.decode(payload[: len(payload) // 2], True, clip.shape)


@given(volumes(), st.integers(0, 2**32), st.booleans())
def test_damage_gives_codes_or_an_error(volume, seed, complete):
    random = np.random.default_rng(seed)
    payload = np.frombuffer(grid.encode(volume, squared_error=0), np.uint8).copy()
    payload[random.integers(0, len(payload), 2)] = random.integers(0, 256, 2)
    extreme = Header(0, MAX_CODE, volume.shape[3] >= 3, MAX_STEP).to_bytes()
    for damaged in (payload.tobytes(), extreme + bytes(4000), extreme + random.bytes(4000)):
        with contextlib.suppress(DamagedError):
            codes = grid.decode(damaged, complete, volume.shape)
            assert 0 <= codes.min() <= codes.max() <= MAX_CODE
