"""A file as an array that reads and decodes only what is indexed."""

import contextlib
import itertools
import math
import operator
import weakref
import zlib
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.arrays import as_planes
from shared_codec.container.header import Part, Source
from shared_codec.container.info import Description, description_of
from shared_codec.container.reader import Reader
from shared_codec.container.records import FIRST_BLOCK_BYTES
from shared_codec.decoding.memory import threads_within
from shared_codec.decoding.pictures import decode_picture, masked_array
from shared_codec.decoding.request import Request, check_request
from shared_codec.decoding.selection import select
from shared_codec.kernels.locks import ProcessLock
from shared_codec.kernels.parallel import run_all
from shared_codec.kernels.progress import Progress, counted, reporting
from shared_codec.keywords import OPEN_OPTIONS, OpenOptions
from shared_codec.options import check_names
from shared_codec.pictures import strips
from shared_codec.pictures.mapped import copy, scratch
from shared_codec.storage.base import Location, StorageOptions, changed_error

_CACHE_BYTES = 64 << 20
#: Tiles are read in batches of about so many bytes at their full size.
_BATCH_BYTES = 64 << 20
_SMALLEST_LEVEL = 256


class _Claim:
    """A tile that some threads want. The first to get the lock decodes it for all."""

    def __init__(self) -> None:
        self.lock = ProcessLock()
        self.tile: NDArray[Any] | None = None


class _Cache:
    """The decoded tiles that were used last."""

    def __init__(self, capacity: int) -> None:
        self.capacity, self._size, self._lock = capacity, 0, ProcessLock()
        self._tiles: OrderedDict[Any, NDArray[Any]] = OrderedDict()
        self._claims: weakref.WeakValueDictionary[Any, _Claim] = weakref.WeakValueDictionary()

    def claim(self, key: Any) -> _Claim:
        with self._lock:
            claim = self._claims.setdefault(key, _Claim())
            if key in self._tiles:
                self._tiles.move_to_end(key)
                claim.tile = self._tiles[key]
            return claim

    def put(self, key: Any, tile: NDArray[Any]) -> None:
        with self._lock:
            self._size += 0 if key in self._tiles else tile.nbytes
            self._tiles[key] = tile
            while self._size > self.capacity:
                self._size -= self._tiles.popitem(last=False)[1].nbytes


