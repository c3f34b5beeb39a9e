"""PNG and APNG files. Chunks that Pillow does not know are kept as they are.

Pillow narrows 16 bits in several channels to 8, so libpng reads and writes those pixels.
"""

import io
import itertools
import struct
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from PIL import Image, PngImagePlugin

import shared_codec as adit
from adit_formats import pillow
from adit_formats.content import MAX_HEADER_BYTES, Content, Request, Warn, trailing, warn_of_lost
from adit_formats.decoded import Decoded, header_in
from shared_codec import pictures

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_GREY, _PALETTE, _CHANNELS = 0, 3, {2: 3, 4: 2, 6: 4}  # Colour types.
_TEXT = ("tEXt", "zTXt", "iTXt")
#: These become pixels or metadata.
_UNDERSTOOD = {"IHDR", "IDAT", "IEND", "acTL", "fcTL", "fdAT", "tRNS", "iCCP", "eXIf"}
_UNDERSTOOD |= {"gAMA", "cHRM", "sRGB", "cICP"}
#: These hold only for the depth and colour type that they were written for.
_BOUND_TO_THE_TYPE = ("sBIT", "bKGD", "hIST", "PLTE", "pCAL")
_BEFORE_THE_PALETTE = ("sBIT", "mDCV", "cLLI", "PLTE")
_NEEDED_TO_SHOW = ("sBIT", "bKGD", "pHYs", "mDCV", "cLLI", "pCAL", "sCAL", "sTER")
#: Of the chunks that are unsafe to copy to other pixels, these are known to hold all the same.
_STILL_TRUE = (*_BOUND_TO_THE_TYPE, "sCAL", "sPLT", "sTER", "mDCV", "cLLI", "tIME")
_OF_THE_STREAM = "iDOT"  # Apple's index of the compressed bytes.
_FRAMING = 12  # A chunk's length, name and checksum.
_FIXED_POINT = 100_000
_PLACE_OF_DELAY, _LARGEST_TERM = 20, 0xFFFF  # Of the fraction in a frame's fcTL chunk.
_XMP_KEY = "XML:com.adobe.xmp"


class _Chunk(NamedTuple):
    name: str
    body: bytes

    @property
    def keyword(self) -> str:
        return self.body.partition(b"\0")[0].decode("latin-1") if self.name in _TEXT else ""


def read(data: bytes, request: Request) -> Content:
    """Read a file, having tested the checksum of every chunk."""
    request.pick(["the picture"])
    chunks, rest = _split(data)
    if _SIGNATURE in rest:
        request.confirm("further images follow the first")
    depth, colour_type = _pixel_type(chunks)
    with Image.open(io.BytesIO(data)) as image:
        frames = pillow.frames_of(image, request, len(data))
    for frame in frames:
        frame.info |= {name: body for name, body in chunks if name == "cICP"}
        if colour_type == _GREY and depth in (2, 4) and "transparency" in frame.info:
            frame.info["transparency"] = _widened_key(chunks, depth)
    others, lost = _other_chunks(chunks, colour_type), trailing(rest)
    if sum(len(body) for _, body in others) > MAX_HEADER_BYTES:
        others, lost = [], lost + _names(others)
    if depth == 16 and colour_type in _CHANNELS:
        content = _deep_colour(data, frames, _CHANNELS[colour_type], lost, request)
    else:
        content = pillow.content_of(frames, lost, request)
    is_bare = {name for name, _ in chunks} == {"IHDR", "IDAT", "IEND"} and depth >= 8 and not rest
    if request.keeps_original and not is_bare and (pixels := _place_of_pixels(chunks)):
        content = content.with_layout(omitted=[pixels], notes={"pixels": pixels})
    if not others:
        return content
    header = {"chunks": others, "pixel_type": [depth, colour_type]}
    return content.with_header("PNG", _names(others), **header)


