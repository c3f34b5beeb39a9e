"""Motion compensation: each frame of a group is predicted, block by block, from one or two others.

Blocks overlap, after Orchard and Sullivan, "Overlapped block motion compensation: an
estimation-theoretic approach". `compensation` makes the prediction, and `search` estimates the
vectors. docs/format/motion.md is the specification.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders import interval
from shared_codec.coders.motion.compensation import BLOCK_SIDE, WINDOW_BITS, accumulate, new_scratch
from shared_codec.coders.motion.search import MAX_VECTOR, find_halves, find_vectors, guides
from shared_codec.coders.planes import Planes, Shape
from shared_codec.container.fields import FieldReader, varint
from shared_codec.errors import DamagedError
from shared_codec.kernels.progress import checkpoint

#: A block takes 0, 1 or 2 halves from the second reference, and the rest from the first.
_HALVES = 2
_LINK_BITS = 64


class Link(NamedTuple):
    """How one frame follows from its references."""

    frame: int
    references: tuple[int, ...]
    vectors: NDArray[np.int32]  # (references, 2, block rows, block columns)
    halves: NDArray[np.int32]  # (block rows, block columns)


#: In the order of decoding: a link's references have no link, or an earlier one.
Motion = list[Link]


def in_sequence(frames: int) -> list[tuple[int, tuple[int, ...]]]:
    """Return each frame but the first with its references: the frame before it."""
    return [(frame, (frame - 1,)) for frame in range(1, frames)]


def by_halving(frames: int) -> Iterator[tuple[int, tuple[int, ...]]]:
    """Yield the last frame with the first as its reference, then each middle with both ends."""
    spans = [(0, frames - 1)]
    if frames > 1:
        yield frames - 1, (0,)
    for first, last in spans:
        if last - first > 1:
            middle = (first + last) // 2
            yield middle, (first, last)
            spans += [(first, middle), (middle, last)]


def estimate(planes: Planes, plan: Sequence[tuple[int, tuple[int, ...]]]) -> Motion:
    """Return a link for each (frame, references) of `plan`."""
    guide, motion = guides(planes[:, 1 if planes.shape[1] > 2 else 0]), []
    for frame, references in plan:
        others = tuple(guide[other] for other in references)
        vectors = np.stack([find_vectors(guide[frame], other) for other in others])
        halves = np.zeros(vectors.shape[2:], np.int32)
        if len(others) > 1:
            halves = find_halves(guide[frame], others, vectors)
        motion.append(Link(frame, references, vectors, halves))
        checkpoint()
    return motion


def predict(planes: Planes, link: Link) -> Planes:
    """Return the likeness (channels, h, w) of a frame, from its references in `planes`."""
    total, scratch = np.zeros(planes.shape[1:], np.int64), new_scratch()
    shares = (_HALVES - link.halves, link.halves)
    for reference, vectors, share in zip(link.references, link.vectors, shares, strict=False):
        for channel, plane in enumerate(planes[reference]):
            accumulate(total[channel], np.ascontiguousarray(plane), vectors, share, scratch)
    total += 1 << WINDOW_BITS
    return np.right_shift(
        total, WINDOW_BITS + 1, out=np.empty(total.shape, np.int32), casting="unsafe"
    )


def influences(motion: Motion, frames: int) -> NDArray[np.float64]:
    """Return the squared error that a unit error in each frame causes in all frames together."""
    reach = np.eye(frames)
    for link in motion:
        reach[link.frame] += reach[list(link.references)].mean(axis=0)
    return np.square(reach).sum(axis=0)


def worthwhile(planes: Planes, link: Link) -> Link | None:
    """Return the link, or one without motion if that does as well; None for unrelated frames."""
    frame = planes[link.frame]

    def bits(residual: Planes) -> float:
        return float(np.log2(np.abs(residual, dtype=np.float64) + 1).sum())

    # An interval layer takes only part of its prediction from the link, so halve the gain.
    moved = bits(frame - predict(planes, link)) + 2 * rough_bits(link)
    still = bits(frame - planes[link.references[0]])
    if min(moved, still) > bits(frame - np.roll(frame, (8, 8), axis=(1, 2))):
        return None
    return link if moved < still else link._replace(vectors=np.zeros_like(link.vectors))


def rough_bits(link: Link) -> float:
    """Return a generous estimate of the bits that a link takes."""
    changes = np.abs(np.diff(link.vectors, prepend=0))
    return float((1 + 2 * np.log2(1 + changes)).sum()) + _LINK_BITS


def encode(motion: Motion) -> bytes:
    """Return the payload of a motion record."""
    data, tables = varint(len(motion)), []
    for link in motion:
        data += varint(link.frame, len(link.references), *link.references)
        tables += [*link.vectors.reshape(-1, *link.halves.shape)]
        tables += [link.halves] * (len(link.references) - 1)
    # One tall plane, so that all fields share what the model learns.
    return data + interval.encode_table(np.concatenate(tables) + MAX_VECTOR)


def decode(payload: bytes, shape: Shape) -> Motion:
    """Undo `encode`."""
    reader, frames = FieldReader(payload), shape[0]
    plan = []
    for _ in range(reader.varint("the number of moved frames", frames - 1, 1)):
        frame, count = reader.varint("a frame", frames - 1), reader.varint("its references", 2, 1)
        plan.append((frame, tuple(reader.varint("a reference", frames - 1) for _ in range(count))))
    for place, (frame, references) in enumerate(plan):
        unknown = [later for later, _ in plan[place:]]
        if frame in unknown[1:] or any(reference in unknown for reference in references):
            raise DamagedError("the file is damaged: its frames refer to each other in a circle")
    rows, columns = -(-shape[2] // BLOCK_SIDE), -(-shape[3] // BLOCK_SIDE)
    counts = [3 * len(references) - 1 for _, references in plan]
    table = interval.decode_table(reader.rest(), (sum(counts) * rows, columns))
    fields = np.clip(table - MAX_VECTOR, -MAX_VECTOR, MAX_VECTOR).reshape(-1, rows, columns)
    motion = []
    for (frame, references), own in zip(plan, np.split(fields, np.cumsum(counts)), strict=False):
        vectors = own[: 2 * len(references)].reshape(-1, 2, rows, columns)
        halves = np.clip(own[-1], 0, _HALVES * (len(references) - 1))
        motion.append(Link(frame, references, vectors, halves))
    return motion
