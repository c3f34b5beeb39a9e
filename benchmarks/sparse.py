"""Sparse depth maps (16 bits, 0 for no sample) beside PNG, JPEG XL, LERC and Draco.

With --corpus, the maps are sparse/*.png. Without, scan lines are laid over the disparity of
scikit-image's stereo_motorcycle.
"""

import DracoPy
import imagecodecs
import numpy as np
from numpy.typing import NDArray
from skimage import data

from benchmarks.common import argument_parser, best_time, load_images, print_table, require
from benchmarks.peers import JPEG_XL, PNG, Codec, ours

Depth = NDArray[np.uint16]

LINE_SPACING = 6
SAMPLE_SPACING = 2.3
LINE_SAG = 20  # Rows by which a line's ends lie below its middle.
DROPOUT = 0.03
DISPARITY_UNIT = 1 / 256


def scanned_motorcycle() -> Depth:
    """Return the disparity at the places where a spinning LiDAR might measure."""
    disparity = np.nan_to_num(data.stereo_motorcycle()[2], posinf=0)
    height, width = disparity.shape
    random, depth = np.random.default_rng(0), np.zeros(disparity.shape, np.uint16)
    for row in range(0, height - LINE_SAG, LINE_SPACING):
        x = np.arange(random.uniform(0, SAMPLE_SPACING), width, SAMPLE_SPACING).astype(int)
        x = x[random.random(len(x)) > DROPOUT]
        y = (row + LINE_SAG * (2 * x / width - 1) ** 2).astype(int)
        depth[y, x] = np.rint(disparity[y, x] / DISPARITY_UNIT)
    return depth


def encode_draco(depth: Depth) -> bytes:
    """Return the samples as a point cloud, on a 16-bit lattice that keeps them exact."""
    y, x = np.nonzero(depth)
    return DracoPy.encode(
        np.column_stack([x, y, depth[y, x]]).astype(np.float32),
        quantization_bits=16,
        quantization_range=65535,
        quantization_origin=[0, 0, 0],
        compression_level=10,
    )


def decode_draco(blob: bytes, shape: tuple[int, ...]) -> Depth:
    """Return the depth map of a point cloud."""
    x, y, z = np.rint(DracoPy.decode(blob).points).astype(int).T
    depth = np.zeros(shape, np.uint16)
    depth[y, x] = z
    return depth


def codecs(shape: tuple[int, ...]) -> dict[str, Codec]:
    """Return ours and the peers, each on one thread."""
    return {
        "ADIT": ours(),
        "PNG": PNG,
        "JPEG XL": JPEG_XL,
        "LERC": Codec(
            lambda depth: imagecodecs.lerc_encode(depth, masks=depth > 0), imagecodecs.lerc_decode
        ),
        "Draco": Codec(encode_draco, lambda blob: decode_draco(blob, shape)),
    }


def checked_size(name: str, codec: Codec, depth: Depth) -> int:
    """Return the size of a file that holds the map exactly."""
    blob = codec.encode(depth)
    require(np.array_equal(codec.decode(blob), depth), f"{name} is lossless")
    return len(blob)


def milliseconds(codec: Codec, depth: Depth) -> NDArray[np.float64]:
    """Return the time to encode and the time to decode."""
    blob = codec.encode(depth)
    jobs = (lambda: codec.encode(depth), lambda: codec.decode(blob))
    return 1e3 * np.array([best_time(job) for job in jobs])


def main() -> None:
    """Print sizes, then speeds."""
    arguments = argument_parser(__doc__).parse_args()
    maps = load_images(arguments.corpus, "sparse", {"motorcycle": scanned_motorcycle})
    require(maps, "the corpus holds depth maps")
    size_rows, speed_rows = [], []
    for name, depth in maps.items():
        peers = codecs(depth.shape)
        sizes = {peer: checked_size(peer, codec, depth) for peer, codec in peers.items()}
        ratios = (f"{sizes['ADIT'] / sizes[peer]:.3f}" for peer in ("PNG", "Draco"))
        size_rows.append((name, np.count_nonzero(depth), *sizes.values(), *ratios))
        own, jpeg_xl = (milliseconds(peers[peer], depth) for peer in ("ADIT", "JPEG XL"))
        speed_rows.append((name, *own, *(own / jpeg_xl)))
    print_table("Lossless bytes", ["Map", "Samples", *peers, "/ PNG", "/ Draco"], size_rows)
    columns = ["Map", "Encode (ms)", "Decode (ms)", "Encode / JPEG XL", "Decode / JPEG XL"]
    print_table("Speed, beside JPEG XL at effort 7", columns, speed_rows)


if __name__ == "__main__":
    main()
