"""Reading and writing with the codec's options, which ``skimage.io`` does not pass on."""

import contextlib
import glob
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_hook import SUFFIX
from imageio_adit import AditPlugin
from imageio_adit.writing import stack_frames
from pillow_adit import reading

FilePath = str | os.PathLike[str]
#: An ADIT file: its path or URL, its bytes, or an open binary file.
Source = FilePath | bytes | IO[bytes]


def file_bytes(source: Source) -> bytes:
    """Return the bytes of an ADIT file."""
    return adit.fetch(_located(source))


def _located(source: Source) -> Source:
    if isinstance(source, str | os.PathLike):
        return source if adit.is_url(source) else Path(source).expanduser()
    if isinstance(source, bytes | bytearray | memoryview) or hasattr(source, "read"):
        return source
    raise ValueError(f"expected an ADIT file as a path, bytes or a stream, not {type(source)}")


@contextlib.contextmanager
def _opened(source: Source) -> Iterator[AditPlugin]:
    """Yield imageio's plugin for any source; imageio itself knows few kinds of URL."""
    with adit.open(_located(source)) as file:
        yield AditPlugin.of(file)


def imread(fname: Source, *, as_gray: bool = False, **options: Any) -> NDArray[Any]:
    """Read an ADIT file. Unlike ``skimage.io.imread``, this never reorders axes.

    Parameters
    ----------
    fname : path, URL, bytes or binary file
        The file.
    as_gray : bool, optional
        Convert colour to floating-point grey, and drop alpha, as ``skimage.io.imread`` does.
    **options
        Those of `shared_codec.decode`: ``max_bytes``, ``reduce``, ``index``, ``fill`` and so on.

    Returns
    -------
    ndarray
        Of the shape and dtype that were saved. A palette image gives its colours.
    """
    with _opened(fname) as file:
        image, description = file.read(**options), file.description
    if not as_gray or (description.channel_axis is None and not reading.has_palette(description)):
        return image
    if description.channel_axis is not None:
        axis = description.channel_axis - len(description.shape)
        image = np.moveaxis(image, max(axis, -image.ndim), -1)
    return _to_gray(image, description.metadata.get("channel_roles"))


def read_metadata(fname: Source) -> dict[str, Any]:
    """Return what an ADIT file says about its pixels, as ``imageio.v3.immeta`` does.

    Parameters
    ----------
    fname : path, URL, bytes or binary file

    Returns
    -------
    dict
        With the keys that the file has, such as ``attributes``, ``axes`` and Pillow's ``comment``.
        `imsave` takes it as ``metadata``.
    """
    with _opened(fname) as file:
        return file.metadata()


def _to_gray(image: NDArray[Any], roles: Sequence[str] | None) -> NDArray[Any]:
    from skimage import color, util

    if roles and len(roles) == image.shape[-1]:
        if roles.count("colour") not in (1, 3):
            raise ValueError(f"as_gray needs 1 or 3 channels of colour, but these are {roles}")
        image = image[..., [place for place, role in enumerate(roles) if role != "band"]]
        if "premultiplied_alpha" in roles:  # Over white, as for straight alpha.
            image = util.img_as_float(image)
            image = image[..., :-1] + (1 - image[..., -1:])
    if image.shape[-1] <= len("LA"):
        image = image[..., [0, 0, 0, 1] if image.shape[-1] == len("LA") else [0, 0, 0]]
    return color.rgb2gray(color.rgba2rgb(image) if image.shape[-1] == len("RGBA") else image)


def imsave(fname: FilePath | IO[bytes], arr: Any, **options: Any) -> None:
    """Write an ADIT file, whole or not at all. Unlike ``skimage.io.imsave``, this keeps bool.

    Parameters
    ----------
    fname : path or binary file
        The file; it is ADIT whatever its name.
    arr : ndarray, masked array or Samples
        Of any boolean, integer or float dtype. Floats are stored as they are, not rescaled.
    **options
        Those of `shared_codec.encode`: ``quality``, ``max_error``, ``channel_axis`` and so on.
    """
    target: Any = Path(fname) if isinstance(fname, os.PathLike) else fname
    with iio.imopen(target, "w", plugin=AditPlugin, extension=SUFFIX) as file:
        file.write(arr, **options)


def imread_lazy(source: FilePath | Sequence[FilePath], **options: Any) -> Any:
    """Return a Dask array that decodes its parts when they are needed.

    Parameters
    ----------
    source : path, URL or sequence of them
        One file; or a folder, a pattern such as ``"scan/*.adit"`` or a list of files of one shape
        and dtype. Names are put in natural order, so "9" precedes "10". The workers of a cluster
        must see the same paths.
    **options
        Those of `shared_codec.decode`, except ``index``.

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
        return _lazy_file(source, options, True)

    paths = _find_files(source)
    arrays = [_lazy_file(path, options, False) for path in paths]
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
    with _opened(path) as file:
        description, properties = file.description, file.properties(index=0, **options)
        is_as_stored = not file.needs_pillow(options.get("mode"))
    # A lazy array holds its file open, and a folder may have more files than a process may.
    if is_alone and is_as_stored and options.keys() <= set(adit.OPEN_OPTIONS):
        array = adit.open(path, cache_bytes=0, **options)  # Dask keeps what it needs.
        meta = np.empty((0,) * array.ndim, array.dtype)
        return dask.array.from_array(array, array.chunks, asarray=False, fancy=False, meta=meta)
    with adit.open(path) as array:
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
    return reading.with_frame_axes(frames, description) if description.is_stack else frames[0]


def _read_frames(path: FilePath, options: dict[str, Any], block_info: Any) -> NDArray[Any]:
    start, stop = block_info[None]["array-location"][0]
    with _opened(path) as file:
        return stack_frames([file.read(index=index, **options) for index in range(start, stop)])
