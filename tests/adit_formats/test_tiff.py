import io
import struct
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from PIL import ExifTags, Image, ImageOps
from rasterio.enums import ColorInterp
from skimage import data

import shared_codec as adit
from adit_formats import content
from adit_formats.tiff import writing
from tests.adit_cli.conftest import PHOTO
from tests.pictures import disc, smooth

GREY = PHOTO[..., 1]
HEIGHTS = (smooth((48, 64)) * 2000).astype("f4")
HOLES = disc(HEIGHTS.shape)
VOLUME = (smooth((2, 3, 2, 16, 20)) * 255).astype("u1")
PLACE = {"crs": "EPSG:32632", "transform": rasterio.Affine(30, 0, 500000, 0, -30, 5200000)}
pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


@pytest.fixture
def trip(run):
    """Convert a.tif to b.tif without a warning. As a window, it is written anew."""

    def there_and_back(flags=""):
        run(f"encode a.tif b.adit --force --strict --verify {flags}")
        run("decode b.adit --force --strict --window :,:")

    return there_and_back


def geotiff(bands, **options):
    count, height, width = bands.shape
    sides = {"count": count, "height": height, "width": width}
    file = rasterio.open(
        "a.tif", "w", driver="GTiff", dtype=bands.dtype, **sides, **PLACE, **options
    )
    file.write(bands)
    return file


def as_gdal_sees(path):
    with rasterio.open(path) as file:
        names = "crs transform scales offsets units descriptions colorinterp dtypes shape count"
        seen = {name: getattr(file, name) for name in names.split()}
        is_palette = file.colorinterp[0] == ColorInterp.palette
        return seen | {
            "nodata": repr(file.nodata),
            "tags": [file.tags(band) for band in range(file.count + 1)],
            "palette": file.colormap(1) if is_palette else None,
            "values": file.read().tobytes(),
            "masks": file.read_masks().tobytes(),
        }


@pytest.mark.parametrize("dtype", ["u1", "i2", "f4"])
@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_a_geotiff_comes_back(trip, dtype, interleave):
    bands = np.stack([HEIGHTS / divisor for divisor in (8, 9, 10, 11)]).astype(dtype)
    layout = {"tiled": True, "blockxsize": 16, "blockysize": 16, "interleave": interleave}
    with geotiff(bands, nodata=7, compress="zstd", photometric="minisblack", **layout) as file:
        file.scales, file.offsets, file.units = [0.1] * 4, [-5] * 4, ["m"] * 4
        file.descriptions = "blue", "green", "red", "infrared"
        file.update_tags(mission="test")
        file.build_overviews([2, 4])
    trip()
    assert as_gdal_sees("b.tif") == as_gdal_sees("a.tif")
    assert adit.describe(Path("b.adit").read_bytes()).metadata["channel_roles"] == ("band",) * 4


