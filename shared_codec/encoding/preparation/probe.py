"""What the plan knows of a part: a few statistics, and one sample of its pixels."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders
from shared_codec.coders.masks import Mask
from shared_codec.encoding.preparation.source import Block, SourcePart
from shared_codec.kernels.locks import cached_property
from shared_codec.pictures.holes import is_scattered

#: A pyramid takes as long to set up as to code so many pixels.
SMALL_FRAME = 1 << 13
_PROBE_ROWS = 24
#: Equal neighbours mark a flat picture if they are this share of all, and this many times as
#: frequent as the next few steps are on average.
_LEAST_EQUAL, _LEAST_PEAK, _NEXT_STEPS = 0.05, 1.7, 2
#: Photographs, scans and terrain stay below this likelihood; depth maps and drawings pass it.
_LEAST_MATCHING = 0.2
#: The sample is so many patches of so many frames. A part that is hardly larger is its own.
_PATCHES, _PATCH_ROWS, _PATCH_COLUMNS, _PATCH_FRAMES = 3, 64, 96, 3
#: An enlarged picture repeats its samples on a grid, which the patches keep.
_ALIGNMENT = 8
_SMALLEST_PATCHED = _PATCHES * _PATCH_ROWS * _PATCH_COLUMNS
_LEAST_SAMPLED = 3 * _SMALLEST_PATCHED


class Probe:
    """The facts of one part, each worked out when first asked for."""

    def __init__(self, source: SourcePart) -> None:
        self.source = source
        self.frames, self.channels, self.height, self.width = source.codes.shape

    @cached_property
    def is_sparse(self) -> bool:
        """Whether few pixels have samples, and those lie apart."""
        skip = self.source.skip
        return skip is not None and skip.shape[1] == 1 and is_scattered(skip)

    @cached_property
    def is_bilevel(self) -> bool:
        """Whether the values are two."""
        codes = self.source.codes
        return bool(
            self.source.quantised.is_exact and codes[0, 0, 0].max() <= 1 and codes.max() == 1
        )

    @cached_property
    def steps(self) -> NDArray[np.int32]:
        """The sizes of the steps between neighbours, along some rows."""
        left, right = neighbours(self.source.codes, self.source.skip)
        return np.abs(left - right)

    @cached_property
    def is_flat(self) -> bool:
        """Whether neighbours are equal far more often than nearly equal, as in a drawing."""
        equal = len(self.steps) - np.count_nonzero(self.steps)
        near = np.count_nonzero(self.steps <= _NEXT_STEPS) - equal
        return bool(equal > max(_LEAST_EQUAL * len(self.steps), _LEAST_PEAK * near / _NEXT_STEPS))

    @cached_property
    def has_matches(self) -> bool:
        """Whether samples equal a neighbour at edges too, and not only on a plain ground."""
        source = self.source
        return coders.fast.likelihood_of_matching(source.codes, source.skip) >= _LEAST_MATCHING

    def rough_size(self, code_bound: int = 0) -> float:
        """Return about how many bytes a natural picture takes within a bound."""
        if len(self.steps) == 0:
            return self.source.sample_count
        bits = np.log2(1 + 2 * self.steps / (2 * code_bound + 1)).mean()
        return self.source.sample_count * float(bits) / 8

    @cached_property
    def sample(self) -> SourcePart:
        """A small part that is like this one, with the same value map."""
        source, (values, _, region, fill_value) = self.source, self.source.block
        if self.frames * max(self.height * self.width, SMALL_FRAME) <= _LEAST_SAMPLED:
            return source
        block = Block(self._patches(values), None, self._any_patches(region), fill_value)
        holes = [each._replace(mask=self._patches(each.mask)) for each in source.holes]
        quantised = source.quantised._replace(codes=self._patches(source.codes))
        return SourcePart(block, holes, self._any_patches(source.skip), quantised)

    def _any_patches(self, mask: Mask | None) -> Mask | None:
        return None if mask is None else self._patches(mask)

    def _patches(self, planes: NDArray[Any]) -> NDArray[Any]:
        """Return patches along the diagonal, joined so that a thin picture stays as thin."""
        frames = planes[max(len(planes) - _PATCH_FRAMES, 0) // 2 :][:_PATCH_FRAMES]
        area = _PATCH_ROWS * _PATCH_COLUMNS
        is_low = self.height < _PATCHES * _PATCH_ROWS
        if self.height * self.width <= _SMALLEST_PATCHED:
            return frames
        rows = min(self.height, _PATCH_ROWS if is_low else max(_PATCH_ROWS, area // self.width))
        rows -= 0 if is_low else rows % _ALIGNMENT
        columns = max(area // rows // _ALIGNMENT, 1) * _ALIGNMENT
        columns = min(columns, self.width // _PATCHES if is_low else self.width)
        shares = (2 * np.arange(_PATCHES) + 1) / (2 * _PATCHES)
        corners = (np.outer(shares, [self.height, self.width]) - [rows / 2, columns / 2]).astype(
            int
        )
        corners = corners.clip(0, [self.height - rows, self.width - columns])
        corners -= corners % _ALIGNMENT
        patches = [frames[..., top : top + rows, left : left + columns] for top, left in corners]
        return np.concatenate(patches, 3 if is_low else 2)


def neighbours(planes: NDArray[Any], skip: Mask | None = None) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return pairs of neighbouring samples from some rows, or from columns if those are longer."""
    frames, _, height, width = planes.shape
    holes = np.broadcast_to(False if skip is None else skip, planes.shape)
    if width < min(height, _PROBE_ROWS):
        planes, holes, height = planes.swapaxes(2, 3), holes.swapaxes(2, 3), width
    step = max(1, height // _PROBE_ROWS)
    some = np.s_[:: max(1, frames // 2), :, step // 2 :: step]
    left, right = planes[some][..., :-1], planes[some][..., 1:]
    if skip is None:
        return left.ravel(), right.ravel()
    is_pair = ~(holes[some][..., :-1] | holes[some][..., 1:])
    return left[is_pair], right[is_pair]
