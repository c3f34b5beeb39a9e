"""FITS files, through astropy: the images' values, every header, and the tables beside them.

The array has the physical values, as astropy gives them. Writing turns those back into the very
integers that were stored.
"""

import contextlib
import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy import log
from astropy.io import fits
from astropy.logger import LoggingError
from numpy.typing import NDArray

from adit_formats.content import (
    GZIP_SIGNATURE,
    MAX_HEADER_BYTES,
    MAX_PAGES,
    WAY_OUT,
    Content,
    Request,
    Warn,
    trailing,
    unzipped,
    warn_of_lost,
    zipped,
)
from adit_formats.decoded import Decoded

with contextlib.suppress(LoggingError):  # Importing astropy has diverted all warnings to its log.
    log.disable_warnings_logging()

_BLOCK_BYTES = 2880
_CHECKSUMS = "CHECKSUM", "DATASUM"
#: Structure, scaling, units, world coordinates and the columns of tables.
_NEEDED_TO_SHOW = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|EXT(NAME|VER)|B(SCALE|ZERO|UNIT|LANK)|GROUPS"
    r"|WCSAXES.?|C(TYPE|UNIT|RVAL|RPIX|DELT|ROTA)\d+.?|(CD|PC|PV|PS)\d+_\d+.?|[AB]P?_\w+|RADESYS.?"
    r"|EQUINOX.?|L(ON|AT)POLE.?|BAYERPAT|ROWORDER|TFIELDS|THEAP|T(FORM|TYPE|BCOL|UNIT|SCAL|ZERO|NULL|DIM)\d+"
)


def read(data: bytes, request: Request) -> Content:
    """Read a file's images as one stack if they are alike, or else the one that is picked."""
    stream = unzipped(data)
    with fits.open(stream, do_not_scale_image_data=True, uint=False, memmap=False) as file:
        units = _checked_units(file, request, len(data))
        images = [unit for unit in units if _is_picture(unit)]
        if not images:
            raise ValueError("this FITS file holds no image, only tables, spectra or headers")
        if request.image is not None or len({(u.shape, *_scaling(u.header)) for u in images}) > 1:
            names = [f"{unit.name} {unit.shape}" for unit in images]
            images = [images[request.pick(names)]]
        shape = (len(images), *images[0].shape)
        request.check_size(shape, 1, len(data))
        entries, lost = _entries(units, images, unzipped(data))
        try:
            stored = np.stack([unit.data for unit in images])
        except TypeError:  # astropy finds its buffer too small.
            raise ValueError("this FITS file is cut: some of its pixels are missing") from None
    warn_of_lost(lost, request.warn)
    stored = stored.astype(stored.dtype.newbyteorder("="), copy=False)
    header = images[0].header
    array, implied = _physical(stored if len(images) > 1 else stored[0], header)
    is_physical = array is not None
    if array is None:
        request.warn("BSCALE and BZERO cannot be applied without loss; the stored values are kept")
        array = stored if len(images) > 1 else stored[0]
    content = request.content(array, channel_axis=None, **implied)
    facts = {"is_physical": is_physical, "is_gzipped": data.startswith(GZIP_SIGNATURE)}
    return content.with_header("FITS", ["the FITS headers and tables"], units=entries, **facts)


