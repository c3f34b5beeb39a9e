"""One encoding: how its array is cut into parts, and where their blocks come from."""

import functools
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.container import metadata
from shared_codec.container.arrays import as_planes, header_for, native
from shared_codec.container.assembly import Layer, Singly, assemble
from shared_codec.container.folding import Folding, folding_for
from shared_codec.container.header import TILE_UNIT, Header, Part, Scalar, Source
from shared_codec.container.limits import MAX_AXES, MAX_PART_SAMPLES, MAX_SIDE, MAX_TILE_SIDE
from shared_codec.encoding.preparation.probe import neighbours
from shared_codec.encoding.preparation.slicing import planes_of, stand_in
from shared_codec.encoding.preparation.source import Block
from shared_codec.encoding.preparation.tolerance import with_noise
from shared_codec.options import MAX_EFFORT, MIN_EFFORT, SSIM_WINDOW, Options
from shared_codec.pictures.axes import find_channel_axis
from shared_codec.pictures.holes import fill_value_of
from shared_codec.pictures.loss import needs_exact_values, refuse_to_draw_labels
from shared_codec.pictures.modes import has_palette

#: Tiles are smaller than a picture that stays whole: several are in memory at once, and a window
#: decodes all of one. This side costs about 0.3% in size.
_USUAL_TILE_SIDE, _MAX_TILE_SAMPLES = 1024, MAX_TILE_SIDE**2
#: The fast coder loses little by tiles, and gains from threads and caches.
_MAX_QUICK_PIXELS, _QUICK_TILE_SIDE = 900_000, 768
#: The coders' planes have so many more rows and columns, which count in a thin picture.
_MARGINS, _LONGEST_TILE = 6, 1 << 16
_FLAT_SHARE, _PROBED_SIDE, _PROBED_ROWS = 0.6, 4096, 64
_GROUP_LENGTH = 17  # Halves evenly, again and again.
_MIN_GROUP_LENGTH = 5

Parts = list[list[Layer]]


@dataclass(frozen=True)
class Job:
    """What is being encoded, and how."""

    header: Header
    options: Options
    metadata: bytes
    #: Returns any box as (frames, channels, h, w), masked or not.
    load: Callable[[Part], NDArray[Any]]

    def block(self, number: int) -> Block:
        """Return the input of a part."""
        part, header = self.header.part(number), self.header
        planes, region = self.load(part), region_planes(self.options.roi, header)
        if region is not None:
            frames = slice(part.frames.start, part.frames.stop) if len(region) > 1 else slice(None)
            region = region[frames][part.window]
        values = np.ascontiguousarray(np.ma.getdata(planes), native(header.dtype))
        masked = np.ma.getmaskarray(planes) if header.source == Source.MASKED_ARRAY else None
        return Block(values, masked, region, header.marker)

    def assemble(self, parts: Sequence[list[Layer] | Singly]) -> bytes:
        """Return the file that holds these parts."""
        return assemble(self.header, self.metadata, parts, self.options.tile_size is not None)


def suited_to_metadata(options: Options) -> Options:
    """Return the options as they must be if only exact values show the picture's colours."""
    about = options.metadata or {}
    if not needs_exact_values(about, options.nodata):
        return options
    if options.method in ("mesh", "tree"):
        refuse_to_draw_labels(about)
    if options.is_lossless:
        return replace(options, progressive=False)
    key = about.get("transparency")
    if (
        isinstance(key, numbers.Integral)
        and options.nodata is None
        and not needs_exact_values(about, int(key))
    ):
        return replace(options, nodata=int(key))  # Holes stay exact.
    if "label" in (about.get("channel_roles") or ()):
        raise ValueError("loss would turn labels into other labels; encode them without loss")
    cause = "the indices of a palette" if has_palette(about) else "a transparent colour"
    raise ValueError(
        f"loss would turn {cause} into false colours; encode without loss, "
        "or as RGB or RGBA, as Pillow's save does"
    )


