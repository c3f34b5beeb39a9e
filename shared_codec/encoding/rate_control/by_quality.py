"""The smallest parts that reach a `quality`, a `psnr` or an `ssim`."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from shared_codec import coders
from shared_codec.coders.pyramid.subbands import KEYS_PER_OCTAVE
from shared_codec.container.assembly import framed_size, payload_bytes
from shared_codec.encoding.coder_choice.embedded import EmbeddedPart
from shared_codec.encoding.coder_choice.meshes import Aim
from shared_codec.encoding.preparation.job import Parts
from shared_codec.encoding.rate_control import (
    candidates,
    measures,
    requantisation,
    stepped,
    streams,
)
from shared_codec.encoding.rate_control.distortion import mean_error
from shared_codec.encoding.rate_control.error_curves import ErrorCurve
from shared_codec.encoding.rate_control.measures import decibels
from shared_codec.encoding.rate_control.parts import LossyParts
from shared_codec.encoding.rate_control.root_finding import Search, first_reaching
from shared_codec.encoding.rate_control.truncation import Truncator, stream_bytes
from shared_codec.options import MAX_EFFORT

#: A pyramid whose last threshold is t has a squared error near t**2 over the first number, and
#: seldom above t**2 over the second.
_TYPICAL_NOISE, _WORST_NOISE = 30, 5
#: Decibels gained as a file grows by a factor of e, roughly.
_DECIBELS_PER_GROWTH = 5
#: And with each key.
_DECIBELS_PER_KEY = 0.6
#: A stream goes on until its estimated error is this share of the goal.
_ESTIMATE_MARGIN = 0.85
_PSNR_SLACK, _QUALITY_SLACK, _SSIM_SLACK = 0.01, 0.1, 0.0005
_SIZE_RESOLUTION = 0.0005
_MAX_ATTEMPTS = 4
#: Few errors pass this many times their root mean square; mending them may add this share.
_LOOSE_BOUND, _MENDED_SHARE = 5, 0.03
#: A plain cut is seldom more than this many times as large as a requantised stream.
_PLAIN_GROWTH = 1.3
#: A picture's dissimilarity is roughly this many times its squared error.
_DISSIMILARITY_PER_ERROR = 200
#: A stepped pyramid has about this scale for each peak of its root mean square error.
_SCALE_PER_ERROR = 800


class _Goal(NamedTuple):
    measure: measures.Measure
    error: float  # The largest mean of the measure.
    squared_error: float  # About what that comes to, in units of the peak.
    slack: float  # In decibels.


def encode_to_quality(parts: LossyParts) -> Parts:
    """Return the smallest parts that together reach the target of their options."""
    options = parts.options
    is_stepped = options.quality is not None and options.method in ("auto", "raster")
    found = None
    if 0 < parts.peak < math.inf:
        found = _at_quality(parts) if is_stepped else _reaching(parts, _goal(parts))
    if found is None:
        return candidates.exact(parts)
    plain_size = _size(found) * (_PLAIN_GROWTH if options.effort == MAX_EFFORT else 1)
    if len(parts.options.ladder) < 2 and candidates.may_be_exact_within(parts, plain_size):
        return min(candidates.exact(parts), found, key=_size)
    return found


def _as_jpeg(parts: LossyParts) -> Parts:
    """Return the stepped pyramids for the options' `quality`, without their bounds."""
    scale = stepped.scale_of(parts.options.quality or 0, parts.options.effort)
    parts.set_typical_error(stepped.typical_error(parts, scale))
    return stepped.at_scale(parts, scale)


def _at_quality(parts: LossyParts) -> Parts:
    found = _as_jpeg(parts)
    if len(parts.options.ladder) == 1 and parts.options.ladder[0] and parts.options.roi is None:
        # An interval layer would estimate every sample anew, and a loose bound needs far less.
        mended = candidates.mended(parts, found, parts.options.ladder[0])
        if _size(mended) <= (1 + _MENDED_SHARE) * _size(found):
            return mended
    return candidates.finished(parts, found)


def _reaching(parts: LossyParts, goal: _Goal) -> Parts | None:
    if not 0 < (error := parts.peak * math.sqrt(max(goal.squared_error, 0))) < math.inf:
        return None
    parts.set_typical_error(error)
    if parts.options.perceptual:
        return _finished(parts, goal, _scaled)
    search = _aimed if parts.options.method in ("mesh", "grid") else _cut
    return _within_loose_bound(parts, goal) or _finished(parts, goal, search)


