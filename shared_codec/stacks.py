"""Stacks frame by frame, in memory that does not grow with their length."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Unpack

from numpy.typing import ArrayLike, NDArray

from shared_codec import encoding
from shared_codec.container.reader import Reader
from shared_codec.decoding.pictures import decode_picture
from shared_codec.decoding.request import Request, check_request
from shared_codec.decoding.selection import opening_of, select
from shared_codec.kernels.progress import Meter
from shared_codec.keywords import EncodeOptions, FrameOptions, Metadata
from shared_codec.lazy import LazyArray, reader_of
from shared_codec.options import check_options
from shared_codec.storage.base import Location


def iter_frames(
    blob: Location | LazyArray, start: int = 0, **options: Unpack[FrameOptions]
) -> Iterator[NDArray[Any]]:
    """Yield the frames of a file, decoding one group of them at a time.

    Parameters
    ----------
    blob : bytes, path, URL, binary file or LazyArray
        An ADIT file. A single image counts as one frame.
    start : int
        The first frame to yield.
    **options
        Those of `decode`, except `index`. `max_pixels` counts the frames of one group.

    Yields
    ------
    ndarray
        Of shape ``Description.frame_shape``.
    """
    request = check_request(options)
    if request.index is not None:
        raise ValueError("index picks one frame, which `decode` does; `iter_frames` takes start")
    with reader_of(blob, request.storage_options) as reader:
        yield from _frames(reader, start, request)


def _frames(reader: Reader, start: int, request: Request) -> Iterator[NDArray[Any]]:
    header = opening_of(reader, replace(request, index=start)).header
    request = request.for_file(reader.size())
    first = check_request({"index": start}).frames(header).start
    request.check_size(header, 1)
    frame_axis = int(header.channel_axis == 0)
    groups = header.group_count - first // header.group_length
    meter = Meter(request.progress, groups * header.tile_count)
    while first < header.frames:
        end = min(first - first % header.group_length + header.group_length, header.frames)
        contents = select(reader, header, request, [request.block(header, range(first, end))])
        with meter.active():
            group = decode_picture(contents, request, range(first, end))
        if header.is_stack:
            # Copies, so that a frame that is kept does not keep its whole group.
            yield from (group.take(frame, frame_axis) for frame in range(end - first))
        else:
            meter.finish()
            yield group
        first = end
    meter.finish()


class FrameReader:
    """Decodes the frames of one file, in any order. Reading them in order decodes each only once.

    Parameters
    ----------
    source : bytes or LazyArray
    **options
        Those of `iter_frames`.
    """

    def __init__(self, source: bytes | LazyArray, **options: Unpack[FrameOptions]) -> None:
        self._source, self.options = source, options
        self._frames: Iterator[NDArray[Any]] = iter(())
        self._next_index: int | None = None

    def read(self, index: int) -> NDArray[Any]:
        """Return one frame, of shape ``Description.frame_shape``."""
        if index != self._next_index:
            self._frames = iter_frames(self._source, index, **self.options)
        self._next_index = None  # An error ends the iterator.
        frame = next(self._frames)
        self._next_index = index + 1
        return frame


class StackEncoder:
    """Encodes a stack as its frames arrive, holding one group of them at a time.

    Parameters
    ----------
    **options
        Those of `encode`. `channel_axis` and `roi` refer to one frame. With `max_bytes`, frames
        are kept in lossless form until `finish` shares the bytes out.

    Examples
    --------
    >>> encoder = StackEncoder(max_error=1)
    >>> for level in range(3):
    ...     encoder.append(np.full((4, 4), level, np.uint8))
    >>> decode(encoder.finish()).shape
    (3, 4, 4)
    """

    def __init__(self, **options: Unpack[EncodeOptions]) -> None:
        self._stack = encoding.streaming.GrowingStack(check_options(options))

    def __len__(self) -> int:
        return len(self._stack)

    def append(self, frame: ArrayLike) -> None:
        """Add a frame, (h, w) or (h, w, channels), of the same shape and dtype as the first."""
        self._stack.append(frame)

    def finish(self, metadata: Metadata | None = None) -> bytes:
        """Return the file; `metadata` adds to that of the options."""
        return self._stack.finish(metadata)
