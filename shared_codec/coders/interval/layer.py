"""One interval layer: the planes in turn, each guided by those before it."""

from collections.abc import Callable, Iterator, Sequence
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
from shared_codec.kernels.progress import Report, slices, stages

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


class _Finished(NamedTuple):
    """What a coded plane offers to the next channels. Its arrays have margins."""

    change: NDArray[np.int32]
    estimate: NDArray[np.int32]
    codes: NDArray[np.int32]
    errors: NDArray[np.int32]
    outcomes: NDArray[np.uint8]
    is_green: bool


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
    report: Report,
) -> bool:
    """Code all planes and update `known`; return False if the coder runs out."""
    width = truth.shape[-1]
    rules = Rules(
        *(width, width + 2 * MARGIN, settings.lowest, settings.highest, settings.bound),
        *map(int, (settings.bare, settings.nested, settings.hashed, settings.wide)),
    )
    skipped = np.broadcast_to(False if skip is None else skip, truth.shape)
    shares = stages(truth.shape[0] * truth.shape[1], report)
    for place, learner, work in _planes(settings, known, predictor):
        plane = Intervals(*(array[place] for array in known))
        samples = Originals(truth[place], np.array(skipped[place], order="C"))
        for rows in slices(len(samples.truth), _SAMPLES_PER_CALL // width, next(shares)):
            if not code_rows(coder, rules, learner, work, plane, samples, rows):
                return False
    return True


def _planes(
    settings: Settings, known: Intervals, predictor: Predictor | None
) -> Iterator[tuple[tuple[int, int], Learner, Workspace]]:
    """Yield the frame and channel of each plane, with its model. Code it before the next."""
    frames, channels, height, width = known.estimate.shape
    order = [_GREEN, 0, *range(2, channels)] if settings.has_colour else range(channels)
    learners: dict[tuple[int, int], Learner] = {}
    for frame in range(frames):
        priors = None if settings.bare else known.estimate[frame].copy()
        likeness = predictor(known.estimate, frame) if predictor and frame else None
        finished: list[_Finished] = []
        for turn, channel in enumerate(order):
            guides, prior = _choose_guides(
                settings, channel, priors, likeness, finished, (height, width)
            )
            old_errors = known.error[frame, channel] if settings.nested else None
            if likeness is not None:
                old_errors = known.error[frame - 1, channel]
            is_difference = settings.has_colour and turn in (1, 2)
            work = _new_workspace(guides, prior, finished, is_difference, old_errors)
            name = (min(turn, _LAST_OWN_LEARNER), len(work.features))
            if name not in learners:
                learners[name] = new_learner(guides, settings.hashed)
            yield (frame, channel), learners[name], work
            if turn + 1 < channels:
                is_green = settings.has_colour and channel == _GREEN
                finished = [*finished[-1:], _finish(work, prior.shape, is_green)]


def _padded(plane: NDArray[np.int32]) -> NDArray[np.int32]:
    return np.pad(plane, MARGIN, mode="edge")


def _own_domain(settings: Settings, planes: Planes, channel: int) -> NDArray[np.int32]:
    """Return a channel with margins, less green if it is red or blue."""
    is_difference = settings.has_colour and channel in (0, 2)
    return _padded(planes[channel] - planes[_GREEN] if is_difference else planes[channel])


def _choose_guides(
    settings: Settings,
    channel: int,
    priors: Planes | None,
    likeness: Planes | None,
    finished: Sequence[_Finished],
    size: tuple[int, int],
) -> tuple[list[Guide], NDArray[np.int32]]:
    """Return the guides of a plane, and its prior."""
    height, width = size
    change = np.zeros((height + 2 * MARGIN, width + 2 * MARGIN), np.int32)
    reference = FROM_CAUSAL if settings.bare else FROM_ZERO
    start = (0.3, 0.3, -0.3, 0.1) if settings.bare else (0.2, 0.2) * settings.nested
    around = AROUND[: 9 if settings.wide else 5]
    guides = [Guide(change, CAUSAL[: 22 if settings.wide else 12], reference, start=start)]
    guides += [Guide(last.change, around, reference, shift=last.is_green) for last in finished]
    if likeness is not None:
        taps = AROUND[: 13 if settings.wide else 9]
        guides.append(Guide(_own_domain(settings, likeness, channel), taps, FROM_CAUSAL))
    if priors is None:
        middle = settings.lowest + settings.highest << FRACTION_BITS - 1
        is_difference = settings.has_colour and channel in (0, 2)
        return guides, change if is_difference else change + middle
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
    guides: Sequence[Guide],
    prior: NDArray[np.int32],
    finished: Sequence[_Finished],
    is_difference: bool,
    old_errors: NDArray[np.int32] | None,
) -> Workspace:
    stride, zeros = prior.shape[1], np.zeros(prior.size, np.int32)
    ends = np.cumsum([len(guide.taps) for guide in guides])
    groups = [(end, *guide[2:5]) for end, guide in zip(ends, guides, strict=True)]
    digest = zeros
    for last in finished:
        digest = digest * _DIGEST_MULTIPLIER + last.codes.ravel()
    return Workspace(
        guides=np.stack([guide.plane.ravel() for guide in guides]),
        groups=GuideRules.table(groups),
        taps=np.array([row * stride + column for guide in guides for row, column in guide.taps]),
        prior=prior.ravel(),
        green=finished[0].estimate.ravel() if is_difference else zeros,
        green_codes=finished[0].codes.ravel() if is_difference else zeros,
        estimates=np.zeros(prior.size, np.int32),
        codes=np.zeros(prior.size, np.int32),
        earlier_codes=digest,
        errors=np.full(prior.size, START_ERROR, np.int32),
        earlier_errors=finished[-1].errors.ravel() if finished else zeros,
        old_errors=zeros if old_errors is None else _padded(old_errors).ravel(),
        outcomes=finished[-1].outcomes if finished else np.zeros(prior.size, np.uint8),
        column_errors=np.full(stride + 2, START_ERROR, np.int32),
        hashes=np.zeros(HASH_ORDERS, np.uint32),
        features=np.zeros(ends[-1], np.int32),
        scale_features=np.zeros(SCALE_FEATURES, np.int32),
    )


def _finish(work: Workspace, shape: tuple[int, ...], is_green: bool) -> _Finished:
    def with_new_margins(flat: NDArray[np.int32]) -> NDArray[np.int32]:
        return _padded(flat.reshape(shape)[MARGIN:-MARGIN, MARGIN:-MARGIN])

    change, errors = with_new_margins(work.guides[0]), with_new_margins(work.errors)
    return _Finished(change, work.estimates, work.codes, errors, work.outcomes, is_green)
