"""The napari reader, found and called as napari does."""

import dask.array
import npe2
import numpy as np
import pytest
import tifffile
from PIL import Image

import shared_codec as adit
from adit_cli import main
from tests.pictures import COLOUR, GREY, assert_identical, clip, terrain


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    npe2.PluginManager.instance().discover()


def layer_of(*paths):
    (layer,) = npe2.read(list(paths or ["x.adit"]), stack=len(paths) > 1)
    return layer


def test_a_photograph_is_one_colour_layer():
    adit.save("x.adit", COLOUR)
    data, keywords, kind = layer_of()
    assert (kind, keywords["name"], keywords["rgb"]) == ("image", "x", True)
    assert_identical(COLOUR, np.asarray(data))


def test_a_large_picture_is_lazy_and_multiscale():
    heights = terrain(300, 2200)
    adit.save("x.adit", heights, tile_size=256)
    levels, keywords, _ = layer_of()
    assert keywords["multiscale"]
    assert all(isinstance(level, dask.array.Array) for level in levels)
    assert [level.shape[1] for level in levels] == [2200, 1100, 550, 275, 138]
    assert_identical(heights[:9, 700:800], levels[0][:9, 700:800].compute())


def test_a_stack_has_its_axes_spacing_and_a_layer_for_each_channel():
    stack = clip(12).reshape(2, 3, 2, 64, 80)
    metadata = {"axes": "TZCYX", "channel_names": ("nuclei", "actin")}
    adit.save("x.adit", stack, metadata=metadata | {"attributes": {"spacing": [2, 0.5, 0.5]}})
    data, keywords, _ = layer_of()
    assert (keywords["channel_axis"], keywords["name"]) == (2, ["nuclei", "actin"])
    assert (keywords["axis_labels"], keywords["scale"]) == (list("TZYX"), [1, 2, 0.5, 0.5])
    assert_identical(stack, np.asarray(data))


def test_a_converted_stack_has_the_spacing_of_its_source():
    header = {"axes": "ZYX", "spacing": 3.0, "unit": "um"}
    tifffile.imwrite("x.tif", clip(5), imagej=True, resolution=(4, 4), metadata=header)
    assert main(["encode", "x.tif", "x.adit"]) == 0
    assert layer_of()[1]["scale"] == [3, 0.25, 0.25]


def test_samples_are_points():
    adit.save("x.adit", adit.Samples([7, 1], [2, 5], [1.5, 2.5], (9, 9)))
    points, keywords, kind = layer_of()
    assert (kind, points.tolist()) == ("points", [[2, 7], [5, 1]])
    assert keywords["features"][keywords["face_color"]].tolist() == [1.5, 2.5]


def test_a_palette_image_shows_its_colours():
    image = Image.fromarray(COLOUR).quantize(9)
    image.save("x.adit")
    data, keywords, _ = layer_of()
    assert keywords["rgb"]
    assert_identical(np.asarray(image.convert("RGB")), np.asarray(data))


def test_several_files_open_as_a_stack():
    adit.save("a.adit", GREY)
    adit.save("b.adit", GREY[::-1])
    assert_identical(np.stack([GREY, GREY[::-1]]), np.asarray(layer_of("a.adit", "b.adit")[0]))


@pytest.mark.parametrize("mode", ["CMYK", "YCbCr", "HSV", "LAB", "RGBX"])
def test_other_colour_modes_arrive_as_rgb(mode):
    Image.new("RGB", (32, 32), (200, 40, 40)).convert(mode).save("x.adit")
    data, keywords, _ = layer_of()
    assert keywords["rgb"]
    np.testing.assert_allclose(np.asarray(data)[0, 0], (200, 40, 40), atol=3)


def test_labels_open_as_labels():
    adit.save("x.adit", GREY // 64, metadata={"channel_roles": ["label"]})
    data, keywords, kind = layer_of()
    assert (kind, "rgb" in keywords) == ("labels", False)
    assert_identical(GREY // 64, np.asarray(data))


@pytest.mark.parametrize("options", [[], ["--strip"]])
def test_an_ome_file_has_one_unit_and_its_channels_names_and_colours(options):
    sizes = {"PhysicalSizeX": 100, "PhysicalSizeY": 100, "PhysicalSizeZ": 0.5}
    sizes |= {"PhysicalSizeXUnit": "nm", "PhysicalSizeYUnit": "nm"}
    channels = {"Name": ["DAPI", "GFP"], "Color": [0x0000FFFF, 0x00FF00FF]}
    about = {"axes": "ZCYX", "Channel": channels, **sizes}
    tifffile.imwrite("x.ome.tif", np.ones((5, 2, 10, 10), "u1"), metadata=about)
    assert main(["encode", "x.ome.tif", "x.adit", *options]) == 0
    _, keywords, _ = layer_of()
    assert (keywords["scale"], keywords["units"]) == ([500, 100, 100], ["nm"] * 3)
    assert (keywords["channel_axis"], keywords["name"]) == (1, ["DAPI", "GFP"])
    assert keywords["colormap"] == ["#0000ff", "#00ff00"]


def test_one_plane_of_imagej_has_its_scale():
    about = {"imagej": True, "resolution": (10, 10), "metadata": {"unit": "micron"}}
    tifffile.imwrite("x.tif", np.ones((10, 10), "u1"), **about)
    assert main(["encode", "x.tif"]) == 0
    assert [layer_of()[1][key] for key in ("scale", "units")] == [[0.1, 0.1], ["um", "um"]]
