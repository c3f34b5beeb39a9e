"""Adds a picture's values to a file, bit by bit and without carries, where its spans say.

Doing so to the original leaves zeros in the place of its pixels. Doing so again brings them back.
"""

import math
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.original import (
    BITS,
    COUNT,
    FLIPPED,
    IS_BIG_ENDIAN,
    OFFSET,
    START,
    STEP,
    STRIDE,
    Scaling,
    along_axes,
)
from shared_codec.kernels import progress
from shared_codec.pictures.mapped import taken
from shared_codec.pictures.strips import blocks

#: One read and write of the file takes at most the first, and skips no gap below the second.
_LONGEST_STRETCH_BITS, _SHORTEST_GAP_BITS = 8 << 21, 8 << 15
_WHOLE_BYTES = (8, 16, 32, 64)


def toggle(file: IO[bytes], array: Any, spans: NDArray[np.int64], scaling: Scaling | None) -> None:
    """Add the values of any array that can be sliced, which is read once, block by block."""
    starts, steps, counts = (along_axes(spans, field) for field in (START, STEP, COUNT))
    for block in progress.counted(list(blocks(array))) if len(spans) else ():
        low, high = np.array([(span.start, span.stop) for span in block]).T
        firsts = np.maximum(-((starts - low) // steps), 0)
        ends = np.minimum(-((starts - high) // steps), counts)
        if not len(met := np.flatnonzero((firsts < ends).all(axis=1))):
            continue
        values = np.ma.filled(taken(array, block))
        for span, first, end in zip(spans[met], firsts[met], ends[met], strict=True):
            step, strides = along_axes(span, STEP), along_axes(span, STRIDE)
            within = along_axes(span, START) + first * step - low
            box = tuple(map(slice, within, within + (end - first - 1) * step + 1, step))
            offset = int(span[OFFSET] + first @ strides)
            for place, part in _stretches(offset, values[box], strides.tolist(), int(span[BITS])):
                progress.poll()
                _toggle_stretch(file, place, _stored(part, span, scaling), span)


def _reach(shape: Sequence[int], strides: Sequence[int]) -> list[int]:
    return [(count - 1) * stride for count, stride in zip(shape, strides, strict=True)]


def _stretches(
    offset: int, values: NDArray[Any], strides: list[int], bits: int
) -> Iterator[tuple[int, NDArray[Any]]]:
    """Halve a box until each part lies in a short stretch of the file, without long gaps."""
    reach = list(map(abs, _reach(values.shape, strides)))
    needed = values.size * bits
    if values.size == 1 or max(sum(reach), needed) <= min(
        _LONGEST_STRETCH_BITS, 4 * needed + _SHORTEST_GAP_BITS
    ):
        yield offset, values
        return
    axis = max(range(values.ndim), key=lambda axis: (values.shape[axis] > 1, abs(strides[axis])))
    middle = values.shape[axis] // 2
    for start, half in zip((0, middle), np.split(values, [middle], axis), strict=True):
        yield from _stretches(offset + start * strides[axis], half, strides, bits)


def _stored(values: NDArray[Any], span: NDArray[np.int64], scaling: Scaling | None) -> NDArray[Any]:
    """Return the bits of each value, as unsigned integers of the least size that holds them."""
    size = 1 << max(math.ceil(math.log2(span[BITS] / 8)), 0)
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    if scaling:
        with np.errstate(all="ignore"):
            steps = (values.astype(np.float64) - scaling.zero) / scaling.scale
            if scaling.is_float:  # What arithmetic makes of a NaN depends on the processor.
                values = np.where(np.isnan(steps), 0, steps).astype("f4" if size < 8 else "f8")
            else:
                values = np.where(
                    abs(steps) < 2.0**63, np.rint(steps).astype(np.int64), scaling.blank
                )
    if values.dtype.kind == "f":
        values = values.view(f"u{values.itemsize}")
    return values.astype(f"u{size}") ^ span[FLIPPED].astype(f"u{size}")


def _toggle_stretch(
    file: IO[bytes], offset: int, stored: NDArray[Any], span: NDArray[np.int64]
) -> None:
    bits = int(span[BITS])
    is_big = bool(span[IS_BIG_ENDIAN])
    strides = along_axes(span, STRIDE).tolist()
    reach = _reach(stored.shape, strides)
    first = (offset + sum(min(each, 0) for each in reach)) // 8
    end = -(-(offset + sum(max(each, 0) for each in reach) + bits) // 8)
    added = np.zeros(end - first, np.uint8)
    if bits in _WHOLE_BYTES and not any(each % 8 for each in (offset, *strides)):
        dtype = stored.dtype.newbyteorder(">" if is_big else "<")
        np.ndarray(
            stored.shape, dtype, added, offset // 8 - first, [each // 8 for each in strides]
        )[...] = stored
    else:
        flags = np.zeros(8 * len(added), np.uint8)
        for bit in range(bits):
            place = offset - 8 * first + (bits - 1 - bit if is_big else bit)
            np.ndarray(stored.shape, np.uint8, flags, place, strides)[...] = stored >> bit & 1
        added = np.packbits(flags, bitorder="big" if is_big else "little")
    file.seek(first)
    added ^= np.frombuffer(file.read(len(added)), np.uint8)
    file.seek(first)
    file.write(added.data)
