"""Train the mesh coder's starting weights: ``python -m tools.training.mesh OUTPUT``.

The weights are what the coder's own models have learnt after coding meshes of scikit-image's
bundled pictures, at a falling rate. The pictures that benchmarks and docs show are left out.

The shipped weights are part of format version 1: with any others, existing files decode wrongly.
The search for meshes uses floating point and the weights at hand, so a new run gives similar
weights and not the same.
"""

import argparse
import functools
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from skimage import data

from shared_codec.coders import mesh
from shared_codec.coders.mesh import writing
from shared_codec.coders.mesh.stream import Stream
from shared_codec.coders.mesh.weights import DROPPED_BITS, Weights, untrained_weights
from shared_codec.encoding.mesh_search import ByteGoal
from shared_codec.encoding.mesh_search.search import Search
from shared_codec.geometry import selection
from shared_codec.geometry.points import Points

#: Codes one mesh with the given weights, which learn from it.
Example = Callable[..., object]

SCENES = (data.astronaut, data.camera, data.coffee, lambda: data.stereo_motorcycle()[0])
OTHERS = (data.coins, data.immunohistochemistry, data.clock, data.brick, data.text, data.retina)
#: The long side of a picture, and the bytes of its mesh.
BUDGETS = ((256, 300), (256, 700), (192, 1200), (512, 1500), (512, 4000))
RATES = (5, 6, 7, 8, 10)
#: A trained weight still has this much doubt (in Q24), so that it can adapt to a file.
VARIANCE_RANGE = (1 << 18, 1 << 24)


def variant(
    picture: NDArray[np.uint8], side: int, random: np.random.Generator
) -> NDArray[np.int32]:
    """Return a random crop of a picture, shrunk to at most `side`, turned and mirrored."""
    height, width = (random.uniform(0.7, 1, 2) * picture.shape[:2]).astype(int)
    top, left = random.integers(np.subtract(picture.shape[:2], (height, width)) + 1)
    image = Image.fromarray(picture[top : top + height, left : left + width])
    image.thumbnail((side, side), Image.Resampling.LANCZOS)
    if random.random() < 0.25:
        image = image.convert("L")
    codes = np.atleast_3d(np.asarray(image, np.int32))
    codes = codes.swapaxes(0, 1) if random.random() < 0.3 else codes
    return np.ascontiguousarray(codes[:: random.choice([-1, 1]), :: random.choice([-1, 1])])


def depth_map() -> NDArray[np.int32]:
    """Return a smooth 16-bit surface with cliffs."""
    disparity = data.stereo_motorcycle()[2]
    known = np.where(np.isfinite(disparity), np.arange(disparity.shape[1]), 0)
    filled = np.take_along_axis(disparity, np.maximum.accumulate(known, axis=1), axis=1)
    return (np.nan_to_num(filled, posinf=0) * 512).astype(np.int32)[..., None]


def exact_examples(random: np.random.Generator) -> Iterator[Example]:
    """Yield examples on samples chosen by greedy removal and by the optimiser."""
    pictures = [variant(load(), 512, random) for load in SCENES * 4 + OTHERS]
    for index, picture in enumerate([*pictures, depth_map(), depth_map()]):
        if random.random() < 0.4:
            picture = np.ascontiguousarray(picture[..., picture.shape[2] // 2, None])
        count = int(picture[..., 0].size * 0.005 * 10 ** random.random())
        choose = selection.optimise if (index + index // 4) % 2 else selection.thin_picture
        points = choose(picture, count)
        for progressive in (False, True):
            plan = mesh.plan(points, picture.shape[:2], progressive)
            yield functools.partial(_code_exactly, *plan, picture.shape[:2])


def _code_exactly(
    header: mesh.Header, points: Points, shape: tuple[int, int], weights: Weights
) -> None:
    writing.write(Stream(writing.encoder_for(points), header, shape, points, weights=weights))


def fitted_examples(random: np.random.Generator, effort: int = 2) -> Iterator[Example]:
    """Yield examples on meshes for byte budgets."""
    jobs = [(load, budget) for load in SCENES * 2 for budget in BUDGETS]
    jobs += [(load, budget) for load in OTHERS for budget in BUDGETS[1::2]]
    jobs += [(load, (512, 12000)) for load in SCENES[:3]]
    for load, (side, size) in jobs:
        picture = variant(load(), side, random)
        valid = np.ones(picture.shape[:2], bool)
        search = Search(picture, valid, ByteGoal(size), effort, progressive=True)
        rounding, coarseness, bit_price = search.fitted_mesh(size * 0.8)
        yield functools.partial(rounding.code, coarseness, bit_price)


def train(examples: list[Example], random: np.random.Generator) -> NDArray[np.int16]:
    """Return the weights after all examples, as the weights file has them."""
    values = untrained_weights().values
    for rate in RATES:
        # The position model weighs each bit by its own doubt, so it must see a mesh only once.
        positions = untrained_weights().positions._replace(least_variance=1 << 8)
        for index in random.permutation(len(examples)):
            examples[index](weights=Weights(positions, values, rate))
    scale, learnt = 1 << DROPPED_BITS, positions.weights
    pairs = [
        (learnt["logit"] / scale, np.log2(learnt["variance"].clip(*VARIANCE_RANGE))),
        (values["gate"] / scale, values["width"] / scale),
    ]
    return np.rint(np.hstack(pairs).T).astype("<i2")


def main() -> None:
    """Write the weights file."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    output, random = parser.parse_args().output, np.random.default_rng(0)
    sets = [train(list(examples(random)), random) for examples in (exact_examples, fitted_examples)]
    output.write_bytes(np.stack(sets).tobytes())


if __name__ == "__main__":
    main()
