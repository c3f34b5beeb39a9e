"""Collects what imageio hands over, call by call, into one file."""

import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from imageio.core.request import URI_BYTES, URI_FILENAME, Request
from numpy.typing import NDArray

import shared_codec as adit
from pillow_adit import saving, text

_MILLISECONDS = 1000


class Writer:
    """One file being written.

    ``imwrite`` and ``get_writer().append_data`` look alike to a plugin. So the first item is
    held back; only a second one starts a stack, which is then encoded as it grows.
    """

    def __init__(self, request: Request) -> None:
        self._request = request
        self._earlier_error = sys.exception()
        self._interrupted = False
        self._first: Any = None
        self._first_is_batch = False
        self._blob: bytes | None = None
        self._stack: adit.StackEncoder | None = None
        self._frame_count = 0
        self._options: dict[str, Any] = {}
        self._metadata: dict[str, Any] = {}

    def add(self, item: Any, is_batch: bool | None, keywords: Mapping[str, Any]) -> bytes | None:
        """Take an image, samples or frames; return the file if it is wanted as bytes."""
        if isinstance(item, Iterator):
            item = list(item)
        is_batch = bool(is_batch) or _is_list_of_frames(item)
        try:
            if self._first is None and self._stack is None:
                return self._hold(item, is_batch, keywords)
            self._append(item, is_batch)
        except KeyboardInterrupt:
            self._interrupted = True
            raise
        return None

    def finish(self) -> None:
        """Write the file, unless an error is on its way up: half a file must not look whole."""
        if self._first is None and self._stack is None:
            return
        error = sys.exception()
        # Ctrl-C between frames is the usual end of a recording.
        if self._interrupted or (isinstance(error, Exception) and error is not self._earlier_error):
            message = f"{self._request.filename} was not written, because of an error"
            warnings.warn(message, RuntimeWarning, stacklevel=4)
            return
        blob = self._blob or self._encode()
        if self._request._uri_type == URI_FILENAME:
            adit.write_file(self._request.filename, blob)
        else:
            self._request.get_file().write(blob)

    def _hold(self, item: Any, is_batch: bool, keywords: Mapping[str, Any]) -> bytes | None:
        self._options, self._metadata = saving.split_options(_without_fps(keywords))
        self._metadata = _as_stored(self._metadata)
        self._first_is_batch = is_batch
        if isinstance(item, adit.Samples):
            self._first = item
        else:
            # A copy, as the caller may fill the same array with the next frame.
            self._first = stack_frames(item) if is_batch else np.array(item, subok=True)
        if self._request._uri_type == URI_BYTES:
            try:
                self._blob = self._encode()
            except BaseException:
                self._first = None
                raise
        return self._blob

    def _append(self, item: Any, is_batch: bool) -> None:
        if isinstance(item, adit.Samples) or isinstance(self._first, adit.Samples):
            raise ValueError("a file holds one set of samples; they cannot be frames of a stack")
        if self._stack is None:
            self._stack = adit.StackEncoder(**self._options)
            first, self._first, self._blob = self._first, None, None
            self._append(first, self._first_is_batch)
        for frame in item if is_batch else [item]:
            self._stack.append(np.asanyarray(frame))
            self._frame_count += 1

    def _encode(self) -> bytes:
        if self._stack is not None:
            saving.check_durations(self._metadata, self._frame_count)
            return self._stack.finish(metadata=self._metadata)
        options = {**self._options, "metadata": self._metadata}
        if self._first_is_batch and self._first.ndim == 3 and not self._metadata.get("axes"):
            options["channel_axis"] = None
        blob = adit.encode(self._first, **options)
        saving.check_durations(self._metadata, adit.describe(blob).frames)
        return blob


def _as_stored(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Undo what ``immeta`` adds. Where it shows text twice, the user's change to it counts."""
    stored = {key: value for key, value in metadata.items() if key not in ("method", "n_frames")}
    if "n_frames" in metadata and isinstance(stored.get("attributes"), Mapping):
        words = text.without_text(stored["attributes"])
        others = words.pop("attributes", None)
        stored["attributes"] = text.with_text(others, {key: stored.pop(key, None) for key in words})
    return stored


def stack_frames(frames: Sequence[Any]) -> NDArray[Any]:
    """Return the frames as one new array, or raise a ValueError that names the odd one."""
    arrays = [np.asanyarray(frame) for frame in frames]
    if not arrays or arrays[0].ndim < 2:
        raise ValueError("a stack needs at least one frame, of two or three dimensions")
    first = arrays[0]
    for index, array in enumerate(arrays):
        if (array.shape, array.dtype) != (first.shape, first.dtype):
            raise ValueError(
                f"frame {index} is {array.shape} {array.dtype} but frame 0 is {first.shape} "
                f"{first.dtype}; the frames of one array must agree"
            )
    masked = any(map(np.ma.isMaskedArray, arrays))
    return (np.ma.stack if masked else np.stack)(arrays).astype(first.dtype, copy=False)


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