def job_for(array: Any, options: Options) -> Job:
    """Return the job of an array that can be sliced, having checked the options against it."""
    options, shape = suited_to_metadata(options), tuple(array.shape)
    axis, folding = _axes_of(shape, options)
    stack_axis, roi = axis, options.roi
    if folding:
        stack_axis = None if axis is None else max(axis - len(folding.lengths), 0) + 1
        roi = folding.folded(roi) if roi is not None and roi.shape == shape else roi
    stack = stand_in(array, folding.folded_shape(shape) if folding else shape)
    options = replace(options, channel_axis=stack_axis, roi=roi)
    found_axis = axis if folding else header_for(stack, axis).channel_axis
    assert not isinstance(found_axis, str)
    load = functools.partial(planes_of, array, found_axis)
    header = header_of(stack, options, load)
    metadata.check_fit(options.metadata or {}, len(shape), header.channels, header.dtype)
    options = with_noise(options, array, found_axis)
    return Job(header, options, metadata.pack(options.metadata, folding, options.tolerance), load)


def _axes_of(shape: tuple[int, ...], options: Options) -> tuple[Any, Folding | None]:
    """Return the channel axis, which may still be "auto", and how to fold the axes of frames."""
    axes = (options.metadata or {}).get("axes")
    if axes is None and len(shape) <= 3:
        return options.channel_axis, None
    if axes is not None and len(axes) != len(shape):
        raise ValueError(f"axes is {axes!r}, but the array has {len(shape)} axes")
    axis = find_channel_axis(shape, options.channel_axis, axes or "")
    axis = None if len(shape) == 2 else axis
    folding = folding_for(shape, axis) if math.prod(shape) and len(shape) <= MAX_AXES else None
    return axis if axes or folding else options.channel_axis, folding


def header_of(
    stack: NDArray[Any], options: Options, load: Callable[[Part], NDArray[Any]]
) -> Header:
    """Return the header for an array with at most one axis of frames, whose values `load` gives."""
    header = header_for(stack, options.channel_axis)
    region_planes(options.roi, header)
    method = options.method
    if method == "auto":
        method = "raster" if options.density is None else "mesh"
    header = tiled(
        header._replace(method=method),
        method == "raster" and _suits_small_tiles(load, header, options),
        options.tile_size,
    )
    if options.ssim is not None and min(header.height, header.width) < SSIM_WINDOW:
        raise ValueError(f"ssim needs sides of at least {SSIM_WINDOW} pixels; use psnr instead")
    if isinstance(stack, np.ma.MaskedArray):
        header = header._replace(source=Source.MASKED_ARRAY, marker=fill_value_of(stack))
    if options.nodata is not None:
        marker = _as_value(options.nodata, header.dtype)
        if header.source == Source.ARRAY:
            header = header._replace(source=Source.ARRAY_WITH_NODATA, marker=marker)
    return header


def _suits_small_tiles(
    load: Callable[[Part], NDArray[Any]], header: Header, options: Options
) -> bool:
    """Tell whether this is a large picture for the fast coder, and no drawing with far repeats."""
    is_embedded = (
        options.effort > MIN_EFFORT and options.progressive and options.ladder[-1:] == (0,)
    )
    is_slow = (
        is_embedded or options.target or len(options.ladder) > 1 or options.effort == MAX_EFFORT
    )
    if is_slow or header.height * header.width <= _MAX_QUICK_PIXELS:
        return False
    rows, columns = (
        range(side)[max(side - _PROBED_SIDE, 0) // 2 :][:_PROBED_SIDE]
        for side in (header.height, header.width)
    )
    some = np.ma.getdata(load(Part(range(1), rows[:: len(rows) // _PROBED_ROWS + 1], columns)))
    return bool(np.equal(*neighbours(some)).mean() < _FLAT_SHARE)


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
        height = width = _affordable(tile_size, header)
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


def _affordable(side: int, header: Header) -> int:
    """Halve the side of a tile until a reader grants its memory, however small the file is."""
    area = min(side, header.height) * min(side, header.width)
    if side == TILE_UNIT or area <= min(MAX_TILE_SIDE**2, MAX_PART_SAMPLES // header.channels):
        return side
    return _affordable(side // (2 * TILE_UNIT) * TILE_UNIT, header)


def _even_tile(length: int, most: int) -> int:
    units = -(-length // TILE_UNIT)
    return TILE_UNIT * -(-units // -(-units // max(1, most // TILE_UNIT)))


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
