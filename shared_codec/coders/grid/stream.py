"""The levels of all planes in the order of the stream, from the root to the pixels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.grid.blending import (
    Blend,
    Cuts,
    block_shape,
    code_cuts,
    inherited,
    new_cut_model,
)
from shared_codec.coders.grid.header import Header
from shared_codec.coders.grid.lattice import (
    MAX_VALUE,
    Field,
    corrected,
    interpolate,
    level_shapes,
    moments,
)
from shared_codec.coders.grid.model import Level, code_rows, group_of, new_model
from shared_codec.entropy.range_coder import RangeCoder
from shared_codec.kernels.progress import slices

#: ``(frames, h, w, channels)``
Shape = tuple[int, int, int, int]

_CELLS_PER_CALL = 1 << 17
_VALUES_PER_CALL = 1 << 22


class Grid(NamedTuple):
    """All that a payload says. The planes are the channels of each of the `moments` in turn."""

    header: Header
    shape: Shape
    numbers: list[Field]  # For each level, (planes, rows, columns): the corrections, in steps.
    cuts: list[Cuts]


def empty_grid(header: Header, shape: Shape) -> Grid:
    """Return the grid of a constant volume."""
    frames, height, width, channels = shape
    planes, sizes = frames * channels, level_shapes(height, width)
    numbers = [np.zeros((planes, *size), np.int32) for size in sizes]
    cuts = [np.zeros((planes, *block_shape(*size)), np.uint8) for size in sizes]
    return Grid(header, shape, numbers, cuts)


def code_grid(coder: RangeCoder, grid: Grid) -> Field:
    """Write a grid, or read one into an `empty_grid`; return the values of all planes."""
    frames, _, _, channels = grid.shape
    planes = np.arange(frames * channels)
    model = new_model()
    cut_model = new_cut_model()
    guides = np.where(planes % channels, planes - 1, planes - channels).clip(-1)
    values = coarse_numbers = np.zeros((len(planes), 1, 1), np.int32)
    coarse_splits = np.ones(values.shape, np.uint8)
    coarse_cuts = np.zeros(values.shape, np.uint8)
    for index, splits in reversed(list(enumerate(_splits_of(grid.numbers)))):
        blend = Blend(grid.cuts[index], coarse_cuts, guides)
        size = _CELLS_PER_CALL // blend.cuts[0].size
        for start, stop in slices(len(planes) - channels, size):
            code_cuts(coder, cut_model, blend, channels + start, channels + stop)
        level = Level(
            splits=splits,
            numbers=grid.numbers[index],
            steps=grid.header.steps(index, frames, channels).ravel(),
            groups=group_of(index, planes >= channels, planes % channels > 0),
            guides=guides,
            coarse=values,
            coarse_splits=coarse_splits,
            coarse_numbers=coarse_numbers,
            is_root=index == len(grid.numbers) - 1,
        )
        rows, size = len(planes) * splits.shape[1], _CELLS_PER_CALL // splits.shape[2]
        for start, stop in slices(rows, size):
            code_rows(coder, model, level, start, stop)
        values = _refined(level, blend.cuts, channels)
        coarse_splits, coarse_numbers, coarse_cuts = splits, level.numbers, blend.cuts
    return values


def _refined(level: Level, cuts: Cuts, channels: int) -> Field:
    """Return the values of a level that has been coded."""
    values, corrections = np.empty_like(level.numbers), np.empty_like(level.numbers)
    order = moments(len(values) // channels)
    for place, moment in enumerate(order):
        for start, stop in slices(channels, _VALUES_PER_CALL // values[0].size):
            planes = slice(place * channels + start, place * channels + stop)
            own = level.numbers[planes] * level.steps[planes, None, None]
            if moment.keys:
                before, after = (corrections[key * channels :][start:stop] for key in moment.keys)
                own += inherited(before + after, cuts[planes])
            corrections[planes] = own.clip(-MAX_VALUE, MAX_VALUE)
            interpolated = interpolate(level.coarse[planes], values.shape[1:])
            values[planes] = corrected(interpolated, corrections[planes])
    return values


def _splits_of(numbers: list[Field]) -> list[NDArray[np.uint8]]:
    """Return for each level which cells have a correction, on that level or a finer one."""
    splits, needed = [], np.zeros(numbers[0].shape, bool)
    for level in numbers:
        cells = np.zeros(level[:, ::2, ::2].shape, bool)
        for start, stop in slices(len(level), _VALUES_PER_CALL // level[0].size):
            vertices = needed[start:stop] | (level[start:stop] != 0)
            for down, right in np.ndindex(2, 2):
                corner = vertices[:, down::2, right::2]
                cells[start:stop, : corner.shape[1], : corner.shape[2]] |= corner
        splits.append(cells.view(np.uint8))
        needed = cells
    return splits
