"""Train the fast coder's default weights and tables: ``python -m tools.training.fast DIR OUTPUT``.

`DIR` has photographs as PNG. scikit-image's microscope, medical, texture and disparity pictures and
matplotlib's terrain are added, so that the defaults suit other data too. The released file is part
of the format: this shows how it was made, and must not replace it.
"""

import argparse
import itertools
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import imageio.v3 as iio
import numpy as np
from matplotlib import cbook
from numpy.typing import NDArray
from scipy import optimize, stats
from skimage import data

from shared_codec.coders import fast
from shared_codec.coders.fast import defaults, linear, taps
from shared_codec.coders.fast.defaults import TABLES_SHAPE, WEIGHTS_SHAPE, Trained
from shared_codec.coders.fast.header import Settings
from shared_codec.coders.fast.layout import ERRORS, Workspace
from shared_codec.coders.fast.regression import EFFORTS, NO_FITS, Effort
from shared_codec.coders.fast.weights import ABSENT, place_taps
from shared_codec.coders.planes import Planes
from shared_codec.entropy.rans.tables import GENERAL
from shared_codec.entropy.rans.tokens import ENTRIES, STARTS, TOKENS, TOTAL

Real = NDArray[np.float64]
#: Which defaults a band has: (is a coarser level, role, coded band).
Key = tuple[int, int, int]

_ROUNDS, _LEVELS, _SAMPLES = 5, 4, 3000
_BOUNDS = (1, 2, 4)
_UNIT = 1 << taps.WEIGHT_BITS
_OTHERS = "camera cell coins grass gravel brick text clock microaneurysms immunohistochemistry"
#: The tables lean towards Student's t as if it had been seen this often.
_PRIOR_COUNT, _DEGREES_OF_FREEDOM = 3000, 5
#: A table counts no picture more than this, so that it suits all.
_MOST_COUNT = 2000


