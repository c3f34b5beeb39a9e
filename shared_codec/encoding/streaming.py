"""Encoding a stack a group at a time, as its frames arrive."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shared_codec.container import metadata as metadata_chunks
from shared_codec.container.arrays import from_planes, header_for
from shared_codec.container.assembly import Layer, Singly
from shared_codec.container.contents import read_contents
from shared_codec.container.header import Header, Part
from shared_codec.container.limits import MAX_FRAMES
from shared_codec.decoding.pictures import decode_picture
from shared_codec.decoding.request import Request
from shared_codec.encoding import files
from shared_codec.encoding.preparation.job import Job, header_of, region_planes, suited_to_metadata
from shared_codec.encoding.preparation.slicing import planes_of
from shared_codec.encoding.preparation.tolerance import with_noise
from shared_codec.encoding.rate_control import by_size
from shared_codec.kernels.progress import reporting
from shared_codec.options import Options
from shared_codec.pictures.axes import stack_frames
from shared_codec.pictures.loss import needs_exact_values


class _Encoded(NamedTuple):
    """A finished group: its parts; or, until `max_bytes` is shared out, an exact file of it."""

    parts: list[list[Layer] | Singly]
    exact_file: bytes


class GrowingStack:
    """The finished groups of a stack, and the frames that wait for the next to be full."""

    def __init__(self, options: Options) -> None:
        metadata_chunks.pack(options.metadata)  # A fault must show before a frame is taken.
        self._options = suited_to_metadata(options)
        self._first: NDArray[Any] | None = None
        self._header: Header | None = None  # Of its first frame.
        # A group is its frames until it is encoded. As one step replaces them, Ctrl-C loses none.
        self._groups: list[list[NDArray[Any]] | _Encoded] = [[]]

    def __len__(self) -> int:
        last = self._groups[-1]
        length = self._header.group_length if self._header else 0
        return length * (len(self._groups) - 1) + (len(last) if isinstance(last, list) else length)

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
        last = self._groups[-1]
        if isinstance(last, list) and len(last) < self._header.group_length:
            last.append(frame)
            return
        if isinstance(last, list):
            self._groups[-1] = self._encoded(last)
        self._groups.append([frame])

    def finish(self, metadata: Mapping[str, Any] | None) -> bytes:
        """Return the file."""
        if self._header is None or not len(self):
            raise ValueError("the stack has no frames; append at least one")
        metadata = {**(self._options.metadata or {}), **(metadata or {})}
        self._find_noise()
        chunks = metadata_chunks.pack(metadata, None, self._options.tolerance)
        _check_fit(metadata, self._header)
        if needs_exact_values(metadata, self._options.nodata) and not self._options.is_lossless:
            raise ValueError(
                "loss has spoilt the palette or the transparency; give them at the start"
            )
        job = self._job(chunks)
        with reporting(self._options.progress):
            if self._options.max_bytes is not None:
                return by_size.encode_within(job, self._options.max_bytes)
            done = [group for group in self._groups if isinstance(group, _Encoded)]
            rest = files.encode_groups(job, range(len(done), len(self._groups)))
            return job.assemble([*(part for group in done for part in group.parts), *rest])

    def _plan(self, frame: NDArray[Any]) -> Header:
        axis = self._options.channel_axis
        header = header_for(frame, -1 if axis == "auto" and frame.ndim == 3 else axis)
        if header.is_stack:
            raise ValueError(f"a frame is (h, w) or (h, w, channels), not {frame.shape}")
        region_planes(self._options.roi, header)
        axis = None if header.channel_axis is None else header.channel_axis + 1
        stack, options = frame[np.newaxis], replace(self._options, channel_axis=axis)
        header = header_of(stack, options, functools.partial(planes_of, stack, axis))
        _check_fit(self._options.metadata or {}, header)
        return header

    def _encoded(self, frames: list[NDArray[Any]]) -> _Encoded:
        """Return the last group, which has these frames."""
        self._find_noise()
        job = self._job(b"")
        if self._options.max_bytes is None:
            return _Encoded(files.encode_groups(job, range(len(self._groups))[-1:]), b"")
        exact = Options(channel_axis=job.header.channel_axis)
        return _Encoded([], files.encode_array(stack_frames(frames), exact))

    def _find_noise(self) -> None:
        """Estimate the noise from the first group, if it is needed and not known."""
        if (
            self._header
            and self._options.max_noise_error
            and isinstance(first := self._groups[0], list)
        ):
            self._options = with_noise(
                self._options, stack_frames(first), self._header.channel_axis
            )

    def _job(self, metadata: bytes) -> Job:
        assert self._header is not None
        header = self._header._replace(frames=len(self))
        # A region has the shape of one frame, which with channels could be taken for a stack's.
        region = region_planes(self._options.roi, header.of_one_frame())
        if region is not None:
            whole = np.broadcast_to(region, (len(self), header.channels, *region.shape[2:]))
            region = region[0, 0] if region.shape[1] == 1 else from_planes(whole, header)

        @functools.lru_cache(maxsize=2)
        def load_group(number: int) -> NDArray[Any]:
            group = self._groups[number]
            return stack_frames(group) if isinstance(group, list) else _decoded(group.exact_file)

        def load(part: Part) -> NDArray[Any]:
            group = load_group(part.frames.start // header.group_length)
            return planes_of(group, header.channel_axis, part._replace(frames=range(len(group))))

        return Job(header, replace(self._options, roi=region), metadata, load)


def _check_fit(metadata: Mapping[str, Any], header: Header) -> None:
    metadata_chunks.check_fit(metadata, len(header.shape), header.channels, header.dtype)


def _decoded(blob: bytes) -> NDArray[Any]:
    contents = read_contents(blob)
    return decode_picture(contents, Request(), range(contents.header.frames))


def _describe(frame: NDArray[Any]) -> str:
    masked = "masked " if isinstance(frame, np.ma.MaskedArray) else ""
    return f"{masked}{frame.dtype} of shape {frame.shape}"
