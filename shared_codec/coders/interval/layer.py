"""One interval layer: the planes in turn, each guided by those before it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.interval.model import (
    AROUND,
    CAUSAL,
    FROM_CAUSAL,
    FROM_CENTRE,
    FROM_ZERO,
    HASH_ORDERS,
    MARGIN,
    SCALE_FEATURES,
    START_ERROR,
    Flat,
    Guide,
    GuideRules,
    Intervals,
    Learner,
    Rules,
    Workspace,
    new_learner,
)
from shared_codec.coders.interval.rows import Originals, code_rows
from shared_codec.coders.planes import FRACTION_BITS, Estimate, Planes
from shared_codec.entropy.range_coder import RangeCoder
from shared_codec.kernels.progress import slices

#: Given the planes known so far and a frame's number, returns its likeness in the frames before.
Predictor = Callable[[Planes, int], Planes | None]

_SAMPLES_PER_CALL = 1 << 20
_GREEN = 1
#: Channels from this one on share a learner, which bounds the memory that many channels take.
_LAST_OWN_LEARNER = 4
_DIGEST_MULTIPLIER = np.int32(0x01000193)


class Settings(NamedTuple):
    """What a layer's header holds."""

    lowest: int
    highest: int
    bound: int
    has_colour: bool
    bare: bool
    nested: bool
    hashed: bool
    wide: bool  # More taps, and weights for each phase.


@dataclass
class _Earlier:
    """What the last two channels offer to the next. Its arrays have margins.

    With those, a thin picture has seven times its size, so nothing is kept longer than needed.
    """

    changes: list[tuple[Flat, bool]] = field(default_factory=list)  # And whether each is green's.
    codes: list[Flat] = field(default_factory=list)
    green: tuple[Flat, Flat] | None = None  # Its estimates and codes, while red or blue is to come.
    errors: Flat | None = None
    outcomes: NDArray[np.uint8] | None = None

    def add(self, work: Workspace, shape: tuple[int, ...], is_green: bool) -> None:
        """Take a finished channel."""

        def with_new_margins(flat: Flat) -> Flat:
            return _padded(flat.reshape(shape)[MARGIN:-MARGIN, MARGIN:-MARGIN])

        self.errors = with_new_margins(work.errors).ravel()
        self.outcomes = work.outcomes
        self.changes = [*self.changes[-1:], (with_new_margins(work.guides[0]), is_green)]
        self.codes = [*self.codes[-1:], work.codes]
        self.green = (work.estimates, work.codes) if is_green else self.green


def results(known: Intervals) -> Planes:
    """Return the codes nearest to the estimate that keep every bound."""
    nearest = Estimate(known.estimate, FRACTION_BITS).rounded()
    return np.clip(nearest, known.upper - known.bound, known.lower + known.bound, out=nearest)