def _checked_units(file: Any, request: Request, file_size: int) -> list[Any]:
    """Return the units, checking the size of each before astropy skips it to find the next."""
    units: list[Any] = []
    for unit in file:
        if not hasattr(unit, "fileinfo"):
            raise ValueError(f"this FITS file is damaged: its unit {len(units)} is not valid")
        request.check_size([unit.size // 8, 1, 1], 1, file_size)
        units.append(unit)
        if len(units) > MAX_PAGES:
            raise ValueError(f"it has more than {MAX_PAGES} units, which is the limit; split it")
    return units


def _is_picture(unit: Any) -> bool:
    is_image = unit.is_image and not isinstance(unit, fits.GroupsHDU)
    return is_image and len(unit.shape) > 1 and all(unit.shape)


def _scaling(header: Any) -> tuple[Any, ...]:
    return header["BITPIX"], header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")


def _entries(units: list[Any], images: list[Any], stream: Any) -> tuple[list[Any], list[str]]:
    """Return each unit's header, with its bytes unless it is one of `images`; and what is lost."""
    entries, lost, room, chosen = [], [], MAX_HEADER_BYTES, set(map(id, images))
    for unit in units:
        place = unit.fileinfo()
        stream.seek(place["hdrLoc"])
        text = stream.read(place["datLoc"] - place["hdrLoc"]).decode("latin-1")
        if id(unit) in chosen:
            if isinstance(unit, fits.CompImageHDU):
                text = _without_checksums(_as_extension(unit.header)).tostring()
            entries.append({"header": text})
        elif _is_picture(unit):  # The user has picked another.
            entries += [] if entries else [{"header": _emptied(unit.header), "data": b""}]
        elif place["datSpan"] > room:
            lost.append(f"the unit {unit.name}, which is too large")
            entries += [] if entries else [{"header": _emptied(unit.header), "data": b""}]
        else:
            entries.append({"header": text, "data": stream.read(place["datSpan"])})
            room -= place["datSpan"]
        room -= len(text)
    stream.seek(place["datLoc"] + place["datSpan"])
    return entries, lost + trailing(stream.read(MAX_HEADER_BYTES))


def _as_extension(header: Any) -> Any:
    """Return the header of a compressed image as that of a plain extension."""
    plain = fits.Header(header.cards, copy=True)
    if "SIMPLE" in plain:
        del plain["SIMPLE"]
        plain.remove("EXTEND", ignore_missing=True)
        plain.insert(0, ("XTENSION", "IMAGE"))
    plain.set("PCOUNT", 0, after=f"NAXIS{plain['NAXIS']}")
    plain.set("GCOUNT", 1, after="PCOUNT")
    return plain


def _emptied(header: Any) -> str:
    primary = fits.PrimaryHDU(header=header.copy(strip=True))
    return _without_checksums(primary.header).tostring()


def _without_checksums(header: Any) -> Any:
    for keyword in _CHECKSUMS:
        header.remove(keyword, ignore_missing=True)
    return header


def _physical(stored: NDArray[Any], header: Any) -> tuple[NDArray[Any] | None, dict[str, Any]]:
    """Return the values that are meant, or None if they would not lead back; and their options."""
    _, scale, zero, blank = _scaling(header)
    has_blank = stored.dtype.kind in "iu" and isinstance(blank, int)
    has_blank = has_blank and np.iinfo(stored.dtype).min <= blank <= np.iinfo(stored.dtype).max
    if scale == 1 and zero in (0, _sign_offset(stored.dtype)):
        values = _with_other_sign(stored) if zero else stored
        return values, {"nodata": blank + int(zero)} if has_blank else {}
    for dtype in (np.float32, np.float64)[stored.itemsize > 2 and stored.dtype != np.float32 :]:
        values = stored.astype(dtype)
        values *= scale
        values += zero
        if has_blank:
            values[stored == blank] = np.nan
        if (
            scale
            and _stored(values, header).tobytes() == stored.astype(_stored_type(header)).tobytes()
        ):
            return values, {}
    return None, {"nodata": blank} if has_blank else {}


def _sign_offset(dtype: np.dtype[Any]) -> int:
    """Return the BZERO with which FITS stores the integers of the other signedness."""
    return 0 if dtype.kind == "f" else -128 if dtype.itemsize == 1 else 1 << 8 * dtype.itemsize - 1


def _with_other_sign(values: NDArray[Any]) -> NDArray[Any]:
    flipped = values.view(f"u{values.itemsize}") ^ (1 << 8 * values.itemsize - 1)
    return flipped.view(f"{'i' if values.dtype.kind == 'u' else 'u'}{values.itemsize}")


def _stored_type(header: Any) -> np.dtype[Any]:
    bits = header["BITPIX"]
    return np.dtype(f">{'f' if bits < 0 else 'u' if bits == 8 else 'i'}{abs(bits) // 8}")


def _stored(values: NDArray[Any], header: Any) -> NDArray[Any]:
    """Undo `_physical`."""
    (_, scale, zero, blank), dtype = _scaling(header), _stored_type(header)
    if values.dtype.kind != "f" or (scale, zero) == (1, 0):
        return (_with_other_sign(values) if zero else values).astype(dtype)
    steps = (values.astype(np.float64) - zero) / scale
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        steps = np.rint(np.where(np.isnan(steps), blank or 0, steps)).clip(limits.min, limits.max)
    with np.errstate(invalid="ignore"):
        return steps.astype(dtype)


def strip(header: Mapping[str, Any]) -> dict[str, Any]:
    """Return the header with only the cards that give the values their meaning and place."""
    units = []
    for unit in header["units"]:
        cards = fits.Header.fromstring(unit["header"]).cards
        kept = [
            (card.keyword, card.value) for card in cards if _NEEDED_TO_SHOW.fullmatch(card.keyword)
        ]
        units.append({**unit, "header": fits.Header(kept).tostring()})
    return {**header, "units": units}


def write(decoded: Decoded, suffix: str, warn: Warn) -> bytes:
    """Return an uncompressed file: the source's units, or else one image."""
    header, array = decoded.header("FITS"), np.ma.getdata(decoded.array)
    warn_of_lost(decoded.lost(("header", "nodata") if header else ()), warn)
    if header is None:
        return zipped(_new_file(decoded), suffix)
    count = sum("data" not in unit for unit in header["units"])
    images, pieces = iter(array.reshape(count, -1)), []
    for unit in header["units"]:
        text, body = unit["header"], unit.get("data")
        if body is None:
            cards, values = fits.Header.fromstring(text), next(images)
            stored = (
                _stored(values, cards)
                if header["is_physical"]
                else values.astype(_stored_type(cards))
            )
            body = stored.tobytes() + bytes(-stored.nbytes % _BLOCK_BYTES)
            text = text if decoded.is_exact else _without_checksums(cards).tostring()
        pieces += [text.encode("latin-1"), body]
    return zipped(b"".join(pieces), suffix)


def _new_file(decoded: Decoded) -> bytes:
    array, stream = np.ma.getdata(decoded.array), io.BytesIO()
    if array.dtype.str[1:] in ("b1", "f2"):
        raise ValueError(f"FITS cannot hold {array.dtype.name}; {WAY_OUT}")
    fits.PrimaryHDU(array).writeto(stream)
    return stream.getvalue()
