"""One encoding: how its array is cut into parts, and where their blocks come from."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.arrays import as_planes, header_for, native
from shared_codec.container.assembly import Layer, Singly, assemble
from shared_codec.container.folding import Folding, folding_for
from shared_codec.container.header import TILE_UNIT, Header, Scalar, Source
from shared_codec.container.limits import MAX_AXES, MAX_PART_SAMPLES, MAX_SIDE, MAX_TILE_SIDE
from shared_codec.encoding.preparation.probe import neighbours
from shared_codec.encoding.preparation.source import Block
from shared_codec.options import MAX_EFFORT, MIN_EFFORT, SSIM_WINDOW, Options
from shared_codec.pictures.axes import find_channel_axis
from shared_codec.pictures.loss import needs_exact_values
from shared_codec.pictures.modes import has_palette

#: Tiles are smaller than a picture that stays whole: several are in memory at once, and a window
#: decodes all of one. This side costs about 0.3% in size.
_USUAL_TILE_SIDE, _MAX_TILE_SAMPLES = 1024, MAX_TILE_SIDE**2
#: The fast coder loses little by tiles, and gains from threads and caches.
_MAX_QUICK_PIXELS, _QUICK_TILE_SIDE = 900_000, 768
#: The coders' planes have so many more rows and columns, which count in a thin picture.
_MARGINS, _LONGEST_TILE = 6, 1 << 16
_FLAT_SHARE = 0.6
_GROUP_LENGTH = 17  # Halves evenly, again and again.
_MIN_GROUP_LENGTH = 5

Parts = list[list[Layer]]


@dataclass(frozen=True)
class Job:
    """What is being encoded, and how."""

    header: Header
    options: Options
    metadata: bytes
    #: Given a group's number, returns its frames as one block.
    load_group: Callable[[int], Block]

    def block(self, number: int) -> Block:
        """Return the input of a part."""
        window = self.header.part(number).window
        values, masked, region, fill_value = self.load_group(number // self.header.tile_count)
        return Block(
            np.ascontiguousarray(values[window], native(values.dtype)),
            None if masked is None else masked[window],
            None if region is None else region[window],
            fill_value,
        )

    def assemble(self, parts: Sequence[list[Layer] | Singly]) -> bytes:
        """Return the file that holds these parts."""
        return assemble(self.header, self.metadata, parts, self.options.tile_size is not None)


def suited_to_metadata(options: Options) -> Options:
    """Return the options as they must be if only exact values show the picture's colours."""
    metadata = options.metadata or {}
    if not needs_exact_values(metadata, options.nodata):
        return options
    if options.is_lossless:
        return replace(options, progressive=False)
    key = metadata.get("transparency")
    if (
        isinstance(key, numbers.Integral)
        and options.nodata is None
        and not needs_exact_values(metadata, int(key))
    ):
        return replace(options, nodata=int(key))  # Holes stay exact.
    cause = "the indices of a palette" if has_palette(metadata) else "a transparent colour"
    raise ValueError(
        f"loss would turn {cause} into false colours; encode without loss, "
        "or as RGB or RGBA, as Pillow's save does"
    )


def as_stack(array: NDArray[Any], options: Options) -> tuple[NDArray[Any], Options, Folding | None]:
    """Return an array with at most one axis of frames, the options for that, and the way back."""
    axes = (options.metadata or {}).get("axes")
    if axes is None and array.ndim <= 3:
        return array, options, None
    if axes is not None and len(axes) != array.ndim:
        raise ValueError(f"axes is {axes!r}, but the array has {array.ndim} axes")
    axis = find_channel_axis(array.shape, options.channel_axis, axes or "")
    axis = None if array.ndim == 2 else axis
    folding = folding_for(array.shape, axis) if array.size and array.ndim <= MAX_AXES else None
    if folding is None:
        return array, replace(options, channel_axis=axis) if axes else options, None
    roi = options.roi
    if roi is not None and roi.shape == array.shape:
        roi = folding.folded(roi)
    axis = None if axis is None else max(axis - len(folding.lengths), 0) + 1
    return folding.folded(array), replace(options, channel_axis=axis, roi=roi), folding


def header_of(array: NDArray[Any], options: Options) -> Header:
    """Return the header of the file for an array, having checked the options against it."""
    header = header_for(array, options.channel_axis)
    method = options.method
    if method == "auto":
        method = "raster" if options.density is None else "mesh"
    header = tiled(
        header._replace(method=method),
        method == "raster" and _suits_small_tiles(array, header, options),
        options.tile_size,
    )
    if options.ssim is not None and min(header.height, header.width) < SSIM_WINDOW:
        raise ValueError(f"ssim needs sides of at least {SSIM_WINDOW} pixels; use psnr instead")
    if isinstance(array, np.ma.MaskedArray):
        with np.errstate(all="ignore"):
            fill_value = np.asarray(array.fill_value).astype(header.dtype).ravel()[0]
        header = header._replace(source=Source.MASKED_ARRAY, marker=fill_value)
    if options.nodata is not None:
        marker = _as_value(options.nodata, header.dtype)
        if header.source == Source.ARRAY:
            header = header._replace(source=Source.ARRAY_WITH_NODATA, marker=marker)
    return header


