"""What Pillow calls: the image file and the two savers."""

import contextlib
import io
import math
import os
from typing import IO, Any, BinaryIO, Self, Unpack, cast

from PIL import Image, ImageFile

import shared_codec as adit
from pillow_adit import images, keywords, saving
from shared_codec import pictures

_INFO_KEYS = (*pictures.METADATA_KEYWORDS, "origin", "scale", "channel_names", "channel_roles")


class AditImageFile(ImageFile.ImageFile):
    """An ``.adit`` file. Opening reads only the header; pixels are decoded when first used."""

    format = "ADIT"
    format_description = "ADIT progressive image"
    _draft_scale: float = 0  # While a thumbnail is made: the share of each side that it needs.

    # Unpickling does not run __init__, so everything has a default here.
    n_frames = 1
    is_animated = False
    _description: Any = None
    _reader: adit.FrameReader | None = None
    _file: Any = None
    _blob: bytes | None = None
    _options: dict[str, Any] = {}  # noqa: RUF012 (replaced, never changed)
    _frame = 0
    _is_drafted = False
    _text: dict[str, Any] = {}  # noqa: RUF012

    def _open(self) -> None:
        stream = cast(BinaryIO, self.fp)
        self._file = adit.open(stream)
        self._description = self._file.description
        self.n_frames = self._description.frames
        self.is_animated = self.n_frames > 1
        self._select(0)

    def _select(self, frame: int) -> None:
        """Describe a frame and leave its pixels to `load`."""
        properties = pictures.frame_properties(self._description.metadata, frame)
        # Without a mode it is `load` that fails, as programs open files to count their frames.
        mode = pictures.frame_mode(self._description, frame)
        self._mode = mode if mode in pictures.LAYOUTS else "F"
        self._frame, self._im, self._exif = frame, None, None
        if self._is_drafted:  # That was for one frame.
            self._options = {**self._options, "reduce": None, "resample": None}
            self._is_drafted = False
        self._size = self._decoded_size()
        self.palette = images.to_palette(self.mode, properties)
        for key in _INFO_KEYS:
            self.info.pop(key, None)
        self.info.update({key: properties[key] for key in _INFO_KEYS if key in properties})
        words = pictures.text.without_text(properties.get("attributes"))
        for key in words.keys() | self._text.keys():  # The user's changes to shared text stay.
            if key not in words:
                self.info.pop(key, None)
            elif key not in self._text or (key != "attributes" and words[key] != self._text[key]):
                self.info[key] = words[key]
        self._text = words

    def _decoded_size(self) -> tuple[int, int]:
        description = self._description
        if not self._options:
            return description.width, description.height
        return adit.decoded_sides(description, **self._options)[::-1]

    def configure(self, **options: Unpack[adit.DecodeOptions]) -> Self:
        """Set options for decoding, which ``Image.open`` cannot pass on.

        Parameters
        ----------
        **options
            Those of `shared_codec.decode`, such as ``max_bytes``, ``reduce`` and ``window``.

        Returns
        -------
        AditImageFile
            This image, so that the call can follow ``Image.open``.
        """
        if self._im is not None:
            raise ValueError("configure() must come before the image is loaded")
        index = options.pop("index", None)
        merged: dict[str, Any] = {**self._options, **options}
        height, width = adit.decoded_sides(self._description, **merged)
        Image._decompression_bomb_check((width, height))
        self._is_drafted = self._is_drafted and merged.get("reduce") == self._options.get("reduce")
        self._options, self._size = merged, (width, height)
        if index is not None:
            self.seek(index)
        return self

    def draft(
        self, mode: str | None, size: tuple[int, int] | None
    ) -> tuple[str, tuple[int, int, float, float]] | None:
        """Decode at a half of the size, or a quarter and so on, but no smaller than `size`."""
        decided = self._im is not None or any(map(self._options.get, ("reduce", "shape", "window")))
        # Means of these would be no values of their mode, or would lose thin lines.
        if size is None or decided or self.mode in ("1", *pictures.PALETTE_MODES):
            return None
        if "transparency" in self.info:
            return None
        width, height = self.size
        most = min(width // max(size[0], 1), height // max(size[1], 1))
        most = max(most, int(1 / self._draft_scale)) if self._draft_scale else most
        factor = 1 << max(most, 1).bit_length() - 1
        self.configure(reduce=factor, resample=self._options.get("resample") or "smooth")
        self._is_drafted = True
        return self.mode, (0, 0, width / factor, height / factor)

    @property
    def _has_labels(self) -> bool:
        return "label" in (self.info.get("channel_roles") or ())

    def thumbnail(
        self,
        size: tuple[float, float],
        resample: Image.Resampling = Image.Resampling.BICUBIC,
        reducing_gap: float | None = 2.0,
    ) -> None:
        """Make a thumbnail as any image does. Labels must not be drafted, which averages."""
        is_nearest = resample == Image.Resampling.NEAREST or self._has_labels
        if reducing_gap is not None and not is_nearest and min(size) >= 1:
            # Pillow drafts for the whole box, of which the picture may fill much less.
            self._draft_scale = min(size[0] / self.width, size[1] / self.height) * reducing_gap
        try:
            super().thumbnail(size, resample, None if is_nearest else reducing_gap)
        finally:
            self._draft_scale = 0

    def resize(
        self, size: Any, resample: Any = None, box: Any = None, reducing_gap: float | None = None
    ) -> Image.Image:
        """Resize as any image does. Pillow's shortcut for thumbnails fails on 16 bits."""
        resample = Image.Resampling.NEAREST if self._has_labels else resample
        return super().resize(size, resample, box, None if ";16" in self.mode else reducing_gap)

    def load(self) -> Any:
        """Decode the current frame, unless that is done, and return its pixel access."""
        if self._im is None:
            images.mode_of(self._description, self._frame)
            frame = self._frame_reader().read(self._frame)
            if pictures.has_made_up_values(frame):
                raise adit.AditError(
                    "Pillow has no masks, and the values under this file's were not kept; "
                    "use configure(fill=True), or read it with skimage_adit.imread"
                )
            core = images.frame_image(frame, self._description, self._frame).im
            if core.mode != self.mode:  # putpalette() has made an unloaded L image a P image.
                core.putpalette("RGB", "RGB", b"")
            self.im, self.readonly = core, 0
            if not self.is_animated:
                self._release()
                self._reader = None
        return Image.Image.load(self)

    def _frame_reader(self) -> adit.FrameReader:
        options: dict[str, Any] = {
            "partial": bool(ImageFile.LOAD_TRUNCATED_IMAGES),
            **self._options,
        }
        if Image.MAX_IMAGE_PIXELS is None:
            options.setdefault("max_pixels", math.inf)
        elif not self.is_animated:  # Pillow's own limit has let this size through.
            stored = self._description.height * self._description.width
            options.setdefault("max_pixels", max(stored, self.width * self.height))
        if self._reader is None or self._reader.options != options:
            self._reader = adit.FrameReader(self._source(), **options)
        return self._reader

    def _source(self) -> bytes | adit.LazyArray:
        """Return what to decode. An animation is taken into memory: a save may overwrite it."""
        if self._blob is not None:
            return self._blob
        if self.fp is None:
            raise ValueError("Operation on closed image")
        if not self.is_animated:
            return self._file
        blob = adit.fetch(self._file, self._options.get("max_bytes"))
        if self._options.get("max_bytes") is None:  # Otherwise a later frame may ask for more.
            self._blob = blob
            self._release()
        return blob

    def _release(self) -> None:
        if self._exclusive_fp and self.fp is not None:
            self.fp.close()
        self.fp = self._file = None

    def seek(self, frame: int) -> None:
        """Go to a frame; raise EOFError if there is none of that number."""
        if not 0 <= frame < self.n_frames:
            raise EOFError(f"there is no frame {frame}; the file has {self.n_frames}")
        if frame != self._frame:
            if self.fp is None and self._blob is None:
                raise ValueError("Operation on closed image")
            self._select(frame)

    def tell(self) -> int:
        """Return the number of the current frame."""
        return self._frame

    def _getexif(self) -> dict[int, Any] | None:
        """Return all EXIF tags in one dict, as JPEG does. Thumbnailers ask for it."""
        return self.getexif()._get_merged_dict() if "exif" in self.info else None

    def verify(self) -> None:
        """Test every checksum, without decoding. The image cannot be loaded afterwards."""
        if self.fp is None:
            raise RuntimeError("verify must be called directly after open")
        blob = adit.fetch(self._file)
        self._release()
        adit.verify(blob)

    def close(self) -> None:
        """Release the file and the pixels."""
        self._file = self._blob = self._reader = None
        super().close()

    def __getstate__(self) -> list[Any]:
        # Pillow's own state drops the alpha of a palette.
        return [*super().__getstate__(), self.palette and self.palette.mode, self.getpalette(None)]

    def __setstate__(self, state: list[Any]) -> None:
        *inherited, palette_mode, colours = state
        super().__setstate__(inherited)
        self.fp, self._exclusive_fp = None, False
        if colours:
            self.putpalette(colours, palette_mode)


def save(image: Image.Image, stream: IO[bytes], filename: str | bytes) -> None:
    """Write the current frame, with the options in ``image.encoderinfo``."""
    _write([image], image, stream, filename)


def save_all(image: Image.Image, stream: IO[bytes], filename: str | bytes) -> None:
    """Write all frames of the image and of its ``append_images``."""
    appended = image.encoderinfo.get("append_images") or ()
    _write([*saving.each_frame([image]), *saving.each_frame(appended)], image, stream, filename)


def _write(
    frames: list[Image.Image], first: Image.Image, stream: IO[bytes], filename: str | bytes
) -> None:
    if first.encoderinfo.get("append") and not _is_empty(stream):
        raise ValueError(
            "frames cannot be appended to an ADIT file; open it, and save it with append_images"
        )
    given = {key: value for key, value in first.encoderinfo.items() if key != "append_images"}
    chosen = keywords.for_pillow(given)
    try:
        blob = _encoded(frames, chosen)
    except ValueError:
        # Pillow has emptied the file by now, and it may have held the picture's only copy.
        if filename and isinstance(stream, io.BufferedRandom):
            kept = {key: chosen[key] for key in chosen.keys() & pictures.METADATA_KEYWORDS}
            alike = [frame for frame in frames if frame.size == first.size]
            with contextlib.suppress(ValueError):
                adit.write_file(stream, _encoded(alike, kept))
        raise
    adit.write_file(stream, blob)


def _encoded(frames: list[Image.Image], chosen: dict[str, Any]) -> bytes:
    array, options = saving.to_array(frames, chosen, keeps_position=False)
    return adit.encode(array, **options)


def _is_empty(stream: IO[bytes]) -> bool:
    place = stream.tell()
    size = stream.seek(0, os.SEEK_END)
    stream.seek(place)
    return not size
