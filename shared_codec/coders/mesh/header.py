"""The first bytes of a mesh payload, and the layers that they imply."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.fields import FieldReader, varint
from shared_codec.container.limits import MAX_CODE, MAX_SIDE
from shared_codec.errors import DamagedError

#: Each layer brings the samples to this many times their number.
GROWTH = 4
MAX_LAYERS = 16
MAX_SAMPLES = 1 << 28
#: `Header.coarseness` counts in this part of an octave.
COARSENESS_PER_OCTAVE = 16
MAX_COARSENESS = 21 * COARSENESS_PER_OCTAVE
#: The range of codes that costs no bytes.
BYTE_RANGE = (0, 255)
COLOUR_CHANNELS = 3

_FITTED, _ROTATED, _STEPPED, _OWN_RANGE = 0x10, 0x20, 0x40, 0x80


class Header(NamedTuple):
    """What a decoder must know before the first sample.

    Attributes
    ----------
    samples, layers : int
        Their numbers; the layer of remainders does not count.
    limits : tuple of int
        The lowest and highest code.
    steps : tuple of int, optional
        For each channel the width of its bins, if a last layer then makes the values exact.
    coarseness : int, optional
        For fitted values, which have no such layer: the logarithm of the usual width of a bin.
    pitch : int
        For fitted values: the distance between the rows, and the columns, that samples may be on.
    rotated : bool
        For fitted values: whether the first three channels are coded as luma and chroma.
    """

    samples: int
    layers: int
    limits: tuple[int, int]
    steps: tuple[int, ...] | None = None
    coarseness: int | None = None
    pitch: int = 1
    rotated: bool = False

    def layer_ends(self) -> list[int]:
        """Return the number of samples after each layer."""
        return [-(-self.samples // GROWTH**later) for later in reversed(range(self.layers))]

    def to_bytes(self) -> bytes:
        """Return the header as it is stored."""
        flags, fields = self.layers - 1 | self.rotated * _ROTATED, [self.samples]
        if self.limits != BYTE_RANGE:
            flags |= _OWN_RANGE
            fields += [self.limits[0], self.limits[1] - self.limits[0]]
        if self.steps is not None:
            flags |= _STEPPED
            fields += self.steps
        if self.coarseness is not None:
            flags |= _FITTED
            fields += [self.coarseness, self.pitch]
        return bytes([flags]) + varint(*fields)


def read_header(reader: FieldReader, shape: tuple[int, int], channels: int) -> Header:
    """Read and check the header of a mesh on a canvas of this height and width."""
    flags = reader.byte()
    fitted, rotated = bool(flags & _FITTED), bool(flags & _ROTATED)
    if (fitted and flags & _STEPPED) or (rotated and not (fitted and channels >= COLOUR_CHANNELS)):
        raise DamagedError("the file is damaged: a mesh has flags that contradict each other")
    samples = reader.varint("the number of samples", MAX_SAMPLES, lowest=1)
    header = Header(samples, flags % MAX_LAYERS + 1, BYTE_RANGE, rotated=rotated)
    if flags & _OWN_RANGE:
        lowest = reader.varint("the lowest code", MAX_CODE)
        span = reader.varint("the range of codes", MAX_CODE - lowest)
        header = header._replace(limits=(lowest, lowest + span))
    if flags & _STEPPED:
        steps = (reader.varint("a value step", MAX_CODE, lowest=1) for _ in range(channels))
        header = header._replace(steps=tuple(steps))
    if fitted:
        coarseness = reader.varint("the coarseness", MAX_COARSENESS)
        pitch = reader.varint("the pitch", MAX_SIDE, lowest=1)
        header = header._replace(coarseness=coarseness, pitch=pitch)
    rows, columns = lattice_shape(shape, header.pitch)
    if samples > rows * columns or samples < GROWTH ** (header.layers - 1):
        raise DamagedError(
            f"the file is damaged: {samples} samples cannot fill {header.layers} layers"
            f" on {columns} by {rows} positions"
        )
    return header


def lattice_shape(shape: tuple[int, int], pitch: int) -> tuple[int, int]:
    """Return the number of rows and of columns that samples may be on."""
    return -(-(shape[0] - 1) // pitch) + 1, -(-(shape[1] - 1) // pitch) + 1


def to_canvas(places: NDArray[np.int32], pitch: int, length: int) -> NDArray[np.int32]:
    """Turn rows or columns of the lattice into those of the canvas, whose last is always one."""
    return np.minimum(places * pitch, length - 1)
