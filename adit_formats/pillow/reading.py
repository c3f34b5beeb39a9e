"""Reading the picture formats that Pillow reads exactly."""

import io
import re
from collections.abc import Iterable

from PIL import Image, ImageSequence

import pillow_adit
from adit_formats import audits
from adit_formats.content import MAX_PAGES, Content, Request, warn_of_lost
from shared_codec import pictures

# Keys of Image.info that describe a file's encoding, or are kept in another way.
_NOT_WORTH_A_WARNING = re.compile(
    r"jfif.*|adobe(_transform)?|progress(ive|ion)|interlace|compression|resolution|version|bbox"
    r"|blend|disposal|extension|background|timestamp|sizes|orientation|scale|XML:com\.adobe\.xmp"
    r"|default_image|aspect|mp|mpoffset|photoshop"
)


def read(data: bytes, request: Request) -> Content:
    """Read a file, with all its frames."""
    with Image.open(io.BytesIO(data)) as image:
        request.check_size(image.size[::-1], len(image.mode), len(data))
        lost = audits.audit(image, data, request)
        frames = frames_of(image, request, len(data))
    if image.format == "GIF":  # It counts the repeats, and without a count it plays once.
        repeats = frames[0].info.get("loop")
        frames[0].info["loop"] = 1 if repeats is None else repeats and repeats + 1
    return content_of(frames, lost, request)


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
    warn_of_lost([*lost, *others], request.warn)
    return Content(*pillow_adit.to_array(frames, request.options))
