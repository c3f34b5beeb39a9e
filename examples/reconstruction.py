"""A photograph from a tenth of its pixels, by each method of `reconstruct`.

The pixels are chosen at random. Kriging measures distances along the picture's edges, so they stay
sharp. The last panel has as many pixels, but chosen for linear interpolation.
"""

import time
from pathlib import Path

from matplotlib import pyplot as plt
from skimage import data, img_as_float
from skimage.metrics import peak_signal_noise_ratio

import skimage_adit

image = img_as_float(data.astronaut()[:256, 100:356])
random, chosen = skimage_adit.sample(image, 0.1, rng=0), skimage_adit.sample(image, 0.1)
jobs = {method: (random, method) for method in ("nearest", "linear", "biharmonic", "kriging")}
jobs["chosen pixels, linear"] = chosen, "linear"

figure, axes = plt.subplots(2, 3, figsize=(9.6, 6.9), layout="constrained")
axes.flat[0].imshow(image)
axes.flat[0].set_title("original")
for ax, (name, (samples, method)) in zip(axes.flat[1:], jobs.items(), strict=True):
    skimage_adit.reconstruct(samples, method=method, shape=(8, 8))  # So that imports are not timed.
    start = time.perf_counter()
    result = skimage_adit.reconstruct(samples, method=method)
    seconds = time.perf_counter() - start
    title = f"{name}: {peak_signal_noise_ratio(image, result):.1f} dB, {seconds:.2f} s"
    print(title)
    ax.imshow(result.clip(0, 1))
    ax.set_title(title, fontsize=10)
for ax in axes.flat:
    ax.set_axis_off()

Path("output").mkdir(exist_ok=True)
figure.savefig("output/reconstruction.png")
