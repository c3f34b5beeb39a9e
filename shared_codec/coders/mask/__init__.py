"""The mask coder: context-based bi-level coding, for holes, regions, pages and sample positions.

It works as the generic region coding of JBIG2 (ITU-T T.88) does; `rows` has the model. Only the box
around the pixels that differ from the background is coded, and not even that if they fill it.
docs/format/mask.md is the specification.
"""

import enum

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mask.rows import code_rows, new_model
from shared_codec.container.fields import FieldReader, OutOfBytesError, varint
from shared_codec.entropy.range_coder import (
    RangeCoder,
    finish,
    is_exhausted,
    new_decoder,
    new_encoder,
)
from shared_codec.errors import DamagedError
from shared_codec.kernels.progress import checkpoint

_PIXELS_PER_SLICE = 1 << 21
_SPARE_BYTES = 64

Box = tuple[slice, slice]


class _Form(enum.IntEnum):
    """What the pixels that differ from the background look like."""

    NONE = 0
    RECTANGLE = 1
    CODED = 2


def encode(mask: NDArray[np.bool_]) -> bytes:
    """Return the payload for a mask.

    Parameters
    ----------
    mask : ndarray of bool, shape (height, width)
    """
    mask = np.asarray(mask).view(np.uint8) != 0  # Pillow's True is the byte 255.
    count = np.count_nonzero(mask)
    if count in (0, mask.size):
        return varint(2 * _Form.NONE + bool(count))
    boxes = _bounding_box(mask), _bounding_box(~mask)
    counts = count, mask.size - count
    areas = [mask[box].size for box in boxes]
    background = min(
        (0, 1), key=lambda side: (counts[side] < areas[side], areas[side], counts[side])
    )
    rows, columns = box = boxes[background]
    height, width = mask.shape
    margins = varint(rows.start, height - rows.stop, columns.start, width - columns.stop)
    if counts[background] == areas[background]:
        return varint(2 * _Form.RECTANGLE + background) + margins
    pixels = np.ascontiguousarray(mask[box] ^ bool(background)).view(np.uint8)
    return varint(2 * _Form.CODED + background) + margins + _encode_box(pixels)


def decode(payload: bytes, complete: bool, shape: tuple[int, int]) -> tuple[NDArray[np.bool_], int]:
    """Return the mask in a payload or, if not `complete`, in a prefix of one.

    Returns
    -------
    mask : ndarray of bool, shape `shape`
        False in the rows that are not known.
    known_rows : int
        How many rows, from the top, the payload holds.

    Raises
    ------
    DamagedError
        If a field is out of range, or a complete payload ends too early.
    """
    height, width = shape
    fields = FieldReader(payload)
    try:
        form, background = divmod(fields.varint("the mask's form", 2 * max(_Form) + 1), 2)
        if form == _Form.NONE:
            return np.full(shape, bool(background)), height
        rows, columns = _read_span(fields, height), _read_span(fields, width)
    except OutOfBytesError:
        if complete:
            raise
        return np.zeros(shape, np.bool_), 0

    mask = np.full(shape, bool(background))
    if form == _Form.RECTANGLE:
        mask[rows, columns] = not background
        return mask, height
    pixels = np.zeros(mask[rows, columns].shape, np.uint8)
    done = _code_box(new_decoder(fields.rest(), complete), pixels)
    mask[rows, columns] ^= pixels.view(np.bool_)
    if done == len(pixels):
        return mask, height
    if complete:
        raise DamagedError("the file is damaged: its mask ends too early")
    mask[rows.start + done :] = False
    return mask, rows.start + done


def _bounding_box(mask: NDArray[np.bool_]) -> Box:
    rows, columns = np.flatnonzero(mask.any(axis=1)), np.flatnonzero(mask.any(axis=0))
    return slice(rows[0], rows[-1] + 1), slice(columns[0], columns[-1] + 1)


def _read_span(fields: FieldReader, side: int) -> slice:
    start = fields.varint("the mask's margin", side - 1)
    return slice(start, side - fields.varint("the mask's margin", side - 1 - start))


def _encode_box(pixels: NDArray[np.uint8]) -> bytes:
    capacity = pixels.size // 4 + _SPARE_BYTES
    while True:
        encoder = new_encoder(capacity)
        _code_box(encoder, pixels)
        if not is_exhausted(encoder):
            return finish(encoder)
        capacity *= 4


def _code_box(coder: RangeCoder, pixels: NDArray[np.uint8]) -> int:
    """Code the pixels in either direction, and return how many rows the stream had room for."""
    height, width = pixels.shape
    model = new_model(width)
    slice_rows = max(_PIXELS_PER_SLICE // width, 1)
    for start in range(0, height, slice_rows):
        done = code_rows(coder, model, pixels, start, min(start + slice_rows, height))
        if is_exhausted(coder):
            return done
        checkpoint()
    return height
