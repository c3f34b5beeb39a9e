"""Encoding and decoding, and the state of the kernels that do it."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shared_codec import encoding
from shared_codec.container.contents import cut_contents, read_contents, rewritten
from shared_codec.container.header import Source
from shared_codec.container.info import Description
from shared_codec.decoding.pictures import decode_picture
from shared_codec.decoding.previews import check_preview
from shared_codec.decoding.request import check_request
from shared_codec.decoding.scattered import decode_scattered
from shared_codec.decoding.selection import opening_of, select
from shared_codec.kernels import library
from shared_codec.kernels.progress import Report, silent, to_user
from shared_codec.lazy import LazyArray, reader_of
from shared_codec.meshing import triangulate
from shared_codec.options import check_names, check_options
from shared_codec.samples import Samples
from shared_codec.storage.base import Blob, Location, StorageOptions, as_bytes
from shared_codec.storage.writing import write_file


def encode(data: ArrayLike | Samples, **options: Any) -> bytes:
    """Return the ADIT file for an image, a stack or a set of samples.

    Without options nothing is lost: the same shape, dtype and bits come back.

    Parameters
    ----------
    data : ndarray, masked array or Samples
        Of shape (h, w), (h, w, channels), or frames of those along any number of axes, and any
        bool, integer or float dtype. Of a masked array, the values under the mask are not kept.
    quality : float, optional
        From 0 to 100: about the PSNR that JPEG has at this number. 100 is lossless.
    max_bytes : int, optional
        Make the best file of at most this size.
    psnr, ssim : float, optional
        Make the smallest file that reaches this many decibels, or this structural similarity.
    density : float, optional
        Keep this fraction of the pixels, as a triangle mesh.
    max_error : float or sequence of float, optional
        No sample is further off. A falling sequence gives a layer for each bound.
    nodata : float, optional
        This value, or NaN, marks "no sample". It stays exact, and no sample decodes to it.
    roi : array_like of bool, optional
        A region, (h, w) or of the data's shape, that is within `roi_max_error` (default 0).
    perceptual : bool, optional
        Spend the bytes where errors are seen best.
    data_range : float, optional
        The peak of `quality`, `psnr` and `ssim`. By default 255 for 8 bits, that of the bits in
        use for wider integers, and the data's own range for floats.
    method : {"auto", "raster", "mesh", "tree", "grid"}, optional
    progressive : bool, optional
        False gives up previews for a smaller file, which is quicker to write.
    effort : {1, 2, 3}, optional
        1 is the fastest and 3 the smallest, or the best for its size; the default is 2.
    channel_axis : int or None, optional
        By default the one that the metadata's ``axes`` calls S or C. Without those, the last of
        four axes holds channels, and of three or over four if it is at most 4 long.
    tile_size : int, optional
        A multiple of 64. Code in squares of this side, with an index, so that windows are cheap.
    threads : int, optional
        The bytes never depend on it.
    progress : callable, optional
        Is given the finished fraction, from 0 to 1, on the calling thread.
    metadata : dict, optional
        Such as ``icc_profile``, ``exif``, ``dpi``, ``axes``, ``channel_roles`` and ``attributes``.

    Returns
    -------
    bytes

    Raises
    ------
    ValueError
        For data that is no image, or an option that is unknown, out of range or contradictory.

    Examples
    --------
    >>> image = np.arange(12, dtype=np.uint16).reshape(3, 4)
    >>> bool((decode(encode(image)) == image).all())
    True
    """
    checked = check_options(options)
    report = to_user(checked.progress)
    if isinstance(data, Samples):
        blob = encoding.scattered.encode_samples(data, checked, report)
    else:
        array = data if isinstance(data, np.ma.MaskedArray) else np.asarray(data)
        blob = encoding.files.encode_array(array, checked, report)
    report(1)
    return blob


def decode(
    blob: Blob,
    *,
    max_bytes: int | None = None,
    partial: bool = False,
    reduce: int = 1,
    index: int | None = None,
    fill: bool = False,
    **options: Any,
) -> NDArray[Any]:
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
        Draw samples or a mesh at this height and width.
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
    named = {"max_bytes": max_bytes, "partial": partial, "reduce": reduce, "index": index}
    return load(as_bytes(blob), **named, fill=fill, **options)


def decode_samples(
    blob: Blob, *, max_bytes: int | None = None, partial: bool = False, **options: Any
) -> Samples:
    """Return the samples in an ADIT file, sorted by row and column.

    These are the `Samples` that it was made from, the vertices of its mesh, or else the pixels
    that are no holes. The shortest prefixes of a file have none.

    Parameters
    ----------
    blob : bytes
        The file.
    max_bytes, partial, index, max_pixels, threads, progress : optional
        As for `decode`. A stack needs `index`; `max_pixels` limits the number of samples too.

    Returns
    -------
    Samples
        With values of shape (n,), or (n, channels) if the data had a channel axis.
    """
    check_names(options, ("index", "max_pixels", "threads", "progress"))
    request = check_request({"max_bytes": max_bytes, "partial": partial} | options)
    contents = read_contents(blob, max_bytes=request.max_bytes, partial=request.partial)
    check_preview(contents, fill=True)
    header, report = contents.header, to_user(request.progress)
    request = request.for_file(len(as_bytes(blob)))
    frames = request.frames(header)
    if len(frames) > 1:
        raise ValueError(f"the file has {len(frames)} frames; pick one with index")
    if header.source != Source.SAMPLES:
        request.check_size(header, 1)
    x, y, values = decode_scattered(contents, request, frames[0], report)
    values = values.astype(header.dtype, copy=False)
    report(1)
    values = values[:, 0] if header.channel_axis is None else values
    return Samples._unchecked(x, y, values, (header.height, header.width))


def truncate(blob: Blob, max_bytes: int) -> bytes:
    """Return a valid file of at most `max_bytes`, cut from this one. Nothing is encoded again.

    It decodes to what ``decode(blob, max_bytes=max_bytes)`` gives.

    Parameters
    ----------
    blob : bytes
        An ADIT file, or at least its first `max_bytes`.
    max_bytes : int
        The largest size of the result.

    Returns
    -------
    bytes

    Raises
    ------
    NoPreviewError
        If the result would show false colours or NaN.
    """
    contents = cut_contents(blob, max_bytes)
    check_preview(contents)
    return rewritten(contents)


def save(path: str | os.PathLike[str], data: ArrayLike | Samples, **options: Any) -> None:
    """Encode `data` to a file. If anything fails, a file that was there stays whole.

    Parameters
    ----------
    path : str or path
    data : ndarray, masked array or Samples
    **options
        Those of `encode`.
    """
    write_file(path, encode(data, **options))


def load(path: Location | LazyArray, **options: Any) -> NDArray[Any]:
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
        frames, report = request.frames(opening.header), to_user(request.progress)
        request.check_size(opening.header, len(frames))
        contents = select(reader, opening.header, request, [request.block(opening.header, frames)])
    picture = decode_picture(contents, request, frames, report)
    report(1)
    return (
        opening.folding.unfolded(picture) if opening.folding and request.index is None else picture
    )


def decoded_sides(description: Description, **options: Any) -> tuple[int, int]:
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


def decoded_area(description: Description, **options: Any) -> tuple[range, range]:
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


def kernel_status() -> str:
    """Say whether the kernels are precompiled or left to numba, and why; as ``adit --version``."""
    return library.current().describe()


def warmup(progress: Callable[[float], object] | None = None) -> None:
    """Compile every kernel and keep the result on disk, so that no later call has to wait.

    If the kernels are precompiled, this returns at once.

    Parameters
    ----------
    progress : callable, optional
        Is given the finished fraction, from 0 to 1.
    """
    report = to_user(progress)
    if library.current().handle is None:
        run_exercises(report)
    report(1)


def run_exercises(report: Report = silent) -> None:
    """Call every kernel."""
    exercises = list(encoding.exercises.jobs())
    for done, (data, options) in enumerate(exercises):
        report(done / len(exercises))
        blob = encode(data, **options)
        decode(blob, fill=True)
        decode(blob[: len(blob) * 3 // 4], partial=True)
        if isinstance(data, Samples):
            triangulate(data)
