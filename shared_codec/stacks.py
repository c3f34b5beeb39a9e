"""Stacks frame by frame, in memory that does not grow with their length."""

import functools
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shared_codec.api import decode, encode
from shared_codec.arrays import header_for
from shared_codec.container import metadata as metadata_chunks
from shared_codec.container.assembly import Layer, Singly
from shared_codec.container.contents import Blob, read_contents
from shared_codec.container.header import Header
from shared_codec.container.limits import MAX_FRAMES
from shared_codec.decoding.request import check_request
from shared_codec.options import check_options
from shared_codec.progress import portion, silent, to_user

if TYPE_CHECKING:
    from shared_codec.encoding.job import Job
    from shared_codec.encoding.subject import Block


def iter_frames(blob: Blob, start: int = 0, **options: Any) -> Iterator[NDArray[Any]]:
    """Yield the frames of a file, decoding one group of them at a time.

    Parameters
    ----------
    blob : bytes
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
    contents = read_contents(blob, max_bytes=request.max_bytes, partial=request.partial)
    header, report = contents.header, to_user(request.progress)
    first = check_request({"index": start}).frames(header).start
    request.check_size(header, 1)
    from shared_codec.decoding.pictures import decode_picture

    frame_axis = int(header.channel_axis == 0)
    while first < header.frames:
        end = min(first - first % header.group_length + header.group_length, header.frames)
        share = portion(report, first / header.frames, end / header.frames)
        group = decode_picture(contents, request, range(first, end), share)
        if header.is_stack:
            # Copies, so that a frame that is kept does not keep its whole group.
            yield from (group.take(frame, frame_axis) for frame in range(end - first))
        else:
            yield group
        first = end
    report(1)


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

    def __init__(self, **options: Any) -> None:
        self._options = check_options(options)
        self._first: NDArray[Any] | None = None
        self._header: Header | None = None
        self._waiting: list[NDArray[Any]] = []
        self._parts: list[list[Layer] | Singly] = []
        self._kept: list[bytes] = []

    def __len__(self) -> int:
        return 0 if self._header is None else self._header.frames

    def append(self, frame: ArrayLike) -> None:
        """Add a frame, (h, w) or (h, w, channels), of the same shape and dtype as the first."""
        frame = np.array(frame, subok=isinstance(frame, np.ma.MaskedArray))
        if self._header is None or self._first is None:
            self._header, self._first = self._plan(frame), frame
        first = self._first
        if (frame.shape, frame.dtype, type(frame)) != (first.shape, first.dtype, type(first)):
            raise ValueError(
                f"frame {len(self)} is {_describe(frame)}, but frame 0 is {_describe(first)}; "
                "the frames of a stack must be alike"
            )
        if len(self) == MAX_FRAMES:
            raise ValueError(f"a stack holds at most {MAX_FRAMES} frames; start another file")
        if len(self._waiting) == self._header.group_length:
            self._store_group()
        self._waiting.append(frame)
        self._header = self._header._replace(frames=len(self) + 1)

    def finish(self, metadata: Mapping[str, Any] | None = None) -> bytes:
        """Return the file; `metadata` adds to that of the options."""
        from shared_codec.encoding import by_size, files

        if self._header is None:
            raise ValueError("the stack has no frames; append at least one")
        chunks = metadata_chunks.pack({**(self._options.metadata or {}), **(metadata or {})})
        job, report = self._job(chunks), to_user(self._options.progress)
        if self._options.max_bytes is not None:
            blob = by_size.encode_within(job, self._options.max_bytes, report)
        else:
            last = range(self._header.group_count)[-1:]
            blob = job.assemble(self._parts + files.encode_groups(job, last, report))
        report(1)
        return blob

    def _plan(self, frame: NDArray[Any]) -> Header:
        from shared_codec.encoding.job import plan, region_planes

        axis = self._options.channel_axis
        header = header_for(frame, -1 if axis == "auto" and frame.ndim == 3 else axis)
        if header.is_stack:
            raise ValueError(f"a frame is (h, w) or (h, w, channels), not {frame.shape}")
        region_planes(self._options.roi, header)
        axis = None if header.channel_axis is None else header.channel_axis + 1
        return plan(frame[np.newaxis], replace(self._options, channel_axis=axis))._replace(frames=0)

    def _store_group(self) -> None:
        from shared_codec.encoding import files

        job = self._job(b"")
        if self._options.max_bytes is not None:
            self._kept.append(encode(self._stacked(), channel_axis=job.header.channel_axis))
        else:
            self._parts += files.encode_groups(job, range(job.header.group_count)[-1:], silent)
        self._waiting = []

    def _stacked(self) -> NDArray[Any]:
        is_masked = isinstance(self._first, np.ma.MaskedArray)
        return (np.ma.stack if is_masked else np.stack)(self._waiting)

    def _job(self, metadata: bytes) -> "Job":
        from shared_codec.encoding.job import Job, region_planes, whole_block

        header, waiting = self._header, self._stacked()
        assert header is not None
        region = region_planes(self._options.roi, header.of_one_frame())

        @functools.lru_cache(maxsize=2)
        def load_group(group: int) -> "Block":
            frames = decode(self._kept[group]) if group < len(self._kept) else waiting
            return whole_block(frames, header, None)._replace(region=region)

        return Job(header, self._options, metadata, load_group)


def _describe(frame: NDArray[Any]) -> str:
    masked = "masked " if isinstance(frame, np.ma.MaskedArray) else ""
    return f"{masked}{frame.dtype} of shape {frame.shape}"
