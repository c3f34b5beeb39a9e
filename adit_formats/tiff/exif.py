"""EXIF data, which is a TIFF directory with two more below it, out of a page and into one."""

import io
import struct
from typing import IO, Any

from PIL import Image
from PIL.ExifTags import IFD
from PIL.TiffImagePlugin import ImageFileDirectory_v2

from adit_formats.content import FileBytes
from adit_formats.tiff import tags

#: tifffile refuses the tags that point to directories. So it writes the code before each, and
#: `attach` corrects that.
_DIRECTORIES: tuple[int, ...] = IFD.Exif, IFD.GPSInfo
#: Document, description, make, model, software, date, artist and copyright.
_DESCRIPTIVE = 269, 270, 271, 272, 305, 306, 315, 33432
_ENCODING = *tags.RESOLUTION, 256, 257, 258, 259, 262, 277, 284, 530, 531, 532
FAULTS = SyntaxError, TypeError, ValueError, OSError, AssertionError, KeyError, struct.error


def from_page(page: Any, data: FileBytes) -> bytes | None:
    """Return the orientation, EXIF and GPS tags of a page of the file `data`, if it has any."""
    if page.tags.valueof(tags.ORIENTATION, 1) == 1 and not any(map(page.tags.get, _DIRECTORIES)):
        return None
    found, kept = Image.Exif(), Image.Exif()
    found.bigtiff, found.endian = page.parent.is_bigtiff, page.parent.byteorder
    found.load_from_fp(data.stream, page.offset)
    for code in found.keys() & {*_DESCRIPTIVE, tags.ORIENTATION, *_DIRECTORIES}:
        kept[code] = _directory(found, code) if code in _DIRECTORIES else found[code]
    return kept.tobytes()


def _directory(exif: Image.Exif, code: int) -> dict[int, Any]:
    entries = dict(exif.get_ifd(code))
    if code == IFD.Exif and IFD.Interop in entries:
        entries[IFD.Interop] = exif.get_ifd(IFD.Interop)
    return entries


def to_tags(blob: bytes) -> tuple[list[tags.Entry], dict[int, Any], list[str]]:
    """Return a page's entries, the directories for `attach`, and the names of what fits neither."""
    exif = Image.Exif()
    exif.load(blob)
    directories = {code: _directory(exif, code) for code in _DIRECTORIES if exif.get_ifd(code)}
    entries: list[tags.Entry] = [[code - 1, tags.LONG, [0]] for code in directories]
    lost = []
    for code in sorted(exif.keys() - {*_DIRECTORIES, *_ENCODING}):
        if code == tags.ORIENTATION:
            entries.append([code, tags.SHORT, [int(exif[code])]])
        elif isinstance(exif[code], str):  # Pillow reads any bytes as Latin-1.
            entries.append([code, tags.ASCII, exif[code].encode("latin-1", "replace")])
        else:
            lost.append(f"the EXIF tag {code}")
    for code, directory in directories.items():
        _serialised(directory, code, b"II*\0\0\0\0\0", 0)  # It fails now, or not at all.
    return entries, directories, lost


def attach(stream: IO[bytes], page: Any, directories: dict[int, Any]) -> None:
    """Append directories to a written file, and point the page's stand-in tags at them."""
    order, is_big = page.parent.byteorder, page.parent.is_bigtiff
    stream.seek(0)
    file_header = stream.read(16 if is_big else 8)
    for code, directory in directories.items():
        offset = stream.seek(0, io.SEEK_END)
        offset += stream.write(bytes(offset % 2))
        stream.write(_serialised(directory, code, file_header, offset))
        stream.seek(page.tags[code - 1].offset)
        kind = 16 if is_big else tags.LONG
        stream.write(struct.pack(order + ("HHQQ" if is_big else "HHII"), code, kind, 1, offset))


def _serialised(entries: dict[int, Any], code: int, file_header: bytes, offset: int) -> bytes:
    directory = ImageFileDirectory_v2(file_header, group=code)
    directory.update(entries)
    return directory.tobytes(offset)