class LazyArray:
    """What `open` returns. Index it as an array, with integers, slices, ``...`` and None.

    It is a context manager, may be used from several threads, and can be pickled.

    Attributes
    ----------
    description : Description
        Of the file, at its full size.
    shape : tuple of int
    dtype : numpy.dtype
    metadata : dict
    chunks : tuple of int
        For each axis, a length in which it is cheap to read: the tiles and the groups of frames.
    """

    def __init__(self, reader: Reader, request: Request, cache: _Cache) -> None:
        self._reader, self._request, self._cache = reader, request, cache
        self._header = reader.opening.header
        self.description: Description = description_of(reader.opening)
        self.dtype, self.metadata = self.description.dtype, self.description.metadata
        axes = [
            axis
            for axis in range(len(self.description.shape))
            if axis != self.description.channel_axis
        ]
        self._frame_axes, self._side_axes = axes[:-2], axes[-2:]
        shape, chunks = list(self.description.shape), list(self.description.shape)
        for axis, side, tile in zip(
            self._side_axes, request.size(self._header), self.description.tile_shape, strict=True
        ):
            shape[axis], chunks[axis] = side, min(tile, side)
        for axis in self._frame_axes:
            chunks[axis] = (
                min(self.description.group_frames, shape[axis]) if axis == axes[-3] else 1
            )
        self.shape, self.chunks = tuple(shape), tuple(chunks)
        self.ndim, self.size = len(shape), math.prod(shape)

    def reduced(self, factor: int, resample: str | None = None) -> "LazyArray":
        """Return the file at its sides over `factor`, a power of two; see `decode`.

        It shares this array's file and cache.
        """
        chosen = check_request({"reduce": factor, "resample": resample or self._request.resample})
        request = replace(self._request, reduce=chosen.reduce, resample=chosen.resample)
        return LazyArray(self._reader, request, self._cache)

    @property
    def is_lossless(self) -> bool:
        """Whether the file promises the very array that was encoded."""
        if (index := self._reader.index) and self._reader.size() >= index.file_size:
            return index.records[-1].max_error == 0
        return self._reader.contents(None, False).is_exact

    @property
    def levels(self) -> list["LazyArray"]:
        """The array, and its halves down to sides of at most 256."""
        levels = [self]
        while max(levels[-1].shape[axis] for axis in self._side_axes) > _SMALLEST_LEVEL:
            levels.append(self.reduced(self._request.reduce << len(levels)))
        return levels

    def __getitem__(self, key: Any) -> Any:
        spans, finish = _spans_of(key, self.shape)
        rows, columns = (spans[axis] for axis in self._side_axes)
        frames = np.zeros((), np.int64)
        for axis in self._frame_axes:
            frames = np.add.outer(frames * self.shape[axis], np.array(spans[axis], np.int64))
        channel_axis = self.description.channel_axis
        planes = self._planes(
            frames.ravel(), range(1) if channel_axis is None else spans[channel_axis], rows, columns
        )
        planes = planes.reshape(*frames.shape, *planes.shape[1:])
        array = (
            planes[..., 0, :, :] if channel_axis is None else np.moveaxis(planes, -3, channel_axis)
        )
        return (array if array.flags.c_contiguous else array.copy())[finish]

    def _planes(
        self, frames: NDArray[np.int64], channels: range, rows: range, columns: range
    ) -> NDArray[Any]:
        """Return the chosen samples as (frames, channels, h, w)."""
        header, reduce = self._header, self._request.reduce
        shape = len(frames), len(channels), len(rows), len(columns)
        # Tiles must be whole blocks of the reduction.
        height, width = (math.lcm(side, reduce) for side in (header.tile_height, header.tile_width))
        pieces = {}
        for group in np.unique(frames // header.group_length).tolist() if all(shape) else ():
            span = range(header.frames)[group * header.group_length :][: header.group_length]
            (places,) = np.nonzero(frames // header.group_length == group)
            for (top, down, within_rows), (left, across, within_columns) in itertools.product(
                _runs(rows, height // reduce), _runs(columns, width // reduce)
            ):
                block = Part(
                    span,
                    range(header.height)[top * height :][:height],
                    range(header.width)[left * width :][:width],
                )
                pieces[block] = (
                    places,
                    (down, across),
                    (_as_slice(channels), within_rows, within_columns),
                )
        tiles = self._tiles(list(pieces))
        first = [*itertools.islice(tiles, 1)]  # A vast tile's working memory must be free by now.
        planes: NDArray[Any] = np.zeros(shape, self.dtype)
        if header.source == Source.MASKED_ARRAY:
            planes = masked_array(planes, np.zeros(shape, bool), header.marker)
        for block, tile in itertools.chain(first, tiles):
            places, target, source = pieces[block]
            for place in places.tolist():  # All at once would take a copy of the tile.
                planes[place, :, *target] = tile[frames[place] - block.frames.start, *source]
        return planes

    def _tiles(self, blocks: list[Part]) -> Iterator[tuple[Part, NDArray[Any]]]:
        pixel_bytes = self._header.channels * self.dtype.itemsize
        count = _BATCH_BYTES // (math.prod(map(len, blocks[0])) * pixel_bytes) if blocks else 1
        for start in range(0, len(blocks), max(count, 1)):
            claims = {
                block: self._cache.claim(self._key(block))
                for block in blocks[start:][: max(count, 1)]
            }
            if missing := {block: claim for block, claim in claims.items() if claim.tile is None}:
                self._decode(missing)
            yield from (
                (block, claim.tile) for block, claim in claims.items() if claim.tile is not None
            )

    def _key(self, block: Part) -> tuple[Part, int, str]:
        return block, self._request.reduce, self._request.resample

    def _decode(self, claims: dict[Part, _Claim]) -> None:
        header, blocks = self._header, list(claims)
        whole = self._request.for_file(self._reader.size())
        threads = whole.threads if len(blocks) == 1 else 1
        requests = {
            block: replace(whole, window=block.window[1:], threads=threads) for block in blocks
        }
        requests[blocks[0]].check_size(header, len(blocks[0].frames))
        contents = select(self._reader, header, whole, blocks)

        def decode(block: Part) -> None:
            with (claim := claims[block]).lock:
                if claim.tile is None:
                    picture = decode_picture(contents, requests[block], block.frames)
                    claim.tile = as_planes(picture, header)
                    self._cache.put(self._key(block), claim.tile)

        run_all(decode, blocks, threads_within(header, whole))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("a file's pixels cannot be had without decoding them into a copy")
        self._request.check_size(self._header, self._header.frames)
        return np.asarray(self[...], dtype)

    def mapped(
        self,
        *,
        max_pixels: float | None = None,
        threads: int | None = None,
        progress: Progress | None = None,
    ) -> NDArray[Any]:
        """Return the whole array. A large one maps a temporary file, and so takes little memory.

        Parameters
        ----------
        max_pixels, threads, progress : optional
            As for `load`.
        """
        given = check_request({"max_pixels": max_pixels, "threads": threads, "progress": progress})
        request = replace(self._request, threads=threads or self._request.threads)
        request = request if max_pixels is None else replace(request, max_pixels=given.max_pixels)
        request.check_size_in_pieces(self._header, self._reader.size())
        array, source = scratch(self.shape, self.dtype), array_of(self._reader, request)
        mask = scratch(self.shape, bool) if self._header.source == Source.MASKED_ARRAY else None
        with reporting(progress):
            for block in counted(list(strips.blocks(self))):
                copy(array[block], np.ma.getdata(part := source[block]))
                if mask is not None:
                    copy(mask[block], np.ma.getmaskarray(part))
        return array if mask is None else masked_array(array, mask, self._header.marker)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<LazyArray: {self.dtype} {self.shape}, in chunks of {self.chunks}>"

    def close(self) -> None:
        """Release the file, unless it was open before."""
        self._reader.storage.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return "adit", self._reader.storage.location(), self._version(), repr(self._request)

    def __reduce__(self) -> tuple[Any, ...]:
        location, options = self._reader.storage.location()
        request = replace(self._request, storage_options=options)
        return _reopened, (location, self._version(), request, self._cache.capacity)

    def _version(self) -> tuple[int, Any]:
        """Return what tells this file from another in its place. An index stands for all of it."""
        opening = self._reader.opening
        size = FIRST_BLOCK_BYTES + (opening.metadata.end if opening.metadata else 0)
        checksum = zlib.crc32(self._reader.prefix(size)[:size])
        return checksum, None if self._reader.index else self._reader.storage.stamp()


def open(
    source: Location, *, cache_bytes: int = _CACHE_BYTES, **options: Unpack[OpenOptions]
) -> LazyArray:
    """Open a file as a lazy array. Only its header and metadata are read now.

    Parameters
    ----------
    source : bytes, path, URL or binary file
    cache_bytes : int, optional
        So many bytes of decoded tiles are kept; 64 MiB by default.
    **options
        ``max_bytes``, ``partial``, ``reduce``, ``resample``, ``max_pixels``, ``threads`` and
        ``storage_options``, as for `load`. ``max_pixels`` limits one tile.

    Returns
    -------
    LazyArray
        Of the shape and dtype that `decode` gives.
    """
    check_names(options, OPEN_OPTIONS)
    if operator.index(cache_bytes) < 0:
        raise ValueError(f"cache_bytes takes a number from 0, not {cache_bytes!r}")
    request = check_request(options)
    reader = Reader(source, request.storage_options)
    try:
        return LazyArray(reader, request, _Cache(cache_bytes))
    except BaseException:
        reader.storage.close()
        raise


def array_of(reader: Reader, request: Request) -> LazyArray:
    """Return an open file as an array that keeps no tiles, for one who reads each once."""
    return LazyArray(reader, replace(request, progress=None), _Cache(0))


@contextlib.contextmanager
def reader_of(source: Location | LazyArray, options: StorageOptions | None) -> Iterator[Reader]:
    """Yield the reader of an open file, or a new one, which is closed afterwards."""
    if isinstance(source, LazyArray):
        yield source._reader
        return
    reader = Reader(source, options)
    with contextlib.closing(reader.storage):
        yield reader


def _reopened(location: Location, version: Any, request: Request, cache_bytes: int) -> LazyArray:
    array = LazyArray(Reader(location, request.storage_options), request, _Cache(cache_bytes))
    if isinstance(location, str) and array._version() != version:
        raise changed_error()
    return array


def _spans_of(key: Any, shape: Sequence[int]) -> tuple[list[range], tuple[Any, ...]]:
    """Return the positions that a key picks along each axis, and the index that then finishes."""
    items = list(key) if isinstance(key, tuple) else [key]
    named = sum(item is not None and item is not ... for item in items)
    if named > len(shape) or sum(item is ... for item in items) > 1:
        raise IndexError(f"too many indices for an array of shape {tuple(shape)}")
    place = next((place for place, item in enumerate(items) if item is ...), len(items))
    items[place : place + 1] = [slice(None)] * (len(shape) - named)
    spans = []
    for item, length in zip((item for item in items if item is not None), shape, strict=True):
        if isinstance(item, slice):
            spans.append(range(length)[item])
        elif isinstance(item, bool) or np.ndim(item) or not hasattr(item, "__index__"):
            raise IndexError("a lazy array takes integers, slices, ... and None; index the result")
        elif not -length <= item < length:
            raise IndexError(f"index {item} is out of bounds for an axis of length {length}")
        else:
            spans.append(range(length)[item % length :][:1])
    return spans, tuple(
        item if item is None else slice(None) if isinstance(item, slice) else 0 for item in items
    )


def _runs(span: range, side: int) -> Iterator[tuple[int, slice, slice]]:
    """Yield each tile that a span meets, the span's stretch in it, and the same within the tile."""
    start = 0
    while start < len(span):
        tile, first = divmod(span[start], side)
        within = range(first, side if span.step > 0 else -1, span.step)[: len(span) - start]
        yield tile, slice(start, start + len(within)), _as_slice(within)
        start += len(within)


def _as_slice(span: range) -> slice:
    return slice(span.start, None if span.stop < 0 else span.stop, span.step)
