"""The options of the encoder, checked singly and in pairs."""

import itertools
import math
import numbers
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.contents import check_byte_count
from shared_codec.container.header import METHODS, TILE_UNIT
from shared_codec.container.limits import MAX_SIDE
from shared_codec.container.metadata import check_values
from shared_codec.errors import Message, Option, Unchecked, refusal
from shared_codec.keywords import ENCODE_OPTIONS
from shared_codec.pictures.loss import TARGETS, TOLERANCES
from shared_codec.pictures.tolerance import Noise, Tolerance

LOSSLESS_QUALITY = 100
MIN_EFFORT, DEFAULT_EFFORT, MAX_EFFORT = 1, 2, 3
#: The side of the window of scikit-image's `structural_similarity`.
SSIM_WINDOW = 7
#: A ladder's layers must fit in the records of one part.
MAX_BOUNDS = 16


@dataclass(frozen=True)
class Options:
    """What `encode` was asked for; see there."""

    quality: float | None = None
    max_bytes: int | None = None
    psnr: float | None = None
    ssim: float | None = None
    density: float | None = None
    max_error: tuple[float, ...] = ()
    max_relative_error: float = 0
    max_noise_error: float = 0
    noise: Noise | None = None
    nodata: float | None = None
    roi: NDArray[np.bool_] | None = None
    roi_max_error: float = 0
    perceptual: bool = False
    data_range: float | None = None
    method: str = "auto"
    progressive: bool = True
    effort: int = DEFAULT_EFFORT
    channel_axis: int | str | None = "auto"
    threads: int | None = None
    progress: Callable[[float], object] | None = None
    metadata: Mapping[str, Any] | None = None
    tile_size: int | None = None
    #: No option: whether the part that is being encoded shares its file with others.
    has_parts: bool = False

    @property
    def target(self) -> str | None:
        """The name of the option that sets the size, if one does."""
        given = [name for name in TARGETS if getattr(self, name) is not None]
        return given[0] if given and self.quality != LOSSLESS_QUALITY else None

    @property
    def tolerance(self) -> Tolerance | None:
        """The bound that depends on the value, if there is one. `max_error` is then part of it."""
        if not (self.max_relative_error or self.max_noise_error):
            return None
        noise = self.noise if self.max_noise_error else None
        return Tolerance(sum(self.max_error), self.max_relative_error, self.max_noise_error, noise)

    @property
    def ladder(self) -> tuple[float, ...]:
        """The bounds to promise in turn. Without any loss asked for, that is exactness."""
        if self.tolerance:  # It rounds the values, which are then coded exactly.
            return (0,)
        if self.quality == LOSSLESS_QUALITY and self.max_error[-1:] != (0,):
            return (*self.max_error, 0)
        return self.max_error or (() if self.target else (0,))

    @property
    def is_lossless(self) -> bool:
        """Whether the complete file gives the data back exactly."""
        return self.ladder[-1:] == (0,) and not self.tolerance

    def with_ladder(self, ladder: tuple[float, ...]) -> "Options":
        """Return these options with other bounds and no target."""
        no_targets: dict[str, Any] = dict.fromkeys(TARGETS) | dict.fromkeys(TOLERANCES, 0)
        return replace(self, **no_targets, max_error=ladder)

    def without_loss(self) -> "Options":
        """Return these options with nothing that asks for loss."""
        return self.with_ladder((0,))


def asks_for_loss(options: Mapping[str, Any]) -> bool:
    """Tell whether a file made with these options of `encode` may differ from the data."""
    return not check_options(options).is_lossless


def check_options(given: Mapping[str, Any]) -> Options:
    """Return the options of `encode`, or raise a ValueError that names the first bad one."""
    check_names(given, ENCODE_OPTIONS)
    values = {
        name: _CHECKS[name](name, value)
        for name, value in given.items()
        if value is not None or name == "channel_axis"
    }
    options = Options(**values)
    _check_pairs(options, values)
    _check_tolerance(options, values)
    return options


def check_names(given: Collection[str], known: Collection[str]) -> None:
    """Refuse options that do not exist."""
    for name in given:
        if name not in known:
            import difflib  # Only a mistake needs it.

            close = difflib.get_close_matches(name, known, 1)
            hint = f"did you mean {close[0]!r}?" if close else "the options are " + ", ".join(known)
            raise ValueError(f"unknown option {name!r}; {hint}")


def _check_pairs(options: Options, given: Mapping[str, Any]) -> None:
    targets = [name for name in TARGETS if name in given]
    method, has_roi = options.method, options.roi is not None
    if len(targets) > 1:
        raise _conflict(targets[0], " and ", targets[1], " each set the size of the file; give one")
    if options.max_bytes is not None and options.max_error:
        way_out = " cannot both be promised; give the bound alone: the file says where it holds"
        raise _conflict("max_bytes", " and ", "max_error", way_out)
    if options.density is not None and method in ("raster", "grid"):
        raise _conflict("density", " makes a mesh, which ", "method", f' "{method}" cannot hold')
    if options.tile_size and (options.density is not None or method in ("mesh", "tree")):
        words = "a mesh spans the whole picture, so it takes no "
        raise ValueError(Message(words, Option("tile_size"), "; leave one out"))
    if options.roi_max_error and not has_roi:
        raise _conflict(
            "roi_max_error", " bounds the region given as ", "roi", ", but there is none"
        )
    if has_roi and options.ladder and options.roi_max_error > options.ladder[-1] > 0:
        reason = ", which holds in the region too"
        raise _conflict("roi_max_error", " must not exceed ", "max_error", reason)
    if options.perceptual and (not targets or targets == ["density"]):
        others = ", quality, psnr or ssim with it"
        raise _conflict("perceptual", " steers a loss: give ", "max_bytes", others)
    if options.perceptual and method not in ("auto", "raster"):
        raise _conflict("perceptual", " needs ", "method", f' "raster" or "auto", not "{method}"')


