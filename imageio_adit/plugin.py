"""What imageio calls."""

import functools
import io
import os
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from types import EllipsisType
from typing import IO, Any

import numpy as np
from imageio.core.request import (
    URI_BYTES,
    URI_FILE,
    URI_FILENAME,
    URI_HTTP,
    URI_ZIPPED,
    ImageMode,
    InitializationError,
    IOMode,
    Request,
)
from imageio.core.v3_plugin_api import ImageProperties, PluginV3
from numpy.typing import NDArray

import shared_codec as adit
from adit_hook import SUFFIX
from imageio_adit.writing import Writer, stack_frames
from pillow_adit import modes, reading, text

Index = int | EllipsisType | None

_ENOUGH_TO_RECOGNISE = 16


class AditPlugin(PluginV3):
    """Reads and writes ``.adit`` files of any dtype."""

    _writer: Writer | None = None
    _reader: reading.FrameReader | None = None

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        # Any other error than InitializationError would end imageio's search for a plugin.
        if request.mode.io_mode is IOMode.write:
            if (request.extension or SUFFIX).lower() != SUFFIX:
                raise InitializationError(f"ADIT files end in {SUFFIX}")
            self._writer = Writer(request)
            return
        if request._uri_type == URI_HTTP and _has_remote_extra():
            try:  # imageio's own way cannot ask for ranges.
                self._file = adit.open(request.filename)
            except adit.NotAditError as error:
                raise InitializationError(str(error)) from error
            return
        try:
            self._stream = request.get_file()
        except IsADirectoryError as error:
            raise InitializationError("this is a folder") from error
        if not _can_seek(self._stream):
            self._stream = io.BytesIO(self._stream.read())
        start = self._stream.tell()
        first_bytes = self._stream.read(_ENOUGH_TO_RECOGNISE)
        self._stream.seek(start)
        if not (isinstance(first_bytes, bytes) and adit.is_adit(first_bytes)):
            raise InitializationError("this is not an ADIT file")

    @classmethod
    def of(cls, file: adit.LazyArray) -> "AditPlugin":
        """Return a plugin that reads an open file, which may lie where imageio cannot reach."""
        plugin = cls.__new__(cls)
        PluginV3.__init__(plugin, Request(b"", "r"))
        plugin._file = file
        return plugin

    def read(self, *, index: Index = None, mode: str | None = None, **options: Any) -> NDArray[Any]:
        """Decode the file, or one frame of it.

        Parameters
        ----------
        index : int, ... or None
            None gives what was written, a whole stack too. An integer gives that frame, and
            ``...`` gives all frames along a first axis, even if there is only one.
        mode : str, optional
            A Pillow mode to convert to. Without it a palette image gives its colours; "P" gives
            its indices.
        **options
            Those of `shared_codec.decode`.
        """
        # skimage.io.ImageCollection has its own name for the index.
        frame = self._frame_number(options.pop("img_num", index))
        if frame is not None:
            if self._reader is None or self._reader.options != options:
                self._reader = self._frame_reader(options)
            return self._present(self._reader.read(frame), frame, mode)
        if self.needs_pillow(mode):
            frames = stack_frames(list(self.iter(mode=mode, **options)))
            return (
                reading.with_frame_axes(frames, self.description)
                if self._is_batch(index)
                else frames[0]
            )
        array = adit.load(self._file, **options)
        return array[np.newaxis] if index is ... and not self.description.is_stack else array

    def iter(self, *, mode: str | None = None, **options: Any) -> Iterator[NDArray[Any]]:
        """Yield the frames one by one, in constant memory. The keywords are those of `read`."""
        reader = self._frame_reader(options)
        for frame in range(self.description.frames):
            yield self._present(reader.read(frame), frame, mode)

    def write(self, ndimage: Any, *, is_batch: bool | None = None, **options: Any) -> bytes | None:
        """Add an image, a stack or samples. The file is written on `close`, whole or not at all.

        Parameters
        ----------
        ndimage : ndarray, masked array, list of ndarray or shared_codec.Samples
            A list, and each further call, gives frames of one stack.
        is_batch : bool, optional
            True says that the first axis counts frames, whatever the shape.
        **options
            Those of `shared_codec.encode`, and ``icc_profile``, ``exif``, ``xmp``, ``dpi``,
            ``transparency``, ``duration`` or ``fps``, and ``loop``.

        Returns
        -------
        bytes or None
            The file, if the target is ``"<bytes>"``.
        """
        if self._writer is None:
            raise ValueError("the file is not open for writing")
        return self._writer.add(ndimage, is_batch, options)

    def properties(
        self, index: Index = None, *, mode: str | None = None, **options: Any
    ) -> ImageProperties:
        """Return the shape and dtype that `read` gives for these arguments, from the header."""
        description, frame = self.description, self._frame_number(index)
        sides = reading.decoded_sides(description, options)
        one_pixel = np.zeros((1, 1, description.channels), description.dtype)
        axis = reading.frame_channel_axis(description)
        one_pixel = one_pixel[..., 0] if axis is None else np.moveaxis(one_pixel, -1, axis)
        shown = self._present(one_pixel, frame or 0, mode)
        shape, dtype = (*sides, *shown.shape[2:]), shown.dtype
        if axis is not None and shown is one_pixel:
            shape = (*sides[:axis], description.channels, *sides[axis:])
        is_batch = self._is_batch(index)
        frames = np.broadcast_to(False, (description.frames, *shape))
        return ImageProperties(
            shape=reading.with_frame_axes(frames, description).shape if is_batch else shape,
            dtype=dtype,
            n_images=description.frames if is_batch else None,
            is_batch=is_batch,
        )

    def metadata(self, index: Index = None, exclude_applied: bool = True) -> dict[str, Any]:
        """Return the metadata of the file or of one frame, from the header alone."""
        description, frame = self.description, self._frame_number(index)
        found = dict(description.metadata)
        if frame is not None:
            found = reading.frame_properties(found, frame)
        if exclude_applied and reading.has_palette(description):
            for applied in ("mode", "palette", "transparency", "per_frame"):
                found.pop(applied, None)
        words = text.without_text(found.get("attributes"))
        return {**words, **found, "method": description.method, "n_frames": description.frames}

    def close(self) -> None:
        """Write the file, if one is being written, and release it. Repeats are harmless."""
        writer, self._writer, self._reader = self._writer, None, None
        try:
            if writer is not None:
                writer.finish()
        finally:
            self.request.finish()

    @functools.cached_property
    def _file(self) -> adit.LazyArray:
        return adit.open(self._stream)

    @property
    def description(self) -> adit.Description:
        """What the file holds."""
        return self._file.description

    def _frame_reader(self, options: Mapping[str, Any]) -> reading.FrameReader:
        reading.decoded_sides(self.description, options)
        return reading.FrameReader(self._file, self.description, options)

    def _frame_number(self, index: Index) -> int | None:
        """Return the one frame that `index` asks for, or None for the whole file."""
        if index is None or index is ...:
            return None
        # To volread, which asks for index 0, the whole stack is one item.
        is_volume = self.request.mode.image_mode is ImageMode.single_volume
        frame = reading.frame_number(index, 1 if is_volume else self.description.frames)
        return None if is_volume else frame

    def _is_batch(self, index: Index) -> bool:
        return index is ... or (self._frame_number(index) is None and self.description.is_stack)

    def needs_pillow(self, mode: str | None) -> bool:
        """Tell whether the stored array differs from the picture that is asked for."""
        description = self.description
        own_bands = reading.has_mixed_modes(description) and "mode" not in description.metadata
        is_lab = description.metadata.get("mode") == "LAB"
        return mode is not None or own_bands or is_lab or reading.has_palette(description)

    def _present(self, frame: NDArray[Any], index: int, mode: str | None) -> NDArray[Any]:
        is_shown = reading.common_mode(self.description) is not None and mode is None
        if is_shown or not self.needs_pillow(mode):
            return frame
        image = reading.frame_image(frame, self.description, index)
        if mode is None and image.mode in modes.PALETTE_MODES:
            mode = modes.display_mode([image])
        array = np.array(image if mode in (None, image.mode) else image.convert(mode))
        return array.view(np.uint8) != 0 if array.dtype == bool else array


class AditSniffer(AditPlugin):
    """Recognises ADIT data that has no suffix, before Pillow's plugin can take it.

    It is asked about every such file, so it touches only what can be read twice.
    """

    def __init__(self, request: Request) -> None:
        PluginV3.__init__(self, request)
        if request.mode.io_mode is IOMode.write or not _can_reread(request):
            raise InitializationError("only existing data is recognised by its content")
        super().__init__(request)


def _has_remote_extra() -> bool:
    return all(map(find_spec, ("fsspec", "aiohttp")))


def _can_reread(request: Request) -> bool:
    if request._uri_type == URI_FILENAME:
        return os.path.isfile(request.filename)
    if request._uri_type == URI_FILE:
        return _can_seek(request.get_file())
    return request._uri_type in (URI_BYTES, URI_ZIPPED)


def _can_seek(stream: IO[bytes]) -> bool:
    try:
        stream.seek(stream.tell())
    except (AttributeError, OSError):
        return False
    return True
