"""Where the pixels of a FITS file lie, and compressing them again as they were."""

import contextlib
import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats import spans
from adit_formats.content import Content
from adit_formats.fits.units import opened, without_checksums
from adit_formats.fits.values import as_stored, scaling_of

#: These cards describe the table of compressed tiles.
_OF_THE_TABLE = re.compile(r"NAXIS[12]|PCOUNT|THEAP|TFIELDS|T(TYPE|FORM)\d+|Z(NAME|VAL)\d+")


def located(
    content: Content, images: list[Any], stored: NDArray[Any], is_physical: bool, source: Any
) -> Content:
    """Return the content with its layout."""
    places = [unit.fileinfo() for unit in images]
    bits, scale, zero, blank = scaling_of(images[0].header)
    if any(isinstance(unit, fits.CompImageHDU) for unit in images):
        if stored.dtype.kind == "f" or not all(
            _comes_back(unit, own, source) for unit, own in zip(images, stored, strict=True)
        ):
            return content.verbatim()
        notes = [
            [each["hdrLoc"], each["datLoc"], each["datLoc"] + each["datSpan"]] for each in places
        ]
        return content.with_layout(
            omitted=[each[1:] for each in notes], notes={"units": notes, "is_physical": is_physical}
        )
    is_scaled = (
        np.asarray(content.data).dtype.kind == "f" and is_physical and (scale, zero) != (1, 0)
    )
    scaling = (
        adit.Scaling(
            scale, zero, blank if isinstance(blank, int) and abs(blank) < 1 << 63 else 0, bits < 0
        )
        if is_scaled
        else None
    )
    flipped = (1 << abs(bits) - 1) * bool(is_physical and zero and not is_scaled)
    found = []
    for number, place in enumerate(places):
        span = spans.whole(stored.shape[1:], place["datLoc"], abs(bits), True)._replace(
            flipped=flipped
        )
        stacked = span._replace(
            box=(range(number, number + 1), *span.box), strides=(0, *span.strides)
        )
        found.append(stacked if len(images) > 1 else span)
    return content.with_layout(found, scaling=scaling)


def _compressed_like(unit: Any, stored: NDArray[Any], source: Any) -> bytes:
    """Return a compressed unit of a file, with these integers compressed anew in its table."""
    place, stream = unit.fileinfo(), io.BytesIO()
    source.seek(place["hdrLoc"])
    cards = without_checksums(fits.Header.fromfile(source))
    new = fits.CompImageHDU(
        stored, compression_type=unit.compression_type, tile_shape=unit.tile_shape
    )
    fits.HDUList([fits.PrimaryHDU(), new]).writeto(stream)
    stream.seek(0)
    _, table = (fits.Header.fromfile(stream) for _ in range(2))
    for keyword in filter(_OF_THE_TABLE.fullmatch, [*cards, *table]):
        if keyword in table:
            cards[keyword] = table[keyword]
        else:
            del cards[keyword]
    return cards.tostring().encode("latin-1") + stream.read()


def _comes_back(unit: Any, stored: NDArray[Any], source: Any) -> bool:
    with contextlib.suppress(Exception):  # Whatever astropy refuses is kept as the source has it.
        data = fits.PrimaryHDU().header.tostring().encode() + _compressed_like(unit, stored, source)
        with opened(io.BytesIO(data)) as file:
            return scaling_of(file[1].header) == scaling_of(unit.header) and np.array_equal(
                file[1].data, stored
            )
    return False


def refill(skeleton: adit.Spool, array: NDArray[Any], notes: Mapping[str, Any]) -> adit.Spool:
    """Return the source with its images compressed anew."""
    data, result, done = b"".join(skeleton), adit.Spool(), 0
    images = array if len(notes["units"]) > 1 else array[np.newaxis]
    with opened(io.BytesIO(data)) as source:
        units = {unit.fileinfo()["hdrLoc"]: unit for unit in source}
        for (start, _, end), values in zip(notes["units"], images, strict=True):
            stored = as_stored(values, units[start].header) if notes["is_physical"] else values
            result.writelines(
                [data[done:start], _compressed_like(units[start], stored, io.BytesIO(data))]
            )
            done = end
    result.write(data[done:])
    return result