def _check_tolerance(options: Options, given: Mapping[str, Any]) -> None:
    if "noise" in given and "max_noise_error" not in given:
        raise _conflict("noise", " serves ", "max_noise_error", ", which is not given")
    if not (names := [name for name in TOLERANCES if given.get(name)]):
        return
    for other in (*names[1:], *TARGETS, "roi"):
        if other in given:
            raise _conflict(names[0], " and ", other, " cannot be combined; give one")
    if len(options.max_error) > 1:
        raise _conflict(names[0], " takes a single ", "max_error", " beside it, and no ladder")


def _conflict(first: str, between: str, second: str, after: str) -> ValueError:
    return ValueError(Message(Option(first), between, Option(second), after))


def _number(takes: str, accepts: Callable[[Any], bool]) -> Callable[[str, Unchecked], Any]:
    def check(name: str, value: Unchecked) -> Any:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not accepts(value):
            raise refusal(name, takes, value)
        return value.item() if isinstance(value, np.generic) else value

    return check


def _is_whole(value: Unchecked) -> bool:
    return isinstance(value, numbers.Integral)


def check_flag(name: str, value: Unchecked) -> bool:
    """Return an option that is true or false."""
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise refusal(name, "True or False", value)
    return bool(value)


check_count = _number("a whole number from 1", lambda value: _is_whole(value) and value >= 1)
check_density = _number("a fraction above 0, up to 1", lambda value: 0 < value <= 1)
check_effort = _number(
    "1, 2 or 3", lambda value: _is_whole(value) and MIN_EFFORT <= value <= MAX_EFFORT
)
_bound = _number("a number from 0", lambda value: 0 <= value < math.inf)
_positive = _number("a number above 0", lambda value: 0 < value < math.inf)


def _ladder(name: str, value: Unchecked) -> tuple[float, ...]:
    is_sequence = np.iterable(value) and not isinstance(value, str)
    bounds = tuple(_bound(name, bound) for bound in (value if is_sequence else [value]))
    if not 1 <= len(bounds) <= MAX_BOUNDS:
        raise refusal(name, f"1 to {MAX_BOUNDS} bounds", len(bounds))
    if any(later >= earlier for earlier, later in itertools.pairwise(bounds)):
        raise ValueError(
            Message("the bounds of ", Option(name), f" must fall, as in (8, 2, 0); {bounds} do not")
        )
    return bounds


def _noise(name: str, value: Unchecked) -> Noise:
    takes = "(gain, offset, read_noise), of which only the offset may be negative"
    if (
        not np.iterable(value)
        or isinstance(value, str)
        or len(numbers := list(value)) != len(Noise._fields)
    ):
        raise refusal(name, takes, value)
    noise = Noise(*(float(_number(takes, math.isfinite)(name, each)) for each in numbers))
    if min(noise.gain, noise.read_noise) < 0:
        raise refusal(name, takes, value)
    return noise


def _nodata(name: str, value: Unchecked) -> Any:
    if not isinstance(value, numbers.Real | np.bool_):
        raise refusal(name, "one number or NaN", value)
    return value.item() if isinstance(value, np.generic) else value


def _method(name: str, value: Unchecked) -> str:
    if not isinstance(value, str) or value not in ("auto", *METHODS):
        raise refusal(name, f"one of auto, {', '.join(METHODS)}", value)
    return value


def check_channel_axis(name: str, value: Unchecked) -> int | str | None:
    """Return an axis, None or "auto"."""
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    return _number('an axis, None or "auto"', _is_whole)(name, value)


def check_callback(name: str, value: Unchecked) -> Any:
    """Return a function."""
    if not callable(value):
        raise refusal(name, "a function of the finished fraction", value)
    return value


def _metadata(name: str, value: Unchecked) -> Any:
    if not isinstance(value, Mapping):
        raise ValueError(f"{name} takes a dict, not {type(value).__name__}")
    check_values(value)
    return value


def _region(name: str, value: Unchecked) -> Any:
    mask = np.asarray(value)
    if mask.dtype.kind not in "biuf":
        raise ValueError(f"{name} takes a mask of bools or numbers, not of {mask.dtype}")
    return mask != 0


_CHECKS: dict[str, Callable[[str, Unchecked], Any]] = {
    "quality": _number("a number from 0 to 100", lambda value: 0 <= value <= LOSSLESS_QUALITY),
    "max_bytes": lambda _, value: check_byte_count(value),
    "psnr": _number("decibels above 0, up to 1000", lambda value: 0 < value <= 1000),
    "ssim": _number("a number above 0, up to 1", lambda value: 0 < value <= 1),
    "density": check_density,
    "max_error": _ladder,
    "max_relative_error": _number(
        "a share from 0, under 1, such as 0.01", lambda value: 0 <= value < 1
    ),
    "max_noise_error": _bound,
    "noise": _noise,
    "nodata": _nodata,
    "roi": _region,
    "roi_max_error": _bound,
    "perceptual": check_flag,
    "data_range": _positive,
    "method": _method,
    "progressive": check_flag,
    "effort": check_effort,
    "channel_axis": check_channel_axis,
    "threads": check_count,
    "progress": check_callback,
    "metadata": _metadata,
    "tile_size": _number(
        f"a multiple of {TILE_UNIT}, such as 256",
        lambda value: _is_whole(value) and 0 < value <= MAX_SIDE and value % TILE_UNIT == 0,
    ),
}