def code_layer(
    coder: RangeCoder,
    settings: Settings,
    known: Intervals,
    truth: Planes,
    skip: NDArray[np.bool_] | None,
    predictor: Predictor | None,
) -> bool:
    """Code all planes and update `known`; return False if the coder runs out."""
    width = truth.shape[-1]
    rules = Rules(
        *(width, width + 2 * MARGIN, settings.lowest, settings.highest, settings.bound),
        *map(int, (settings.bare, settings.nested, settings.hashed, settings.wide)),
    )
    skipped = np.broadcast_to(False if skip is None else skip, truth.shape)
    for place, learner, work in _planes(settings, known, predictor):
        plane = Intervals(*(array[place] for array in known))
        samples = Originals(truth[place], np.array(skipped[place], order="C"))
        for rows in slices(len(samples.truth), _SAMPLES_PER_CALL // width):
            if not code_rows(coder, rules, learner, work, plane, samples, rows):
                return False
        del work  # Or two would be in memory at once.
    return True


def _planes(
    settings: Settings, known: Intervals, predictor: Predictor | None
) -> Iterator[tuple[tuple[int, int], Learner, Workspace]]:
    """Yield the frame and channel of each plane, with its model. Code it before the next."""
    frames, channels, height, width = known.estimate.shape
    order = [_GREEN, 0, *range(2, channels)] if settings.has_colour else range(channels)
    shape = height + 2 * MARGIN, width + 2 * MARGIN
    learners: dict[tuple[int, int], Learner] = {}
    for frame in range(frames):
        priors = None if settings.bare else known.estimate[frame].copy()
        likeness = predictor(known.estimate, frame) if predictor and frame else None
        earlier = _Earlier()
        for turn, channel in enumerate(order):
            guides, prior = _choose_guides(settings, channel, priors, likeness, earlier, shape)
            old_errors = known.error[frame, channel] if settings.nested else None
            if likeness is not None:
                old_errors = known.error[frame - 1, channel]
            name = (min(turn, _LAST_OWN_LEARNER), sum(len(guide.taps) for guide in guides))
            if name not in learners:
                learners[name] = new_learner(guides, settings.hashed)
            is_last = turn + 1 == channels
            earlier.changes = [] if is_last else earlier.changes[-1:]
            earlier.green = earlier.green if turn < len("RGB") else None
            work = _new_workspace(guides, prior, earlier, old_errors)
            earlier.codes = [] if is_last else earlier.codes[-1:]
            del prior
            yield (frame, channel), learners[name], work
            if not is_last:
                earlier.add(work, shape, settings.has_colour and channel == _GREEN)
            del work


def _padded(plane: NDArray[np.int32]) -> NDArray[np.int32]:
    """Repeat a plane's edges. For many small planes, `numpy.pad` would take half of all time."""
    padded = np.empty((len(plane) + 2 * MARGIN, plane.shape[1] + 2 * MARGIN), plane.dtype)
    rows = padded[MARGIN:-MARGIN]
    rows[:, MARGIN:-MARGIN], rows[:, :MARGIN], rows[:, -MARGIN:] = (
        plane,
        plane[:, :1],
        plane[:, -1:],
    )
    padded[:MARGIN], padded[-MARGIN:] = rows[0], rows[-1]
    return padded


def _own_domain(settings: Settings, planes: Planes, channel: int) -> NDArray[np.int32]:
    """Return a channel with margins, less green if it is red or blue."""
    is_difference = settings.has_colour and channel in (0, 2)
    return _padded(planes[channel] - planes[_GREEN] if is_difference else planes[channel])


def _choose_guides(
    settings: Settings,
    channel: int,
    priors: Planes | None,
    likeness: Planes | None,
    earlier: _Earlier,
    shape: tuple[int, int],
) -> tuple[list[Guide], int | NDArray[np.int32]]:
    """Return the guides of a plane; and its prior, which is a number or one of their planes."""
    change = np.broadcast_to(np.int32(0), shape)
    reference = FROM_CAUSAL if settings.bare else FROM_ZERO
    start = (0.3, 0.3, -0.3, 0.1) if settings.bare else (0.2, 0.2) * settings.nested
    around = AROUND[: 9 if settings.wide else 5]
    guides = [Guide(change, CAUSAL[: 22 if settings.wide else 12], reference, start=start)]
    guides += [
        Guide(plane, around, reference, shift=is_green) for plane, is_green in earlier.changes
    ]
    if likeness is not None:
        taps = AROUND[: 13 if settings.wide else 9]
        guides.append(Guide(_own_domain(settings, likeness, channel), taps, FROM_CAUSAL))
    if priors is None:
        middle = settings.lowest + settings.highest << FRACTION_BITS - 1
        is_difference = settings.has_colour and channel in (0, 2)
        return guides, 0 if is_difference else middle
    prior = _own_domain(settings, priors, channel)
    guides.append(Guide(prior, AROUND[1:9], FROM_CENTRE, 1, 1, (0.4,) * 4 * settings.nested))
    for other in range(3 if settings.has_colour and channel < 3 else 0):
        if other != channel:
            curvature = _curvature(_own_domain(settings, priors, other))
            guides.append(Guide(curvature, AROUND[:1], FROM_ZERO, 4, 3 + (other == _GREEN)))
    return guides, prior


def _curvature(plane: NDArray[np.int32]) -> NDArray[np.int32]:
    result = -4 * plane
    result[1:-1, 1:-1] += plane[:-2, 1:-1] + plane[2:, 1:-1] + plane[1:-1, :-2] + plane[1:-1, 2:]
    return result


def _new_workspace(
    guides: list[Guide],
    prior: int | NDArray[np.int32],
    earlier: _Earlier,
    old_errors: NDArray[np.int32] | None,
) -> Workspace:
    """Return the working planes of a channel. This empties `guides`."""
    (_, stride), size = guides[0].plane.shape, guides[0].plane.size
    ends = np.cumsum([len(guide.taps) for guide in guides])
    groups = [(end, *guide[2:5]) for end, guide in zip(ends, guides, strict=True)]
    taps = np.array([row * stride + column for guide in guides for row, column in guide.taps])
    is_prior = [guide.plane is prior for guide in guides]
    planes = np.ascontiguousarray(np.stack([guide.plane for guide in guides])).reshape(-1, size)
    guides.clear()
    zeros = np.zeros(size, np.int32)
    if isinstance(prior, int):
        prior = zeros + prior if prior else zeros
    else:
        prior = planes[is_prior.index(True)]
    digest = earlier.codes[-1] if earlier.codes else zeros
    if len(earlier.codes) > 1:
        digest = earlier.codes[0] * _DIGEST_MULTIPLIER
        digest += earlier.codes[1]
    green, green_codes = earlier.green or (zeros, zeros)
    return Workspace(
        guides=planes,
        groups=GuideRules.table(groups),
        taps=taps,
        prior=prior,
        green=green,
        green_codes=green_codes,
        estimates=np.zeros(size, np.int32),
        codes=np.zeros(size, np.int32),
        earlier_codes=digest,
        errors=np.full(size, START_ERROR, np.int32),
        earlier_errors=zeros if earlier.errors is None else earlier.errors,
        old_errors=zeros if old_errors is None else _padded(old_errors).ravel(),
        outcomes=np.zeros(size, np.uint8) if earlier.outcomes is None else earlier.outcomes,
        column_errors=np.full(stride + 2, START_ERROR, np.int32),
        hashes=np.zeros(HASH_ORDERS, np.uint32),
        features=np.zeros(ends[-1], np.int32),
        scale_features=np.zeros(SCALE_FEATURES, np.int32),
    )
