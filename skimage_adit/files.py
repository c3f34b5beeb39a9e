"""Reading and writing with the codec's options, which ``skimage.io`` does not pass on."""

import contextlib
import glob
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Unpack, cast

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_hook import SUFFIX
from imageio_adit import AditPlugin
from shared_codec import pictures

FilePath = str | os.PathLike[str]
#: An ADIT file: its path or URL, its bytes, or an open binary file.
Source = FilePath | bytes | IO[bytes]

_OTHER_COLOUR_SPACES = ("CMYK", "YCbCr", "HSV", "LAB")


def file_bytes(source: Source, storage_options: Mapping[str, Any] | None = None) -> bytes:
    """Return the bytes of an ADIT file."""
    return adit.fetch(_located(source), storage_options=storage_options)


def _located(source: Source) -> Source:
    if isinstance(source, str | os.PathLike):
        return source if adit.is_url(source) else Path(source).expanduser()
    if isinstance(source, bytes | bytearray | memoryview) or hasattr(source, "read"):
        return source
    raise ValueError(f"expected an ADIT file as a path, bytes or a stream, not {type(source)}")


@contextlib.contextmanager
def _opened(source: Source, options: Mapping[str, Any]) -> Iterator[AditPlugin]:
    """Yield imageio's plugin for any source; imageio itself knows few kinds of URL."""
    with adit.open(_located(source), storage_options=options.get("storage_options")) as file:
        yield AditPlugin.of(file)


def imread(
    fname: Source, *, as_gray: bool = False, **options: Unpack[adit.DecodeOptions]
) -> NDArray[Any]:
    """Read an ADIT file. Unlike ``skimage.io.imread``, this never reorders axes.

    Parameters
    ----------
    fname : path, URL, bytes or binary file
        The file.
    as_gray : bool, optional
        Convert colour to floating-point grey, and drop alpha, as ``skimage.io.imread`` does.
    **options
        Those of `shared_codec.load`: ``max_bytes``, ``reduce``, ``index``, ``fill`` and so on.

    Returns
    -------
    ndarray
        Of the shape and dtype that were saved. A palette image gives its colours.
    """
    with _opened(fname, options) as file:
        if not as_gray:
            return file.read(**options)
        description = file.description
        modes = {pictures.frame_mode(description, frame) for frame in range(description.frames)}
        keywords: dict[str, Any] = dict(options)
        if "mode" not in keywords and (
            not modes.isdisjoint(_OTHER_COLOUR_SPACES) or _has_key(description)
        ):
            keywords["mode"] = "RGBA" if _has_key(description) else "RGB"
        image, is_as_stored = file.read(**keywords), file.is_as_stored(**keywords)
        keywords["index"] = 0
        frame_shape = file.properties(**keywords).shape
    if len(frame_shape) == len("hw"):
        return image
    if not is_as_stored:
        return _to_gray(image, {"mode": keywords.get("mode")})
    axis = (description.channel_axis or 0) - len(description.shape)
    return _to_gray(np.moveaxis(image, max(axis, -image.ndim), -1), description.metadata)


def _has_key(description: adit.Description) -> bool:
    return (
        "transparency" in description.metadata
        and description.dtype == np.uint8
        and description.channels > 1
    )


