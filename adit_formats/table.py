"""The formats that are read and written. Any other is refused by name."""

import contextlib
import importlib
import re
import zlib
from pathlib import PurePath
from types import ModuleType
from typing import IO, NamedTuple

from PIL import Image, UnidentifiedImageError

from adit_formats import points
from adit_formats.content import GZIP_SIGNATURE

#: More than any signature needs, also when gzipped.
OPENING_BYTES = 4096


class Format(NamedTuple):
    """One format. Without a `signature`, Pillow recognises it, and calls it `name`."""

    name: str
    module: str
    suffixes: tuple[str, ...]
    signature: bytes | None = None  # A pattern of the first bytes.
    library: str | None = None
    extra: str = "science"  # That has the library.
    is_streamed: bool = False  # Its reader takes an open file, and not bytes.

    def load(self) -> ModuleType:
        """Return the module that reads and writes it."""
        try:
            return importlib.import_module(f"adit_formats.{self.module}")
        except ModuleNotFoundError as error:
            if not self.library:  # One of the package's own dependencies has been removed.
                raise
            raise ImportError(
                f'{self.name} needs {self.library}: in a clone, pip install ".[{self.extra}]"'
            ) from error


def _of_pillow(name: str, suffixes: str, signature: bytes | None = None) -> Format:
    return Format(name, "pillow", tuple(suffixes.split()), signature)


POINTS = Format("points", "points.reading", points.SUFFIXES, is_streamed=True)
LAS = Format("LAS", "las", (".las", ".laz"), rb"LASF", "laspy", "las", is_streamed=True)
#: DICOM comes first, since its preamble may hold a TIFF header. An old file has no preamble.
FORMATS = (
    Format(
        "DICOM",
        "dicom",
        (".dcm", ".dicom", ".ima"),
        rb".{128}DICM|[\x02\x08]\0[\0-\x18]\0(?:[A-Z]{2}|[^\0]\0\0\0)|\0\x08\0[\0-\x18][A-Z]{2}",
        "pydicom",
    ),
    Format(
        "TIFF",
        "tiff",
        (".tif", ".tiff", ".btf", ".lsm", ".stk", ".svs", ".dng", ".ndpi", ".scn", ".qptiff"),
        rb"II[*+]\0|MM\0[*+]",
        is_streamed=True,
    ),
    Format(
        "FITS",
        "fits",
        (".fits", ".fit", ".fts", ".fz", ".fits.gz"),
        rb"SIMPLE  =",
        "astropy",
        is_streamed=True,
    ),
    Format(
        "NIfTI",
        "nifti",
        (".nii", ".nii.gz"),
        rb".{344}n\+1\0|.{4}n\+2\0",
        "nibabel",
        is_streamed=True,
    ),
    Format(
        "NumPy",
        "npy",
        (".npy", ".npz"),
        rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,255}?\.npy",
        is_streamed=True,
    ),
    Format("PNG", "png", (".png", ".apng"), rb"\x89PNG\r\n\x1a\n"),
    Format("JPEG", "jpeg", (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"), rb"\xff\xd8\xff"),
    _of_pillow("GIF", ".gif", rb"GIF8[79]a"),
    _of_pillow("WEBP", ".webp", rb"RIFF.{4}WEBP"),
    _of_pillow("AVIF", ".avif .avifs"),
    _of_pillow("JPEG2000", ".jp2 .j2k .j2c .jpc .jpf .jpx"),
    _of_pillow("BMP", ".bmp"),
    _of_pillow("DIB", ".dib"),
    _of_pillow("PPM", ".ppm .pgm .pbm .pnm .pfm"),
    _of_pillow("TGA", ".tga"),
    _of_pillow("PCX", ".pcx"),
    _of_pillow("SGI", ".sgi .rgb .rgba .bw"),
    _of_pillow("QOI", ".qoi"),
    _of_pillow("XBM", ".xbm"),
    _of_pillow("ICO", ".ico"),
    _of_pillow("PSD", ".psd"),
    LAS,
    POINTS,
)
BY_NAME = {each.name: each for each in FORMATS}
BY_SUFFIX = {suffix: each for each in FORMATS for suffix in each.suffixes}
#: These formats' suffixes name different kinds of file.
OF_SEVERAL_KINDS = "NumPy", "JPEG2000", "PPM"
#: The first always have a lossy compression, and the others may.
ALWAYS_LOSSY, PERHAPS_LOSSY = ("JPEG", "AVIF"), ("TIFF", "DICOM", "FITS", "WEBP", "JPEG2000")
#: Formats that people try, and that Pillow cannot name.
_OTHERS = {
    "OpenEXR": rb"v/1\x01",
    "netCDF": rb"CDF[\x01\x02\x05]",
    "PDF": rb"%PDF",
    "JPEG XL": rb"\xff\x0a|\0\0\0\x0cJXL ",
    "HEIF": rb".{4}ftyp(?:hei|hev)",
    "a colour PFM": rb"PF\s",
    "NRRD": rb"NRRD",
    "BSDF": rb"BSDF",
    "a NIfTI or Analyze pair": rb"\x5c\x01\0\0|\0\0\x01\x5c|.{4}ni2\0",
    "a ZIP archive": rb"PK\x03\x04",
    "gzipped data": GZIP_SIGNATURE,
}


def suffix_of(path: PurePath) -> str:
    """Return a name's suffix in lower case; for a gzipped format, both."""
    both = "".join(path.suffixes[-2:]).lower()
    return both if both in BY_SUFFIX else path.suffix.lower()


def by_signature(opening: bytes) -> Format | None:
    """Return the format whose signature a file's first bytes have."""
    formats: tuple[Format, ...] = FORMATS
    if opening.startswith(GZIP_SIGNATURE):
        formats = BY_NAME["FITS"], BY_NAME["NIfTI"]
        with contextlib.suppress(zlib.error):
            opening = zlib.decompressobj(wbits=31).decompress(opening, OPENING_BYTES)
    matching = (
        each for each in formats if each.signature and re.match(each.signature, opening, re.S)
    )
    return next(matching, None)


def recognise(stream: IO[bytes], suffix: str) -> Format:
    """Return a file's format by its content. Only text needs a suffix."""
    data = stream.read(OPENING_BYTES)
    stream.seek(0)
    if found := by_signature(data):
        return found
    if suffix in POINTS.suffixes:
        return POINTS
    name = next((name for name, start in _OTHERS.items() if re.match(start, data, re.S)), None)
    if name is None:
        with contextlib.suppress(UnidentifiedImageError), Image.open(stream) as image:
            name = image.format
        stream.seek(0)
    if name in BY_NAME:
        return BY_NAME[name]
    if name is not None:
        raise ValueError(f"this is {name}, which is not read; convert it to TIFF or .npy first")
    raise ValueError("this is not an image of a known format; for a point file, add --format csv")
