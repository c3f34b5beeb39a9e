"""A surveyor's point file to .adit and back, with the same numbers, and its surface."""

from pathlib import Path

import numpy as np
from matplotlib import cbook
from matplotlib import pyplot as plt

import shared_codec as adit
import skimage_adit

output = Path("output")
output.mkdir(exist_ok=True)
csv_file, adit_file = output / "soundings.csv", output / "soundings.adit"

# Heights and depths around Vancouver Island, at 2000 scattered places.
grid = cbook.get_sample_data("topobathy.npz")
chosen = np.random.default_rng(0).choice(grid["topo"].size, 2000, replace=False)
rows, columns = np.unravel_index(chosen, grid["topo"].shape)
table = np.c_[grid["latitude"][rows], grid["longitude"][columns] - 360, grid["topo"][rows, columns]]
np.savetxt(csv_file, table, "%.3f,%.3f,%.0f", header="lat,lon,elevation", comments="")

points = skimage_adit.read_points(csv_file)
adit.save(adit_file, points.samples, metadata=points.metadata)
back = skimage_adit.Points.from_adit(adit_file.read_bytes())
x, y = back.coordinates()
written = np.loadtxt(csv_file, delimiter=",", skiprows=1)
assert set(zip(y, x, back.samples.values, strict=True)) == set(map(tuple, written))

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained", sharey=True)
colours = {"cmap": "terrain", "vmin": -600, "vmax": 2000}
left.scatter(x, y, 8, back.samples.values, **colours)
left.locator_params(nbins=5)
left.set_title(f"{csv_file.name}: {csv_file.stat().st_size:,} bytes")
surface = adit.load(adit_file, shape=(300, 500))  # Rows run with y, so north is the last row.
extent = x.min(), x.max(), y.min(), y.max()
shown = right.imshow(surface, origin="lower", extent=extent, aspect="auto", **colours)
right.set_title(f"{adit_file.name}: {adit_file.stat().st_size:,} bytes")
figure.colorbar(shown, label="metres")
figure.savefig(output / "scattered_points.png")
