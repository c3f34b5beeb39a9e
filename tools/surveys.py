"""Made-up surveys, for tests and benchmarks."""

from typing import Any

import laspy
import numpy as np

import shared_codec as adit


def flight(count: int, seed: int = 0) -> dict[str, Any]:
    """Return the columns of a scanner that sweeps to and fro over hills, with echoes in trees."""
    random, pulse = np.random.default_rng(seed), np.arange(count) * 3 // 4
    sweep = int(count**0.5) + 1
    x = 500_000_00 + 60 * abs(pulse % (2 * sweep) - sweep) + random.integers(4, size=count)
    y = 4_100_000_00 + 80 * pulse // sweep + random.integers(4, size=count)
    is_tree = np.arange(count) % 4 == 0
    z = 900 * np.sin(x / 2000) * np.cos(y / 3000) + is_tree * random.integers(1500, size=count)
    return {
        "X": x.astype(np.int32),
        "Y": y.astype(np.int32),
        "Z": (20_000 + z).astype(np.int32),
        "intensity": (256 * random.poisson(np.where(is_tree, 20, 90))).astype(np.uint16),
        "classification": np.where(is_tree, 5, 2).astype(np.uint8),
        "gps_time": 250_000 + pulse * 1.5e-5,
    }


def survey(count: int, seed: int = 0) -> adit.Table:
    """Return a flight as a table."""
    return adit.Table(flight(count, seed), scales=dict.fromkeys("XYZ", 0.01))


def las_data(count: int, point_format: int = 3, version: str = "1.2") -> Any:
    """Return laspy's file of a flight, with noise in all other dimensions."""
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales, header.offsets = np.full(3, 0.01), np.array([1000.0, 0, -50])
    size = header.point_format.size
    noise = np.random.default_rng(1).integers(256, size=count * size, dtype=np.uint8)
    las = laspy.LasData(header, laspy.PackedPointRecord.from_buffer(noise, header.point_format))
    for name, values in flight(count).items():
        if name in header.point_format.dimension_names:
            las[name] = values
    return las