def _suits_small_tiles(array: NDArray[Any], header: Header, options: Options) -> bool:
    """Tell whether this is a large picture for the fast coder, and no drawing with far repeats."""
    is_embedded = options.effort > MIN_EFFORT and options.progressive and options.is_lossless
    is_slow = (
        is_embedded or options.target or len(options.ladder) > 1 or options.effort == MAX_EFFORT
    )
    if is_slow or header.height * header.width <= _MAX_QUICK_PIXELS:
        return False
    return bool(np.equal(*neighbours(as_planes(np.asarray(array), header))).mean() < _FLAT_SHARE)


def _as_value(nodata: float, dtype: np.dtype[Any]) -> Scalar:
    if dtype.kind == "f":
        with np.errstate(all="ignore"):
            fits = not math.isfinite(nodata) or np.isfinite(dtype.type(nodata))
    else:
        lowest, highest = (
            (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        )
        fits = lowest <= nodata <= highest and nodata == int(nodata)
    if not fits:
        raise ValueError(f"nodata={nodata!r} is no value of dtype {dtype}; give one that is")
    return dtype.type(nodata)


def tiled(header: Header, has_small_tiles: bool = False, tile_size: int | None = None) -> Header:
    """Choose the tiles and groups. The length of a stack plays no part: a writer cannot know it."""
    if header.method in ("tree", "mesh"):
        return header._replace(tile_height=MAX_SIDE, tile_width=MAX_SIDE, group_length=1)
    depth = header.channels * (_MIN_GROUP_LENGTH if header.is_stack else 1)
    side = min(MAX_TILE_SIDE, math.isqrt(MAX_PART_SAMPLES // depth))
    if has_small_tiles:
        side = min(side, _QUICK_TILE_SIDE)
    if tile_size:
        height = width = tile_size
    elif (header.height + _MARGINS) * (header.width + _MARGINS) <= (side + _MARGINS) ** 2:
        height = width = MAX_SIDE
    else:
        side = min(side, _USUAL_TILE_SIDE, math.isqrt(_MAX_TILE_SAMPLES // header.channels))
        # A thin picture gets long tiles.
        thickness = min(header.height, header.width) + _MARGINS
        longest = (
            max(side, min(side**2 // thickness, _LONGEST_TILE)) if thickness < TILE_UNIT else side
        )
        height, width = (_even_tile(length, longest) for length in (header.height, header.width))
    area = min(height, header.height) * min(width, header.width)
    length = max(1, min(_GROUP_LENGTH, MAX_PART_SAMPLES // (area * header.channels)))
    return header._replace(tile_height=height, tile_width=width, group_length=length)


def _even_tile(length: int, most: int) -> int:
    units = -(-length // TILE_UNIT)
    return TILE_UNIT * -(-units // -(-units // max(1, most // TILE_UNIT)))


def whole_block(array: NDArray[Any], header: Header, roi: NDArray[np.bool_] | None) -> Block:
    """Return views of an array, its mask and the region, with the codec's axes."""
    masked = None
    if header.source == Source.MASKED_ARRAY:
        masked = as_planes(np.ma.getmaskarray(array), header)
    values = as_planes(np.asarray(np.ma.getdata(array)), header)
    return Block(values, masked, region_planes(roi, header), header.marker)


def region_planes(roi: NDArray[np.bool_] | None, header: Header) -> NDArray[np.bool_] | None:
    """Return a region with the codec's axes; frames and channels that are alike have length 1."""
    size = (header.height, header.width)
    if roi is None:
        return None
    if roi.shape == header.shape:
        return as_planes(roi, header)
    if roi.shape == size or (header.is_stack and roi.shape == (header.frames, *size)):
        return roi.reshape(-1, 1, *size)
    shapes = dict.fromkeys([size, *[(header.frames, *size)] * header.is_stack, header.shape])
    raise ValueError(
        f"roi has shape {roi.shape}, but the image has {header.shape}; "
        f"give a mask of shape {' or '.join(map(str, shapes))}"
    )


def frames_of(block: Block, frames: slice) -> Block:
    """Return some frames of a block."""
    values, masked, region, fill_value = block
    return Block(
        values[frames],
        None if masked is None else masked[frames],
        region if region is None or len(region) == 1 else region[frames],
        fill_value,
    )
