"""Sends a tree by turns from two queues: child configurations, and bit planes of details."""

from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.tree import cells, details
from shared_codec.coders.tree.cells import Level, code_configuration
from shared_codec.coders.tree.details import DetailModel, code_plane
from shared_codec.coders.tree.header import WORK_PER_BIT, Header
from shared_codec.coders.tree.transform import CHILD_COUNT, DETAILS, Tree, root_height
from shared_codec.container.fields import varint
from shared_codec.entropy.context_sum import ContextSum, new_context_sum
from shared_codec.entropy.range_coder import (
    CERTAIN,
    RangeCoder,
    bits_spent,
    code_bit,
    exhausted,
    finish,
    is_exhausted,
    new_decoder,
    new_encoder,
)
from shared_codec.errors import DamagedError
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.progress import checkpoint
from shared_codec.kernels.structs import Struct, Structs

#: Bits that each queue may spend in a turn.
CONFIGURATION_BUDGET = 512
DETAIL_BUDGET = 256

_LEAST_VARIANCE = 1 << 17
_STEPS_PER_SLICE = 1 << 19
_SPARE_BYTES = 64
_GROWTH = 4

Grown = TypeVar("Grown", bound=NDArray[Any])


class _Queues(Struct):
    """How far the two queues have been served."""

    configuration_budget: int
    detail_budget: int
    cells_done: int  # Of this level; the others are the configuration queue.
    children: int  # Of those cells.
    nodes: int  # Configurations coded, over all levels.
    branches: int
    front: int  # The detail queue, a list linked through the branches; 0 if empty.
    back: int
    work: int  # Nodes served by either queue, times the channels.


class _Walk(NamedTuple):
    """A tree and how much of it is coded. A decoder's arrays grow with each level."""

    queues: _Queues
    planes: int
    configurations: NDArray[np.uint8]
    details: NDArray[np.int32]
    branches: Structs[details.Branch]


def encode_tree(tree: Tree, shape: tuple[int, int]) -> bytes:
    """Return the payload for a whole tree."""
    header = varint(tree.samples, tree.highest, *tree.root)
    detail_bits = tree.samples * len(tree.root) * (tree.highest.bit_length() + 2)
    capacity = len(tree.configurations) + detail_bits // 8 + _SPARE_BYTES
    while True:
        encoder = new_encoder(capacity)
        _code_tree(encoder, tree, shape)
        if not is_exhausted(encoder):
            return header + finish(encoder)
        capacity *= 4


def decode_tree(header: Header, complete: bool, shape: tuple[int, int]) -> Tree:
    """Return as much of the tree as the stream after a header holds."""
    samples, highest, root, stream = header
    no_details = np.zeros((0, DETAILS, len(root)), np.int32)
    tree = Tree(samples, highest, root, np.zeros(0, np.uint8), no_details)
    decoder = new_decoder(stream, complete)
    walk = _code_tree(decoder, tree, shape)
    if complete and is_exhausted(decoder):
        raise DamagedError("the file is damaged: its tree ends too early")
    known_details = walk.details[: walk.queues["branches"]]
    if is_exhausted(decoder):
        details.estimate_details(walk.branches, known_details)
    configurations = walk.configurations[: walk.queues["nodes"]]
    return tree._replace(configurations=configurations, details=known_details)


