"""Lossless stacks, beside their frames coded singly and beside JPEG XL frame by frame."""

from pathlib import Path

import numpy as np
from skimage import data

from benchmarks import peers
from benchmarks.common import argument_parser, print_table
from benchmarks.peers import Array, ours
from benchmarks.rasters import size


def load_stacks(corpus: Path | None) -> dict[str, Array]:
    """Return the ``frames`` of each .npz file in ``corpus/stacks``, or a bundled stereo pair."""
    if corpus is None:
        return {"motorcycle": np.stack(data.stereo_motorcycle()[:2])}
    folder = corpus / "stacks" if (corpus / "stacks").is_dir() else corpus
    return {path.stem: np.load(path)["frames"] for path in sorted(folder.glob("*.npz"))}


def main() -> None:
    """Run the benchmark."""
    rows = []
    for name, stack in load_stacks(argument_parser(__doc__).parse_args().corpus).items():
        own = size(ours(), stack)
        rivals = (sum(size(codec, frame) for frame in stack) for codec in (ours(), peers.JPEG_XL))
        rate = 8 * own / np.prod(stack.shape[:3])
        rows.append((name, float(rate), *(f"{own / rival - 1:+.1%}" for rival in rivals)))
    print_table(
        "Lossless stacks",
        ("Stack", "Bits per pixel", "Against single frames", "Against JPEG XL"),
        rows,
    )


if __name__ == "__main__":
    main()
