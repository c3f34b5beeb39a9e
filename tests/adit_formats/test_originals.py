"""Sources come back byte for byte; or, if they were compressed, with their structure."""

import gzip
import io
import json
import os
import pkgutil
import struct
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
import rasterio
import rasterio.shutil
import tifffile
from astropy.io import fits
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from PIL import Image

import shared_codec as adit
from adit_formats import table
from adit_formats.tiff import segments
from tests.adit_cli.conftest import PHOTO
from tests.adit_formats.test_pictures import chunk, saved
from tests.adit_formats.test_science import DICOM
from tests.adit_formats.test_tiff import (
    HEIGHTS,
    HOLES,
    PICTURES,
    STACKS,
    VOLUME,
    as_gdal_sees,
    geotiff,
)

pytestmark = pytest.mark.filterwarnings("ignore")

NOISE = np.random.default_rng(0).integers(256, size=(3, 45, 70, 3), dtype=np.uint8)
COLOUR, GREY = NOISE[0], NOISE[0, ..., 0]
DEEP = NOISE.astype("u2") * 251


def written(write, *arguments, **options):
    write(stream := io.BytesIO(), *arguments, **options)
    return stream.getvalue()


def tiff(values, **options):
    return ".tif", written(tifffile.imwrite, values, **options)


def fits_file(*arrays, **cards):
    units = [fits.PrimaryHDU(arrays[0]), *map(fits.ImageHDU, arrays[1:])]
    for unit in units:
        unit.header.update(cards)
    return ".fits", written(fits.HDUList(units).writeto)


def dicom(values, model="MONOCHROME2", private=b"", **elements):
    dataset = pydicom.Dataset()
    dataset.SOPClassUID = pydicom.uid.SecondaryCaptureImageStorage
    dataset.set_pixel_data(values, model, 8 * values.itemsize)
    dataset.update(elements)
    dataset.private_block(0x000B, "Someone", create=True).add_new(1, "OB", private)
    return ".dcm", written(dataset.save_as, enforce_file_format=True)


def picture(suffix, mode, values=COLOUR):
    image = Image.fromarray(values)
    image = image.quantize(200) if mode == "P" else image.convert(mode)
    return suffix, saved(image, table.BY_SUFFIX[suffix].name)


UNCOMPRESSED = {
    "strips": tiff(COLOUR, rowsperstrip=7),
    "tiles": tiff(DEEP[0], tile=(16, 32), byteorder=">"),
    "planes of tiles": tiff(np.moveaxis(COLOUR, -1, 0), tile=(16, 16), planarconfig="separate"),
    "planar stack": tiff(np.moveaxis(NOISE, -1, 1), photometric="rgb", planarconfig="separate"),
    "volume": tiff(NOISE[..., 0], volumetric=True, tile=(2, 16, 16), photometric="minisblack"),
    "one page": tiff(DEEP[..., 0], imagej=True, truncate=True),
    "12 bits": tiff(DEEP[0, :, :69, 0] >> 4, bitspersample=12),
    "1 bit": tiff(np.tile(GREY, (3, 3)) > 99, rowsperstrip=9),
    "Lab": tiff(COLOUR, photometric="cielab"),
    "complex": tiff(DEEP[0, ..., :2].astype("f4").view("c8")[..., 0]),
    "Fortran": (".npy", written(np.save, np.asfortranarray(DEEP).astype(">i4", order="F"))),
    "NumPy": (".npy", written(np.save, NOISE / 7)),
    "unsigned FITS": fits_file(*DEEP[..., 0]),
    "scaled FITS": fits_file(DEEP.astype("i2"), BSCALE=0.3, BZERO=7, BLANK=251),
    "NIfTI": (".nii", nibabel.Nifti1Image(DEEP, np.eye(4)).to_bytes()),
    "DICOM": dicom(DEEP[..., 0]),
    "planar DICOM": dicom(NOISE, "RGB", PlanarConfiguration=1),
    "subsampled DICOM": (".dcm", (DICOM / "SC_ybr_full_422_uncompressed.dcm").read_bytes()),
    **{f"BMP {mode}": picture(".bmp", mode) for mode in ("RGB", "RGBA", "P", "L", "1")},
    "PPM": picture(".ppm", "RGB"),
    "PBM": picture(".pbm", "1"),
    "deep PGM": picture(".pgm", "I;16", DEEP[0, ..., 0]),
    "PFM": picture(".pfm", "F"),
    "TGA": picture(".tga", "RGB"),
    "SGI": picture(".sgi", "RGB"),
}


