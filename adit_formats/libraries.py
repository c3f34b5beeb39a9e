"""Settings that other libraries keep for the whole process, held while files are converted.

Their warnings and log records go to the conversion of the thread that causes them, and Pillow's
limit on pixels gives way to ours.
"""

import contextlib
import logging
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from PIL import Image

import shared_codec as adit
from adit_formats.content import Warn

#: The level from which a logger's records are passed on. libpng remarks on any interlacing.
_LOGGERS = {
    "tifffile": logging.WARNING,
    "nibabel.global": logging.WARNING,
    "imagecodecs": logging.ERROR,
}
#: These are about programs, or about a size that has been checked.
_IGNORED = DeprecationWarning, PendingDeprecationWarning, FutureWarning, ResourceWarning


class _Conversion(threading.local):
    warn: Warn | None = None
    faults: list[str]


_current, _lock, _held = _Conversion(), threading.Lock(), contextlib.ExitStack()
_users = 0


@contextlib.contextmanager
def tamed(warn: Warn, max_pixels: float | None) -> Iterator[None]:
    """Hold the settings, and raise what tifffile only logs before it leaves out pixels."""
    global _users
    with _lock:
        if not _users:
            _hold()
        _users += 1
        # It still guards the formats whose frames may grow once they are open.
        Image.MAX_IMAGE_PIXELS = int(
            max(Image.MAX_IMAGE_PIXELS or 0, min(max_pixels or 0, 1 << 60))
        )
    outer = dict(vars(_current))
    _current.warn, _current.faults = warn, []
    try:
        yield
        if _current.faults:
            raise ValueError(f"this TIFF file is damaged: {_current.faults[0]}")
    except Image.DecompressionBombError:
        raise ValueError("it has too many pixels; raise --max-pixels if you trust it") from None
    finally:
        vars(_current).clear()
        vars(_current).update(outer)
        with _lock:
            _users -= 1
            if not _users:
                _held.close()


def _hold() -> None:
    _held.callback(setattr, Image, "MAX_IMAGE_PIXELS", Image.MAX_IMAGE_PIXELS)
    Image.MAX_IMAGE_PIXELS = adit.DEFAULT_MAX_PIXELS
    _held.enter_context(warnings.catch_warnings(action="always"))
    for category in (*_IGNORED, Image.DecompressionBombWarning):
        warnings.simplefilter("ignore", category)
    show = warnings.showwarning

    def pass_on(message: Any, *details: Any, **more: Any) -> None:
        if _current.warn is None:
            return show(message, *details, **more)
        _current.warn(str(message))

    warnings.showwarning = pass_on
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(_intercept)
        _held.callback(logging.getLogger(name).removeFilter, _intercept)


def _intercept(record: logging.LogRecord) -> bool:
    if _current.warn is None:
        return True
    message = record.getMessage()
    # A description of tifffile's own is often stale, and every page is read without it.
    # Frames that OME lists in other files are found missing when the pages are chosen.
    is_harmless = "shaped" in message or "OME series" in message
    if record.name == "tifffile" and record.levelno >= logging.ERROR and not is_harmless:
        _current.faults.append(message)
    elif record.levelno >= _LOGGERS[record.name] and "GDAL_NODATA" not in message:  # We read that.
        _current.warn(message)
    return False
