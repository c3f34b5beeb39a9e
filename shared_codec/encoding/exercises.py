"""Small jobs that together call every kernel: for `warmup`, and for the library's build."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.samples import Samples
from shared_codec.table import Table


def jobs() -> Iterator[tuple[NDArray[Any] | Samples | Table, dict[str, Any]]]:
    """Yield the data and the options of each job."""
    random = np.random.default_rng(0)
    rows, columns = np.mgrid[:48, :48]
    grey = (
        100 + 60 * np.sin(rows / 5) * np.cos(columns / 7) + random.normal(0, 2, rows.shape)
    ).astype(np.uint8)
    colour = np.dstack([grey, grey // 2, grey // 3])
    stack = np.stack([grey, np.roll(grey, 1), np.roll(grey, 2)])
    y, x = np.nonzero(random.random(grey.shape) < 0.1)
    sparse = np.zeros(grey.shape, np.uint16)
    sparse[y, x] = grey[y, x]
    yield colour, {}
    yield colour, {"method": "raster", "max_bytes": 600}
    yield colour, {"method": "raster", "psnr": 35, "effort": 3}
    yield colour, {"quality": 75, "effort": 3}
    yield grey, {"max_error": (4, 1)}
    yield grey + random.random(grey.shape), {"effort": 3}
    large = np.tile(grey, (3, 3))
    yield large // 32 * 8, {"effort": 1}
    yield np.dstack([large, large]), {"effort": 1}
    for dtype in ("u2", "f4", "f8"):
        yield (
            np.where(large > 50, large * random.random(large.shape), 0).astype(dtype),
            {"effort": 1, "nodata": 0},
        )
        yield large.astype(dtype), {"max_error": 2}
    yield stack, {}
    yield Table({"x": x, "y": y, "z": grey[y, x] / 4}), {}
    yield Table({"x": np.arange(800_000), "y": np.zeros(800_000, np.uint8)}), {}  # In boxes.
    yield np.stack([np.roll(grey, step) for step in range(5)]), {"psnr": 35}
    yield stack, {"method": "grid", "max_bytes": 200}
    yield sparse, {}
    yield sparse, {"effort": 1}
    yield np.tile(colour, (3, 3, 1)) + random.integers(3, size=(144, 144, 3), dtype=np.uint8), {}
    # Enough samples for several layers, and enough noise for one of remainders.
    noisy = grey.ravel() + random.integers(40, size=grey.size)
    yield Samples(columns.ravel(), rows.ravel(), noisy, grey.shape), {"method": "mesh"}
    for method in ("tree", "mesh"):
        yield Samples(x, y, grey[y, x] / 3, grey.shape), {"method": method}
        yield Samples([0, 2, 4], [0, 2, 4], [1, 2, 3], (6, 6)), {"method": method}
        for effort in (1, 2, 3):
            yield grey, {"method": method, "density": 0.05, "effort": effort}
    yield grey, {"method": "mesh", "max_error": 8}
    for method in ("mesh", "grid"):
        yield colour, {"method": method, "max_bytes": 200}
        yield grey, {"method": method, "psnr": 30}