def _split(data: bytes) -> tuple[list[_Chunk], bytes]:
    """Return a file's chunks, and the bytes after the last."""
    chunks: list[_Chunk] = []
    place = len(_SIGNATURE)
    while place < len(data) and not (chunks and chunks[-1].name == "IEND"):
        end = place + 8 + int.from_bytes(data[place : place + 4])
        name = data[place + 4 : place + 8].decode("latin-1")
        if zlib.crc32(data[place + 4 : end]).to_bytes(4) != data[end : end + 4]:
            raise ValueError(f"this PNG file is cut or damaged, in its chunk {name}")
        chunks.append(_Chunk(name, data[place + 8 : end]))
        place = end + 4
    return chunks, data[place:]


def _place_of_pixels(chunks: list[_Chunk]) -> tuple[int, int] | None:
    """Return where the pixels of a still picture start and end."""
    names = [name for name, _ in chunks]
    first = names.index("IDAT")
    count = names.count("IDAT")
    if "acTL" in names or names[first : first + count] != ["IDAT"] * count:
        return None
    ends = [
        *itertools.accumulate((_FRAMING + len(body) for _, body in chunks), initial=len(_SIGNATURE))
    ]
    return ends[first], ends[first + count]


def refill(skeleton: adit.Spool, file: adit.LazyArray, notes: Mapping[str, Any]) -> bytes:
    """Return the source with its pixels compressed anew, and not interlaced."""
    data, (start, end) = b"".join(skeleton), notes["pixels"]
    (header, *before), _ = _split(data[:start])
    (depth, colour_type), pixels = _pixel_type([header]), np.asarray(file)
    if depth < 8:  # The filters work on bytes, so packed pixels pass for grey ones.
        levels = (
            pixels // (255 // ((1 << depth) - 1)) if colour_type == _GREY and depth > 1 else pixels
        )
        bits = np.unpackbits(levels.astype(np.uint8)[..., np.newaxis], axis=-1)[..., -depth:]
        pixels = np.packbits(bits.reshape(len(bits), -1), axis=-1)
    encoded = imagecodecs.png_encode(np.ascontiguousarray(pixels, "u2" if depth == 16 else "u1"))
    fresh = [chunk for chunk in _split(bytes(encoded))[0] if chunk.name == "IDAT"]
    before = [chunk for chunk in before if chunk.name != _OF_THE_STREAM]
    return _joined([_Chunk("IHDR", header.body[:-1] + b"\0"), *before, *fresh]) + data[end:]


def _joined(chunks: Iterable[_Chunk]) -> bytes:
    named = (name.encode("latin-1") + body for name, body in chunks)
    return _SIGNATURE + b"".join(
        (len(chunk) - 4).to_bytes(4) + chunk + zlib.crc32(chunk).to_bytes(4) for chunk in named
    )


def _pixel_type(chunks: list[_Chunk]) -> list[int]:
    """Return the bits of a sample, and the colour type."""
    if not chunks or chunks[0].name != "IHDR" or len(chunks[0].body) < 13:
        raise ValueError("this PNG file is damaged: it has no header")
    return list(chunks[0].body[8:10])


def _widened_key(chunks: list[_Chunk], depth: int) -> int:
    """Return the transparent grey on the scale of 8 bits, to which Pillow widens the pixels."""
    largest = (1 << depth) - 1
    return (int.from_bytes(dict(chunks)["tRNS"]) & largest) * 255 // largest


def _other_chunks(chunks: list[_Chunk], colour_type: int) -> list[_Chunk]:
    """Return the chunks that Pillow's ``info`` does not hold in full."""
    keywords = Counter(chunk.keyword for chunk in chunks)

    def is_understood(chunk: _Chunk) -> bool:
        if chunk.name in _TEXT:
            has_language = chunk.name == "iTXt" and any(chunk.body[len(chunk.keyword) + 3 :][:2])
            is_text = chunk.keyword == _XMP_KEY or pictures.text.text_in({chunk.keyword: ""})
            return keywords[chunk.keyword] == 1 and bool(is_text) and not has_language
        if chunk.name == "pHYs":
            return chunk.body[8:] == b"\1"  # In metres, and no mere ratio.
        return chunk.name in _UNDERSTOOD or (chunk.name == "PLTE" and colour_type == _PALETTE)

    others = [chunk for chunk in chunks if not is_understood(chunk)]
    for name, _ in others:
        if name[0].isupper() and name != "PLTE":
            raise ValueError(f"its pixels depend on the chunk {name}, which is no part of PNG")
    return others


