"""Reading the picture formats that Pillow reads exactly."""

import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from PIL import Image, ImageSequence

import pillow_adit
import shared_codec as adit
from adit_formats import audits
from adit_formats.content import MAX_PAGES, Content, Request
from adit_formats.spans import Frames
from shared_codec import pictures

# Keys of Image.info that describe a file's encoding, or are kept in another way.
_NOT_WORTH_A_WARNING = re.compile(
    r"jfif.*|adobe(_transform)?|progress(ive|ion)|interlace|compression|resolution|version|bbox"
    r"|blend|disposal|extension|background|timestamp|sizes|orientation|scale|XML:com\.adobe\.xmp"
    r"|default_image|aspect|mp|mpoffset|photoshop"
)
_RAW_DEFAULTS: list[Any] = [None, 0, 1]
_PLAIN = ("BMP", "DIB", "PPM", "TGA", "SGI", "PSD")
#: By the end of a raw mode's name: the bits of a value, and whether the highest is first.
_RAW_FORMS = {"": (8, False), "16B": (16, True), "32F": (32, False), "32BF": (32, True)}
_RAW_FORMS |= {str(bits): (bits, True) for bits in (1, 2, 4)}


def read(data: bytes, request: Request) -> Content:
    """Read a file, with all its frames."""
    with Image.open(io.BytesIO(data)) as image:
        request.check_size(image.size[::-1], len(image.mode), len(data))
        lost = audits.audit(image, data, request)
        tiles = list(image.tile)  # Loading clears them.
        frames = frames_of(image, request, len(data))
    if image.format == "GIF":  # It counts the repeats, and without a count it plays once.
        repeats = frames[0].info.get("loop")
        frames[0].info["loop"] = 1 if repeats is None else repeats and repeats + 1
    content = content_of(frames, lost, request)
    if audits.is_lossy(image, data):
        return content.verbatim()
    if image.format == "PPM" and tiles[0].codec_name == "ppm_plain":  # Text, which has no spans.
        return content.with_layout()
    if not (
        request.keeps_original
        and all(tile.codec_name == "raw" for tile in tiles)
        and image.format in _PLAIN
    ):
        return content
    frames_of_array = Frames(np.shape(content.data), -1 if len(image.getbands()) > 1 else None)
    found = (span for tile in tiles for span in _spans(tile, image))
    return content.with_layout(frames_of_array.of_frame(0, span) for span in found)


def _spans(tile: Any, image: Image.Image) -> Iterator[adit.Span]:
    """Yield the span of each band in a stretch of pixels that are not compressed."""
    arguments: list[Any] = [tile.args] if isinstance(tile.args, str) else list(tile.args)
    raw_mode, row_bytes, direction = arguments + _RAW_DEFAULTS[len(arguments) :]
    letters, _, form = raw_mode.partition(";")
    bits, is_big_endian = _RAW_FORMS.get(form, (0, False)) if letters != "1" else (1, True)
    row_bits = 8 * (row_bytes or -(-image.width * bits * len(letters) // 8))
    start = 8 * tile.offset + (direction < 0) * (image.height - 1) * row_bits
    strides = direction * row_bits, bits * len(letters), 0
    for number, band in enumerate(image.getbands()):
        if bits and (band in letters or len(image.getbands()) == 1):
            box = range(image.height), range(image.width), range(number, number + 1)
            offset = start + bits * max(letters.find(band), 0)
            yield adit.Span(offset, box, strides, bits, is_big_endian, int(raw_mode == "1;I"))


def frames_of(image: Image.Image, request: Request, file_size: int) -> list[Image.Image]:
    """Return the loaded frames of an open image, whose size is checked first."""
    count = 1 if image.format == "PSD" else getattr(image, "n_frames", 1)
    if count > MAX_PAGES:
        raise ValueError(f"it has {count} frames, and the limit is {MAX_PAGES}")
    request.check_size((count, image.height, image.width), len(image.getbands()), file_size)
    return [image.copy()] if count == 1 else ImageSequence.all_frames(image)


def content_of(frames: list[Image.Image], lost: Iterable[str], request: Request) -> Content:
    """Return frames as one array, and tell of `lost` and of what their ``info`` has in vain."""
    kept = {*pictures.METADATA_KEYWORDS, pictures.text.RAW_PROFILE}
    keys = {
        str(key)
        for frame in frames
        for key, value in frame.info.items()
        if key not in kept and not pictures.text.text_in({key: value})
    }
    others = sorted(key for key in keys if not _NOT_WORTH_A_WARNING.fullmatch(key))
    request.lost.extend([*lost, *others])
    return Content(*pillow_adit.to_array(frames, request.options))
