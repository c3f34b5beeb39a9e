"""Reading FITS files."""

import io
import math
from typing import IO, Any

from astropy.io import fits
from numpy.typing import NDArray

from adit_formats.arrays import array_at
from adit_formats.content import MAX_HEADER_BYTES, MAX_PAGES, Content, Request, trailing, unzipped
from adit_formats.fits.layout import located
from adit_formats.fits.units import opened, without_checksums
from adit_formats.fits.values import as_physical, bounded_in_steps, scaling_of, stored_type
from shared_codec import pictures


def read(source: IO[bytes], request: Request) -> Content:
    """Read a file's images as one stack if they are alike, or else the one that is picked."""
    file_size = source.seek(0, io.SEEK_END)
    with opened(stream := unzipped(source)) as file:
        units = _checked_units(file, request, file_size)
        images = [unit for unit in units if _is_picture(unit)]
        if not images:
            raise ValueError("this FITS file holds no image, only tables, spectra or headers")
        if request.image is not None or len({(u.shape, *scaling_of(u.header)) for u in images}) > 1:
            names = [f"{unit.name} {unit.shape}" for unit in images]
            images = [images[request.pick(names, [math.prod(unit.shape) for unit in images])]]
        shape = (len(images), *images[0].shape)
        request.check_size(shape, 1, file_size)
        entries, lost = _entries(units, images, stream)
        stored = _stored(images, stream)
        request.lost.extend(lost)
        header = images[0].header
        array, implied = as_physical(stored if len(images) > 1 else stored[0], header)
        is_physical = array is not None
        if array is None:
            request.lost.append(
                "BSCALE and BZERO, which cannot be applied to the values without loss"
            )
            array = stored if len(images) > 1 else stored[0]
        content = request.content(array, channel_axis=None, **implied)
        if (
            is_physical
            and array.dtype.kind == "f"
            and stored.dtype.kind != "f"
            and request.is_lossy
        ):
            content = bounded_in_steps(content, header)
        if request.keeps_original:
            content = located(content, images, stored, is_physical, stream)
        facts = {"is_physical": is_physical, "is_gzipped": stream is not source}
        return content.with_header("FITS", ["the FITS headers and tables"], units=entries, **facts)


def _stored(images: list[Any], stream: IO[bytes]) -> NDArray[Any]:
    """Return the values of some images as they are stored, in the machine's byte order."""
    dtype = stored_type(images[0].header)
    stored = pictures.scratch((len(images), *images[0].shape), dtype.newbyteorder("="))
    for values, unit in zip(stored, images, strict=True):
        if not isinstance(unit, fits.CompImageHDU):
            pictures.copy(values, array_at(stream, unit.fileinfo()["datLoc"], unit.shape, dtype))
            continue
        try:
            pictures.copy(values, unit.data)
        except TypeError:  # astropy finds its buffer too small.
            raise ValueError("the file is cut: some of its pixels are missing") from None
    return stored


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


def _entries(units: list[Any], images: list[Any], stream: Any) -> tuple[list[Any], list[str]]:
    """Return each unit's header, with its bytes unless it is one of `images`; and what is lost."""
    entries, lost, room, chosen = [], [], MAX_HEADER_BYTES, set(map(id, images))
    for unit in units:
        place = unit.fileinfo()
        stream.seek(place["hdrLoc"])
        text = stream.read(place["datLoc"] - place["hdrLoc"]).decode("latin-1")
        if id(unit) in chosen:
            if isinstance(unit, fits.CompImageHDU):
                text = without_checksums(_as_extension(unit.header)).tostring()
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
    return without_checksums(primary.header).tostring()
