"""Writing FITS files that are no original."""

import re
from typing import Any

import numpy as np
from astropy.io import fits

import shared_codec as adit
from adit_formats.arrays import bytes_of
from adit_formats.content import WAY_OUT, Warn, warn_of_lost, zipped
from adit_formats.decoded import Decoded
from adit_formats.fits.units import without_checksums
from adit_formats.fits.values import as_stored, stored_type

_BLOCK_BYTES = 2880


def write(decoded: Decoded, suffix: str, warn: Warn) -> bytes | adit.Spool:
    """Return an uncompressed file: the source's units, or else one image."""
    header, array = decoded.header("FITS"), np.ma.getdata(decoded.array)
    warn_of_lost(decoded.lost(("header", "nodata") if header else ()), warn)
    if header is None:
        return zipped(_new_file(decoded), suffix)
    count = sum("data" not in unit for unit in header["units"])
    images, file = iter(array.reshape(count, -1)), adit.Spool()
    for unit in header["units"]:
        text = unit["header"]
        if "data" in unit:
            file.writelines([text.encode("latin-1"), unit["data"]])
            continue
        cards = fits.Header.fromstring(text)
        if decoded.info.tolerance and array.dtype.kind == "f":  # Steps would add to the error.
            cards["BITPIX"] = -8 * array.itemsize
            for keyword in "BSCALE", "BZERO", "BLANK":
                cards.remove(keyword, ignore_missing=True)
        text = text if decoded.is_exact else without_checksums(_moved(cards, decoded)).tostring()
        _add_image(file, text, next(images), cards, header["is_physical"])
    return zipped(file, suffix)


def _add_image(
    file: adit.Spool, text: str, values: Any, cards: Any, is_physical: bool = True
) -> None:
    def stored(some: Any) -> Any:
        return as_stored(some, cards) if is_physical else some.astype(stored_type(cards))

    file.write(text.encode("latin-1"))
    file.writelines(bytes_of(values, stored))
    file.write(bytes(-file.tell() % _BLOCK_BYTES))


def _moved(cards: Any, decoded: Decoded) -> Any:
    """Return the header of a window or a reduction, in which each pixel is where it was."""
    if decoded.has_full_size:
        return cards
    factor, corner = decoded.reduce, dict(zip("21", decoded.corner, strict=True))
    cards["NAXIS2"], cards["NAXIS1"] = decoded.frames.shape[1:3]
    for keyword, value in list(cards.items()):
        if not isinstance(value, int | float):
            continue
        if found := re.fullmatch(r"CRPIX([12])[A-Z]?", keyword):
            cards[keyword] = (value - corner[found[1]] - 0.5) / factor + 0.5
        elif re.fullmatch(r"(CDELT|CD\d+_)[12][A-Z]?", keyword):
            cards[keyword] = value * factor
        elif found := re.fullmatch(r"[AB]P?_(\d+)_(\d+)", keyword):  # The distortion's polynomial.
            cards[keyword] = value * factor ** (int(found[1]) + int(found[2]) - 1)
    for axis in "12":
        if (
            f"CRPIX{axis}" in cards
            and f"CDELT{axis}" not in cards
            and f"CD{axis}_{axis}" not in cards
        ):
            cards[f"CDELT{axis}"] = float(factor)
    return cards


def _new_file(decoded: Decoded) -> adit.Spool:
    array, file = decoded.with_channels_first(), adit.Spool()
    if array.dtype.str[1:] in ("b1", "f2"):
        raise ValueError(f"FITS cannot hold {array.dtype.name}; {WAY_OUT}")
    cards = fits.PrimaryHDU(np.zeros([1] * array.ndim, array.dtype)).header
    for axis, length in enumerate(reversed(array.shape), 1):
        cards[f"NAXIS{axis}"] = length
    _add_image(file, cards.tostring(), array, cards)
    return file
