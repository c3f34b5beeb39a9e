"""Collects what imageio hands over, call by call, into one file."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from imageio.core.request import URI_BYTES, URI_FILENAME, ImageMode, Request
from numpy.typing import NDArray

import pillow_adit
import shared_codec as adit
from shared_codec import pictures

_MILLISECONDS = 1000
_POINTS = adit.Samples, adit.Table


class Writer:
    """One file being written.

    ``imwrite`` and ``get_writer().append_data`` look alike to a plugin. So the first item is
    held back; only a second one starts a stack, which is then encoded as it grows. Whatever
    has been accepted is written in the end, as it is to a TIFF file.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._first: Any = None
        self._first_is_batch = False
        self._blob: bytes | None = None
        self._stack: adit.StackEncoder | None = None
        self._keywords: dict[str, Any] = {}
        self._options: dict[str, Any] = {}

    def add(self, item: Any, is_batch: bool | None, keywords: Mapping[str, Any]) -> bytes | None:
        """Take an image, samples or frames; return the file if it is wanted as bytes."""
        if isinstance(item, Iterator):
            item = list(item)
        is_batch = bool(is_batch) or _is_list_of_frames(item)
        if self._first is None:
            return self._hold(item, is_batch, keywords)
        if changed := [
            key for key in keywords if not _is_same(keywords[key], self._keywords.get(key))
        ]:
            raise ValueError(
                f"{changed[0]} differs from the first write's, whose options hold for the whole "
                "file; give it there"
            )
        self._append(item, is_batch)
        return None

    def finish(self) -> None:
        """Write the file, if anything has been accepted."""
        if self._first is None:
            return
        try:
            self._write()
        except KeyboardInterrupt:
            # It came too late to end the recording, and must not lose it.
            if self._stack is not None:
                self._write()
            raise

    def _write(self) -> None:
        request = self._request
        blob = (
            self._finished_stack(self._stack)
            if self._stack
            else self._blob or self._encoded(self._first)
        )
        is_named = request._uri_type == URI_FILENAME
        adit.write_file(request.filename if is_named else request.get_file(), blob)

    def _hold(self, item: Any, is_batch: bool, keywords: Mapping[str, Any]) -> bytes | None:
        options, metadata = pillow_adit.split_keywords(_without_fps(keywords))
        options["metadata"] = _as_stored(metadata)
        adit.check_options(options)  # A bad option must show now, and not after a long recording.
        self._keywords = dict(keywords)
        self._options = options
        self._first_is_batch = is_batch
        if not isinstance(item, _POINTS):
            # A copy, as the caller may fill the same array with the next frame.
            item = self._stored(
                pictures.stack_frames(item) if is_batch else np.array(item, subok=True)
            )
        if self._request._uri_type == URI_BYTES:
            self._blob = self._encoded(item)
        self._first = item
        return self._blob

    def _stored(self, array: NDArray[Any]) -> NDArray[Any]:
        """Undo what `read` does to the values."""
        has_bands = array.dtype == np.uint8 and array.shape[-1:] == (len("LAB"),)
        mode = self._options["metadata"].get("mode")
        return pictures.with_lab_offset(array, mode) if has_bands else array

    def _append(self, item: Any, is_batch: bool) -> None:
        if isinstance(item, _POINTS) or isinstance(self._first, _POINTS):
            raise ValueError("a file holds one set of samples or one table, and no stack of them")
        if self._stack is None:
            stack = adit.StackEncoder(**self._options)
            for frame in self._first if self._first_is_batch else [self._first]:
                stack.append(frame)
        else:
            stack = self._stack
        for frame in item if is_batch else [item]:
            stack.append(self._stored(np.asanyarray(frame)))
            self._stack = stack

    def _finished_stack(self, stack: adit.StackEncoder) -> bytes:
        durations = self._options["metadata"].get("duration")
        if np.ndim(durations) and len(durations) != len(stack):  # That could not be known before.
            warnings.warn(_wrong_durations(durations, len(stack)), RuntimeWarning, stacklevel=5)
        return stack.finish()

    def _encoded(self, item: Any) -> bytes:
        options, metadata = dict(self._options), self._options["metadata"]
        has_volumes = self._request.mode.image_mode is ImageMode.multi_volume
        if self._first_is_batch and item.ndim == 3 + has_volumes and not metadata.get("axes"):
            options["channel_axis"] = None
        blob = adit.encode(item, **options)
        durations = metadata.get("duration")
        if np.ndim(durations) and len(durations) != (count := adit.describe(blob).frames):
            raise ValueError(_wrong_durations(durations, count))
        return blob


def _wrong_durations(durations: Sequence[float], count: int) -> str:
    return f"duration has {len(durations)} values for {count} frames"


def _is_same(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if isinstance(first, Mapping) and isinstance(second, Mapping):
        return first.keys() == second.keys() and all(
            _is_same(first[key], second[key]) for key in first
        )
    return np.array_equal(np.array(first, object), np.array(second, object))


def _as_stored(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Undo what ``immeta`` adds. Where it shows text twice, the user's change to it counts."""
    stored = {key: value for key, value in metadata.items() if key not in ("method", "n_frames")}
    if "n_frames" in metadata and isinstance(stored.get("attributes"), Mapping):
        words = pictures.text.without_text(stored["attributes"])
        others = words.pop("attributes", None)
        stored["attributes"] = pictures.text.with_text(
            others, {key: stored.pop(key, None) for key in words}
        )
    return stored


def _is_list_of_frames(item: Any) -> bool:
    """Tell a list of arrays from an image that is written as nested lists."""
    if not isinstance(item, list | tuple) or not item or isinstance(item[0], list | tuple):
        return False
    return np.ndim(item[0]) >= 2


def _without_fps(keywords: Mapping[str, Any]) -> dict[str, Any]:
    others = dict(keywords)
    fps = others.pop("fps", None)
    if fps is None:
        return others
    if "duration" in others or not fps > 0:
        raise ValueError(f"fps takes a positive number and excludes duration, not {fps!r}")
    return {**others, "duration": _MILLISECONDS / fps}
