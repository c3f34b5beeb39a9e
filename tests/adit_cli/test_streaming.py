"""Arrays and files that are read and written a part at a time."""

import json

import dask.array
import nibabel
import numpy as np
import pytest
import tifffile
import zarr
from astropy.io import fits

import shared_codec as adit
from adit_cli import main
from shared_codec import pictures
from shared_codec.pictures import mapped, strips
from tests.pictures import assert_identical, terrain

HEIGHTS = (terrain(300, 420).astype(float) % 4000 + 100).astype(np.uint16)
VOLUMES = np.stack([np.roll(HEIGHTS[:70, :130], step) for step in range(24)]).reshape(
    3, 2, 4, 70, 130
)


@pytest.fixture(autouse=True)
def as_if_large(tmp_path, monkeypatch):
    """Send small arrays the way of large ones."""
    monkeypatch.chdir(tmp_path)
    for module in mapped, pictures:
        monkeypatch.setattr(module, "LARGEST_IN_MEMORY", 5000)
    monkeypatch.setattr(mapped, "_STRETCH_BYTES", 20_000)
    monkeypatch.setattr(strips, "_BLOCK_SAMPLES", 30_000)


class Watched:
    """An array that can only be sliced, and that notes how much is taken at once."""

    def __init__(self, array):
        self._array, self.shape, self.dtype, self.most = array, array.shape, array.dtype, 0

    def __getitem__(self, box):
        self.most = max(self.most, self._array[box].size)
        return self._array[box]


def memory_map(array, mode="r"):
    np.save("map.npy", array)
    return np.load("map.npy", mode)


def in_zarr(array):
    return zarr.create_array({}, data=array, chunks=[min(side, 50) for side in array.shape])


@pytest.mark.parametrize("wrap", [memory_map, in_zarr, dask.array.from_array, Watched])
@pytest.mark.parametrize(("array", "axes"), [(HEIGHTS, None), (VOLUMES, "TCZYX"), (VOLUMES, None)])
def test_any_array_that_can_be_sliced_gives_the_same_file(wrap, array, axes):
    options = {"tile_size": 128, "metadata": {"axes": axes}, "effort": 1}
    adit.save("x.adit", wrap(array), **options)
    assert adit.fetch("x.adit") == adit.encode(array, **options)
    assert_identical(array, adit.load("x.adit"))


def test_one_tile_at_a_time_is_read_and_progress_is_told():
    fractions = []
    adit.save(
        "x.adit", source := Watched(HEIGHTS), tile_size=64, progress=fractions.append, threads=1
    )
    assert source.most == 64 * 64
    assert fractions == sorted(fractions)
    assert len(set(fractions)) > 30


def test_a_lazy_array_keeps_its_mask():
    masked = np.ma.masked_greater(HEIGHTS, np.median(HEIGHTS))
    adit.save("x.adit", dask.array.from_array(masked, 100), tile_size=128)
    with adit.open("x.adit") as file:
        assert np.array_equal(file.mapped().filled(0), masked.filled(0))


def test_changes_to_a_private_map_are_saved_and_stay():
    (private := memory_map(HEIGHTS, "c"))[...] //= 2
    adit.save("x.adit", private, tile_size=64)
    assert np.array_equal(private, HEIGHTS // 2)
    assert np.array_equal(adit.load("x.adit"), HEIGHTS // 2)


def scaled_fits(name):
    unit = fits.PrimaryHDU(HEIGHTS.astype(np.int16))
    unit.header.update(BSCALE=0.25, BZERO=3)
    unit.writeto(name)


COLOURS = np.stack([HEIGHTS, HEIGHTS[::-1], HEIGHTS // 2])
WRITERS = {
    "tiled.tif": lambda name: tifffile.imwrite(name, HEIGHTS, tile=(64, 96), byteorder=">"),
    "stripped.tif": lambda name: tifffile.imwrite(name, VOLUMES[0], photometric="minisblack"),
    "deflated.tif": lambda name: tifffile.imwrite(
        name, COLOURS, photometric="rgb", planarconfig="separate", compression="zlib"
    ),
    "transposed.npy": lambda name: np.save(name, HEIGHTS.T),
    "unsigned.fits": lambda name: fits.writeto(name, HEIGHTS),
    "scaled.fits": scaled_fits,
    "volume.nii": lambda name: nibabel.Nifti1Image(VOLUMES[0].T, np.eye(4)).to_filename(name),
    "volume.nii.gz": lambda name: nibabel.Nifti1Image(VOLUMES[0].T, np.eye(4)).to_filename(name),
}


def values_in(name):
    if ".nii" in name:
        return np.asarray(nibabel.load(name).dataobj).T
    return {"tif": tifffile.imread, "npy": np.load, "fits": fits.getdata}[name.split(".")[1]](name)


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("share", [0, 0.01])
def test_a_large_file_converts_both_ways(name, share):
    WRITERS[name](name)
    assert main(["encode", name, "x.adit", "--verify", "--max-relative-error", str(share)]) == 0
    assert main(["decode", "x.adit", f"back-{name}"]) == 0
    np.testing.assert_allclose(values_in(f"back-{name}"), values_in(name), rtol=share)


@pytest.mark.parametrize("name", ["x.tif", "x.npy", "x.fits", "x.nii"])
@pytest.mark.parametrize("array", [HEIGHTS, HEIGHTS.astype(">f4"), VOLUMES[0, 0].astype("i1")])
def test_a_large_array_is_written_in_any_format(name, array):
    adit.save("x.adit", array, tile_size=128)
    assert main(["decode", "x.adit", name]) == 0
    assert np.array_equal(values_in(name), array)


def test_the_command_estimates_verifies_and_reports_the_noise(capsys):
    np.save("x.npy", np.random.default_rng(0).poisson(HEIGHTS).astype(np.uint16) * 2)
    assert main(["encode", "x.npy", "--max-noise-error", "0.5", "--verify"]) == 0
    assert main(["info", "--json", "x.adit"]) == main(["compare", "--json", "x.npy", "x.adit"]) == 0
    info, comparison = map(json.loads, capsys.readouterr().out.splitlines())
    assert info["tolerance"]["noise"]["gain"] == pytest.approx(2, rel=0.15)
    assert 0.4 < comparison["max_noise_error"] <= 0.5
