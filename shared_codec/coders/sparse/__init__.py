"""The sparse coder: predictive coding of a mostly-empty array, whose positions a mask holds.

It is this project's own design, for LiDAR scans. `samples` goes in raster order. Each finds its
nearest known `neighbours`, says which of the `surfaces` among them it lies on, gets a `prediction`
from that surface, and sends the `residual`; `measures` has the arithmetic of their contexts.
docs/format/sparse.md is the specification.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.sparse.samples import HIGHEST_SETTINGS, Settings, code_samples, new_model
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

_VALUES_PER_SLICE = 1 << 18
_TRIAL_VALUES = 1 << 12
_TRIAL_CHANNELS = 3
_SPARE_BYTES = 64
_WORTH_SPEED = 1.005  # Corrections take a fifth of the time, so they must save half a percent.


def encode(picture: NDArray[np.int32], valid: NDArray[np.bool_], max_error: int) -> bytes:
    """Return the payload for the valid pixels of a picture.

    Parameters
    ----------
    picture : ndarray of int32, shape (height, width, channels)
        Codes; those of other pixels are ignored.
    valid : ndarray of bool, shape (height, width)
    max_error : int
        How far a decoded code may be off; 0 is exact.
    """
    positions, width = np.flatnonzero(valid), valid.shape[1]
    if not len(positions):
        return b""
    codes = np.ascontiguousarray(picture[np.divmod(positions, width)], np.int32)
    highest = int(codes.max())
    settings = _best_settings(positions, width, codes, highest, min(int(max_error), highest))
    return varint(*settings) + _encode_samples(positions, width, codes, settings)


def decode(
    payload: bytes, complete: bool, valid: NDArray[np.bool_], channels: int
) -> NDArray[np.int32]:
    """Return the codes in a payload or, if not `complete`, in a prefix of one.

    Returns
    -------
    ndarray of int32, shape (known, channels)
        The codes of the first valid pixels in raster order; of all, if `complete`.

    Raises
    ------
    DamagedError
        If a field is out of range, or a complete payload ends too early.
    """
    positions = np.flatnonzero(valid)
    nothing = np.zeros((0, channels), np.int32)
    if not len(positions):
        return nothing
    fields = FieldReader(payload)
    try:
        limits = HIGHEST_SETTINGS._asdict().items()
        settings = Settings(*(fields.varint(f"the samples' {name}", top) for name, top in limits))
    except OutOfBytesError:
        if complete:
            raise
        return nothing
    codes = np.zeros((len(positions), channels), np.int32)
    decoder = new_decoder(fields.rest(), complete)
    known = _code(decoder, positions, valid.shape[1], codes, settings)
    if complete and known < len(codes):
        raise DamagedError("the file is damaged: its samples end too early")
    return codes[:known]


def _best_settings(
    positions: NDArray[np.intp], width: int, codes: NDArray[np.int32], highest: int, max_error: int
) -> Settings:
    """Choose how samples look at their neighbours, by trials on a band from the middle."""
    count = min(_TRIAL_VALUES // min(codes.shape[1], _TRIAL_CHANNELS), len(codes))
    band = slice((len(codes) - count) // 2, (len(codes) + count) // 2)
    positions, codes = positions[band], codes[band, :_TRIAL_CHANNELS]

    @functools.cache
    def size(trial: Settings) -> int:
        return len(_encode_samples(positions, width, codes, trial))

    area = int(positions[-1] - positions[0] + 1) // len(positions)
    strip_bits = min(max(area.bit_length() - 1, 0) // 2, HIGHEST_SETTINGS.strip_bits - 1)
    settings = Settings(highest, max_error, strip_bits, row_bits=2, tolerance_bits=3, corrected=1)
    for name, choices in (
        ("tolerance_bits", (2, 3, 5, HIGHEST_SETTINGS.tolerance_bits)),
        ("row_bits", (0, 2, 4)),
        ("strip_bits", (strip_bits, max(strip_bits - 1, 0), strip_bits + 1)),
    ):
        settings = min((settings._replace(**{name: choice}) for choice in choices), key=size)
    faster = settings._replace(corrected=0)
    return faster if size(faster) < _WORTH_SPEED * size(settings) else settings


def _encode_samples(
    positions: NDArray[np.intp], width: int, codes: NDArray[np.int32], settings: Settings
) -> bytes:
    capacity = codes.nbytes + _SPARE_BYTES
    while True:
        encoder = new_encoder(capacity)
        _code(encoder, positions, width, codes.copy(), settings)
        if not is_exhausted(encoder):
            return finish(encoder)
        capacity *= 4


def _code(
    coder: RangeCoder,
    positions: NDArray[np.intp],
    width: int,
    codes: NDArray[np.int32],
    settings: Settings,
) -> int:
    """Code in either direction, leaving the decoded `codes`; return how many samples are done."""
    model = new_model(positions, width, codes, settings)
    step = max(_VALUES_PER_SLICE // codes.shape[1], 1)
    for start in range(0, len(codes), step):
        done = code_samples(coder, model, start, min(start + step, len(codes)))
        if is_exhausted(coder):
            return done
        checkpoint()
    return len(codes)
