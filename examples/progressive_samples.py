"""The experiment of Adams's slides, on a bundled picture: PSNR against the bytes that have arrived.

Greedy removal keeps 2% of the pixels, and the tree codes them. A node of the tree holds the average
of its samples. In the older image tree (IT) it holds the value of one of them. The dashed curve
imitates that, by giving each node of the same prefix the value of the sample nearest to it. For
lena, the slides report 27.46 dB against IT's 25.07, from 6000 of 9284 bytes.
"""

from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt
from scipy.spatial import KDTree
from skimage import data
from skimage.metrics import peak_signal_noise_ratio

import shared_codec as adit
import skimage_adit

image = data.camera()
samples = skimage_adit.sample(image, 0.02, method="tree")
tree, mesh = (adit.encode(samples, method=method) for method in ("tree", "mesh"))
finder = KDTree(np.column_stack([samples.x, samples.y]))


def with_one_value(size: int) -> np.ndarray:
    """Return the picture of a prefix of the tree, were its nodes not averages."""
    nodes = adit.decode_samples(tree, max_bytes=size)
    values = samples.values[finder.query(np.column_stack([nodes.x, nodes.y]))[1]]
    return adit.interpolate(adit.Samples(nodes.x, nodes.y, values, nodes.shape))


sizes = np.linspace(500, len(tree), 24, dtype=int).tolist()
curves = {
    "tree of averages (ADIT)": ("-", [adit.decode(tree, max_bytes=size) for size in sizes]),
    "one sample's value in each node": ("--", [with_one_value(size) for size in sizes]),
    "mesh coder (the default)": (":", [adit.decode(mesh, max_bytes=size) for size in sizes]),
}

figure, ax = plt.subplots(figsize=(6.4, 4.4), layout="constrained")
for name, (style, pictures) in curves.items():
    scores = [peak_signal_noise_ratio(image, picture) for picture in pictures]
    print(f"{name}: {scores[15]:.2f} dB from {sizes[15]} of {len(tree)} bytes")
    ax.plot(sizes, scores, style, label=name)
ax.set(xlabel="bytes", ylabel="PSNR (dB)", title=f"{len(samples)} samples of the cameraman")
ax.legend()

Path("output").mkdir(exist_ok=True)
figure.savefig("output/progressive_samples.png")
