"""Decoding files, and cutting them."""

import contextlib
from typing import Any, Unpack

from numpy.typing import NDArray

from shared_codec.container.contents import check_byte_count, cut_contents, rewritten
from shared_codec.container.header import Section, Source
from shared_codec.container.info import Description, verify
from shared_codec.decoding.pictures import decode_picture
from shared_codec.decoding.previews import check_preview
from shared_codec.decoding.request import check_request
from shared_codec.decoding.scattered import decode_scattered
from shared_codec.decoding.selection import opening_of, select
from shared_codec.errors import TruncatedError
from shared_codec.kernels.progress import reporting
from shared_codec.keywords import SAMPLE_OPTIONS, DecodeOptions, SampleOptions
from shared_codec.lazy import LazyArray, reader_of
from shared_codec.options import check_names
from shared_codec.samples import Samples
from shared_codec.storage.base import Blob, Location, StorageOptions, as_bytes

#: A cut needs the header of the next record, and to know whether the file goes on.
_LOOK_AHEAD = 32


def decode(blob: Blob, **options: Unpack[DecodeOptions]) -> NDArray[Any]:
    """Return the picture in an ADIT file.

    A file made from an array gives that array, holes included. One made from `Samples` gives
    their interpolation over the Delaunay triangulation, and the nearest sample outside its hull.

    Parameters
    ----------
    blob : bytes
        The file.
    max_bytes : int, optional
        Use only this many bytes of it, for a preview.
    partial : bool, optional
        Accept a file that is cut or damaged, and decode what precedes the fault.
    reduce : int, optional
        A power of two. Divide the sides by this, rounding up. Each pixel is close to the mean of
        its block, weighted by alpha, without NaNs and declared holes.
    resample : {"mean", "nearest", "smooth"}, optional
        "nearest" gives exactly ``picture[::reduce, ::reduce]``, as labels need; a palette's indices
        always get it. "smooth" allows any low-pass filter, which is quicker for a thumbnail.
    window : pair of pairs or of slices, optional
        Return only ``((top, bottom), (left, right))``, in pixels of the full size.
    index : int, optional
        Return only this frame of a stack. Several axes of frames count as one, the last fastest.
    fill : bool, optional
        Interpolate the holes.
    shape : tuple of int, optional
        Draw samples or a mesh, or the `window` of them, at this height and width.
    max_pixels : int, optional
        Refuse to make more pixels than this; the default is 2**28.
    threads : int, optional
    progress : callable, optional
        Is given the finished fraction, from 0 to 1, on the calling thread.

    Returns
    -------
    ndarray or masked array
        Of the shape and dtype that `describe` gives, less what `reduce`, `window` or `index` take.

    Raises
    ------
    AditError
        If the file is foreign, cut, damaged, too new or too large.
    NoPreviewError
        If the first `max_bytes` would show false colours or NaN.
    """
    return load(as_bytes(blob), **options)


def load(path: Location | LazyArray, **options: Unpack[DecodeOptions]) -> NDArray[Any]:
    """Decode a file, reading no more of it than the options need.

    Parameters
    ----------
    path : path, URL, binary file, bytes or LazyArray
    **options
        Those of `decode`, and ``storage_options``: for an HTTP URL a dict of ``headers`` and a
        ``timeout`` in seconds, and for another URL the options of its fsspec file system.

    Returns
    -------
    ndarray or masked array
    """
    request = check_request(options)
    with reader_of(path, request.storage_options) as reader:
        opening = opening_of(reader, request)
        request = request.for_file(reader.size())
        frames = request.frames(opening.header)
        request.check_size(opening.header, len(frames))
        contents = select(reader, opening.header, request, [request.block(opening.header, frames)])
    with reporting(request.progress):
        picture = decode_picture(contents, request, frames)
    return (
        opening.folding.unfolded(picture) if opening.folding and request.index is None else picture
    )


