"""Telling photographs from graphics: by cheap statistics, and where those doubt, by a trial."""

import enum

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders
from shared_codec.coders.planes import Planes
from shared_codec.encoding.preparation.source import SourcePart
from shared_codec.pictures.holes import is_scattered

#: The pyramid needs this many pixels a side to pay for its header.
MIN_PYRAMID_SIDE = 24
#: Giving up the pyramid's previews must save at least this share.
MIN_GRAPHIC_SAVING = 0.12
_PATCH_SIDE = 64
_PATCHES = 6
_PROBE_ROWS = 48
_FAR_STEP = 8


class Style(enum.Enum):
    """The kind of picture, which decides its coder."""

    NATURAL = enum.auto()
    GRAPHIC = enum.auto()  # Flat areas and exact repeats.
    BILEVEL = enum.auto()
    SPARSE = enum.auto()


def style_of(source: SourcePart) -> Style:
    """Return the kind of a picture by its statistics, which take some photographs for graphics."""
    codes, skip = source.codes, source.skip
    if skip is not None and skip.shape[1] == 1 and is_scattered(skip):
        return Style.SPARSE
    if source.quantised.is_exact and codes[0, 0, 0].max() <= 1 and codes.max() == 1:
        return Style.BILEVEL
    return Style.GRAPHIC if has_repeats(codes, skip) else Style.NATURAL


def confirmed(source: SourcePart, style: Style) -> Style:
    """Return the kind of a picture, having tried the slow coders on one that looks graphic."""
    if style != Style.GRAPHIC:
        return style
    crop = patches(source.filled_codes)
    if min(crop.shape[2:]) < MIN_PYRAMID_SIDE:
        return Style.GRAPHIC
    saving = 1 - hashed_size(crop) / len(coders.pyramid.encode(crop).payload)
    return Style.GRAPHIC if saving > MIN_GRAPHIC_SAVING else Style.NATURAL


def _row_steps(codes: Planes, skip: NDArray[np.bool_] | None) -> NDArray[np.int32]:
    """Return the sizes of the steps between samples along some rows."""
    some = np.s_[:: max(1, len(codes) // 2), :, :: max(1, codes.shape[2] // _PROBE_ROWS)]
    steps = np.diff(codes[some])
    np.abs(steps, out=steps)
    if skip is None:
        return steps.ravel()
    holes = np.broadcast_to(skip, codes.shape)[some]
    return steps[~(holes[..., 1:] | holes[..., :-1])]


def has_repeats(codes: Planes, skip: NDArray[np.bool_] | None = None) -> bool:
    """Tell whether neighbours are equal far more often than nearly equal, as in no photograph."""
    steps = _row_steps(codes, skip)
    equal = len(steps) - np.count_nonzero(steps)
    close, near = (np.count_nonzero(steps == size) for size in (1, 2))
    far = np.count_nonzero(steps >= _FAR_STEP)
    # Indices into a palette also jump far, and often.
    is_peaked = equal > 1.5 * close or (equal > 3 * near and far > 0.25 * len(steps))
    return bool(is_peaked and equal > 0.05 * len(steps))


def rough_size(source: SourcePart, code_bound: int = 0) -> float:
    """Return about how many bytes a natural picture takes within a bound."""
    steps = _row_steps(source.codes, source.skip)
    if len(steps) == 0:
        return source.sample_count
    return source.sample_count * float(np.log2(1 + 2 * steps / (2 * code_bound + 1)).mean()) / 8


def patches(codes: Planes) -> Planes:
    """Return a few squares of the middle frame side by side, to try coders on."""
    frame = codes[len(codes) // 2 :][:1, :4]
    height, width = frame.shape[2:]
    if height * width <= _PATCHES * _PATCH_SIDE**2:
        return np.ascontiguousarray(frame)
    squares = []
    for place in range(_PATCHES):
        # Each square has its own rows and its own columns.
        top = max(height - _PATCH_SIDE, 0) * (2 * place + 1) // (2 * _PATCHES)
        left = max(width - _PATCH_SIDE, 0) * (2 * (place * 5 // 2 % _PATCHES) + 1) // (2 * _PATCHES)
        squares.append(frame[..., top : top + _PATCH_SIDE, left : left + _PATCH_SIDE])
    return np.concatenate(squares, axis=3)


def hashed_size(crop: Planes) -> int:
    """Return the bytes that the interval coder takes for a crop, looking for repeats."""
    return len(
        coders.interval.encode(
            crop, coders.interval.start(crop.shape, None), 0, bare=True, hashed=True
        )
    )