def _code_tree(coder: RangeCoder, tree: Tree, shape: tuple[int, int]) -> _Walk:
    """Code a tree in either direction, until it or the stream ends."""
    queues = _Queues.new()
    branches = details.Branch.zeros(len(tree.details) + 1)
    walk = _Walk(queues, tree.highest.bit_length(), tree.configurations, tree.details, branches)
    configuration_model = new_context_sum(cells.CONFIGURATION_TABLES, _LEAST_VARIANCE)
    detail_model = DetailModel(
        new_context_sum(details.SIGNIFICANCE_TABLES, _LEAST_VARIANCE),
        new_context_sum(details.REFINEMENT_TABLES, _LEAST_VARIANCE),
        new_context_sum(details.SIGN_TABLES, _LEAST_VARIANCE),
    )
    steps = max(_STEPS_PER_SLICE // len(tree.root), 1)
    level, count = None, 1
    for height in range(root_height(shape), -1, -1):
        level = _next_level(level, count if height else 0, height, shape)
        if height and coder.state["decoding"]:
            walk = _with_room(walk, count, tree.samples)
        queues["cells_done"] = queues["children"] = 0
        done = False
        while not done:
            done = _take_turns(coder, configuration_model, detail_model, walk, level, steps)
            leaves = int(queues["children"] - queues["cells_done"]) + count
            if leaves > tree.samples or (height == 0 and leaves < tree.samples):
                raise DamagedError("the file is damaged: its tree has the wrong number of samples")
            if is_exhausted(coder):
                return walk
            checkpoint()
        count = leaves
    return walk


def _next_level(parents: Level | None, count: int, height: int, shape: tuple[int, int]) -> Level:
    level = cells.new_level(count, height, shape)
    if parents is not None and count:
        end = len(parents.cells)
        for start in range(1, end, _STEPS_PER_SLICE):
            cells.link_children(
                parents.cells, level.cells, start, min(start + _STEPS_PER_SLICE, end)
            )
    return level


def _with_room(walk: _Walk, count: int, samples: int) -> _Walk:
    """Return a decoder's walk with room for `count` more nodes."""
    branches = int(walk.queues["branches"]) + count
    if branches > len(walk.details):
        branches = max(branches, min(_GROWTH * branches, samples))
        walk = walk._replace(
            details=_grown(walk.details, branches), branches=_grown(walk.branches, branches + 1)
        )
    return walk._replace(configurations=_grown(walk.configurations, walk.queues["nodes"] + count))


def _grown(array: Grown, length: int) -> Grown:
    larger = np.zeros((length, *array.shape[1:]), array.dtype)
    larger.view(np.uint8).ravel()[: array.nbytes] = array.view(np.uint8).ravel()
    return cast(Grown, larger)


@kernel
def _take_turns(
    coder: RangeCoder,
    configuration_model: ContextSum,
    detail_model: DetailModel,
    walk: _Walk,
    level: Level,
    steps: int,
) -> bool:
    """Serve the queues for some steps; tell whether the level (at height 0, the tree) is done."""
    queues = walk.queues
    for _ in range(steps):
        cells_wait = queues.cells_done + 1 < len(level.cells)
        if not cells_wait and (level.height > 0 or not queues.front):
            return True
        before = bits_spent(coder)
        if cells_wait and queues.configuration_budget > 0:
            _pay_for_work(coder, walk)
            _serve_configuration(coder, configuration_model, walk, level)
            queues.configuration_budget -= bits_spent(coder) - before
        elif queues.front and queues.detail_budget > 0:
            _pay_for_work(coder, walk)
            _serve_details(coder, detail_model, walk)
            queues.detail_budget -= bits_spent(coder) - before
        else:
            queues.configuration_budget = CONFIGURATION_BUDGET + min(queues.configuration_budget, 0)
            queues.detail_budget = DETAIL_BUDGET + min(queues.detail_budget, 0)
        if exhausted(coder):
            break
    return False


@inline
def _pay_for_work(coder: RangeCoder, walk: _Walk) -> None:
    walk.queues.work += walk.details.shape[2]
    if walk.queues.work > WORK_PER_BIT * (bits_spent(coder) + 1):
        code_bit(coder, CERTAIN // 2, 0)


@inline
def _serve_configuration(coder: RangeCoder, model: ContextSum, walk: _Walk, level: Level) -> None:
    queues = walk.queues
    cell = level.cells[queues.cells_done + 1]
    configuration = code_configuration(coder, model, level, cell, walk.configurations[queues.nodes])
    if exhausted(coder):
        return
    cell.configuration = walk.configurations[queues.nodes] = configuration
    cell.first_child = queues.children + 1
    queues.cells_done += 1
    queues.nodes += 1
    queues.children += CHILD_COUNT[configuration]
    if CHILD_COUNT[configuration] > 1:
        queues.branches += 1
        branch = walk.branches[queues.branches]
        branch.ancestor, branch.planes_left = cell.branch, walk.planes
        branch.height, branch.configuration = level.height, configuration
        cell.branch = queues.branches
        _enqueue(walk, queues.branches)


@inline
def _serve_details(coder: RangeCoder, model: DetailModel, walk: _Walk) -> None:
    number = walk.queues.front
    code_plane(coder, model, walk.branches, walk.details, number)
    if exhausted(coder):
        return
    branch = walk.branches[number]
    branch.planes_left -= 1
    # The top plane is nearly always empty, so a branch's first turn lasts for two planes.
    if branch.planes_left < walk.planes - 1 or not branch.planes_left:
        walk.queues.front = branch.next
        _enqueue(walk, number)


@inline
def _enqueue(walk: _Walk, number: int) -> None:
    """Put a branch at the back of the detail queue, unless it is wholly coded."""
    queues = walk.queues
    if not walk.branches[number].planes_left:
        return
    if queues.front:
        walk.branches[queues.back].next = number
    else:
        queues.front = number
    walk.branches[number].next = 0
    queues.back = number
