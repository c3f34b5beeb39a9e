"""What can be told of a file without decoding it."""

import contextlib
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from shared_codec.container import metadata
from shared_codec.container.annex import Annex
from shared_codec.container.contents import Contents
from shared_codec.container.header import Section, Source
from shared_codec.container.limits import MAX_SIDE
from shared_codec.container.outline import read_outline
from shared_codec.container.reader import Reader
from shared_codec.container.records import Kind
from shared_codec.container.tolerance import read_tolerance
from shared_codec.errors import DamagedError, TruncatedError
from shared_codec.keywords import Metadata
from shared_codec.pictures.tolerance import Tolerance
from shared_codec.storage.base import Location, StorageOptions


class Layer(NamedTuple):
    """A stretch of the file that improves the picture.

    Attributes
    ----------
    coder : str
        Such as "pyramid", "fast" or "mesh"; "parts" for interleaved tiles or groups of frames.
    end : int
        The byte offset at which it ends.
    max_error : int, float or None
        From there on no sample is further off. None where the layer promises nothing new.
    """

    coder: str
    end: int
    max_error: float | None


@dataclass(frozen=True)
class Description:
    """What a file decodes to.

    Attributes
    ----------
    shape, frame_shape : tuple of int
        Of the decoded array, and of one frame of it.
    dtype : numpy.dtype
    method : {"raster", "tree", "mesh", "grid"}
    height, width, channels, frames : int
        Where several axes count frames, `frames` is their product.
    group_frames : int
        Frames are decoded in independent groups of this many.
    tile_shape : tuple of int
        And in independent tiles of this height and width.
    channel_axis : int or None
        Its index in `shape`.
    is_stack, is_samples : bool
        Whether `shape` has an axis of frames; whether the file was made from `Samples`.
    is_table : bool
        Whether it holds a `Table`. All else then describes its preview, a raster of mean heights.
    nodata : scalar or None
        As it was given to `encode`.
    tolerance : Tolerance or None
        The relative bound, or that of noise with the noise itself, which the whole file keeps.
    version : int
        Of the format.
    metadata : dict
    """

    shape: tuple[int, ...]
    frame_shape: tuple[int, ...]
    dtype: np.dtype[Any]
    method: str
    height: int
    width: int
    channels: int
    frames: int
    group_frames: int
    channel_axis: int | None
    is_stack: bool
    is_samples: bool
    nodata: int | float | None
    version: int
    metadata: Metadata
    tile_shape: tuple[int, int] = field(default=(MAX_SIDE, MAX_SIDE), kw_only=True)
    is_table: bool = field(default=False, kw_only=True)
    tolerance: Tolerance | None = field(default=None, kw_only=True)


@dataclass(frozen=True)
class Info(Description):
    """A `Description`, and how the file is made up.

    Attributes
    ----------
    size : int
        In bytes.
    lossless : bool
    layers : list of Layer
    """

    size: int
    lossless: bool
    layers: list[Layer]


def describe(source: Location, *, storage_options: StorageOptions | None = None) -> Description:
    """Describe a file from its first bytes alone.

    Parameters
    ----------
    source : bytes, path, URL or binary file
        A file is read from its current position: the header, the metadata and about 1 KiB more.
    storage_options : dict, optional
        As for `load`.

    Returns
    -------
    Description
    """
    reader = Reader(source, storage_options)
    with contextlib.closing(reader.storage):
        return description_of(reader.opening)


def description_of(contents: Contents) -> Description:
    """Return what a file's header and metadata say."""
    return Description(**_facts(contents))


def inspect(
    source: Location, *, partial: bool = False, storage_options: StorageOptions | None = None
) -> Info:
    """Check a file and list its layers. Nothing is decoded.

    Parameters
    ----------
    source : bytes, path, URL or binary file
    partial : bool
        Accept a file that is cut or damaged, and list what precedes the fault.
    storage_options : dict, optional
        As for `load`.

    Returns
    -------
    Info
    """
    reader = Reader(source, storage_options)
    with contextlib.closing(reader.storage):
        contents = reader.contents(None, partial)
        if not partial:
            contents.check_index()
        layers, size = _layers(contents), reader.size()
        with contextlib.suppress(*(DamagedError, TruncatedError) * partial):
            if contents.header.annex:
                annex = Annex(reader)
                annex.check()
                layers, size = layers + _sections(contents, annex), annex.end
    is_exact = contents.is_exact
    if contents.header.holds(Section.TABLE):
        is_exact = any(layer.coder == "table" and layer.max_error == 0 for layer in layers)
    return Info(**_facts(contents), size=size, lossless=is_exact, layers=layers)


def _sections(contents: Contents, annex: Annex) -> list[Layer]:
    if not contents.header.holds(Section.TABLE):
        return []
    return [Layer("table", annex.end_of(Section.TABLE), read_outline(annex).max_error)]


def _layers(contents: Contents) -> list[Layer]:
    return [
        Layer(
            record.kind.name.lower().removeprefix("contour_").removeprefix("extended_"),
            record.end,
            record.max_error,
        )
        for record in contents.body
        if record.kind not in (Kind.MOTION, Kind.REGION, Kind.AS_CHANNELS, Kind.EXTENDED)
        and not record.kind.is_values
        and (record.complete or not record.kind.is_holes)
    ]


def verify(source: Location, *, storage_options: StorageOptions | None = None) -> None:
    """Raise the matching `AditError` unless the file is whole and every checksum holds.

    Parameters
    ----------
    source : bytes, path, URL or binary file
    storage_options : dict, optional
        As for `load`.
    """
    inspect(source, storage_options=storage_options)


def _facts(contents: Contents) -> dict[str, Any]:
    header, record, folding = contents.header, contents.metadata, contents.folding
    marker = header.nodata
    payload = record.payload if record and record.complete else b""
    bounds = metadata.split(payload).get(metadata.TOLERANCE_TAG)
    shared = ("dtype", "method", "height", "width", "channels", "frames", "is_stack")
    return {name: getattr(header, name) for name in shared} | {
        "shape": folding.shape(header) if folding else header.shape,
        "channel_axis": folding.channel_axis(header) if folding else header.channel_axis,
        "frame_shape": header.of_one_frame().shape,
        "group_frames": min(header.group_length, header.frames),
        "tile_shape": (
            min(header.tile_height, header.height),
            min(header.tile_width, header.width),
        ),
        "is_samples": header.source == Source.SAMPLES,
        "nodata": None if marker is None else marker.item(),
        "is_table": header.holds(Section.TABLE),
        "version": header.version,
        "metadata": metadata.unpack(payload),
        "tolerance": None if bounds is None else read_tolerance(bounds),
    }
