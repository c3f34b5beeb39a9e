"""The passes over the sheared bands, a row of groups at a time."""

from numpy import uint64 as unsigned

from shared_codec.coders.pyramid.vector import model, symbols
from shared_codec.coders.pyramid.vector.layout import BLOCK_ROWS, GROUP, Sheared
from shared_codec.coders.pyramid.vector.model import THRESHOLD
from shared_codec.coders.pyramid.vector.schedule import LIKELY, Pass
from shared_codec.coders.pyramid.vector.work import (
    BONUS,
    COLUMN,
    INSIDE,
    SLIP,
    SLIPS,
    SYMBOL,
    WAITING,
    Sheet,
    Work,
)
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import LANE_NUMBERS, load_shorts, store, true_lanes
from shared_codec.kernels.structs import Structs

#: After so many groups a stream opens its states anew, which bounds the encoder's notes.
RESTART_GROUPS = 1 << 18
#: A new block must hold a 1. Until it shows one, its scale gains this, over the rows that are left.
_URGE = 160
#: The weights move after so many sampled groups. Sampling thins with age, to every seventh group.
_LESSON_GROUPS, _THINNING_BITS, _MOST_GAP = 8, 7, 7


@kernel
def decode_passes(work: Work, bands: Structs[Sheared], passes: Structs[Pass]) -> tuple[int, bool]:
    """Decode up to a restart. Return how many passes are done, and whether a stream has run out."""
    for done, current in enumerate(passes):
        cursor = work.cursors[current.stream]
        if cursor.groups >= RESTART_GROUPS:
            return done, False
        if not (
            symbols.open_sets(work, current)
            and _code_pass(work, bands[current.band], current, True)
        ):
            return done, True
    return len(passes), False


@kernel
def note_passes(
    work: Work, bands: Structs[Sheared], passes: Structs[Pass], budget: int
) -> tuple[int, int]:
    """Note symbols up to a restart, or until they cost more than a budget that is not negative.

    Return how many passes are done, and their cost if there is a budget.
    """
    spent = 0
    for done, current in enumerate(passes):
        cursor = work.cursors[current.stream]
        if cursor.groups >= RESTART_GROUPS or 0 <= budget < spent:
            return done, spent
        current.opened, current.first_note = cursor.sets, cursor.position
        _code_pass(work, bands[current.band], current, False)
        current.last_note = cursor.position
        spent += symbols.cost(work, current) if budget >= 0 else 0
    return len(passes), spent


@inline
def _code_pass(work: Work, band: Sheared, current: Pass, is_decoding: bool) -> bool:
    """Code one pass, and tell whether its stream lasted."""
    desk, weights, kind, plane = work.desk, work.weights, current.kind, current.plane
    starts, ages = weights.starts[band.role, kind], weights.ages[band.stream, band.role]
    changes = weights.changes[band.stream, band.role, weights.memory_of_kind[kind]]
    model.learn(desk, starts, changes, 0)  # The sums are 0, so this only spreads the weights.
    turn = lesson = gathered = 0
    for top in range(0, band.height, BLOCK_ROWS):
        count, waiting = _list_groups(work, band, kind, top)
        bottom = min(top + BLOCK_ROWS, band.height)
        for row in range(top, bottom if count else top):
            here = band.origin + row * band.stride
            above = band.parent + (row >> 1) * band.parent_stride
            waiting = _urge(desk, waiting, bottom - row, row == top)
            model.predict(work, band, here, above, count, plane, kind)
            reached = (
                symbols.read(work, current, count, turn)
                if is_decoding
                else symbols.note(work, current, count, here)
            )
            while lesson < turn + reached:
                model.add_gradients(work, band, here, above, SLIPS + SLIP * (lesson - turn))
                lesson = lesson + min(ages[kind] >> _THINNING_BITS | 1, _MOST_GAP)
                gathered = gathered + 1
                if gathered == _LESSON_GROUPS:
                    model.learn(desk, starts, changes, ages[kind])
                    ages[kind], gathered = ages[kind] + gathered, 0
            if kind == LIKELY:  # Each constant gives a loop of its own.
                model.record(work, here, reached, plane, True)
            else:
                model.record(work, here, reached, plane, False)
            band.plane, turn = plane, turn + count
            if reached < count:
                return False
    model.learn(desk, starts, changes, ages[kind])
    cursor = work.cursors[current.stream]
    ages[kind] = ages[kind] + gathered
    cursor.groups = cursor.groups + turn
    cursor.sets = current.sets
    return True


@inline
def _list_groups(work: Work, band: Sheared, kind: int, top: int) -> tuple[int, int]:
    """Give a slip to each active block of a row of blocks; return their number, and of new ones."""
    desk, slip, waiting = work.desk, SLIPS, 0
    sizes = band.map + top // BLOCK_ROWS * band.map_stride
    for block in range(-(-band.width // GROUP)):
        size = int(work.sheets[unsigned(sizes + block)]) if band.map else 2 * THRESHOLD
        desk[unsigned(slip + COLUMN)], desk[unsigned(slip + BONUS)] = GROUP * block, 0
        desk[unsigned(WAITING + waiting)] = slip
        store(desk, slip + INSIDE, load_shorts(LANE_NUMBERS, 0) < band.width - GROUP * block)
        waiting += (THRESHOLD <= size < 2 * THRESHOLD) & (kind != LIKELY)
        slip += SLIP * (size >= THRESHOLD)
    return (slip - SLIPS) // SLIP, waiting


@inline
def _urge(desk: Sheet, waiting: int, rows_left: int, is_first: bool) -> int:
    """Raise the scale in the new blocks that have shown no 1 so far; return how many those are."""
    kept = 0
    for listed in range(waiting):
        slip = desk[unsigned(WAITING + listed)]
        waits = is_first | (true_lanes(load_shorts(desk, slip + SYMBOL)) == 0)
        desk[unsigned(slip + BONUS)] = unsigned(_URGE) // unsigned(rows_left) * unsigned(waits)
        desk[unsigned(WAITING + kept)] = slip
        kept += waits
    return kept
