"""Compare the two decoders on prefixes of real pictures: ``python -m tools.web.prefixes``."""

import argparse
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from skimage import data

import shared_codec as adit
from tools.conformance.answers import answer
from tools.web.node import Node

_LEAST_BYTES = 24  # Any of these headers.


def _cases(side: int) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    """Yield a name, data and options for every coder."""
    crop, random = np.s_[60 : 60 + side, 90 : 93 + side], np.random.default_rng(0)
    colour, grey = data.astronaut()[crop], data.camera()[crop]
    disparity = data.stereo_motorcycle()[2][crop].astype(np.float32)
    disparity[np.isinf(disparity)] = np.nan
    depth = np.nan_to_num(disparity * 256).astype(np.uint16)
    scan = np.where(random.random(depth.shape) < 0.05, depth, 0).astype(np.uint16)
    clip = np.stack([data.chelsea()[i : i + side // 2, 2 * i :][:, : side // 2] for i in range(5)])
    drawing, text = data.logo()[crop] & 0xE0, data.page()[:side, :side] > 128
    field = np.sqrt(grey + random.random(grey.shape))
    deep = (field * 60_000).astype(np.uint32)
    masked = np.ma.masked_array(colour, colour > 220)
    y, x = np.nonzero(scan)
    plain = {"progressive": False}
    for effort in (1, 2, 3):
        sources = {"colour": colour, "depth": depth, "clip": clip, "drawing": drawing}
        sources |= {"text": text, "floats": disparity, "masked": masked, "deep": deep}
        for name, source in sources.items():
            yield f"{name}, effort {effort}", source, {"effort": effort}
    yield "plain", colour, {"effort": 1, **plain}
    yield "plain, bounded", clip, {"effort": 1, "max_error": 3, **plain}
    yield "ladder", colour, {"max_error": (16, 4, 0)}
    yield "plain ladder", deep, {"max_error": (50_000, 300, 0), **plain}
    yield "lossy clip", clip, {"psnr": 36}
    yield "stepped", colour, {"quality": 70}
    yield "stepped tiles", colour, {"quality": 90, "tile_size": 64}
    yield "region", grey, {"quality": 40, "roi": grey > 150}
    yield "tiles", colour, {"tile_size": 64}
    yield "doubles", field, {}
    yield "halves", field.astype(np.float16), {"max_error": 0.1}
    yield "nodata", depth, {"nodata": 0, "max_error": 20}
    yield "scan", scan, {"nodata": 0}
    yield "mesh", colour, {"density": 0.03}
    yield "tiny", colour, {"method": "mesh", "max_bytes": 400, "effort": 1}
    yield "tree", colour, {"method": "tree", "density": 0.05}
    yield "grid", clip, {"method": "grid", "psnr": 34}
    for method in ("mesh", "tree"):
        yield f"samples, {method}", adit.Samples(x, y, field[y, x], field.shape), {"method": method}


def compare(node: Node, count: int, side: int) -> Iterator[tuple[str, str, str]]:
    """Yield at least `count` questions, each with Python's answer and then JavaScript's."""
    cases, chance = list(_cases(side)), random.Random(0)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.adit")
        for name, source, options in cases:
            blob = adit.encode(source, **options)
            path.write_bytes(blob)
            # Squares favour short prefixes, in which the most can go wrong.
            shares = [1, *(chance.random() ** 2 for _ in range(-(-count // len(cases))))]
            for share in shares:
                question = f"pixels:{max(int(share * len(blob)), _LEAST_BYTES)}"
                yield f"{name} {question}", answer(blob, question), node.answer(path, question)


def main() -> None:
    """Print each answer that differs, and fail if there is one."""
    parser = argparse.ArgumentParser(prog="python -m tools.web.prefixes", description=__doc__)
    parser.add_argument("--count", type=int, default=1000, help="how many prefixes to try")
    parser.add_argument("--side", type=int, default=300, help="of the pictures, up to 400")
    with Node() as node:
        results = list(compare(node, **vars(parser.parse_args())))
    wrong = [result for result in results if result[1] != result[2]]
    for question, expected, found in wrong:
        print(f"{question}: expected {expected}, found {found}")
    print(f"{len(results) - len(wrong)} of {len(results)} answers are equal")
    raise SystemExit(bool(wrong))


if __name__ == "__main__":
    main()