@pytest.fixture
def trip(run):
    """Return what comes back of a file, and how many bytes its original adds."""

    def there_and_back(suffix, data, flags="--strict"):
        Path("a" + suffix).write_bytes(data)
        run(f"encode a{suffix} b.adit --force --verify --effort 1 {flags}")
        run("decode b.adit --force --strict")
        info = adit.inspect("b.adit")
        assert adit.describe_original("b.adit").suffix == suffix
        return Path("b" + suffix).read_bytes(), info.size - info.layers[-1].end

    return there_and_back


@pytest.mark.parametrize("name", UNCOMPRESSED)
def test_an_uncompressed_file_is_identical_and_its_pixels_are_not_kept_twice(run, trip, name):
    back, added = trip(*UNCOMPRESSED[name])
    assert back == UNCOMPRESSED[name][1]
    assert added < (1100 if name in ("BMP P", "BMP L") else 500)
    assert json.loads(run("info b.adit --json").out)["comes_back"] == "identical"


def with_stray_bytes(name, stray, gap):
    """Return a file with bytes that no reader looks at, in a place that its format allows."""
    if name == "TIFF":
        _, data = tiff(
            GREY, rowsperstrip=20, extratags=[(65001, 7, len(stray), stray)], align=gap + 1
        )
        with tifffile.TiffFile(stream := io.BytesIO(data + stray + data), mode="r+b") as file:
            offsets = list(file.pages.first.dataoffsets)
            file.pages.first.tags[273].overwrite([offsets[0] + len(data + stray), *offsets[1:]])
        return ".tif", stream.getvalue()
    if name == "DICOM":
        return ".dcm", stray[:128].ljust(128, b"!") + dicom(GREY, private=stray * 2)[1][128:]
    if name == "FITS":
        return ".fits", fits_file(GREY)[1][: -len(stray)] + stray + b"\0" * gap
    if name == "NIfTI":
        data = UNCOMPRESSED["NIfTI"][1]
        start = data[:108] + struct.pack("<f", 352 + len(stray)) + data[112:352]
        return ".nii", start + stray + data[352:] + stray
    if name == "BMP":
        data = UNCOMPRESSED["BMP RGB"][1]
        return ".bmp", data[:10] + struct.pack("<I", 54 + len(stray)) + data[14:54] + stray + data[
            54:-2
        ] + b"!?"
    if name == "PPM":
        return ".ppm", b"P6 #" + stray.hex().encode() + b"\n" + b" " * gap + UNCOMPRESSED["PPM"][1][
            3:
        ] + stray
    return ".npy", UNCOMPRESSED["NumPy"][1] + stray


@pytest.mark.parametrize("name", ["TIFF", "DICOM", "FITS", "NIfTI", "BMP", "PPM", "NumPy"])
@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.binary(min_size=1, max_size=300), st.integers(0, 70))
def test_stray_bytes_private_tags_and_odd_padding_come_back(trip, name, stray, gap):
    suffix, data = with_stray_bytes(name, stray, gap)
    assert trip(suffix, data)[0] == data


def test_a_header_beyond_the_limit_on_metadata_keeps_no_preview_waiting(run, trip):
    suffix, data = dicom(GREY, private=np.random.default_rng(0).bytes(17 << 20), RescaleSlope=2)
    assert trip(suffix, data)[0] == data
    assert adit.inspect("b.adit").layers[-1].end < 5000
    run("truncate b.adit c.adit --max-bytes 5000")
    assert "source's header" in run("decode c.adit").err
    assert pydicom.dcmread("c.dcm").RescaleSlope == 2
    assert json.loads(run("info c.adit --json").out)["comes_back"] == "lost something"