def read_metadata(
    fname: Source, *, storage_options: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Return what an ADIT file says about its pixels, as ``imageio.v3.immeta`` does.

    Parameters
    ----------
    fname : path, URL, bytes or binary file
    storage_options : dict, optional
        As for `shared_codec.load`.

    Returns
    -------
    dict
        With the keys that the file has, such as ``attributes``, ``axes`` and Pillow's ``comment``.
        `imsave` takes it as ``metadata``.
    """
    with _opened(fname, {"storage_options": storage_options}) as file:
        return file.metadata()


def _to_gray(image: NDArray[Any], metadata: Mapping[str, Any]) -> NDArray[Any]:
    from skimage.util import img_as_float

    channels = image.shape[-1]
    if not (metadata.get("channel_roles") or metadata.get("mode")):  # As for scikit-image.
        metadata = {"mode": dict(enumerate(pictures.PLAIN_MODES, 1)).get(channels)}
    values = img_as_float(np.asarray(image, image.dtype.newbyteorder("=")))
    grey = pictures.to_grey(values, pictures.channel_roles(metadata, image.dtype, channels))
    return (
        np.ma.masked_array(grey, np.ma.getmaskarray(image).any(-1))
        if np.ma.is_masked(image)
        else grey
    )


def imsave(fname: FilePath | IO[bytes], arr: Any, **options: Unpack[adit.EncodeOptions]) -> None:
    """Write an ADIT file, whole or not at all. Unlike ``skimage.io.imsave``, this keeps bool.

    Parameters
    ----------
    fname : path or binary file
        The file; it is ADIT whatever its name.
    arr : ndarray, masked array, Samples or Table
        Of any boolean, integer or float dtype. Floats are stored as they are, not rescaled.
    **options
        Those of `shared_codec.encode`: ``quality``, ``max_error``, ``channel_axis`` and so on.
    """
    target: Any = Path(fname) if isinstance(fname, os.PathLike) else fname
    with iio.imopen(target, "w", plugin=AditPlugin, extension=SUFFIX) as file:
        file.write(arr, **cast(dict[str, Any], options))


def imread_lazy(
    source: FilePath | Sequence[FilePath], **options: Unpack[adit.DecodeOptions]
) -> Any:
    """Return a Dask array that decodes its parts when they are needed.

    Parameters
    ----------
    source : path, URL or sequence of them
        One file; or a folder, a pattern such as ``"scan/*.adit"`` or a list of files of one shape
        and dtype. Names are put in natural order, so "9" precedes "10". The workers of a cluster
        must see the same paths.
    **options
        Those of `shared_codec.load`, except ``index``.

    Returns
    -------
    dask.array.Array
        For one file, of the shape that `imread` gives, in chunks of tiles. For several,
        the files along a new first axis. Only headers have been read.
    """
    try:
        import dask.array
    except ImportError as error:
        raise ImportError('imread_lazy needs Dask: pip install "pillow-adit[dask]"') from error
    if "index" in options:
        raise ValueError("imread_lazy takes no index; slice the array that it returns")
    if isinstance(source, str | os.PathLike) and (adit.is_url(source) or os.path.isfile(source)):
        return _lazy_file(source, dict(options), True)

    paths = _find_files(source)
    arrays = [_lazy_file(path, dict(options), False) for path in paths]
    for path, array in zip(paths, arrays, strict=True):
        if (array.shape, array.dtype) != (arrays[0].shape, arrays[0].dtype):
            raise ValueError(
                f"{path} is {array.shape} {array.dtype} but {paths[0]} is {arrays[0].shape} "
                f"{arrays[0].dtype}; all files must agree"
            )
    return dask.array.stack(arrays)


def _find_files(source: FilePath | Sequence[FilePath]) -> Sequence[FilePath]:
    paths: Sequence[FilePath]
    if not isinstance(source, str | os.PathLike):
        paths = list(source)
    elif os.path.isdir(source):
        found = (path for path in Path(source).iterdir() if path.suffix.lower() == SUFFIX)
        paths = sorted(found, key=_natural_order)
    else:
        paths = sorted(map(Path, glob.glob(os.fspath(source))), key=_natural_order)
    if not paths:
        raise FileNotFoundError(f"there is no {SUFFIX} file at {source}")
    return paths


def _natural_order(path: FilePath) -> list[int | str]:
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", str(path))]


def _lazy_file(path: FilePath, options: dict[str, Any], is_alone: bool) -> Any:
    import dask.array

    path = path if adit.is_url(path) else os.path.abspath(path)
    with _opened(path, options) as file:
        description, properties = file.description, file.properties(index=0, **options)
        is_as_stored = file.is_as_stored(**options)
    # A lazy array holds its file open, and a folder may have more files than a process may.
    if is_alone and is_as_stored and options.keys() <= set(adit.OPEN_OPTIONS):
        array = adit.open(path, cache_bytes=0, **options)  # Dask keeps what it needs.
        meta = np.empty((0,) * array.ndim, array.dtype)
        return dask.array.from_array(array, array.chunks, asarray=False, fancy=False, meta=meta)
    with adit.open(path, storage_options=options.get("storage_options")) as array:
        token = dask.base.tokenize(array, options)
    count, step = description.frames, description.group_frames
    lengths = tuple(min(step, count - start) for start in range(0, count, step))
    frames = dask.array.map_blocks(
        _read_frames,
        path=path,
        options=options,
        name=f"imread-adit-{token}",
        chunks=(lengths, *((side,) for side in properties.shape)),
        meta=np.empty((0,) * (1 + len(properties.shape)), properties.dtype),
    )
    return pictures.with_frame_axes(frames, description) if description.is_stack else frames[0]


def _read_frames(path: FilePath, options: dict[str, Any], block_info: Any) -> NDArray[Any]:
    start, stop = block_info[None]["array-location"][0]
    with _opened(path, options) as file:
        return pictures.stack_frames(
            [file.read(index=index, **options) for index in range(start, stop)]
        )
