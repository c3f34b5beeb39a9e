"""Print the kernels that `warmup` misses, and those whose committed signature is not the only one.

It runs in a process of its own, because the tests of single coders call kernels directly.
"""

import importlib
import pkgutil

import numpy as np

import shared_codec as adit
from shared_codec.compiling import run_exercises
from shared_codec.container.header import DTYPES
from shared_codec.kernels.decorators import Compiled, Kernel
from tools.conformance import recipes
from tools.precompile import signatures


def all_kernels():
    modules = pkgutil.walk_packages(adit.__path__, "shared_codec.")
    members = [vars(importlib.import_module(module.name)).values() for module in modules]
    return {each for values in members for each in values if isinstance(each, Kernel)}


def with_callees(kernels):
    """A kernel that only other kernels call has no signature."""
    found, waiting = set(kernels), list(kernels)
    while waiting:
        function = waiting.pop().function
        names = function.__code__.co_names
        known = [function.__globals__.get(name) for name in names]
        known += [getattr(owner, name, None) for owner in known for name in names]
        new = {each for each in known if isinstance(each, Compiled)} - found
        found |= new
        waiting += new
    return found


def layouts(array):
    """Yield an array as it is, swapped, in Fortran order, strided, read-only and unaligned."""
    yield array
    yield array.astype(array.dtype.newbyteorder())
    yield np.asfortranarray(array)
    yield array.repeat(2, axis=0)[::-2][::-1]
    yield np.frombuffer(array.tobytes(), array.dtype).reshape(array.shape)
    yield np.frombuffer(bytearray(b"\0" + array.tobytes()), array.dtype, offset=1).reshape(
        array.shape
    )


def exercise(array, **options):
    blob = adit.encode(array, **options)
    for extra in ({}, {"reduce": 2}, {"fill": True}, {"max_bytes": len(blob) * 3 // 4 + 16}):
        adit.decode(blob, **extra)


def exercise_all():
    grey = recipes.picture(32, 32) // 2
    y, x = np.nonzero(recipes.scatter(32, 32, share=0.1))
    for dtype in DTYPES:
        exercise(grey.astype(dtype))
        exercise(adit.Samples(x, y, grey[y, x].astype(dtype), grey.shape))
    targets = [{}, {"max_error": 1}, {"nodata": 60}, {"ssim": 0.9, "method": "raster"}]
    targets += [{"method": name, "max_bytes": 150, "effort": 1} for name in ("mesh", "grid")]
    targets += [{"method": name, "density": 0.05, "effort": 1} for name in ("mesh", "tree")]
    pictures = grey.astype("i4"), recipes.picture(32, 32, 3), recipes.clip(2, 32, 32).astype("f4")
    for picture in pictures:
        for array in layouts(picture):
            for options in targets:
                exercise(array, **options)
    for columns in zip(*(layouts(each.astype("i4")) for each in (x, y, grey[y, x])), strict=True):
        samples = adit.Samples(*columns, grey.shape)
        exercise(samples, method="tree")
        exercise(samples, method="mesh")
        adit.triangulate(samples)
        adit.interpolate(samples, (5, 7))
    for mask in layouts(recipes.disc(32, 32)):
        exercise(mask)
        exercise(np.ma.MaskedArray(grey, mask), max_error=2, roi=mask)
    recipes.files()


def main():
    kernels, committed = all_kernels(), signatures.read()
    with signatures.noting_calls() as called:
        run_exercises()
        reached = with_callees({kernel for kernel in kernels if kernel.name in called})
        exercise_all()
    print("not reached:", sorted(kernel.name for kernel in kernels - reached))
    names = sorted({*called, *committed})
    print("stale:", [name for name in names if called[name] != [committed.get(name)]])


if __name__ == "__main__":
    main()
