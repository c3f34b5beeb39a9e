"""Encoding a stack a group at a time, as its frames arrive."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shared_codec.container import metadata as metadata_chunks
from shared_codec.container.arrays import header_for
from shared_codec.container.assembly import Layer, Singly
from shared_codec.container.contents import read_contents
from shared_codec.container.header import Header
from shared_codec.container.limits import MAX_FRAMES
from shared_codec.decoding.pictures import decode_picture
from shared_codec.decoding.request import Request
from shared_codec.encoding import files
from shared_codec.encoding.preparation.job import Job, plan, region_planes, whole_block
from shared_codec.encoding.preparation.source import Block
from shared_codec.encoding.rate_control import by_size
from shared_codec.kernels.progress import silent, to_user
from shared_codec.options import Options


class GrowingStack:
    """The finished groups of a stack, and the frames that wait for the next to be full."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._first: NDArray[Any] | None = None
        self._header: Header | None = None
        self._waiting: list[NDArray[Any]] = []
        self._parts: list[list[Layer] | Singly] = []
        self._kept: list[bytes] = []  # Exact files of the groups, until `max_bytes` is shared out.

    def __len__(self) -> int:
        return 0 if self._header is None else self._header.frames

    def append(self, frame: ArrayLike) -> None:
        """Add a frame."""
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

    def finish(self, metadata: Mapping[str, Any] | None) -> bytes:
        """Return the file."""
        if self._header is None:
            raise ValueError("the stack has no frames; append at least one")
        metadata = {**(self._options.metadata or {}), **(metadata or {})}
        metadata_chunks.check_fit(metadata, len(self._header.shape), self._header.channels)
        chunks = metadata_chunks.pack(metadata)
        job, report = self._job(chunks), to_user(self._options.progress)
        if self._options.max_bytes is not None:
            blob = by_size.encode_within(job, self._options.max_bytes, report)
        else:
            last = range(self._header.group_count)[-1:]
            blob = job.assemble(self._parts + files.encode_groups(job, last, report))
        report(1)
        return blob

    def _plan(self, frame: NDArray[Any]) -> Header:
        axis = self._options.channel_axis
        header = header_for(frame, -1 if axis == "auto" and frame.ndim == 3 else axis)
        if header.is_stack:
            raise ValueError(f"a frame is (h, w) or (h, w, channels), not {frame.shape}")
        region_planes(self._options.roi, header)
        axis = None if header.channel_axis is None else header.channel_axis + 1
        return plan(frame[np.newaxis], replace(self._options, channel_axis=axis))._replace(frames=0)

    def _store_group(self) -> None:
        job = self._job(b"")
        if self._options.max_bytes is not None:
            exact = Options(channel_axis=job.header.channel_axis)
            self._kept.append(files.encode_array(self._stacked(), exact, silent))
        else:
            self._parts += files.encode_groups(job, range(job.header.group_count)[-1:], silent)
        self._waiting = []

    def _stacked(self) -> NDArray[Any]:
        is_masked = isinstance(self._first, np.ma.MaskedArray)
        return (np.ma.stack if is_masked else np.stack)(self._waiting)

    def _job(self, metadata: bytes) -> Job:
        header, waiting = self._header, self._stacked()
        assert header is not None
        region = region_planes(self._options.roi, header.of_one_frame())

        @functools.lru_cache(maxsize=2)
        def load_group(group: int) -> Block:
            frames = _decoded(self._kept[group]) if group < len(self._kept) else waiting
            return whole_block(frames, header, None)._replace(region=region)

        return Job(header, self._options, metadata, load_group)


def _decoded(blob: bytes) -> NDArray[Any]:
    contents = read_contents(blob)
    return decode_picture(contents, Request(), range(contents.header.frames), silent)


def _describe(frame: NDArray[Any]) -> str:
    masked = "masked " if isinstance(frame, np.ma.MaskedArray) else ""
    return f"{masked}{frame.dtype} of shape {frame.shape}"
