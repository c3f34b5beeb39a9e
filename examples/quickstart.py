"""Store a photograph and a set of scattered samples, read them back, and show their previews."""

from pathlib import Path

import imageio.v3 as iio
import numpy as np
from matplotlib import cbook
from matplotlib import pyplot as plt
from PIL import Image
from skimage import data

import shared_codec as adit
import skimage_adit

output = Path("output")
output.mkdir(exist_ok=True)
photo_file, terrain_file = output / "astronaut.adit", output / "terrain.adit"

# A photograph (NASA), through Pillow. Without options nothing is lost.
photo = data.astronaut()
Image.fromarray(photo).save(photo_file)
with Image.open(photo_file) as image:
    assert np.array_equal(image, photo)
print(f"{photo_file}: {photo_file.stat().st_size:,} bytes for {photo.nbytes:,}, exact")

# Spot heights in metres at scattered places of the Jacksboro fault, Tennessee, through imageio.
elevation = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
y, x = np.nonzero(np.random.default_rng(0).random(elevation.shape) < 0.08)
iio.imwrite(terrain_file, adit.Samples(x, y, elevation[y, x], elevation.shape))
surface = iio.imread(terrain_file)  # Interpolated between the samples, and exact at each.
assert np.array_equal(surface[y, x], elevation[y, x])
print(f"{terrain_file}: {terrain_file.stat().st_size:,} bytes for {len(x):,} samples, exact")

# Any beginning of a file is a preview.
figure, (top, bottom) = plt.subplots(2, 5, figsize=(11, 4.5), layout="constrained")
whole = photo.nbytes
skimage_adit.plot_progression(
    photo_file, [200, 1000, 4000, 20_000, whole], original=photo, axes=top
)
skimage_adit.plot_progression(
    terrain_file, [350, 800, 2000, 6000, whole], axes=bottom, cmap="terrain"
)
figure.savefig(output / "previews.png", dpi=90)
print(f"{output / 'previews.png'}: what the first bytes of each file show")
