"""One file of an MR slice, in layers: within 8, within 2, and exact."""

from pathlib import Path

import numpy as np
from matplotlib import cbook
from matplotlib import pyplot as plt

import shared_codec as adit

with cbook.get_sample_data("s1045.ima.gz") as file:
    scan = np.frombuffer(file.read(), ">u2").reshape(256, 256)

blob = adit.encode(scan, max_error=(8, 2, 0))
layers = [layer for layer in adit.inspect(blob).layers if layer.max_error is not None]

figure, axes = plt.subplots(2, len(layers), figsize=(10, 6.5), layout="constrained")
for layer, (top, bottom) in zip(layers, axes.T, strict=True):
    picture = adit.decode(blob, max_bytes=layer.end)
    error = picture.astype(int) - scan
    assert np.abs(error).max() <= layer.max_error
    top.imshow(picture, cmap="gray")
    top.set_title(f"{layer.end:,} bytes: within {layer.max_error}")
    errors = bottom.imshow(error, cmap="RdBu", vmin=-8, vmax=8)
    top.set_axis_off()
    bottom.set_axis_off()
figure.colorbar(errors, ax=axes[1], label="error")

Path("output").mkdir(exist_ok=True)
figure.savefig("output/bounded_error.png")
