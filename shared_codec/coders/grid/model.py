"""The model of one level of the quadtrees, for both directions.

A *plane* is one channel of one frame. A *cell* lies between four vertices of the coarser level and
is named after its top left one. If it is split, it gains three vertices, on its top side, on its
left side and in its centre; those on its other sides belong to its neighbours.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.entropy.context_sum import ContextSum, Table, code_summed_bit, new_context_sum
from shared_codec.entropy.range_coder import RangeCoder, code_uniform, exhausted
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import bit_length

_SIZES = 12  # Classes of magnitude.
_TRENDS = 5  # Classes of a signed number.
_KINDS = 4
_ROOT, _TOP, _LEFT, _CENTRE = range(_KINDS)
_LEVEL_GROUPS = 3
_GROUPS = 4 * _LEVEL_GROUPS
_MAX_LENGTH = 27  # Bits of a magnitude.
_LENGTHS = 8  # Longer magnitudes share their contexts.
# The questions that are asked. Each length has two: whether it is exceeded, and its second bit.
_SPLIT, _SIGN, _LONGER = range(3)
_SECOND_BIT = _LONGER + _LENGTHS
_QUESTIONS = _SECOND_BIT + _LENGTHS
_CONTEXTS = _SIZES * _SIZES
_VARIANCES = (256, 64, 48, 48)
_LEAST_VARIANCE = 1 << 13


class Level(NamedTuple):
    """One level of all planes. A decoder fills in `splits` and `numbers`, which start as 0."""

    splits: NDArray[np.uint8]  # (planes, cell rows, cell columns)
    numbers: NDArray[np.int32]  # (planes, rows, columns): the corrections, in steps.
    steps: NDArray[np.int64]  # (planes,)
    groups: NDArray[np.int64]  # (planes,): from `group_of`.
    guides: NDArray[np.int64]  # (planes,): an earlier plane that is likely to be similar, or -1.
    coarse: NDArray[np.int32]  # Like `splits`: the values of the coarser level.
    coarse_splits: NDArray[np.uint8]
    coarse_numbers: NDArray[np.int32]
    is_root: bool


def group_of(
    level: int, later_frame: NDArray[np.bool_], later_channel: NDArray[np.bool_]
) -> NDArray[np.int64]:
    """Return the context that tells kinds of plane and the finest levels apart."""
    return (2 * later_frame + later_channel) * _LEVEL_GROUPS + min(level, _LEVEL_GROUPS - 1)


def new_model() -> ContextSum:
    """Return the model that all levels share."""
    tables = [Table(_QUESTIONS * _CONTEXTS, variance) for variance in _VARIANCES]
    return new_context_sum(tables, _LEAST_VARIANCE)


@kernel
def code_rows(coder: RangeCoder, model: ContextSum, level: Level, start: int, stop: int) -> None:
    """Code a range of the rows of cells of all planes, or up to the coder's exhaustion."""
    _, rows, columns = level.splits.shape
    for index in range(start, stop):
        plane, row = divmod(index, rows)
        for column in range(columns):
            if not level.coarse_splits[plane, row >> 1, column >> 1]:
                continue
            contexts = _split_contexts(level, plane, row, column)
            split = _ask(coder, model, _SPLIT, contexts, int(level.splits[plane, row, column] != 0))
            level.splits[plane, row, column] = split
            for kind in range(_ROOT if level.is_root else _TOP, _KINDS if split else 0):
                y, x = 2 * row + (kind >> 1), 2 * column + (kind & 1)
                if y < level.numbers.shape[1] and x < level.numbers.shape[2]:
                    number = _code_vertex(coder, model, level, plane, y, x)
                    if exhausted(coder):
                        return
                    level.numbers[plane, y, x] = number
            if exhausted(coder):
                return


@inline
def _ask(coder: RangeCoder, model: ContextSum, question: int, contexts: tuple, bit: int) -> int:
    first = question * _CONTEXTS
    places = first + contexts[0], first + contexts[1], first + contexts[2], first + contexts[3]
    return _code_at(coder, model, places, bit)


@kernel
def _code_at(coder: RangeCoder, model: ContextSum, places: tuple, bit: int) -> int:
    return code_summed_bit(coder, model, places, bit)


@inline
def _at(array: NDArray[Any], plane: int, y: int, x: int) -> int:
    """Return an entry, or 0 outside the array."""
    if plane < 0 or not (0 <= y < array.shape[1] and 0 <= x < array.shape[2]):
        return 0
    return int(np.int64(array[np.uint64(plane), np.uint64(y), np.uint64(x)]))


@inline
def _size(amount: int) -> int:
    """Return the class of a non-negative amount; there are about two for each doubling."""
    capped = min(amount, 1 << _SIZES)
    return min(bit_length(capped * (capped + 1) >> 1), _SIZES - 1)


@inline
def _cell_sum(numbers: NDArray[np.int32], plane: int, y: int, x: int) -> int:
    """Return the sum of the magnitudes at the four corners of a square of vertices."""
    total = 0
    for corner in range(4):
        total += abs(_at(numbers, plane, y + (corner >> 1), x + (corner & 1)))
    return total


