"""One lossless file gives a preview from any number of its first bytes."""

from pathlib import Path

from matplotlib import pyplot as plt
from skimage import data

import shared_codec as adit
import skimage_adit

photo = data.chelsea()
blob = adit.encode(photo)

figure, axes = plt.subplot_mosaic("abe\ncde", figsize=(11, 5), layout="constrained")
panels = [axes[name] for name in "abcd"]
skimage_adit.plot_progression(blob, [300, 1500, 8000, len(blob)], original=photo, axes=panels)
skimage_adit.plot_rate_distortion(skimage_adit.rate_distortion(photo, blob), ax=axes["e"])

Path("output").mkdir(exist_ok=True)
figure.savefig("output/progressive_preview.png")
