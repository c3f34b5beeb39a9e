"""Print the kernels that `warmup` misses, and those that other inputs compile again.

It runs in a process of its own, because the tests of single coders call kernels directly.
"""

import importlib
import pkgutil

import numpy as np
from numba.core.dispatcher import Dispatcher

import shared_codec as adit
from shared_codec.container.header import DTYPES
from tools import corpus


def all_kernels():
    modules = pkgutil.walk_packages(adit.__path__, "shared_codec.")
    members = [vars(importlib.import_module(module.name)).values() for module in modules]
    compiled = {each for values in members for each in values if isinstance(each, Dispatcher)}
    return {each for each in compiled if not each.targetoptions.get("forceinline")}


def with_callees(kernels):
    """A kernel from the cache contains those that it calls, which then have no signature."""
    found, waiting = set(kernels), list(kernels)
    while waiting:
        function = waiting.pop().py_func
        names = function.__code__.co_names
        known = [function.__globals__.get(name) for name in names]
        known += [getattr(owner, name, None) for owner in known for name in names]
        new = {each for each in known if isinstance(each, Dispatcher)} - found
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
    grey = corpus.picture(32, 32) // 2
    y, x = np.nonzero(corpus.scatter(32, 32, share=0.1))
    for dtype in DTYPES:
        exercise(grey.astype(dtype))
        exercise(adit.Samples(x, y, grey[y, x].astype(dtype), grey.shape))
    targets = [{}, {"max_error": 1}, {"nodata": 60}, {"ssim": 0.9, "method": "raster"}]
    targets += [{"method": name, "max_bytes": 150, "effort": 1} for name in ("mesh", "grid")]
    targets += [{"method": name, "density": 0.05, "effort": 1} for name in ("mesh", "tree")]
    pictures = grey.astype("i4"), corpus.picture(32, 32, 3), corpus.clip(2, 32, 32).astype("f4")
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
    for mask in layouts(corpus.disc(32, 32)):
        exercise(mask)
        exercise(np.ma.MaskedArray(grey, mask), max_error=2, roi=mask)
    corpus.files()


def names(kernels):
    return sorted(f"{kernel.py_func.__module__}.{kernel.__name__}" for kernel in kernels)


if __name__ == "__main__":
    adit.warmup()
    kernels = all_kernels()
    warm = {kernel for kernel in kernels if kernel.signatures}
    print("not reached:", names(kernels - with_callees(warm)))
    exercise_all()
    print("again:", names(each for each in kernels if len(each.signatures) > (each in warm)))
