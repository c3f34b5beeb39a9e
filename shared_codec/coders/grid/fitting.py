"""Fitting a grid to a volume at a given step, frame by frame from coarse to fine."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.grid.blending import BLOCK, CUTS, Cuts, block_shape, inherited
from shared_codec.coders.grid.descent import descend, exact_corrections, sum_of
from shared_codec.coders.grid.header import EXACT, TAPERS, Header
from shared_codec.coders.grid.lattice import Field, moments
from shared_codec.coders.grid.stream import Grid, empty_grid
from shared_codec.kernels.progress import checkpoint, slices

_VALUES_PER_CALL = 1 << 20
_STILL_BITS = 0.35  # For each pixel: a block whose change in time costs less counts as still.
_CUT_BITS = 3.0  # For a cut that differs from its neighbours.
_SMOOTHING_PASSES = 2
_SAVING_PER_TAPER = 0.15


def fit_grid(values: Field, header: Header, thrift: float) -> Grid:
    """Return the grid for a volume.

    Parameters
    ----------
    values : ndarray of int32, shape (frames, channels, h, w)
        What to approach, in the order of the `moments`; replaced by what a decoder will have.
    header : Header
        Gives the steps.
    thrift : float
        Near 1; scales the price of a bit, to reach sizes between those of two steps.
    """
    frames, channels, height, width = values.shape
    grid = empty_grid(header, (frames, height, width, channels))
    steps = np.array([header.steps(level, frames, channels) for level in range(len(grid.numbers))])
    size = _VALUES_PER_CALL // (height * width)
    for start, stop in slices(channels, size):
        _fit_channels(grid, values[:, start:stop], start, steps[..., start:stop], thrift)
    return grid


def _fit_channels(
    grid: Grid, values: Field, first: int, steps: NDArray[np.int64], thrift: float
) -> None:
    """Fit some channels of all frames; `steps` has the shape (levels, frames, these channels)."""
    exact = grid.header.step == EXACT
    if not exact:
        _pull_keys(values, steps[0, -1])
    known: list[list[Field]] = []  # The corrections of each frame that may become a key.
    for place, moment in enumerate(moments(len(values))):
        checkpoint()
        start = place * grid.shape[3] + first
        planes, wanted = slice(start, start + values.shape[1]), values[place]
        needed = exact_corrections(wanted)
        taken = [np.zeros_like(level) for level in needed]
        for level in range(len(needed) if moment.keys else 0):
            key_sum = known[moment.keys[0]][level] + known[moment.keys[1]][level]
            cuts = _best_cuts(needed[level], key_sum, steps[level, place])
            grid.cuts[level][planes], taken[level] = cuts, inherited(key_sum, cuts)
        if exact:
            own = [whole - part for whole, part in zip(needed, taken, strict=True)]
        else:
            own = descend(wanted - sum_of(taken), steps[:, place], thrift)
        for level, found in enumerate(own):
            grid.numbers[level][planes] = found // steps[level, place, :, None, None]
            taken[level] += found
        values[place] = sum_of(taken)
        if moment.level:
            known.append(taken)


def _pull_keys(values: Field, steps: NDArray[np.int64]) -> None:
    """Move each key frame towards the least-squares fit of the frames interpolated from it.

    Only blocks whose differences are too small to get corrections of their own pull at a key.
    """
    order = moments(len(values))
    heights, widths = (np.bincount(np.arange(side) // BLOCK) for side in values.shape[2:])
    still = _STILL_BITS * np.outer(heights, widths)
    for level in range(order[0].level):
        pulls = []
        for place, moment in enumerate(order):
            if moment.level == level:
                checkpoint()
                difference = values[place] - (values[moment.keys[0]] + values[moment.keys[1]] >> 1)
                moving = _block_bits(difference, steps) > still
                pull = inherited(difference >> 1, (CUTS - 1) * moving.view(np.uint8))
                pulls += [(key, pull) for key in moment.keys]
        for key, pull in pulls:
            values[key] += pull


def _block_bits(corrections: Field, steps: NDArray[np.int64]) -> NDArray[np.float32]:
    """Return a rough cost in bits, of error included, for each block."""
    planes, rows, columns = corrections.shape
    block_rows, block_columns = block_shape(rows, columns)
    ratios = np.zeros((planes, block_rows * BLOCK, block_columns * BLOCK), np.float32)
    np.divide(corrections, steps[:, None, None], out=ratios[:, :rows, :columns], dtype=np.float32)
    # Processors differ in the last digit of a logarithm, so take a finer one and round it.
    bits = np.log2(1 + np.square(2 * ratios), dtype=np.float64).astype(np.float32)
    bits = bits.reshape(planes, block_rows, BLOCK, -1).sum(axis=2)
    return bits.reshape(planes, block_rows, block_columns, BLOCK).sum(axis=3)


def _best_cuts(needed: Field, key_sum: Field, steps: NDArray[np.int64]) -> Cuts:
    """Return the cuts that leave the least to code, with a leaning to those of the neighbours."""
    choices = np.arange(CUTS)[:, None, None, None]
    left = [needed - (key_sum * (CUTS - 1 - cut) + 2 >> 2) for cut in range(CUTS)]
    bits = np.array([_block_bits(rest, steps) for rest in left])
    usual = bits.sum(axis=(2, 3), keepdims=True).argmin(axis=0)
    cuts = (bits + _CUT_BITS * (choices != usual)).argmin(axis=0)
    for _ in range(_SMOOTHING_PASSES):
        others = np.pad(cuts, ((0, 0), (1, 1), (1, 1)), mode="edge") != choices
        across = others[..., 1:-1, :-2].astype(int) + others[..., 1:-1, 2:]
        disagreeing = across + others[..., :-2, 1:-1] + others[..., 2:, 1:-1]
        cuts = (bits + _CUT_BITS / 2 * disagreeing).argmin(axis=0)
    return cuts.astype(np.uint8)


def choose_taper(values: Field, step: int) -> int:
    """Return a taper by the share of a frame's bits that its neighbours in time would save."""
    order = moments(len(values))
    if len(order) == 1 or step == EXACT:
        return 0
    place = len(order) * 3 // 4  # A frame of the finest level.
    needed, before, after = (
        exact_corrections(values[at, :1])[:2] for at in (place, *order[place].keys)
    )
    alone = helped = 1.0
    for level, own in enumerate(needed):
        steps = np.array([step])
        bits = _block_bits(own, steps)
        alone += bits.sum()
        helped += np.minimum(
            bits, _block_bits(own - (before[level] + after[level] >> 1), steps)
        ).sum()
    return min(int((1 - helped / alone) / _SAVING_PER_TAPER), TAPERS - 1)
