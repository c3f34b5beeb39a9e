"""The units of a FITS file, and which of their cards are needed."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

from astropy import log
from astropy.io import fits
from astropy.logger import LoggingError

with contextlib.suppress(LoggingError):  # Importing astropy has diverted all warnings to its log.
    log.disable_warnings_logging()

_CHECKSUMS = "CHECKSUM", "DATASUM"
#: Structure, scaling, units, world coordinates and the columns of tables.
_NEEDED_TO_SHOW = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|[PG]COUNT|EXT(NAME|VER)|B(SCALE|ZERO|UNIT|LANK)|GROUPS"
    r"|WCSAXES.?|C(TYPE|UNIT|RVAL|RPIX|DELT|ROTA)\d+.?|(CD|PC|PV|PS)\d+_\d+.?|[AB]P?_\w+|RADESYS.?"
    r"|RADECSYS|EPOCH|[AB]_ORDER|PC\d{6}|CD\d{6}|PROJP\d+|WAT\d_\d+|LT[VM][\d_]+|LONGPOLE|WCSDIM|CNAME\d+.?"
    r"|REST(FRE?Q|WAV).?|(SPECSYS|SSYS(OBS|SRC)|VELOSYS|ZSOURCE).?|VELREF|ALTR(VAL|PIX)|BM(AJ|IN)|BPA"
    r"|TIME(SYS|UNIT)|M?JDREF[IF]?|DATEREF"
    r"|EQUINOX.?|L(ON|AT)POLE.?|BAYERPAT|ROWORDER|TFIELDS|THEAP|T(FORM|TYPE|BCOL|UNIT|SCAL|ZERO|NULL|DIM)\d+"
)


@contextlib.contextmanager
def opened(stream: Any) -> Iterator[Any]:
    """Yield the units of a file, whose values stay as they are stored. The file stays open."""
    file = fits.open(stream, do_not_scale_image_data=True, uint=False, memmap=False)
    try:
        yield file
    finally:
        file.close(closed=False)


def without_checksums(header: Any) -> Any:
    """Take the checksums out of a header, and return it."""
    for keyword in _CHECKSUMS:
        header.remove(keyword, ignore_missing=True)
    return header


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


def essentials(header: Mapping[str, Any]) -> dict[str, Any]:
    """Return a stripped header of the images alone, after an empty unit if they need one."""
    units = [unit for unit in strip(header)["units"] if "data" not in unit]
    primary = {"header": fits.PrimaryHDU().header.tostring(), "data": b""}
    return {**header, "units": [primary] * ("data" in header["units"][0]) + units}