def _scaled(parts: LossyParts, goal: _Goal) -> Parts | None:
    """Return the stepped pyramids of the largest scale that reaches the goal."""
    make = functools.lru_cache(maxsize=4)(functools.partial(stepped.at_fineness, parts))
    guess = -math.log(_SCALE_PER_ERROR * math.sqrt(goal.squared_error))
    ends = -math.log(stepped.MOST_SCALE), -math.log(stepped.LEAST_SCALE)
    search = Search(ends[0], guess, ends[1], _DECIBELS_PER_GROWTH, goal.slack, stepped.RESOLUTION)
    return _least(parts, goal, make, search)


def smaller_mesh(parts: LossyParts, size: int) -> bytes | None:
    """Return a mesh file for the same target, if one takes less than `size` bytes."""
    if parts.options.psnr is None or not candidates.mesh_may_win(parts, size):
        return None
    meshed = parts.as_mesh()
    found = _finished(meshed, _goal(meshed), _aimed)
    blob = found and meshed.job.assemble(found)
    return blob if blob and len(blob) < size else None


def _within_loose_bound(parts: LossyParts, goal: _Goal) -> Parts | None:
    """Return streams with codes of their own, if they leave few values outside the only bound.

    No interval layer can follow such a stream.
    """
    options, error = parts.options, parts.peak * math.sqrt(goal.squared_error)
    is_loose = len(options.ladder) == 1 and options.ladder[0] >= _LOOSE_BOUND * error
    if not is_loose or options.roi is not None or options.method not in ("auto", "raster"):
        return None
    free = parts.without_bounds()
    has_own_codes = requantisation.is_wanted(free) or streams.finer_pays_at_error(free, error)
    found = _cut(free, goal) if has_own_codes else None
    if found is None:
        return None
    mended = candidates.mended(free, found, options.ladder[0])
    if _size(mended) > (1 + _MENDED_SHARE) * _size(found):
        return None
    falls_short = mean_error(free, mended, goal.measure) > goal.error
    return None if falls_short else mended


def _finished(
    parts: LossyParts, goal: _Goal, search: Callable[[LossyParts, _Goal], Parts | None]
) -> Parts | None:
    """Return parts that reach the goal once they have the layers for their bounds and region.

    Such a layer estimates every sample anew, and can cost a little of the picture's quality.
    """
    aim = goal
    for attempt in range(1, _MAX_ATTEMPTS + 1):
        found = search(parts, aim)
        if found is None or not parts.has_bounds:
            return found
        found = candidates.finished(parts, found)
        error = mean_error(parts, found, goal.measure)
        if error <= goal.error:
            return found
        factor = min(goal.error / error, 10 ** (-goal.slack / 10)) ** (2 * attempt)
        aim = aim._replace(error=aim.error * factor, squared_error=aim.squared_error * factor)
    return None


def _size(parts: Parts) -> int:
    return sum(map(payload_bytes, parts))


def _goal(parts: LossyParts) -> _Goal:
    options = parts.options
    if options.ssim is not None:
        error = 1 - options.ssim - 1e-9
        slack = decibels(max(error - _SSIM_SLACK, error / 1.05)) - decibels(error)
        return _Goal(measures.dissimilarity, error, max(error, 0) / _DISSIMILARITY_PER_ERROR, slack)
    if options.psnr is not None:
        error = 10 ** (-options.psnr / 10) * (1 - 1e-9)
        return _Goal(measures.squared_error, error, error, _PSNR_SLACK)
    # A mesh or a grid gets the squared error that the pyramid has at this quality.
    error = mean_error(parts, _as_jpeg(parts), measures.squared_error)
    return _Goal(measures.squared_error, error, error, _QUALITY_SLACK)


def _least(
    parts: LossyParts, goal: _Goal, make: Callable[[float], Parts], search: Search
) -> Parts | None:
    """Return ``make(argument)`` for about the least argument at which it reaches the goal."""

    def excess(argument: float) -> float:
        error = mean_error(parts, make(argument), goal.measure)
        # An exact picture is infinitely good, which would tell the search nothing.
        return min(decibels(error) - decibels(goal.error), 4 * _DECIBELS_PER_GROWTH)

    found = first_reaching(excess, search)
    return None if found is None else make(found)


