"""The interval coder: near-lossless predictive coding, over an earlier picture or none.

Each layer narrows the interval in which each sample lies, after Avcibas, Memon, Sankur and Sayood,
"A successively refinable lossless image-coding algorithm".

`model` has the state. `prediction` is a linear predictor that adapts by normalised least mean
squares, `distribution` gives the residual's probabilities, and `repeats` finds exact ones by hash.
`rows` codes a plane, and `layer` all planes. docs/format/interval.md is the specification.
"""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.interval.layer import Predictor, Settings, code_layer, results
from shared_codec.coders.interval.model import Intervals
from shared_codec.coders.planes import FRACTION_BITS, Estimate, Planes, Shape, has_colour
from shared_codec.container.fields import FieldReader, OutOfBytesError, varint
from shared_codec.container.limits import MAX_CODE
from shared_codec.entropy.range_coder import finish, new_decoder, new_encoder
from shared_codec.errors import DamagedError

__all__ = [
    "Intervals",
    "Predictor",
    "decode",
    "decode_table",
    "encode",
    "encode_table",
    "results",
    "start",
]

#: A missed repeat and the rarest cell together take under 40 bits.
_MAX_BYTES_PER_SAMPLE = 5
_FLAGS = Settings._fields[3:]


def start(shape: Shape, estimate: Estimate | None, earlier: Intervals | None = None) -> Intervals:
    """Return what is known from a picture, if any, and from the layers `earlier` than it."""
    planes = estimate.fractional() if estimate else np.zeros(shape, np.int32)
    if earlier is not None:
        np.clip(planes, earlier.lower << FRACTION_BITS, earlier.upper << FRACTION_BITS, out=planes)
        return earlier._replace(estimate=planes)
    np.clip(planes, 0, MAX_CODE << FRACTION_BITS, out=planes)
    lower, error = np.zeros(shape, np.int32), np.zeros(shape, np.int32)
    upper, bound = np.full(shape, MAX_CODE, np.int32), np.full(shape, MAX_CODE, np.int32)
    return Intervals(planes, lower, upper, bound, error)


def encode(
    planes: Planes,
    known: Intervals,
    bound: int,
    *,
    bare: bool = False,
    nested: bool = False,
    hashed: bool = False,
    wide: bool = False,
    skip: NDArray[np.bool_] | None = None,
    predictor: Predictor | None = None,
) -> bytes:
    """Return a layer after which no sample is more than `bound` off, and update `known` to match.

    Parameters
    ----------
    planes : ndarray of int32, shape (frames, channels, h, w)
        The codes.
    known : Intervals
        From `start`, or as the last layer left it.
    bound : int
        0 is exact.
    bare : bool
        Ignore the estimate in `known`.
    nested : bool
        Divide the intervals of the last layer.
    hashed, wide : bool
        Look for repeated neighbourhoods; predict from more neighbours, and by their phase.
    skip : ndarray of bool, optional
        Samples to leave as they are; broadcast to the shape of `planes`.
    predictor : callable, optional
        Guides each frame but the first.
    """
    lowest, highest = int(planes.min()), int(planes.max())
    flags = (has_colour(planes[0]), bare, nested, hashed, wide)
    settings = Settings(lowest, highest, min(bound, highest - lowest), *flags)
    coder = new_encoder(_MAX_BYTES_PER_SAMPLE * planes.size + _MAX_BYTES_PER_SAMPLE)
    code_layer(coder, settings, known, np.ascontiguousarray(planes), skip, predictor)
    packed = sum(flag << place for place, flag in enumerate(flags))
    return varint(packed, lowest, highest - lowest, settings.bound) + finish(coder)


def decode(
    data: bytes,
    complete: bool,
    known: Intervals,
    *,
    skip: NDArray[np.bool_] | None = None,
    predictor: Predictor | None = None,
) -> None:
    """Update `known` from a layer, or as far as a prefix of one goes."""
    reader = FieldReader(data)
    try:
        settings = _read_settings(reader, channels=known.estimate.shape[1])
    except OutOfBytesError:
        if complete:
            raise
        return
    coder = new_decoder(reader.rest(), complete)
    if not code_layer(coder, settings, known, known.lower, skip, predictor) and complete:
        raise DamagedError("the file is damaged: an interval layer ends before its last sample")


def _read_settings(reader: FieldReader, channels: int) -> Settings:
    packed = reader.varint("an interval layer's flags", (1 << len(_FLAGS)) - 1)
    lowest = reader.varint("the lowest code", MAX_CODE)
    highest = lowest + reader.varint("the span of the codes", MAX_CODE - lowest)
    bound = reader.varint("the bound", highest - lowest)
    flags = (bool(packed >> place & 1) for place in range(len(_FLAGS)))
    settings = Settings(lowest, highest, bound, *flags)
    if settings.has_colour and channels < 3:
        raise DamagedError("the file is damaged: a colour transform needs three channels")
    return settings


def encode_table(table: NDArray[np.int32]) -> bytes:
    """Return a small array of codes with 2 to 4 axes, coded exactly: side information."""
    planes = np.ascontiguousarray(table, np.int32).reshape(_four_axes(table.shape))
    return encode(planes, start(_four_axes(table.shape), None), 0, bare=True)


def decode_table(data: bytes, shape: tuple[int, ...]) -> NDArray[np.int32]:
    """Undo `encode_table`."""
    known = start(_four_axes(shape), None)
    decode(data, True, known)
    return results(known).reshape(shape)


def _four_axes(shape: tuple[int, ...]) -> Shape:
    frames, channels, height, width = (1, 1, *shape)[-4:]
    return frames, channels, height, width
