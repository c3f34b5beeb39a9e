"""A depth map that is mostly holes: stored exactly, and shown filled."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
from matplotlib import pyplot as plt
from skimage import data

# The disparities of a Middlebury scene (Scharstein et al. 2014), thinned to a scanner's lines.
disparity = np.nan_to_num(data.stereo_motorcycle()[2], posinf=0)
rows, columns = np.indices(disparity.shape)
scanned = ((rows + (columns - 370) ** 2 // 9000) % 7 == 0) & (columns % 3 == 0)
sparse = np.where(scanned, disparity * 256, 0).astype(np.uint16)

png = iio.imwrite("<bytes>", sparse, extension=".png")
blob = iio.imwrite("<bytes>", sparse, extension=".adit")
assert np.array_equal(iio.imread(blob), sparse)

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(13, 3.3), layout="constrained")
scale = {"vmin": 0, "vmax": sparse.max()}
y, x = np.nonzero(sparse)
left.imshow(np.zeros_like(sparse), cmap="gray")
left.scatter(x, y, 0.5, sparse[y, x], **scale)
left.set_title(f"exact: {len(blob):,} bytes (PNG: {len(png):,})")
middle.imshow(iio.imread(blob, fill=True), **scale)
middle.set_title("fill=True")
right.imshow(iio.imread(blob, fill=True, max_bytes=500), **scale)
right.set_title("fill=True, max_bytes=500")
for ax in figure.axes:
    ax.set_axis_off()

Path("output").mkdir(exist_ok=True)
figure.savefig("output/sparse_depth.png", dpi=75)
