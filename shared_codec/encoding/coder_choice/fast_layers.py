"""Layers of the fast coder or of the repeats coder."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders
from shared_codec.coders.masks import Mask
from shared_codec.coders.planes import Planes, has_colour
from shared_codec.container.assembly import Layer, payload_bytes, plain
from shared_codec.container.records import Kind
from shared_codec.encoding.coder_choice.builder import Builder
from shared_codec.encoding.coder_choice.classification import Style
from shared_codec.encoding.coder_choice.pyramid_layers import (
    has_previews,
    long_preview_size,
    preview,
)
from shared_codec.encoding.preparation.source import SourcePart
from shared_codec.options import Options

_PREVIEW_SHARE = 0.024
#: Photographs, scans and terrain stay below this likelihood; depth maps and drawings pass it.
_LEAST_MATCHING = 0.2
#: Rival coders are tried on these strips, unless the whole is hardly larger.
_STRIPS, _STRIP_ROWS, _STRIP_COLUMNS = 3, 16, 1024
_WHOLE_TRIAL_PIXELS = 1 << 16
#: A whole drawing has more repeats than its strips; and in strips the matching mode's many tables
#: count for too much, which matters for depth maps.
_REPEATS_IN_DRAWINGS, _REPEATS_IN_DEEP_DATA, _DRAWING_SPAN = 0.8, 1.4, 255
#: The seams between strips hurt the fast coder, so repeats must lead by this factor to go alone.
_CLEAR_LEAD = 2
_COLOUR_ROWS, _COLOUR_COLUMNS = 6, 128


class _Trial(NamedTuple):
    """Codes, or a sample of them."""

    codes: Planes
    skip: Mask | None
    bound: int
    effort: int


def can_hold(source: SourcePart, options: Options) -> bool:
    """Tell whether one layer does all that is asked. Only intervals can be narrowed further."""
    has_region = source.block.region is not None and not options.is_lossless
    is_wide = min(source.codes.shape[2:]) >= coders.fast.MIN_SIDE
    return len(options.ladder) == 1 and not has_region and is_wide


def has_equal_neighbours(codes: Planes, skip: Mask | None) -> bool:
    """Tell whether samples repeat at edges too, and not just in a scan's flat background."""
    return coders.fast.likelihood_of_matching(codes, skip) >= _LEAST_MATCHING


def encode(
    source: SourcePart, style: Style, options: Options, is_long: bool = False
) -> list[Layer]:
    """Return the layers of a natural or a graphic part, after any short or long preview."""
    whole = _whole(source, options)
    side_information = source.side_information(is_quick=not is_long)
    picture = _smallest(whole, style)
    builder = Builder(source, options, [picture])
    layers = builder.finish(whole.bound)
    size = _PREVIEW_SHARE * payload_bytes(layers) * has_previews(source, options)
    size = max(size, long_preview_size(source) * is_long)
    return side_information + preview(source, size) + layers


def _whole(source: SourcePart, options: Options) -> _Trial:
    bound = source.quantised.code_bound(source.safe_bound(options.ladder[0])) or 0
    return _Trial(source.codes, source.skip, bound, options.effort)


def _strips(whole: _Trial) -> _Trial:
    """Return some rows of the middle frame."""
    frames, _, height, width = whole.codes.shape
    if frames * height * width <= _WHOLE_TRIAL_PIXELS:
        return whole
    count = min(_STRIP_ROWS, height // _STRIPS + 1)
    tops = (height - count) * (2 * np.arange(_STRIPS) + 1) // (2 * _STRIPS)
    rows, left = (tops[:, None] + np.arange(count)).ravel(), max(width - _STRIP_COLUMNS, 0) // 2

    def cropped(planes: NDArray[Any]) -> NDArray[Any]:
        frame = planes[len(planes) // 2][np.newaxis, ..., left : left + _STRIP_COLUMNS]
        return frame.take(rows, axis=2)

    skip = None if whole.skip is None else cropped(whole.skip)
    return whole._replace(codes=cropped(whole.codes), skip=skip)


def _smallest(whole: _Trial, style: Style) -> Layer:
    """Return the picture's layer, from the best of the coders that may suit it."""
    rivals: list[Callable[[_Trial], Layer]] = [_linear]
    if has_equal_neighbours(whole.codes, whole.skip):
        rivals.append(_matching)
    # Depth maps have equal neighbours too, but no copies of earlier stretches.
    is_depth = whole.skip is not None and whole.codes.shape[1] == 1
    if (
        style == Style.GRAPHIC
        and not (whole.bound or is_depth)
        and coders.repeats.can_hold(whole.codes)
    ):
        rivals.append(_repeats)
    strips = _strips(whole) if len(rivals) > 1 else whole
    if strips is whole:
        return _shortest(rivals, whole)

    is_drawing = np.ptp(strips.codes) <= _DRAWING_SPAN
    repeats_weight = _REPEATS_IN_DRAWINGS if is_drawing else _REPEATS_IN_DEEP_DATA

    sizes = {
        rival: len(rival(strips).record.payload) * (repeats_weight if rival is _repeats else 1)
        for rival in rivals
    }
    best, second, *_ = sorted(rivals, key=sizes.__getitem__)
    is_close = best is _repeats and sizes[second] < _CLEAR_LEAD * sizes[best]
    return _shortest([best, second] if is_close else [best], whole)


def _shortest(rivals: list[Callable[[_Trial], Layer]], trial: _Trial) -> Layer:
    return min((rival(trial) for rival in rivals), key=lambda layer: len(layer.record.payload))


def _linear(trial: _Trial, is_matching: bool = False) -> Layer:
    codes, skip, bound, effort = trial
    step = max(codes.shape[2] // _COLOUR_ROWS, 1)
    left = max(codes.shape[3] - _COLOUR_COLUMNS, 0) // 2
    is_colour = has_colour(codes[0, :, step // 2 :: step, left : left + _COLOUR_COLUMNS])
    payload = coders.fast.encode(
        codes, bound, skip, has_colour=is_colour, is_matching=is_matching, effort=effort
    )
    return plain(Kind.FAST, payload)


def _matching(trial: _Trial) -> Layer:
    return _linear(trial, is_matching=True)


def _repeats(trial: _Trial) -> Layer:
    return plain(Kind.REPEATS, coders.repeats.encode(trial.codes, trial.effort))