@pytest.mark.parametrize("flags", ["--strip", "--max-error 1", "--image 0"])
def test_only_a_whole_exact_file_has_an_original(run, flags):
    Path("a.npy").write_bytes(UNCOMPRESSED["NumPy"][1])
    run(f"encode a.npy {flags}")
    assert adit.describe_original("a.adit") is None


def test_encoding_anew_keeps_the_original(run, trip):
    suffix, data = with_stray_bytes("TIFF", b"stray", 3)
    trip(suffix, data)
    run("encode b.adit -o c.adit --strict --verify")
    assert b"".join(adit.decode_original("c.adit")) == data


def test_a_smaller_image_is_kept_beside_the_main_one(run, trip):
    suffix, data = fits_file(GREY[:9, :9], DEEP[0, ..., 0])
    assert trip(suffix, data)[0] == data
    assert np.array_equal(adit.load("b.adit"), DEEP[0, ..., 0])
    assert "further images" in run("decode b.adit b.npy").err
    assert "--image" in run("encode a.fits c.adit --strip", 1).err


def test_a_zipped_file_comes_back_zipped_or_not(run, trip):
    data = UNCOMPRESSED["NIfTI"][1] + b"more"
    assert gzip.decompress(trip(".nii.gz", gzip.compress(data))[0]) == data
    run("decode b.adit b.nii")
    assert Path("b.nii").read_bytes() == data


def structure(data):
    with tifffile.TiffFile(io.BytesIO(data)) as file:
        return [
            (
                page.asarray().tobytes(),
                [
                    (tag.code, repr(tag.value))
                    for tag in page.tags
                    if tag.code not in (273, 279, 324, 325)
                ],
                [size > 0 for size in page.databytecounts],
            )
            for page in file.pages
        ]


COMPRESSED = {
    **{name: (PHOTO, {"compression": name}) for name in ("lzw", "packbits", "zstd", "lzma")},
    **{name: PICTURES[name] for name in ("lerc", "png", "jpeg2000", "jpegxl")},
    "webp": (PHOTO, {"compression": "webp", "compressionargs": {"lossless": True}}),
    "predictor": (
        DEEP,
        {"compression": "zlib", "predictor": True, "byteorder": ">", "rowsperstrip": 9},
    ),
    "floats": (HEIGHTS, {"compression": "zlib", "predictor": True, "tile": (32, 48)}),
    "planes": (
        np.moveaxis(PHOTO, -1, 0),
        {"compression": "lzw", "planarconfig": "separate", "tile": (32, 32)},
    ),
    "bits": (PHOTO[..., 0] > 99, {"compression": "zlib"}),
    "tighter": (
        np.tile(VOLUME, 9),
        {"compression": "zlib", "compressionargs": {"level": 12}, **STACKS["OME"]},
    ),
}


@pytest.mark.parametrize("name", [*COMPRESSED, "fax"])
def test_a_compressed_tiff_keeps_its_structure(run, trip, name):
    if name == "fax":
        data = saved(Image.fromarray(PHOTO).convert("1"), "TIFF", compression="group4")
    else:
        data = tiff(COMPRESSED[name][0], **COMPRESSED[name][1])[1]
    back, added = trip(".tif", data + b"a vendor's block")
    assert structure(back) == structure(data)
    assert back[len(data) :].startswith(b"a vendor's block")
    assert added < 600 + 50 * len(structure(data))
    assert json.loads(run("info b.adit --json").out)["comes_back"] == "the same content"


def test_segments_may_outgrow_the_type_of_their_sizes(trip, monkeypatch):
    data = tiff(np.tile(GREY, (2, 2)), compression="zlib", rowsperstrip=45)[1]
    compressed = segments.compressed
    monkeypatch.setattr(segments, "compressed", lambda *given: compressed(*given) + bytes(70_000))
    assert np.array_equal(tifffile.imread(io.BytesIO(trip(".tif", data)[0])), np.tile(GREY, (2, 2)))