def _cut(parts: LossyParts, goal: _Goal) -> Parts | None:
    """Encode until the goal is all but sure, and cut back; a whole stream is the way out."""
    for extent in _extents(parts, goal):
        embedded_parts, curve = streams.embedded(parts, extent)
        found = _cut_back(parts, goal, embedded_parts, curve)
        if found or all(embedded.stream.complete for embedded in embedded_parts):
            break
    if found is None or not requantisation.is_wanted(parts):
        return found
    better = _requantised(parts, goal, embedded_parts, found)
    return min(found, better or found, key=lambda layers: sum(map(framed_size, layers)))


def _extents(parts: LossyParts, goal: _Goal) -> Iterator[streams.Extent]:
    """Yield how far to encode: as far as seems enough, an octave further, and to the end."""
    error = parts.peak * math.sqrt(goal.squared_error)
    is_finer = streams.finer_pays_at_error(parts, error)
    key = coders.pyramid.key_of(error * math.sqrt(_WORST_NOISE))
    estimate = goal.squared_error * _ESTIMATE_MARGIN
    if goal.measure is not measures.squared_error:
        key, estimate = key - KEYS_PER_OCTAVE, 0
    yield streams.Extent(key, squared_error=estimate, is_finer=is_finer)
    yield streams.Extent(key - KEYS_PER_OCTAVE, squared_error=estimate / 4, is_finer=is_finer)
    yield streams.Extent(is_finer=is_finer)


def _cut_back(
    parts: LossyParts, goal: _Goal, embedded_parts: list[EmbeddedPart], curve: ErrorCurve | None
) -> Parts | None:
    """Return the shortest cut that reaches the goal."""
    truncator = Truncator(embedded_parts)
    key = coders.pyramid.key_of(parts.peak * math.sqrt(goal.squared_error * _TYPICAL_NOISE))
    slope: float = _DECIBELS_PER_GROWTH
    if curve is not None:
        key = curve.key_at(goal.squared_error)
        slope = curve.decibels_per_growth(key, truncator.total_at(key), parts.peak)
    search = _search(truncator, truncator.total_at(key), slope, goal)
    return _least(parts, goal, functools.partial(_at_logarithm, truncator), search)


def _at_logarithm(truncator: Truncator, logarithm: float) -> Parts:
    return truncator.cut(round(math.expm1(logarithm)))


def _search(truncator: Truncator, guess: float, slope: float, goal: _Goal) -> Search:
    """Return a search over the logarithm of the streams' length."""
    lowest, guess, highest = map(math.log1p, (truncator.shortest, guess, truncator.longest))
    return Search(lowest, guess, highest, slope, goal.slack, _SIZE_RESOLUTION)


def _requantised(
    parts: LossyParts, goal: _Goal, plain_parts: list[EmbeddedPart], cut: Parts
) -> Parts | None:
    """Return streams that are made for this goal, given the plain ones and their cut."""

    def surplus(embedded_parts: list[EmbeddedPart]) -> float:
        whole = Truncator(embedded_parts).cut(math.inf)
        error = mean_error(parts, whole, goal.measure)
        return (decibels(error) - decibels(goal.error)) / _DECIBELS_PER_KEY

    key = Truncator(plain_parts).key_at(stream_bytes(cut))
    found = requantisation.requantised(parts, plain_parts, key, surplus)
    if found is None:
        return None
    truncator = Truncator(found)
    search = _search(truncator, truncator.longest, 2 * _DECIBELS_PER_GROWTH, goal)
    return _least(parts, goal, functools.partial(_at_logarithm, truncator), search)


def _aimed(parts: LossyParts, goal: _Goal) -> Parts | None:
    @functools.lru_cache(maxsize=4)
    def make(level: float) -> Parts:
        aim = Aim(error=parts.peak * 10 ** (-level / 20))
        return candidates.aimed(parts, [aim] * len(parts.numbers))

    level = decibels(goal.squared_error)
    if goal.measure is measures.squared_error:
        # The coder aims by itself; only holes or the rounding of floats can make it miss.
        search = Search(level, level, level + 60, 1, 0.1, 0.1)
    else:
        search = Search(level - 30, level, level + 60, 0.8, goal.slack, 0.02)
    return _least(parts, goal, make, search)