@pytest.mark.parametrize("dtype", ["u1", "u2"])
def test_a_map_keeps_its_palette_and_nodata(trip, dtype):
    with geotiff(
        (HEIGHTS[np.newaxis] // 500).astype(dtype), nodata=0, photometric="palette"
    ) as file:
        file.write_colormap(1, {n: (60 * n, 9, 200, 255) for n in range(4)})
    trip()
    assert as_gdal_sees("b.tif") == as_gdal_sees("a.tif")


@pytest.mark.parametrize("layout", [{}, {"tiled": True, "blockxsize": 32, "blockysize": 32}])
@pytest.mark.parametrize(("count", "interleave"), [(1, "band"), (3, "band"), (3, "pixel")])
def test_the_voids_of_lerc_stay_voids(trip, layout, count, interleave):
    bands = np.stack([np.where(HOLES, np.nan, HEIGHTS + n) for n in range(count)])
    geotiff(bands, compress="lerc", nodata=np.nan, interleave=interleave, **layout).close()
    trip()
    assert as_gdal_sees("b.tif") == as_gdal_sees("a.tif")


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("is_blank", [False, True])
def test_a_validity_mask_comes_back(trip, count, is_blank):
    bands = np.stack([np.where(HOLES & is_blank, 0, HEIGHTS // 8).astype("u1")] * count)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), geotiff(bands) as file:
        file.write_mask(~HOLES)
    trip()
    assert as_gdal_sees("b.tif") == as_gdal_sees("a.tif")
    assert np.ma.is_masked(adit.load("b.adit")) == is_blank


def test_tiles_that_gdal_leaves_out_are_nodata(trip):
    bands = np.where(np.arange(64) < 32, -9, HEIGHTS)[np.newaxis]
    geotiff(bands, nodata=-9, sparse_ok=True, tiled=True, blockxsize=16, blockysize=16).close()
    trip()
    assert as_gdal_sees("b.tif") == as_gdal_sees("a.tif")


@pytest.mark.parametrize("anchor", ["Area", "Point"])
@pytest.mark.parametrize("angle", [0, 30])
def test_a_window_of_a_map_has_its_own_place(run, anchor, angle):
    transform = PLACE["transform"] * rasterio.Affine.rotation(angle)
    with geotiff(HEIGHTS[np.newaxis]) as file:
        file.transform = transform
        file.update_tags(AREA_OR_POINT=anchor)
    run("encode a.tif")
    run("decode a.adit b.tif --window 8:40,20: --reduce 4 --strict")
    seen = as_gdal_sees("b.tif")
    expected = transform * rasterio.Affine.translation(20, 8) * rasterio.Affine.scale(4)
    assert (seen["crs"], seen["shape"]) == (PLACE["crs"], (8, 11))
    assert seen["transform"].almost_equals(expected)


STACKS = {
    "ImageJ": {
        "imagej": True,
        "resolution": (4, 4),
        "metadata": {"axes": "TZCYX", "spacing": 0.5, "Info": "a\nb"},
    },
    "one page": {"imagej": True, "truncate": True, "metadata": {"axes": "TZCYX"}},
    "OME": {"ome": True, "metadata": {"axes": "TZCYX", "PhysicalSizeZ": 0.5, "Name": "secret"}},
    "tifffile": {"metadata": {"axes": "TZCYX", "spacing": 0.5}, "truncate": True},
    "micrometres": {
        "resolution": (7.5, 7.5),
        "resolutionunit": "MICROMETER",
        "metadata": {"axes": "TZCYX"},
    },
}


def as_tifffile_sees(path):
    with tifffile.TiffFile(path) as file:
        page = file.pages.first
        shaped = [{**each, "truncated": None} for each in file.shaped_metadata or ()]
        return {
            "series": [
                (each.axes, each.shape, each.dtype, each.asarray().tobytes())
                for each in file.series
            ],
            "metadata": (file.imagej_metadata, file.ome_metadata, shaped),
            "meaning": (page.photometric, tuple(page.extrasamples), page.bitspersample),
            "resolution": (page.resolution, page.resolutionunit),
        }


@pytest.mark.parametrize("name", STACKS)
def test_a_microscopes_stack_comes_back(trip, name):
    tifffile.imwrite("a.tif", VOLUME, photometric="minisblack", **STACKS[name])
    trip()
    assert as_tifffile_sees("b.tif") == as_tifffile_sees("a.tif")
    np.testing.assert_array_equal(adit.load("b.adit"), VOLUME, strict=True)
    assert adit.describe(Path("b.adit").read_bytes()).metadata["axes"] == "TZCYX"


def test_ome_planes_may_lie_in_any_order(trip):
    planes = "".join(
        f'<TiffData FirstZ="{z}" IFD="{ifd}" PlaneCount="1"/>' for z, ifd in enumerate((2, 0, 1))
    )
    tifffile.imwrite(
        "a.tif", VOLUME[0, :, 0], description=ome(planes), metadata=None, photometric="minisblack"
    )
    trip()
    assert as_tifffile_sees("b.tif") == as_tifffile_sees("a.tif")
    np.testing.assert_array_equal(adit.load("b.adit"), VOLUME[0, [2, 0, 1], 0])


def ome(planes):
    return (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
        'UUID="urn:uuid:0"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" '
        'Type="uint8" SizeX="20" SizeY="16" SizeZ="3" SizeC="1" SizeT="1">'
        f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{planes}</Pixels></Image></OME>'
    )


@pytest.mark.parametrize(
    "other", ["", '<TiffData FirstZ="1"><UUID FileName="z.tif">urn:uuid:1</UUID></TiffData>']
)
def test_frames_that_are_elsewhere_are_not_invented(run, other):
    planes = '<TiffData FirstZ="0" IFD="0" PlaneCount="1"/>' + other
    tifffile.imwrite("a.tif", VOLUME[0, 0, 0], description=ome(planes), metadata=None)
    assert "--image 0" in run("encode a.tif", 1).err
    run("encode a.tif --image 0")
    assert "description" in run("decode a.adit b.tif").err
    np.testing.assert_array_equal(tifffile.imread("b.tif"), VOLUME[0, 0, 0])


RGBA = np.dstack([PHOTO, GREY])
PICTURES = {
    **{
        name: (PHOTO, {"compression": name})
        for name in ("lerc", "png", "jpeg2000", "jpegxl", "webp")
    },
    "big-endian BigTIFF": (PHOTO.astype("u2"), {"bigtiff": True, "byteorder": ">"}),
    "4 bits": (GREY >> 4, {"bitspersample": 4}),
    "12 bits": (GREY.astype("u2") << 4, {"bitspersample": 12}),
    "white is zero": (GREY, {"photometric": "miniswhite"}),
    "fax": (GREY > 99, {"photometric": "miniswhite"}),
    "infrared": (RGBA, {"extrasamples": ["unspecified"]}),
    "premultiplied": (RGBA.astype("u2"), {"photometric": "rgb", "extrasamples": ["assocalpha"]}),
    "bands": (RGBA, {"photometric": "minisblack", "planarconfig": "contig"}),
    "CMYK": (RGBA, {"photometric": "separated"}),
    "Lab": (PHOTO, {"photometric": "cielab"}),
    "YCbCr": (PHOTO, {"photometric": "ycbcr", "subsampling": (1, 1)}),
    "planar stack": (VOLUME[0], {"photometric": "minisblack", "planarconfig": "separate"}),
    "stack of one": (GREY[np.newaxis], {}),
}


@pytest.mark.parametrize("name", PICTURES)
def test_stored_values_and_their_meaning_come_back(trip, name):
    tifffile.imwrite("a.tif", PICTURES[name][0], **PICTURES[name][1])
    trip()
    assert as_tifffile_sees("b.tif") == as_tifffile_sees("a.tif")
    if name != "Lab":  # That is stored with an offset.
        np.testing.assert_array_equal(adit.load("b.adit"), tifffile.imread("a.tif"))


@pytest.mark.parametrize("name", ["4 bits", "white is zero", "fax", "CMYK"])
@pytest.mark.parametrize("flags", ["", "--max-error 0"])
def test_pillow_shows_the_new_file_as_it_shows_the_old(run, trip, name, flags):
    tifffile.imwrite("a.tif", PICTURES[name][0], **PICTURES[name][1])
    trip(flags)
    with Image.open("a.tif") as source, Image.open("b.adit") as new:
        assert new.convert("RGB").tobytes() == source.convert("RGB").tobytes()
    assert "max error       0" in run("compare a.tif b.adit").out


@pytest.mark.parametrize("name", [*PICTURES, "palette"])
def test_a_lossy_file_is_written_back_too(trip, name):
    if name == "palette":
        Image.fromarray(PHOTO).quantize(9).save("a.tif")
    else:
        tifffile.imwrite("a.tif", PICTURES[name][0], **PICTURES[name][1])
    trip("--max-error 1")
    expected = (
        adit.load("b.adit") ^ np.uint8([0, 128, 128]) if name == "Lab" else adit.load("b.adit")
    )
    np.testing.assert_array_equal(tifffile.imread("b.tif"), expected)


@pytest.mark.parametrize(
    "path", sorted(Path(data.data_dir).glob("*.tif")), ids=lambda path: path.name
)
def test_scikit_images_files_come_back(trip, path):
    Path("a.tif").write_bytes(path.read_bytes())
    trip()
    np.testing.assert_array_equal(tifffile.imread("b.tif"), tifffile.imread(path), strict=True)


def test_jpeg_compression_gives_colours(trip):
    tifffile.imwrite("a.tif", PHOTO, compression="jpeg")
    trip("--image 0")
    np.testing.assert_array_equal(np.asarray(Image.open("b.tif")), tifffile.imread("a.tif"))


@pytest.mark.parametrize("truncate", [False, True])
def test_series_that_are_alike_are_all_kept(trip, truncate):
    with tifffile.TiffWriter("a.tif") as file:
        for volume in VOLUME:
            file.write(volume[:, 0], truncate=truncate, photometric="minisblack")
    trip()
    found = [tifffile.imread("b.tif", series=number) for number in range(len(VOLUME))]
    np.testing.assert_array_equal(found, VOLUME[:, :, 0])


def test_a_stale_description_is_no_obstacle(run):
    tifffile.imwrite("a.tif", GREY, description='{"shape": [7, 9]}', metadata=None)
    run("encode a.tif")
    run("decode a.adit b.tif")
    np.testing.assert_array_equal(tifffile.imread("b.tif"), GREY)


def test_each_page_keeps_its_own_tags(trip):
    with tifffile.TiffWriter("a.tif") as file:
        for number in range(9):
            compression = "lzw" if number == 4 else None  # tifffile's own test skips this page.
            file.write(
                GREY + number,
                description=f"page {number}",
                metadata=None,
                compression=compression,
                extratags=[(65000, "d", 2, (number, 0.5))],
            )
    trip()
    with tifffile.TiffFile("b.tif") as file:
        found = [
            (page.description, page.tags[65000].value, page.asarray()[0, 0]) for page in file.pages
        ]
    assert found == [(f"page {n}", (n, 0.5), GREY[0, 0] + n) for n in range(9)]


def test_a_smaller_page_is_an_image_unless_it_is_marked(run):
    for subfiletype in (0, 1):
        with tifffile.TiffWriter("a.tif") as file:
            file.write(GREY, metadata=None)
            file.write(GREY[::2, ::2], metadata=None, subfiletype=subfiletype)
        assert ("--image" in run("encode a.tif --strip", 1 - subfiletype).err) == (not subfiletype)
        run("encode a.tif second.adit --image 1", subfiletype)
    np.testing.assert_array_equal(adit.load("second.adit"), GREY[::2, ::2])
    np.testing.assert_array_equal(adit.load("a.adit"), GREY)


def test_the_picture_below_a_thumbnail_is_found(trip):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(PHOTO[:8, :8], subfiletype=1, subifds=1, metadata=None)
        file.write(HEIGHTS, metadata=None)
    trip()
    np.testing.assert_array_equal(tifffile.imread("b.tif"), HEIGHTS)


def located(name):
    exif = Image.Exif()
    exif.update(
        {
            274: 6,
            315: "secret",
            ExifTags.IFD.GPSInfo: {1: "N"},
            ExifTags.IFD.Exif: {36867: "2020:01:01 00:00:00"},
        }
    )
    Image.fromarray(PHOTO).convert("CMYK").save(name, exif=exif.tobytes())


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
@pytest.mark.parametrize("is_big", [False, True])
def test_exif_and_gps_reach_a_tiff(run, monkeypatch, name, is_big):
    located(name)
    monkeypatch.setattr(writing, "_MAX_CLASSIC_BYTES", 0 if is_big else 1 << 30)
    run(f"encode {name} b.adit --strict --image 0")
    run("decode b.adit --strict")
    with tifffile.TiffFile("b.tif") as file:
        found = {tag.name: tag.value for tag in file.pages.first.tags}
        assert (file.is_bigtiff, found["Orientation"], found["Artist"]) == (is_big, 6, "secret")
    assert (found["GPSTag"]["GPSLatitudeRef"], found["ExifTag"]["DateTimeOriginal"][:4]) == (
        "N",
        "2020",
    )


def test_strip_keeps_how_to_show_the_picture(trip):
    located("a.tif")
    trip("--strip")
    assert b"secret" not in Path("b.tif").read_bytes()
    assert ImageOps.exif_transpose(Image.open("b.adit")).size == PHOTO.shape[:2]

    tifffile.imwrite("a.tif", VOLUME, **STACKS["OME"])
    trip("--strip")
    assert b"secret" not in Path("b.tif").read_bytes()
    assert 'PhysicalSizeZ="0.5"' in as_tifffile_sees("b.tif")["metadata"][1]
    assert as_tifffile_sees("b.tif")["series"] == as_tifffile_sees("a.tif")["series"]

    with geotiff(HEIGHTS[np.newaxis]) as file:
        file.scales = [0.1]
        file.update_tags(owner="secret")
    trip("--strip")
    assert b"secret" not in Path("b.tif").read_bytes()
    assert as_gdal_sees("b.tif") | {"tags": None} == as_gdal_sees("a.tif") | {"tags": None}


def test_a_stack_one_pixel_wide_has_its_pages(run):
    adit.save("a.adit", np.zeros((2, 8, 1), "u1"), channel_axis=None)
    run("decode a.adit")
    with Image.open("a.tif") as image:
        assert (image.n_frames, image.size) == (2, (1, 8))


def patched(changes=(), link=0):
    """Return a small file with other values in some tags, and a link to a further page."""
    stream = io.BytesIO()
    tifffile.imwrite(stream, GREY, metadata=None, rowsperstrip=64)
    page = tifffile.TiffFile(io.BytesIO(stream.getvalue())).pages.first
    blob = bytearray(stream.getvalue())
    for code, value in dict(changes).items():
        struct.pack_into("<I", blob, page.tags[code].valueoffset, value)
    struct.pack_into("<I", blob, page.offset + 2 + 12 * len(page.tags), link)
    return blob


@pytest.mark.parametrize(
    ("blob", "cause"),
    [
        (patched(link=8), "loop"),
        (patched(link=1 << 30), "cut"),
        (patched({256: 2_000_000}), "a side may have"),
        (patched({256: 100_000, 257: 100_000}), "--max-pixels"),
        (patched({257: 128}), "damaged"),
        (patched({273: 0, 279: 0}), "missing"),
        (patched()[:-100], "a.tif"),
    ],
    ids=["loop", "link", "side", "area", "few strips", "no strip", "cut"],
)
def test_a_faulty_file_is_refused(run, blob, cause):
    Path("a.tif").write_bytes(blob)
    assert cause in run("encode a.tif", 1).err


def test_too_many_pages_are_refused(run):
    links = (struct.pack("<HI", 0, 14 + 6 * number) for number in range(content.MAX_PAGES + 1))
    Path("a.tif").write_bytes(b"II*\0\x08\0\0\0" + b"".join(links))
    assert f"{content.MAX_PAGES} pages" in run("encode a.tif", 1).err