def pictures(folder: Path) -> list[Planes]:
    """Return the codes of all training pictures, (1, channels, h, w)."""
    found = [iio.imread(path)[..., :3] for path in sorted(folder.glob("*.png"))]
    found += [picture @ np.array([54, 183, 19]) >> 8 for picture in found[::3]]
    found += [getattr(data, name)() for name in _OTHERS.split()]
    disparity = np.nan_to_num(data.stereo_motorcycle()[2], posinf=0)
    terrain = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    found += [disparity * 16, terrain, terrain.T // 4, terrain[::-1] // 2]
    return [
        np.atleast_3d(each).transpose(2, 0, 1)[None].astype(np.int32, order="C") for each in found
    ]


def encodings(
    all_codes: list[Planes], trained: Trained, is_bounded: bool, effort: Effort
) -> Iterator[tuple[NDArray[np.uint16], Workspace, Planes]]:
    """Yield for each picture the entries of its numbers, the coder's memory, and the codes."""
    for array in trained:
        array.flags.writeable = False
    for codes, bound in zip(all_codes, itertools.cycle(_BOUNDS if is_bounded else [0])):
        settings = Settings(codes.shape[1] == 3, False, 0, int(codes.max()), bound)
        with (
            mock.patch.object(defaults, "trained", lambda _: trained),
            fast.encoded(codes, settings, None, effort) as (stream, work),
        ):
            yield stream.words[: stream.state["position"]], work, codes


def examples(work: Workspace, codes: Planes) -> Iterator[tuple[Key, Real, Real, Real]]:
    """Yield for each band some samples: what each weight applies to, the values and the errors."""
    random, step = np.random.default_rng(0), 2 * work.settings.bound + 1
    for number, band, channel in np.ndindex(
        min(_LEVELS, len(work.levels)), taps.BANDS, work.channels
    ):
        level = work.levels[number]
        if band == taps.COARSE:
            continue
        place_taps(work, level, band, 0, channel)
        count = _SAMPLES >> 2 * max(number - 1, 0)
        rows, columns = (
            random.integers(level[side] // 2, size=count) for side in ("height", "width")
        )
        places = level["origin"] + channel * level["plane"] + rows * level["stride"] + columns
        offsets, own = work.offsets[channel], places + band * level["sheet"]
        inputs = work.sheets[places[:, None] + offsets * (offsets != ABSENT)] * (offsets != ABSENT)
        near, inputs = inputs[:, : taps.NEAREST_TAPS], inputs.astype(float)
        inputs[:, taps.SKEW] = near.sum(axis=1) - 2 * (near.min(axis=1) + near.max(axis=1))
        inputs[:, taps.SPREAD] = np.ptp(near, axis=1) / step
        inputs[:, taps.BIAS] = 1 << linear.ERROR_BITS
        # The true values: with a bound, the decoded ones lean towards the present prediction.
        y, x = 2 * rows + taps.ROW_OF[band] << number, 2 * columns + taps.COLUMN_OF[band] << number
        values = codes[0, (1, 0, 2)[channel] if work.channels == 3 else 0, y, x]
        if channel:
            values = values - work.sheets[own - channel * level["plane"]] + work.settings.top
        inputs[:, : taps.FIRST_ERROR] /= step
        errors = work.sheets[own + ERRORS * level["sheet"]]
        yield (min(number, 1), channel, band - 1), inputs, values / step, errors


def refit(weights: NDArray[np.int16], inputs: Real, values: Real, errors: Real) -> None:
    """Improve one band's weights, counting each sample in proportion to its error."""
    first = taps.FIRST_ERROR
    expected = inputs[:, first:] @ weights[first:] / _UNIT
    residuals = values - inputs[:, :first] @ weights[:first] / _UNIT
    features = inputs[:, :first].copy()
    features[:, : taps.SKEW] -= inputs[:, taps.ANCHORS]
    free = np.flatnonzero(features.any(axis=0))
    sizes = (0.3 + np.abs(residuals) / 3 + expected / 8)[:, None]
    scaled, left = features[:, free] / sizes, residuals / sizes[:, 0]
    for place, index in enumerate(free):  # Each is rounded before the others are found again.
        change = round(_UNIT * np.linalg.lstsq(scaled[:, place:], left)[0][0])
        left = left - scaled[:, place] * change / _UNIT
        weights[index] += change
        if index < taps.SKEW:
            weights[taps.ANCHORS[index]] -= change
    is_busy = inputs[:, first : taps.BIAS].any(axis=1)
    sizes = expected[is_busy] + 1.5
    targets = np.minimum(errors[is_busy] / sizes, 5)
    weights[first:] = np.rint(
        _UNIT * optimize.nnls(inputs[is_busy, first:] / sizes[:, None], targets)[0]
    )


def prior_tables() -> Real:
    """Return for each table the shares of its tokens under Student's t."""
    shares = np.zeros(TABLES_SHAPE)
    for table in range(linear.FLAT, len(shares)):
        rung = max(
            table - (linear.FIRST_RUNG if table >= linear.FIRST_RUNG else linear.FIRST_BETWEEN), 0
        )
        scale = max(((4.5 + rung % 4) * 2 ** (rung // 4) - 4) / 64, 0.13)
        edges = np.append(STARTS, 1 << 32) << max((table - linear.FIRST_SHIFTED) // 4 + 1, 0)
        above = edges // 2 + 0.25
        below = stats.t.cdf(np.array([above, above - edges]) / scale, _DEGREES_OF_FREEDOM)
        shares[table] = np.diff(below[0] - below[1])
    return shares


def frequencies(counts: Real) -> NDArray[np.uint16]:
    """Return tables in which each token of a number below 2**22 is possible."""
    tables = np.zeros(TABLES_SHAPE, np.uint16)
    tables[: len(GENERAL)] = GENERAL
    for table in range(linear.FLAT, len(tables)):
        shift = max((table - linear.FIRST_SHIFTED) // 4 + 1, 0)
        shares = counts[table, STARTS << shift < 1 << 22] / counts[table].sum()
        room = 2 * TOTAL - np.maximum(np.rint(shares * TOTAL), 1).sum()
        row = np.maximum(np.rint(shares * room), 1)
        row[row.argmax()] += TOTAL - row.sum()
        tables[table, : len(row)] = row
    return tables


def train(all_codes: list[Planes], is_bounded: bool) -> Trained:
    """Return the defaults for exact coding, or for coding within a bound."""
    weights, counts = np.zeros(WEIGHTS_SHAPE, np.int16), _PRIOR_COUNT * prior_tables()
    weights[..., : taps.NEAREST_TAPS] = _UNIT // taps.NEAREST_TAPS
    weights[..., taps.FIRST_ERROR :][..., : taps.ERROR_TAPS] = _UNIT // taps.ERROR_TAPS
    tables = frequencies(counts)
    for _ in range(_ROUNDS):
        found: dict[Key, list[list[Real]]] = {}
        for _, work, codes in encodings(
            all_codes, Trained(weights.copy(), tables), is_bounded, NO_FITS
        ):
            for key, *arrays in examples(work, codes):
                found.setdefault(key, []).append(arrays)
        for key, batches in found.items():
            refit(weights[key], *map(np.concatenate, zip(*batches, strict=True)))
    for entries, _, _ in encodings(all_codes, Trained(weights, tables), is_bounded, EFFORTS[1]):
        seen = np.bincount(entries, minlength=len(counts) * ENTRIES).reshape(-1, ENTRIES)[
            :, :TOKENS
        ]
        counts += seen * _MOST_COUNT / np.maximum(seen.sum(axis=1, keepdims=True), _MOST_COUNT)
    return Trained(weights, frequencies(counts))


def main() -> None:
    """Write the file."""
    parser = argparse.ArgumentParser(prog="python -m tools.training.fast", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("output", type=Path)
    arguments = parser.parse_args()
    all_codes = pictures(arguments.folder)
    arrays = [array for is_bounded in (False, True) for array in train(all_codes, is_bounded)]
    arguments.output.write_bytes(b"".join(array.astype("<i2").tobytes() for array in arrays))


if __name__ == "__main__":
    main()