def decode_samples(blob: Location, **options: Unpack[SampleOptions]) -> Samples:
    """Return the samples in an ADIT file, sorted by row and column.

    These are the `Samples` that it was made from, the vertices of its mesh, or else the pixels
    that are no holes. The shortest prefixes of a file have none.

    Parameters
    ----------
    blob : bytes, path, URL or binary file
    max_bytes, partial, index, max_pixels, threads, progress, storage_options : optional
        As for `load`. A stack needs `index`; `max_pixels` limits the number of samples too.

    Returns
    -------
    Samples
        With values of shape (n,), or (n, channels) if the data had a channel axis.
    """
    check_names(options, SAMPLE_OPTIONS)
    request = check_request(options)
    with reader_of(blob, request.storage_options) as reader:
        contents = reader.contents(request.max_bytes, request.partial)
        size = reader.size()
    check_preview(contents, fill=True)
    header = contents.header
    if header.holds(Section.TABLE):
        raise ValueError("this file holds a table of points, and no samples; use decode_table")
    request = request.for_file(size)
    frames = request.frames(header)
    if len(frames) > 1:
        raise ValueError(f"the file has {len(frames)} frames; pick one with index")
    if header.source != Source.SAMPLES:
        request.check_size(header, 1)
    with reporting(request.progress):
        x, y, values = decode_scattered(contents, request, frames[0])
    values = values.astype(header.dtype, copy=False)
    values = values[:, 0] if header.channel_axis is None else values
    return Samples._unchecked(x, y, values, (header.height, header.width))


def decoded_sides(description: Description, **options: Unpack[DecodeOptions]) -> tuple[int, int]:
    """Return the height and width that `decode` gives with these options.

    Parameters
    ----------
    description : Description
    **options
        Those of `decode`.

    Returns
    -------
    tuple of int
    """
    return check_request(options).size(description)


def decoded_area(description: Description, **options: Unpack[DecodeOptions]) -> tuple[range, range]:
    """Return the rows and columns, at the full size, that `decode` covers with these options.

    Parameters
    ----------
    description : Description
    **options
        Those of `decode`.

    Returns
    -------
    tuple of range
    """
    return check_request(options).area(description)


def truncate(
    blob: Location, max_bytes: int, *, storage_options: StorageOptions | None = None
) -> bytes:
    """Return a valid file of at most `max_bytes`, cut from this one. Nothing is encoded again.

    It decodes to what ``decode(blob, max_bytes=max_bytes)`` gives.
    Of a table that does not fit, only the preview is left.

    Parameters
    ----------
    blob : bytes, path, URL or binary file
        An ADIT file, or at least its first `max_bytes`. Little more than those are read.
    max_bytes : int
        The largest size of the result.
    storage_options : dict, optional
        As for `load`.

    Returns
    -------
    bytes

    Raises
    ------
    NoPreviewError
        If the result would show false colours or NaN.
    """
    with reader_of(blob, storage_options) as reader:
        end = reader.opening.metadata.end if reader.opening.metadata else 0
        start = reader.checkable_prefix(max(check_byte_count(max_bytes), end) + _LOOK_AHEAD)
    contents = cut_contents(start, max_bytes)
    if contents.header.annex and len(start) <= max_bytes:
        with contextlib.suppress(TruncatedError):
            verify(start)
            return bytes(start)
    check_preview(contents)
    return rewritten(contents)


def fetch(
    source: Location | LazyArray,
    max_bytes: int | None = None,
    *,
    storage_options: StorageOptions | None = None,
) -> bytes:
    """Return the bytes of a file.

    Parameters
    ----------
    source : path, URL, binary file, bytes or LazyArray
    max_bytes : int, optional
        Read only what decoding an ADIT file with this option needs: up to 16 KiB more, to the end
        of a checksum's block.
    storage_options : dict, optional
        As for `load`.

    Returns
    -------
    bytes
    """
    with reader_of(source, storage_options) as reader:
        return bytes(reader.checkable_prefix(max_bytes))
