"""What each weight of a band applies to, its default, and the changes that the stream sends."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.fast.layout import ERRORS, Flat, Level, Workspace, is_difference
from shared_codec.coders.fast.taps import (
    ANCHORS,
    ERROR_TAPS,
    FIRST_ERROR,
    FRAME_BEFORE,
    NEAREST_TAPS,
    OWN_TAPS,
    REFERENCE_TAPS,
    REFERENCES,
    SKEW,
    SPREAD,
    TAPS,
    WEIGHTS,
)
from shared_codec.entropy.rans.stream import Stream, code_parameters
from shared_codec.kernels.arithmetic import fold_number, unfold_number
from shared_codec.kernels.decorators import inline, kernel

#: Read-only, (is a coarser level, role of the channel, coded band, WEIGHTS).
Defaults = NDArray[np.int16]

#: The two weighted sums. The second's weights change by twos.
PREDICTOR, SCALE = range(2)
#: The offset of a weight whose reference does not exist. That weight stays 0.
ABSENT = 1 << 62


@inline
def _tap_offset(level: Level, band: int, tap: int) -> int:
    found = TAPS[band - 1, tap]
    return found[0] * level.sheet + found[1] * level.stride + found[2]


@kernel
def place_taps(work: Workspace, level: Level, band: int, frame: int, channel: int) -> None:
    """Fill in the offsets of a plane."""
    offsets, errors = work.offsets[channel], ERRORS * level.sheet
    offsets[:] = ABSENT
    offsets[SKEW] = offsets[SPREAD:] = 0
    for tap in range(OWN_TAPS):
        offsets[tap] = _tap_offset(level, band, tap)
    for tap in range(ERROR_TAPS):
        offsets[FIRST_ERROR + tap] = errors + offsets[tap]
    for reference in range(REFERENCES):
        if frame > 0 if reference == FRAME_BEFORE else channel > reference:
            back = (work.channels if reference == FRAME_BEFORE else reference + 1) * level.plane
            first = OWN_TAPS + reference * REFERENCE_TAPS
            offsets[first] = band * level.sheet - back
            offsets[FIRST_ERROR + ERROR_TAPS + reference] = errors + offsets[first]
            for tap in range(NEAREST_TAPS):
                offsets[first + 1 + tap] = offsets[tap] - back


@inline
def load_defaults(work: Workspace, defaults: Defaults, level: int, band: int) -> None:
    """Give all channels their default weights."""
    for channel in range(work.channels):
        role = channel if is_difference(work.settings, channel) else 0
        for index in range(WEIGHTS):
            work.weights[channel, index] = defaults[min(level, 1), role, band - 1, index]


@inline
def list_free(offsets: NDArray[np.int64], which: int, free: Flat) -> int:
    """List the weights of a sum that a stream may change, and return their number."""
    count = 0
    for index in range(FIRST_ERROR, WEIGHTS) if which == SCALE else range(FIRST_ERROR):
        if offsets[index] != ABSENT and (index >= SKEW or ANCHORS[index] != index):
            free[count] = index
            count += 1
    return count


@inline
def code_changes(
    stream: Stream, weights: Flat, which: int, free: Flat, changes: Flat, is_changed: bool
) -> None:
    """Code whether the `free` weights change, and if so by how many units; and change them."""
    numbers = stream.parameters
    numbers[0] = is_changed
    code_parameters(stream, 1)
    if numbers[0] == 0:
        return
    for place in range(len(free)):
        numbers[place] = fold_number(changes[place])
    code_parameters(stream, len(free))
    for place in range(len(free)):
        change = unfold_number(numbers[place]) << which
        weights[free[place]] += change
        if free[place] < SKEW:
            weights[ANCHORS[free[place]]] -= change
