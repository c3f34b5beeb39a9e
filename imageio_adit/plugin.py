"""What imageio calls."""

import io
import math
import os
from collections.abc import Iterator, Mapping
from types import EllipsisType
from typing import IO, Any, Unpack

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
from imageio_adit.presenting import Presentation, ReadKeywords
from imageio_adit.writing import Writer
from shared_codec import pictures

Index = int | EllipsisType | None

_ENOUGH_TO_RECOGNISE = 16
_VOLUME_MODES = (ImageMode.single_volume, ImageMode.multi_volume)


class AditPlugin(PluginV3):
    """Reads and writes ``.adit`` files of any dtype."""

    _writer: Writer | None = None
    _reader: adit.FrameReader | None = None
    _file: adit.LazyArray | None = None
    _source: str | IO[bytes]
    _keeps_masks = False

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        # Any other error than InitializationError would end imageio's search for a plugin.
        if request.mode.io_mode is IOMode.write:
            if (request.extension or SUFFIX).lower() != SUFFIX:
                raise InitializationError(f"ADIT files end in {SUFFIX}")
            self._writer = Writer(request)
            return
        if request._uri_type == URI_HTTP:  # imageio's own way cannot ask for ranges.
            self._source = request.filename
            if (request.extension or "").lower() != SUFFIX:  # It may be for another plugin.
                try:
                    self._opened({})
                except adit.NotAditError as error:
                    raise InitializationError(str(error)) from error
            return
        try:
            stream = request.get_file()
        except IsADirectoryError as error:
            raise InitializationError("this is a folder") from error
        self._source = stream if _can_seek(stream) else io.BytesIO(stream.read())
        _seek_signature(self._source)

    @classmethod
    def of(cls, file: adit.LazyArray) -> "AditPlugin":
        """Return a plugin that reads an open file, which may lie where imageio cannot reach.

        Its caller must not drop the masks of what it reads.
        """
        plugin = cls.__new__(cls)
        PluginV3.__init__(plugin, Request(b"", "r"))
        plugin._file, plugin._keeps_masks = file, True
        return plugin

    def read(self, *, index: Index = None, **keywords: Unpack[ReadKeywords]) -> NDArray[Any]:
        """Decode the file, or one frame of it.

        Parameters
        ----------
        index : int, ... or None
            None gives what was written, a whole stack too. An integer gives that frame, and
            ``...`` gives all frames along a first axis, even if there is only one.
        **keywords
            The options of `shared_codec.load`, and those of imageio's Pillow plugin: ``rotate``,
            ``apply_gamma``, and ``mode`` or ``pilmode``, a Pillow mode to convert to. Without one,
            a palette image gives its colours; "P" gives its indices.
        """
        index = keywords.pop("img_num", index)
        view = self._presentation(keywords)
        frames, description = self._frames(index), view.description
        if isinstance(frames, int):
            return self._frame(view, frames)
        if len(frames) < description.frames:
            return pictures.stack_frames([self._frame(view, frame) for frame in frames])
        if view.is_as_stored:
            array = self._checked(adit.load(self._opened(keywords), **view.options))
            return array[np.newaxis] if index is ... and not description.is_stack else array
        array = pictures.stack_frames([self._frame(view, frame) for frame in frames])
        if index is ... or description.is_stack:
            return pictures.with_frame_axes(array, description)
        return array[0]

    def iter(self, **keywords: Unpack[ReadKeywords]) -> Iterator[NDArray[Any]]:
        """Yield the frames, or volumes, one by one. The keywords are those of `read`."""
        self._opened(keywords)
        for index in range(self._count):
            yield self.read(index=index, **keywords)

    def write(self, ndimage: Any, *, is_batch: bool | None = None, **options: Any) -> bytes | None:
        """Add an image, a stack or samples. The file is written on `close`.

        Parameters
        ----------
        ndimage : ndarray, masked array, list of ndarray, shared_codec.Samples or Table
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

    def properties(self, index: Index = None, **keywords: Unpack[ReadKeywords]) -> ImageProperties:
        """Return the shape and dtype that `read` gives for these arguments, from the header."""
        view, frames = self._presentation(keywords), self._frames(index)
        description = view.description
        blank = view.blank(frames if isinstance(frames, int) else frames[0])
        is_batch = not isinstance(frames, int) and (index is ... or description.is_stack)
        if is_batch and not isinstance(frames, int):
            blank = np.broadcast_to(blank, (len(frames), *blank.shape))
            is_whole = len(frames) == description.frames
            blank = pictures.with_frame_axes(blank, description) if is_whole else blank
        count = self._count if index is ... else description.frames
        return ImageProperties(blank.shape, blank.dtype, count if is_batch else None, is_batch)

    def metadata(
        self, index: Index = None, exclude_applied: bool = True, **keywords: Unpack[ReadKeywords]
    ) -> dict[str, Any]:
        """Return the metadata of the file or of one frame, from the header alone."""
        description = self._opened(keywords).description
        frames = self._frames(index)
        found: dict[str, Any] = dict(description.metadata)
        if isinstance(frames, int):
            found = pictures.frame_metadata(description, frames)
        if exclude_applied and pictures.has_palette(description.metadata):
            columns = found.pop("per_frame", {})
            applied = ("mode", "palette", "transparency")
            found = {key: found[key] for key in found if key not in applied}
            if columns := {key: columns[key] for key in columns if key not in applied}:
                found["per_frame"] = columns
        words = pictures.text.without_text(found.get("attributes"))
        return {**words, **found, "method": description.method, "n_frames": description.frames}

    def close(self) -> None:
        """Write the file, if one is being written, and release it. Repeats are harmless."""
        writer, self._writer, self._reader = self._writer, None, None
        try:
            if writer is not None:
                writer.finish()
        finally:
            self.request.finish()

    @property
    def description(self) -> adit.Description:
        """What the file holds."""
        return self._opened({}).description

    def is_as_stored(self, **keywords: Unpack[ReadKeywords]) -> bool:
        """Tell whether `read` gives the array that `shared_codec.decode` does."""
        return self._presentation(keywords).is_as_stored

    def _opened(self, keywords: Mapping[str, Any]) -> adit.LazyArray:
        if self._file is None:
            options = keywords.get("storage_options") or {}
            if (seconds := os.environ.get("IMAGEIO_REQUEST_TIMEOUT", "")).isdecimal():
                options = {"timeout": int(seconds), **options}
            self._file = adit.open(self._source, storage_options=options)
        return self._file

    def _presentation(self, keywords: Mapping[str, Any]) -> Presentation:
        return Presentation.of(self._opened(keywords).description, keywords)

    def _frame(self, view: Presentation, index: int) -> NDArray[Any]:
        if self._reader is None or self._reader.options != view.decoding:
            self._reader = adit.FrameReader(self._opened({}), **view.decoding)
        frame = self._reader.read(index)
        return view.present(self._checked(frame, is_converted=view.mode is not None), index)

    def _checked(self, array: NDArray[Any], is_converted: bool = False) -> NDArray[Any]:
        if (is_converted or not self._keeps_masks) and pictures.has_made_up_values(array):
            raise ValueError(
                "imageio drops masks, and the values under this file's were not kept; "
                "pass fill=True, or read it with skimage_adit.imread"
            )
        return array

    @property
    def _item_length(self) -> int | None:
        """How many frames an index stands for, in the calls of v2 that are about volumes."""
        description, image_mode = self.description, self.request.mode.image_mode
        if image_mode not in _VOLUME_MODES:
            return None
        axes = enumerate(description.shape)
        lengths = [side for axis, side in axes if axis != description.channel_axis][:-2]
        return math.prod(lengths[-1:] if image_mode is ImageMode.multi_volume else lengths)

    @property
    def _count(self) -> int:
        return self.description.frames // (self._item_length or 1)

    def _frames(self, index: Index) -> int | range:
        """Return the one frame that `index` asks for, or several."""
        if index is None or index is ...:
            return range(self.description.frames)
        number, length = pictures.frame_number(index, self._count), self._item_length
        return number if length is None else range(number * length, (number + 1) * length)


class AditSniffer(AditPlugin):
    """Recognises ADIT data that has no suffix, before Pillow's plugin can take it.

    It is asked about every such file, so it touches only what can be read twice.
    """

    def __init__(self, request: Request) -> None:
        PluginV3.__init__(self, request)
        if request.mode.io_mode is IOMode.write or not _can_reread(request):
            raise InitializationError("only existing data is recognised by its content")
        super().__init__(request)


def _seek_signature(stream: IO[bytes]) -> None:
    """Stay where an ADIT file starts; or rewind, as Pillow's plugin would to take the file."""
    here = stream.tell()
    for start in dict.fromkeys((here, 0)):
        stream.seek(start)
        first_bytes = stream.read(_ENOUGH_TO_RECOGNISE)
        if isinstance(first_bytes, bytes) and adit.is_adit(first_bytes):
            stream.seek(start)
            return
    stream.seek(here)
    raise InitializationError("this is not an ADIT file")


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