def _names(chunks: Iterable[_Chunk]) -> list[str]:
    return [f"the PNG chunk {name}" for name, _ in chunks]


def _deep_colour(
    data: bytes, frames: list[Image.Image], channels: int, lost: list[str], request: Request
) -> Content:
    if len(frames) > 1:
        raise ValueError("animated PNG with 16-bit colour is not read; convert it to TIFF first")
    metadata = {key: frames[0].info.get(key) for key in pictures.FRAME_PROPERTIES}
    metadata["attributes"] = pictures.text.with_text(None, pictures.text.text_in(frames[0].info))
    if channels == len("LA"):  # Two channels of 16 bits are not taken for that.
        metadata["channel_roles"] = "colour", "alpha"
    request.lost.extend(lost)
    # A transparent colour comes back as a further channel; the metadata keeps the colour itself.
    return request.colours(imagecodecs.png_decode(data)[..., :channels], metadata)


def strip(header: Mapping[str, Any]) -> dict[str, Any]:
    """Return the header with only the chunks that say how to show the picture."""
    chunks = [_Chunk(*chunk) for chunk in header["chunks"] if chunk[0] in _NEEDED_TO_SHOW]
    return {**header, "chunks": chunks, "holds": _names(chunks)}


def write(decoded: Decoded, suffix: str, warn: Warn) -> bytes:
    """Return a PNG file, with the chunks that its source had."""
    header = header_in(decoded.metadata)
    header = header if header.get("format") == "PNG" else {}
    others = [_Chunk(*chunk) for chunk in header.get("chunks", ())]
    frames = np.ma.getdata(decoded.frames)
    if frames.dtype.str[1:] == "u2" and len(frames) == 1 and frames.shape[-1] in _CHANNELS.values():
        pillow.check_alpha(decoded, "PNG")
        info = pillow.info_of(decoded.metadata, False)
        chunks = _deep_chunks(frames[0], info)
    else:
        images = pillow.images_of(decoded, "PNG")
        info = images[0].info
        # Release 1.1 had that in the header.
        has_cover = (
            info.pop(pictures.text.HAS_COVER, header.get("has_cover", False)) and len(images) > 1
        )
        chunks = _chunks_of(images, has_cover, warn)

    is_same_type = header.get("pixel_type") == _pixel_type(chunks)
    fitted = [(chunk, _fitted(chunk, decoded, is_same_type)) for chunk in others]
    misfits = [old for old, new in fitted if new is None and old.name != _OF_THE_STREAM]
    others = [new for _, new in fitted if new]
    described, unfit = _described(info, {chunk.keyword for chunk in others})
    kept = (*pillow.CARRIED, *["header"] * bool(header))
    warn_of_lost([*decoded.lost(kept), *_names(misfits), *unfit], warn)
    first_pixels = next(n for n, chunk in enumerate(chunks) if chunk.name in ("IDAT", "fcTL"))
    early = [chunk for chunk in others if chunk.name in _BEFORE_THE_PALETTE]
    late = [chunk for chunk in others if chunk.name not in _BEFORE_THE_PALETTE]
    return _joined(
        [chunks[0], *described, *early, *chunks[1:first_pixels], *late, *chunks[first_pixels:]]
    )


def _fitted(chunk: _Chunk, decoded: Decoded, is_same_type: bool) -> _Chunk | None:
    """Return a chunk of the source as it holds for these pixels, or None if it does not."""
    name, body = chunk
    is_changed = not decoded.is_exact and name[-1].isupper() and name not in _STILL_TRUE
    is_displaced = name in ("oFFs", "sTER") and not decoded.has_full_size
    if (
        name == _OF_THE_STREAM
        or is_changed
        or is_displaced
        or (name in _BOUND_TO_THE_TYPE and not is_same_type)
    ):
        return None
    if name == "sCAL" and decoded.reduce > 1:
        try:
            sides = (repr(float(side) * decoded.reduce).encode() for side in body[1:].split(b"\0"))
            return _Chunk(name, body[:1] + b"\0".join(sides))
        except ValueError:
            return None
    return chunk


