"""Whether the interval coder saves enough over the fast ones to be worth its time."""

from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from shared_codec.container.assembly import Layer, payload_bytes
from shared_codec.container.records import Kind
from shared_codec.encoding.coder_choice import fast_layers, interval_layers
from shared_codec.encoding.coder_choice.classification import Style
from shared_codec.encoding.preparation.source import Block, SourcePart
from shared_codec.options import Options

#: It must save this share, and a byte for so many samples.
_MUCH, _MOST_SAMPLES_PER_BYTE = 0.2, 2000
#: It is tried if it takes no time, or if a crop suggests this share.
_FEW_SAMPLES, _PROMISING = 1 << 12, 0.15
_CROP_FRAMES, _CROP_ROWS, _CROP_COLUMNS = 4, 64, 96
_PICTURES = (Kind.MOTION, Kind.INTERVAL, Kind.FAST, Kind.REPEATS)


def is_worth_a_try(source: SourcePart, style: Style, options: Options, quick: list[Layer]) -> bool:
    """Tell whether the interval coder may save much over these `quick` layers."""
    if source.codes.size <= _FEW_SAMPLES:
        return True
    if not saves_much(source, payload_bytes(quick), 0):
        return False
    if any(layer.record.kind == Kind.REPEATS for layer in quick):
        return True  # It learns a drawing's glyphs too slowly for a crop to show that.
    is_drawing = style == Style.GRAPHIC and fast_layers.has_equal_neighbours(
        source.codes, source.skip
    )
    if not is_drawing and len(source.codes) == 1:
        return False  # A natural picture gains so much only from motion.
    crop, options = _cropped(source), replace(options, progressive=False)
    slow, fast = (
        _picture_bytes(coder.encode(crop, style, options))
        for coder in (interval_layers, fast_layers)
    )
    return slow < (1 - _PROMISING) * fast


def saves_much(source: SourcePart, quick: int, slow: int) -> bool:
    """Tell whether a size of `slow` bytes is worth the interval coder's time."""
    return quick - slow >= max(_MUCH * quick, source.codes.size / _MOST_SAMPLES_PER_BYTE)


def _picture_bytes(layers: list[Layer]) -> int:
    return payload_bytes([layer for layer in layers if layer.record.kind in _PICTURES])


def _cropped(source: SourcePart) -> SourcePart:
    """Return the centre of a part's codes: of one frame, twice as many rows and columns."""
    frames, _, height, width = source.codes.shape
    scale = 2 if frames == 1 else 1
    sides = (frames, _CROP_FRAMES), (height, scale * _CROP_ROWS), (width, scale * _CROP_COLUMNS)
    some_frames, rows, columns = (
        slice(max(side - most, 0) // 2, (side + most) // 2) for side, most in sides
    )

    def cropped(planes: NDArray[Any]) -> NDArray[Any]:
        return planes[some_frames if len(planes) > 1 else slice(None), :, rows, columns].copy()

    holes = [each._replace(mask=cropped(each.mask)) for each in source.holes]
    quantised = source.quantised._replace(codes=cropped(source.codes))
    skip = None if source.skip is None else cropped(source.skip)
    return SourcePart(Block(cropped(source.block.values)), holes, skip, quantised)
