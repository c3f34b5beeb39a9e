"""Encoding arrays and samples, to bytes or to a file."""

import os
from typing import IO, Unpack

from numpy.typing import ArrayLike

from shared_codec import encoding
from shared_codec.kernels.progress import reporting
from shared_codec.keywords import EncodeOptions
from shared_codec.options import check_options
from shared_codec.pictures.mapped import sliceable
from shared_codec.samples import Samples
from shared_codec.storage.writing import Shelf, Spool, write_file
from shared_codec.table import Table


def encode(data: ArrayLike | Samples | Table, **options: Unpack[EncodeOptions]) -> bytes:
    """Return the ADIT file for an image, a stack, a set of samples or a table.

    Without options nothing is lost: the same shape, dtype and bits come back.

    Parameters
    ----------
    data : ndarray, masked array, Samples or Table
        Of shape (h, w), (h, w, channels), or frames of those along any number of axes, and any
        bool, integer or float dtype. Of a masked array, the values under the mask are not kept.
        A table takes only `max_error`, which bounds its x, y and z, and the last three options.
    quality : float, optional
        From 0 to 100: looks at least as good as JPEG at this number. 100 is lossless.
    max_bytes : int, optional
        Make the best file of at most this size.
    psnr, ssim : float, optional
        Make the smallest file that reaches this many decibels, or this structural similarity.
    density : float, optional
        Keep this fraction of the pixels, as a triangle mesh.
    max_error : float or sequence of float, optional
        No sample is further off. A falling sequence gives a layer for each bound.
    max_relative_error : float, optional
        No sample is further off than this share of itself. With `max_error`, the larger holds.
    max_noise_error : float, optional
        Likewise, in standard deviations of the noise at that sample's value.
    noise : (gain, offset, read_noise), optional
        The variance is ``gain * max(value - offset, 0) + read_noise**2``. By default
        `estimate_noise` finds it.
    nodata : float, optional
        This value, or NaN, marks "no sample". It stays exact, and no sample decodes to it.
    roi : array_like of bool, optional
        A region, (h, w) or of the data's shape, that is within `roi_max_error` (default 0).
    perceptual : bool, optional
        With `max_bytes`, `psnr` or `ssim`: spend the bytes where the eye looks, as `quality` does.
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
    with reporting(checked.progress):
        if isinstance(data, Samples):
            return encoding.scattered.encode_samples(data, checked)
        if isinstance(data, Table):
            return b"".join(encoding.tables.encode_table(data, checked))
        return encoding.files.encode_array(sliceable(data), checked)


def save(
    path: str | os.PathLike[str] | IO[bytes],
    data: ArrayLike | Samples | Table,
    **options: Unpack[EncodeOptions],
) -> None:
    """Encode `data` to a file. If anything fails, a file that was there stays whole.

    An array is read part by part, and finished parts wait in a temporary file, so it may be larger
    than memory.

    Parameters
    ----------
    path : str, path or binary file
    data : ndarray, masked array, Samples or Table
        Or any array that can be sliced, such as a memory map or one of Zarr, Dask or h5py.
    **options
        Those of `encode`.
    """
    if isinstance(data, Samples | Table):
        return write_file(path, encode(data, **options))
    checked = check_options(options)
    with reporting(checked.progress):
        write_file(path, Spool(encoding.files.array_pieces(sliceable(data), checked, Shelf().put)))