def _chunks_of(images: list[Image.Image], has_cover: bool, warn: Warn) -> list[_Chunk]:
    """Return what Pillow writes, without the text."""
    for image in images:
        image.info = _keywords(image.info)
    if len(images) == 1:
        return _split(pillow.save(images, "PNG", warn))[0]
    # Pillow joins equal frames that have a duration, so the delays are filled in afterwards.
    durations = [image.info.pop("duration", 0) for image in images][has_cover:]
    delays = [*map(_delay_of, durations)]
    if any(map(pillow.loses_duration, durations, (float(1000 * delay) for delay in delays))):
        warn_of_lost(["duration"], warn)
    chunks = _split(pillow.save(images, "PNG", warn, default_image=has_cover))[0]
    controls = [place for place, chunk in enumerate(chunks) if chunk.name == "fcTL"]
    for place, delay in zip(controls, delays, strict=True):
        body = bytearray(chunks[place].body)
        struct.pack_into(">HH", body, _PLACE_OF_DELAY, *delay.as_integer_ratio())
        chunks[place] = _Chunk("fcTL", bytes(body))
    return chunks


def _delay_of(milliseconds: float) -> Fraction:
    """Return the nearest time in seconds whose two terms have 16 bits each."""
    seconds = Fraction(min(milliseconds / 1000, _LARGEST_TERM))
    return seconds.limit_denominator(_LARGEST_TERM // max(seconds, Fraction(1)))


def _keywords(info: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return the entries that Pillow's writer takes."""
    return {key: info[key] for key in pictures.METADATA_KEYWORDS if key in info and key != "xmp"}


def _deep_chunks(pixels: Any, info: Mapping[Any, Any]) -> list[_Chunk]:
    """Return libpng's pixels, with the chunks that Pillow writes for a picture of one pixel."""
    header, *rest = _split(bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels, np.uint16))))[
        0
    ]
    stream = io.BytesIO()
    stand_in = Image.new("RGB" if pixels.shape[-1] == len("RGB") else "RGBA", (1, 1))
    stand_in.save(stream, "PNG", **_keywords(info))
    donated = [chunk for chunk in _split(stream.getvalue())[0] if chunk.name[0].islower()]
    return [header, *donated, *rest]


def _described(info: Mapping[Any, Any], written: set[str]) -> tuple[list[_Chunk], list[str]]:
    """Return the chunks for text and for the colours' meaning, and the keys that fit none."""
    entries = pictures.text.text_in(info) | ({_XMP_KEY: info["xmp"]} if "xmp" in info else {})
    chunks, unfit = [], []
    for key in (key for key in entries if key not in written):
        try:
            chunks.append(_chunk_for(key, entries[key]))
        except (ValueError, TypeError, struct.error):
            unfit.append(key)
    return chunks, unfit


def _chunk_for(key: str, value: Any) -> _Chunk:
    if key in ("gamma", "chromaticity"):
        numbers = [round(number * _FIXED_POINT) for number in np.ravel(value)]
        return _Chunk(
            "gAMA" if key == "gamma" else "cHRM", struct.pack(f">{len(numbers)}I", *numbers)
        )
    if key in ("srgb", "cICP"):
        return _Chunk("sRGB", bytes([value])) if key == "srgb" else _Chunk(key, bytes(value))
    if not 0 < len(key) < 80 or "\0" in key:
        raise ValueError
    chunks = PngImagePlugin.PngInfo()
    (chunks.add_itxt if key == _XMP_KEY else chunks.add_text)(key, value)
    return _Chunk(chunks.chunks[0][0].decode(), chunks.chunks[0][1])