@inline
def _bend(level: Level, plane: int, row: int, column: int, down: int, right: int) -> int:
    """Return by how much a cubic through the coarser level passes above the middle of a side.

    The unit is an eighth of a step.
    """
    _, rows, columns = level.coarse.shape
    total = 0
    for along in range(-1, 3):
        y, x = clamp(row + along * down, 0, rows - 1), clamp(column + along * right, 0, columns - 1)
        value = level.coarse[np.uint64(plane), np.uint64(y), np.uint64(x)]
        total += value if 0 <= along <= 1 else -value
    return int(np.sign(total)) * (abs(total) // (2 * level.steps[plane]))


@inline
def _split_contexts(level: Level, plane: int, row: int, column: int) -> tuple[int, int, int, int]:
    splits, guide = level.splits, level.guides[plane]
    left, above = _at(splits, plane, row, column - 1), _at(splits, plane, row - 1, column)
    diagonal = _at(splits, plane, row - 1, column - 1) + _at(splits, plane, row - 1, column + 1)
    around = 3 * (left + 2 * above) + diagonal
    beside = _cell_sum(level.numbers, plane, 2 * row, 2 * column - 2)
    beside += _cell_sum(level.numbers, plane, 2 * row - 2, 2 * column)
    bend = abs(_bend(level, plane, row, column, 0, 1)) + abs(_bend(level, plane, row, column, 1, 0))
    corners = _cell_sum(level.coarse_numbers, plane, row, column)
    guided = _at(splits, guide, row, column) + _cell_sum(level.numbers, guide, 2 * row, 2 * column)
    place = 2 * (row & 1) + (column & 1)
    onward = _at(level.coarse_splits, plane, row >> 1, column + 1 >> 1)
    onward += _at(level.coarse_splits, plane, row + 1 >> 1, column >> 1)
    return (
        around * _SIZES + 3 * place + onward,
        _size(beside) * _SIZES + _size(bend),
        _size(corners) * _SIZES + around,
        _size(guided) * _SIZES + level.groups[plane],
    )


@inline
def _trend(number: int) -> int:
    return clamp(number + _TRENDS // 2, 0, _TRENDS - 1)


@inline
def _code_vertex(
    coder: RangeCoder, model: ContextSum, level: Level, plane: int, y: int, x: int
) -> int:
    numbers, guide, group = level.numbers, level.guides[plane], level.groups[plane]
    row, column, down, right = y >> 1, x >> 1, y & 1, x & 1
    kind = 2 * down + right
    left, above = _at(numbers, plane, y, x - 2), _at(numbers, plane, y - 2, x)
    # The two nearest known vertices of other kinds.
    if kind == _CENTRE:
        first, second = _at(numbers, plane, y - 1, x), _at(numbers, plane, y, x - 1)
    elif kind == _LEFT:
        first, second = _at(numbers, plane, y - 1, x + 1), _at(numbers, plane, y, x - 1)
    else:
        first, second = _at(numbers, plane, y - 1, x), _at(numbers, plane, y - 1, x + 1)
    bend = right * _bend(level, plane, row, column, 0, 1)
    bend += down * _bend(level, plane, row, column, 1, 0)
    guided = _at(numbers, guide, y, x)
    along, across = (above, left) if kind == _TOP else (left, above)
    near = abs(first) + abs(second)
    wide = abs(_at(numbers, plane, y - 2, x - 2)) + abs(_at(numbers, plane, y - 2, x + 2))
    wide += _cell_sum(level.coarse_numbers, plane, row, column)
    contexts = (
        _size(2 * abs(along) + abs(across) + 2 * near + (wide >> 1)) * _SIZES + kind,
        _size(abs(bend)) * _SIZES + _size(near),
        _size(abs(along)) * _SIZES + _size(wide),
        _size(abs(guided)) * _SIZES + group,
    )
    number = int(np.int64(numbers[plane, y, x]))
    magnitude = _code_magnitude(coder, model, contexts, abs(number))
    if not magnitude:
        return 0
    contexts = (
        (_trend(along) * _TRENDS + _trend(across)) * _KINDS + kind,
        (_trend(first) * _TRENDS + _trend(second)) * _KINDS + kind,
        (2 * _size(abs(bend)) + int(bend < 0)) * _KINDS + kind,
        _trend(guided) * _GROUPS + group,
    )
    return -magnitude if _ask(coder, model, _SIGN, contexts, int(number < 0)) else magnitude


@inline
def _code_magnitude(coder: RangeCoder, model: ContextSum, contexts: tuple, magnitude: int) -> int:
    """Code the number of bits in unary, then the bit after the leading one, then the rest raw."""
    length = 0
    while length < _MAX_LENGTH:
        question = _LONGER + min(length, _LENGTHS - 1)
        if not _ask(coder, model, question, contexts, int(magnitude >> length != 0)):
            break
        length += 1
    if length < 2:
        return length
    rest = length - 2
    second = _ask(
        coder, model, _SECOND_BIT + min(rest, _LENGTHS - 1), contexts, magnitude >> rest & 1
    )
    return (2 + second << rest) + code_uniform(coder, 1 << rest, magnitude & (1 << rest) - 1)