def test_a_cloud_optimised_geotiff_stays_one(trip):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), geotiff(np.tile(HEIGHTS, (1, 6, 6))) as file:
        file.write_mask(~np.tile(HOLES, (6, 6)))
    rasterio.shutil.copy(
        "a.tif", "cog.tif", driver="COG", blocksize=128, compress="deflate", level=1
    )
    back, _ = trip(".tif", Path("cog.tif").read_bytes())
    assert as_gdal_sees("b.tif") == as_gdal_sees("cog.tif")
    assert len(back) < 1.02 * os.path.getsize("cog.tif")
    with rasterio.open("b.tif") as file, tifffile.TiffFile("b.tif") as pages:
        assert (file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"], file.overviews(1)) == ("COG", [2, 4])
        assert max(page.offset for page in pages.pages) < min(pages.pages[-1].dataoffsets)
        for page in pages.pages:
            assert list(page.dataoffsets) == sorted(page.dataoffsets)
            for start, end in segments.places_of(page):
                assert back[start - 4 : start] == struct.pack("<I", end - start)
                assert back[end : end + 4] == back[end - 4 : end]


def test_the_absent_tiles_of_a_sparse_geotiff_are_nodata_and_stay_absent(trip):
    lowest = float(np.finfo("f4").min)
    bands = np.where(np.arange(64) < 32, lowest, HEIGHTS)[np.newaxis].astype("f4")
    tiles = {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "deflate"}
    geotiff(bands, nodata=lowest, sparse_ok=True, **tiles).close()
    data = Path("a.tif").read_bytes()
    assert structure(trip(".tif", data)[0]) == structure(data)
    assert np.array_equal(adit.load("b.adit"), bands[0])


def test_three_bands_in_jpeg_are_no_colours(run):
    bands = np.stack([np.full((32, 32), level, "u1") for level in (40, 90, 200)])
    geotiff(bands, compress="jpeg", photometric="minisblack").close()
    run("encode a.tif")
    assert adit.load("a.adit")[0, 0].tolist() == [40, 90, 200]


@pytest.mark.parametrize("dtype", ["complex_int16", "complex64"])
def test_complex_values_are_two_channels(run, dtype):
    values = DEEP[:1, ..., :2].astype("i2").astype("f4").view("c8")[..., 0]
    with rasterio.open("a.tif", "w", "GTiff", 70, 45, 1, dtype=dtype, compress="deflate") as file:
        file.write(values)
    for flags in "", "--strip":
        run(f"encode a.tif b.adit -f --strict --verify {flags}")
        run("decode b.adit -f")
        assert np.array_equal(rasterio.open("b.tif").read(), values)


@pytest.mark.parametrize("name", ["MR_small_RLE", "MR_small_jp2klossless", "SC_rgb_rle_2frame"])
def test_a_compressed_dicom_file_keeps_its_compression_and_its_icon(trip, name):
    source = pydicom.dcmread(DICOM / f"{name}.dcm")
    source.IconImageSequence = [pydicom.dcmread(io.BytesIO(dicom(GREY[:4, :4])[1]))]
    back, added = trip(".dcm", written(source.save_as))
    found = pydicom.dcmread(io.BytesIO(back))
    assert np.array_equal(found.pixel_array, source.pixel_array)
    del found.PixelData, source.PixelData
    assert (found, found.file_meta, added < 500) == (source, source.file_meta, True)


@pytest.mark.parametrize("compression", ["RICE_1", "GZIP_2", "HCOMPRESS_1"])
def test_a_compressed_fits_file_keeps_its_tiles(trip, compression):
    unit = fits.CompImageHDU(DEEP[0, ..., 0], compression_type=compression, tile_shape=(16, 70))
    table_unit = fits.BinTableHDU.from_columns([fits.Column("a", "J", array=[1, 2])])
    _, added = trip(".fits", written(fits.HDUList([fits.PrimaryHDU(), unit, table_unit]).writeto))
    assert fits.FITSDiff("a.fits", "b.fits").identical
    with fits.open("b.fits") as file:
        assert (file[1].compression_type, file[1].tile_shape[0], added < 900) == (
            compression,
            16,
            True,
        )


@pytest.mark.parametrize(
    ("mode", "bits"), [("1", 1), ("P", 2), ("P", 8), ("RGB", 8), ("I;16", 16), ("LA", 8)]
)
def test_a_png_keeps_all_around_its_pixels(trip, mode, bits):
    image = Image.fromarray(DEEP[0, ..., 0] if bits == 16 else COLOUR)
    data = saved(image.quantize(1 << bits) if mode == "P" else image.convert(mode), "PNG")
    tail = chunk(b"prVt", b"late") + data[-12:] + b"after the end"
    back, _ = trip(".png", data[:-12] + tail)
    assert back.startswith(data[: data.index(b"IDAT") - 4])
    assert back.endswith(tail)
    assert np.array_equal(imagecodecs.png_decode(back), imagecodecs.png_decode(data))


LOSSY = {
    "a.jpg": saved(Image.fromarray(PHOTO), "JPEG"),
    "b.webp": saved(Image.fromarray(PHOTO), "WEBP"),
    "sub/c.tif": tiff(PHOTO, compression="jpeg", tile=(32, 32))[1],
    "sub/d": (DICOM / "JPEG2000.dcm").read_bytes(),
}


def test_an_archive_never_grows_by_a_lossy_source(run):
    Path("in/sub").mkdir(parents=True)
    sources = LOSSY | {"a.bmp": UNCOMPRESSED["BMP RGB"][1]}
    for name, data in sources.items():
        Path("in", name).write_bytes(data)
    summary = run("encode in archive --verify --strict").err
    assert "1 converted, 0 failed, 0 skipped, 4 copied" in summary
    assert "4 copied" in run("decode archive out --strict").err
    assert {name: Path("out", name).read_bytes() for name in sources} == sources
    assert "4 copied" in run("encode in").err
    Path("in/a.bmp").unlink()
    assert "4 converted" in run("encode in small -q 50").err


@pytest.mark.parametrize("name", LOSSY)
def test_a_lossy_file_that_is_named_grows_with_a_warning_and_is_identical(run, name):
    Path(source := Path(name).name).write_bytes(LOSSY[name])
    warning = run(f"encode {source} x.adit --verify").err
    assert f"from {len(LOSSY[name])} bytes to {os.path.getsize('x.adit')}" in warning
    run("decode x.adit -o out/")
    assert [path.read_bytes() for path in Path("out").iterdir()] == [LOSSY[name]]


def test_the_summary_counts_what_comes_back(run):
    Path("in").mkdir()
    Path("in/a.npy").write_bytes(UNCOMPRESSED["NumPy"][1])
    Path("in/b.png").write_bytes(picture(".png", "RGB")[1])
    Path("in/c.gif").write_bytes(picture(".gif", "P")[1] + b"more")
    Path("in/d.bmp").write_bytes(UNCOMPRESSED["BMP L"][1])
    Path("in/d.RPB").write_text("a model of the camera")
    printed = run("encode in out --verify").err
    assert "the side file d.RPB" in printed
    assert "1 come back identical, 1 with the same content, 2 lost something" in printed
    assert "4 bytes after" in run("info out/c.adit").out


def darker(write):
    def faulty(decoded, *arguments):
        decoded.array[..., 0, 0] ^= 64
        return write(decoded, *arguments)

    return faulty


@pytest.mark.parametrize(
    ("source", "flags", "target", "fault"),
    [
        (
            UNCOMPRESSED["strips"],
            "",
            "shared_codec.decode_original",
            lambda old: lambda *a, **k: adit.Spool([*old(*a, **k), b"!"]),
        ),
        (
            tiff(COLOUR, compression="zlib", description="mine"),
            "",
            "adit_formats.tiff.refill",
            lambda old: lambda *a: b"".join(old(*a)).replace(b"mine", b"none"),
        ),
        (UNCOMPRESSED["DICOM"], "--strip", "adit_formats.dicom.write", darker),
        (UNCOMPRESSED["unsigned FITS"], "--max-error 2", "adit_formats.fits.write", darker),
        (picture(".gif", "P"), "", "adit_formats.png.write", darker),
    ],
)
def test_a_fault_in_a_writer_fails_verification(run, monkeypatch, source, flags, target, fault):
    suffix, data = source
    Path("a" + suffix).write_bytes(data)
    monkeypatch.setattr(target, fault(pkgutil.resolve_name(target)))
    assert "fails verification" in run(f"encode a{suffix} --verify {flags}", 1).err
    assert not Path("a.adit").exists()
