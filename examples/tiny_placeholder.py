"""A picture in 200 bytes, to show while the real one loads."""

import base64
from pathlib import Path

import numpy as np
from matplotlib import pyplot as plt
from PIL import Image
from skimage import data

import shared_codec as adit
import skimage_adit

photo = np.asarray(Image.fromarray(data.astronaut()).reduce(4))
blob = adit.encode(photo, max_bytes=200, method="mesh")
print(f"{len(blob)} bytes: {base64.b64encode(blob).decode()}")

figure, (left, middle, right) = plt.subplots(1, 3, figsize=(10, 3.7), layout="constrained")
left.imshow(photo)
left.set_title("original")
middle.imshow(adit.decode(blob, shape=(512, 512)))  # A mesh renders at any size.
middle.set_title(f"{len(blob)} bytes")
skimage_adit.plot_mesh(blob, ax=right, linewidth=0.6).set_title("its triangles")
for ax in figure.axes:
    ax.set_axis_off()

Path("output").mkdir(exist_ok=True)
figure.savefig("output/tiny_placeholder.png")
