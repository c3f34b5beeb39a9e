"""The fast coder: hierarchical interpolation in a closed loop, with static rANS.

Each level of a quincunx pyramid is predicted from the coarser ones, as in Roos and others,
"Reversible intraframe compression of medical images" (HINT). No sample depends on its own row, so
rows are coded with SIMD vectors; a bound on the error costs no more time.

`taps` names the bands and neighbours, `layout` and `sheets` hold them in memory, and `levels` is
the order of the stream, after the `header`. A row is predicted in the `linear` or in the `matching`
mode. The linear `weights` start from trained `defaults`, and the encoder adapts them by
`regression`. `concealment` completes a cut payload. docs/format/fast.md is the specification.
"""

import contextlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.fast import defaults, matching, sheets
from shared_codec.coders.fast.concealment import conceal, only_reached
from shared_codec.coders.fast.header import MIN_SIDE, Settings, read_settings, write_settings
from shared_codec.coders.fast.layout import Workspace, level_count, new_workspace, plan_levels
from shared_codec.coders.fast.levels import Coder, code_levels
from shared_codec.coders.fast.regression import EFFORTS, NO_FITS, Effort, Regression, new_regression
from shared_codec.coders.fast.taps import BANDS, COARSE, WEIGHTS
from shared_codec.coders.planes import Estimate, Planes, Shape, extremes
from shared_codec.container.fields import FieldReader, OutOfBytesError
from shared_codec.entropy import rans
from shared_codec.kernels.lanes import LANES
from shared_codec.kernels.scratch import borrowed

__all__ = ["MIN_SIDE", "decode", "encode", "likelihood_of_matching"]

Skip = NDArray[np.bool_] | None


def encode(
    codes: Planes,
    bound: int = 0,
    skip: Skip = None,
    *,
    has_colour: bool = False,
    is_matching: bool = False,
    effort: int = 1,
) -> bytes:
    """Return a payload from which no code comes back more than `bound` off.

    Parameters
    ----------
    codes : ndarray of int32, shape (frames, channels, h, w)
        With sides of at least `MIN_SIDE`.
    bound : int
    skip : ndarray of bool, shape (frames or 1, channels or 1, h, w), optional
        Samples to leave out. The decoder must be given the same.
    has_colour : bool
        Whether the first three channels are alike, as RGB are.
    is_matching : bool
        Whether samples often equal a neighbour.
    effort : {1, 2, 3}
    """
    lowest, highest = extremes(codes)
    top = highest - lowest
    settings = Settings(has_colour, is_matching, lowest, top, min(bound, top))
    with encoded(codes, settings, skip, EFFORTS[effort]) as (stream, _):
        return write_settings(settings) + rans.finish(stream, defaults.table_set(settings))


@contextlib.contextmanager
def encoded(
    codes: Planes, settings: Settings, skip: Skip, effort: Effort
) -> Iterator[tuple[rans.Stream, Workspace]]:
    """Lend the stream with all numbers of a part, and the memory with its values and errors."""
    frames, channels, height, width = codes.shape
    levels = level_count(height, width)
    padding = BANDS * (LANES * (height + levels) + levels * (WEIGHTS + 4 * LANES))
    with (
        _workspace(settings, codes.shape, skip) as work,
        rans.writer(
            defaults.table_set(settings), codes.size + frames * channels * padding
        ) as stream,
    ):
        sheets.load_codes(work, np.ascontiguousarray(codes))
        code_levels(_coder(stream, settings, new_regression(effort)), work)
        yield stream, work


def decode(
    payload: bytes | memoryview,
    complete: bool,
    shape: Shape,
    skip: Skip = None,
    preview: Estimate | None = None,
) -> Estimate | None:
    """Return the codes of a payload, or an estimate from a prefix of one.

    Parameters
    ----------
    payload : bytes
    complete : bool
    shape : tuple of int
        (frames, channels, h, w)
    skip : ndarray of bool, optional
        As it was for `encode`.
    preview : Estimate, optional
        An earlier picture, for what a prefix does not reach.

    Returns
    -------
    Estimate or None
        The preview, if the prefix holds no sample.
    """
    reader = FieldReader(payload)
    try:
        settings = read_settings(reader, shape)
    except OutOfBytesError:
        if complete:
            raise
        return preview
    stream = rans.new_reader(defaults.table_set(settings), memoryview(payload)[reader.position :])
    with _workspace(settings, shape, skip) as work:
        has_ended = stream is not None and code_levels(
            _coder(stream, settings, new_regression(NO_FITS)), work
        )
        rans.check_end(has_ended, complete, "a fast layer")
        if not has_ended and work.position["band"] == COARSE:
            return preview
        reached = _codes(work, 0 if has_ended else int(work.position["level"]))
    if has_ended:
        return Estimate(reached)
    if preview and preview.is_blank:
        return Estimate(only_reached(reached, work.position, shape))
    codes = np.zeros(shape, np.int32)
    conceal(reached, work.position, preview.rounded() if preview else None, codes)
    return Estimate(codes.clip(settings.lowest, settings.lowest + settings.top, out=codes))


def likelihood_of_matching(codes: Planes, skip: Skip) -> float:
    """Return about 0 for codes that suit the linear mode, and up to 1 for the matching mode."""
    holes = np.empty((0, 0), bool) if skip is None else skip[len(codes) // 2 % len(skip), 0]
    return matching.likelihood(np.ascontiguousarray(codes), np.require(holes, bool, ["C", "W"]))


@contextlib.contextmanager
def _workspace(settings: Settings, shape: Shape, skip: Skip) -> Iterator[Workspace]:
    """Lend the memory for a part, with its holes marked."""
    levels, size = plan_levels(shape, skip is not None)
    with borrowed(size) as memory:
        work = new_workspace(
            settings, shape, (0, 0) if skip is None else skip.shape[:2], levels, memory
        )
        if skip is not None:
            sheets.load_holes(work, np.require(skip, bool, ["C", "W"]))
        yield work


def _coder(stream: rans.Stream, settings: Settings, regression: Regression) -> Coder:
    return Coder(stream, defaults.trained(settings.bound > 0).weights, regression)


def _codes(work: Workspace, level: int) -> Planes:
    height, width = work.levels[level].item()[:2]
    codes = np.empty((work.frames, work.channels, height, width), np.int32)
    sheets.store_codes(work, level, codes)
    return codes
