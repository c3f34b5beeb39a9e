"""What Pillow passes over in a file, format by format.

Each function refuses a file whose pixels Pillow would change or leave out, and returns the names of
what else is not kept.
"""

import math
import re
import struct
from collections.abc import Callable, Iterator
from typing import Any

from adit_formats.content import Request, trailing

_NARROWED = "Pillow would scale this file's values to 8 bits or 16; convert it to TIFF first"
_GIF_IMAGE, _GIF_EXTENSION, _GIF_END = b",!;"
_GIF_CONTROL, _GIF_COMMENT = 0xF9, 0xFE
_WEBP_CHUNKS = {b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP "}
_JP2_BOXES = {b"jP  ", b"ftyp", b"jp2h", b"jp2c", b"ihdr", b"bpcc", b"colr", b"res ", b"rreq"}
_BOXES_OF_BOXES = {b"jp2h": 0, b"meta": 4, b"iprp": 0, b"ipco": 0}  # And the bytes before those.
_AV1_IS_DEEP = 0x40
_SRGB_OR_UNSPECIFIED = (1, 2), (1, 2, 13)  # Code points of primaries, and of transfer functions.
_BMP_PROFILE = b"DEBM", b"KNIL"


def audit(image: Any, data: bytes, request: Request) -> list[str]:
    """Account for an open image's file, and pick one of its images if the user has."""
    if image.format != "ICO":
        request.pick(["the main image"])
    try:
        return _AUDITS[image.format](image, data, request) if image.format in _AUDITS else []
    except (IndexError, struct.error):
        raise ValueError(f"this {image.format} file is cut or damaged") from None


def is_lossy(image: Any, data: bytes) -> bool:
    """Tell whether a file's pixels have lost something, so that they cannot be compressed alike."""
    if image.format == "WEBP":
        return re.search(rb"VP8 .{7}\x9d\x01\x2a", data, re.DOTALL) is not None
    if image.format == "JPEG2000":  # Its style of coding names the wavelet last, and 0 is 9/7.
        style = data.find(b"\xff\x52", max(data.find(b"\xff\x4f\xff\x51"), 0))
        return data[style + 13 : style + 14] == b"\0"
    return image.format == "AVIF"


def _gif(image: Any, data: bytes, request: Request) -> list[str]:
    def palette_size(flags: int) -> int:
        return 3 << (flags & 7) + 1 if flags & 0x80 else 0

    lost, place = [], 13 + palette_size(data[10])
    while place < len(data) and data[place] in (_GIF_IMAGE, _GIF_EXTENSION):
        if data[place] == _GIF_IMAGE:
            place += 11 + palette_size(data[place + 9])
        else:
            label, application = data[place + 1], data[place + 3 : place + 14]
            if label not in (_GIF_CONTROL, _GIF_COMMENT) and application != b"NETSCAPE2.0":
                lost.append(f"the extension {_name(application)}")
            place += 2
        while data[place]:
            place += data[place] + 1
        place += 1
    return lost + trailing(data[place:].removeprefix(bytes([_GIF_END])))


def _webp(image: Any, data: bytes, request: Request) -> list[str]:
    lost, place, end = [], 12, 8 + int.from_bytes(data[4:8], "little")
    while place < end:
        name, size = struct.unpack_from("<4sI", data, place)
        lost += [f"the chunk {_name(name)}"] * (name not in _WEBP_CHUNKS)
        place += 8 + size + size % 2
    return lost + trailing(data[end:])


def _boxes(data: memoryview, depth: int = 4) -> Iterator[tuple[bytes, memoryview]]:
    """Yield the boxes of a JP2 or AVIF file, and those inside them."""
    while len(data) >= 8:
        (size, name), start = struct.unpack_from(">I4s", data), 8
        if size == 1:
            size, start = int.from_bytes(data[8:16]), 16
        size = max(size or len(data), start)
        yield name, data[start:size]
        if name in _BOXES_OF_BOXES and depth:
            yield from _boxes(data[start + _BOXES_OF_BOXES[name] : size], depth - 1)
        data = data[size:]


def _jpeg2000(image: Any, data: bytes, request: Request) -> list[str]:
    boxes = (
        list(_boxes(memoryview(data))) if image.codec == "jp2" else [(b"jp2c", memoryview(data))]
    )
    streams = [box for name, box in boxes if name == b"jp2c"]
    if len(streams) > 1:
        request.confirm("it holds further images")
    count = int.from_bytes(streams[0][40:42])
    components = set(struct.iter_unpack("BBB", streams[0][42 : 42 + 3 * count]))
    # Each is its bits less one, with the sign on top, and its spacing along x and y.
    if components != {(7, 1, 1)} and (count, components) != (1, {(15, 1, 1)}):
        raise ValueError(_NARROWED)
    known = _JP2_BOXES | ({b"pclr", b"cmap"} if image.mode in ("P", "PA") else {b"cdef"})
    has_profile = any(name == b"colr" and box[0] != 1 for name, box in boxes)
    lost = [f"the box {_name(name)}" for name, _ in boxes if name not in known]
    return lost + ["icc_profile"] * (has_profile and "icc_profile" not in image.info)


def _avif(image: Any, data: bytes, request: Request) -> list[str]:
    lost, (primaries, transfers) = [], _SRGB_OR_UNSPECIFIED
    for name, box in _boxes(memoryview(data)):
        if name == b"av1C" and box[2] & _AV1_IS_DEEP:
            raise ValueError(_NARROWED)
        if (name == b"auxC" and b"alpha" not in bytes(box)) or (
            name == b"iinf" and b"tmap" in bytes(box)
        ):
            request.confirm("it holds a depth map or a gain map")
        if name == b"clap":
            request.warn("its crop is not applied, so the picture shows what that hides")
        if name == b"colr" and box[:4] == b"nclx":
            primary, transfer = struct.unpack_from(">HH", box, 4)
            lost += ["the colour space"] * (primary not in primaries or transfer not in transfers)
    return lost


def _bmp(image: Any, data: bytes, request: Request) -> list[str]:
    header = data[14:] if image.format == "BMP" else data
    return ["icc_profile"] * (header[0] == 124 and header[56:60] in _BMP_PROFILE)


def _netpbm(image: Any, data: bytes, request: Request) -> list[str]:
    decoder, _, start, arguments = image.tile[0]
    # Pillow scales the values unless their stated maximum is the mode's.
    if (
        decoder != "raw"
        and image.mode != "1"
        and arguments[-1] != (65535 if image.mode == "I" else 255)
    ):
        raise ValueError(_NARROWED)
    bits = {"1": 1, "I": 16, "F": 32}.get(image.mode, 8 * len(image.mode))
    end = start + math.ceil(image.width * bits / 8) * image.height if decoder == "raw" else start
    if re.search(rb"^\s*P[1-7fF]\s" if decoder == "raw" else rb"(?m)^P[1-7]\s", data[end:]):
        request.confirm("further images follow the first")
    lost = ["the comments"] * (b"#" in data[:start]) + ["the scale"] * (
        image.info.get("scale", 1) != 1
    )
    return lost + (trailing(data[end:]) if decoder == "raw" and request.image is None else [])


def _sgi(image: Any, data: bytes, request: Request) -> list[str]:
    if data[3] != 1:  # Bytes in a sample.
        raise ValueError(_NARROWED)
    return ["the image's name"] * any(data[24:104])


def _tga(image: Any, data: bytes, request: Request) -> list[str]:
    has_footer = data.endswith(b"TRUEVISION-XFILE.\0")
    return ["the extension and developer areas"] * (has_footer and any(data[-26:-18]))


def _ico(image: Any, data: bytes, request: Request) -> list[str]:
    sizes = sorted(image.info["sizes"], reverse=True)
    image.size = sizes[request.pick([f"{width}x{height}" for width, height in sizes])]
    if len(sizes) < int.from_bytes(data[4:6], "little"):
        request.confirm("it holds several icons of one size")
    return []


def _psd(image: Any, data: bytes, request: Request) -> list[str]:
    if image.layers or int.from_bytes(data[12:14]) > len(image.getbands()):
        request.confirm("it holds layers or further channels")
    return ["Photoshop's resources"] * bool(image.resources)


def _name(name: bytes) -> str:
    return name.decode("latin-1").strip()


_AUDITS: dict[str, Callable[[Any, bytes, Request], list[str]]] = {
    "GIF": _gif,
    "WEBP": _webp,
    "JPEG2000": _jpeg2000,
    "AVIF": _avif,
    "BMP": _bmp,
    "DIB": _bmp,
    "PPM": _netpbm,
    "SGI": _sgi,
    "TGA": _tga,
    "ICO": _ico,
    "PSD": _psd,
}
