"""Kernels for a small library, with each kind of argument and result."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from shared_codec.kernels.decorators import intrinsics_from, kernel

SETTINGS = np.dtype([("gain", "i4"), ("offsets", "i2", (2,))], align=True)


class Pair(NamedTuple):
    table: np.ndarray
    weight: float


def generators():
    from llvmlite import ir
    from numba import types
    from numba.extending import intrinsic

    from shared_codec.kernels.llvm import avx2

    def define(_, values, order):
        def generate(context, builder, signature, arrays):
            kind = ir.VectorType(ir.IntType(32), 8).as_pointer()
            starts = [context.make_array(values)(context, builder, each).data for each in arrays]
            pointers = [builder.bitcast(start, kind) for start in starts]
            vectors = [builder.load(pointer, align=4) for pointer in pointers]
            builder.store(avx2.call(context, builder, avx2.PERMUTE, *vectors), pointers[0], align=4)

        return types.none(values, order), generate

    return SimpleNamespace(permute=intrinsic(define))


@intrinsics_from(generators)
def permute(values, order): ...


@kernel
def shuffle(values, order):
    permute(values, order)


@kernel
def weigh(pair, settings, row, negate):
    total = pair.table[row, 1] * settings.gain + settings.offsets[1]
    return -total if negate else total, pair.weight * total, total > 0


@kernel
def left_out(number):
    return number + 1


def calls():
    """Return arguments for the kernels that go into the library."""
    table, settings = np.arange(6, dtype=np.int32).reshape(3, 2), np.array((3, (0, 4)), SETTINGS)
    order = np.array([7, 0, 9, -1, 3, 3, 2, 5], np.int32)
    return {
        shuffle: (np.arange(10, 18, dtype=np.int32), order),
        weigh: (Pair(table, 0.5), settings[()], 2, True),
    }
