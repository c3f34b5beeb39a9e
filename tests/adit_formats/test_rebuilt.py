"""Files that are written anew, after loss, --strip or a window, keep what their values mean."""

import io
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from PIL import Image

import shared_codec as adit
from tests.adit_cli.conftest import PHOTO
from tests.adit_formats.test_originals import dicom, fits_file
from tests.adit_formats.test_pictures import chunk, saved
from tests.adit_formats.test_science import DICOM

pytestmark = pytest.mark.filterwarnings("ignore")

GREY = PHOTO[..., 1]
WINDOW = "--window 8:40,20:60 --reduce 4"
#: The first pixel of that is centred on this column and row of the source.
CENTRE = 21.5, 9.5


@pytest.mark.parametrize("bound", [0.01, 0.3, 2])
@pytest.mark.parametrize("cards", [{}, {"BLANK": 0}])
def test_a_bound_holds_in_the_integers_of_a_scaled_fits_file(run, bound, cards):
    stored = np.random.default_rng(0).integers(-12, 12, (64, 64)).astype("i2")
    Path("a.fits").write_bytes(fits_file(stored, BSCALE=0.23, BZERO=10, **cards)[1])
    run(f"encode a.fits b.adit --max-error {bound} --verify")
    run("decode b.adit")
    found = fits.getdata("b.fits", do_not_scale_image_data=True)
    assert 0.23 * abs(found - stored).max() <= bound
    assert not cards or np.array_equal(found == 0, stored == 0)


@pytest.mark.parametrize(
    "steps", [{"CDELT1": -0.01, "CDELT2": 0.02}, {"CD1_2": 0.01, "CD2_1": 0.02}]
)
def test_a_part_of_the_sky_stays_where_it_is(run, steps):
    cards = {
        "CTYPE1": "RA---TAN",
        "CTYPE2": "DEC--TAN",
        "CRVAL1": 10,
        "CRVAL2": 20,
        "CRPIX1": 3,
        "CRPIX2": 5,
    }
    Path("a.fits").write_bytes(fits_file(GREY, EPOCH=1950, RADECSYS="FK4", **cards, **steps)[1])
    run("encode a.fits b.adit --strip")
    run(f"decode b.adit {WINDOW} --strict")
    before, after = (WCS(fits.getheader(name)) for name in ("a.fits", "b.fits"))
    place = before.pixel_to_world(CENTRE[0] + 8, CENTRE[1] + 4)
    assert place.separation(after.pixel_to_world(2, 1)).arcsec < 1e-3


def test_a_part_of_a_volume_stays_where_it_is(run):
    affine = np.array([[0, -2, 0, 9], [3, 0, 0, 8], [0, 0, 4, 7], [0, 0, 0, 1.0]])
    image = nibabel.Nifti1Image(np.moveaxis(PHOTO, 1, 0), affine)
    image.set_qform(affine, 1)
    image.to_filename("a.nii")
    run("encode a.nii b.adit")
    run(f"decode b.adit {WINDOW} --strict")
    header = nibabel.load("b.nii").header
    assert header.get_data_shape() == (10, 8, 3)
    for moved in header.get_qform(), header.get_sform():
        np.testing.assert_allclose(
            moved @ [1, 0, 2, 1], affine @ [CENTRE[0] + 4, CENTRE[1], 2, 1], atol=1e-4
        )


def test_a_part_of_a_slice_stays_where_it_is_and_is_derived(run):
    source = pydicom.dcmread(DICOM / "CT_small.dcm")
    run(["encode", DICOM / "CT_small.dcm", "b.adit"])
    run(f"decode b.adit {WINDOW} --strict")
    part = pydicom.dcmread("b.dcm")
    assert (part.pixel_array.shape, part.RescaleIntercept, part.ImageType[0]) == (
        (8, 10),
        -1024,
        "DERIVED",
    )
    assert (
        part.SourceImageSequence[0].ReferencedSOPInstanceUID
        == source.SOPInstanceUID
        != part.SOPInstanceUID
    )
    moved = np.subtract(part.ImagePositionPatient, source.ImagePositionPatient)
    np.testing.assert_allclose(moved, [*np.multiply(CENTRE, source.PixelSpacing), 0], atol=1e-6)
    np.testing.assert_allclose(part.PixelSpacing, np.multiply(source.PixelSpacing, 4))


def test_loss_keeps_a_dicom_file_s_padding(run):
    values = GREY.astype("i2") * 4
    values[:20] = -2000
    Path("a.dcm").write_bytes(dicom(values)[1])
    source = pydicom.dcmread("a.dcm")
    source.add_new("PixelPaddingValue", "SS", -2000)
    source.save_as("a.dcm")
    run("encode a.dcm b.adit -q 50 --verify")
    run("decode b.adit --strict")
    back = pydicom.dcmread("b.dcm")
    assert np.array_equal(back.pixel_array == back.PixelPaddingValue, values == -2000)


def test_a_dicom_file_is_shown_as_it_is_meant(run):
    Path("a.dcm").write_bytes(dicom(GREY, "MONOCHROME1")[1])
    run("encode a.dcm")
    assert np.array_equal(Image.open("a.adit").convert("L"), 255 - GREY)
    run(["encode", DICOM / "examples_palette.dcm", "b.adit"])
    source = pydicom.dcmread(DICOM / "examples_palette.dcm")
    colours = pydicom.pixels.apply_color_lut(source.pixel_array, source) >> 8
    assert np.array_equal(Image.open("b.adit").convert("RGB"), colours)
    assert "palette" in run("encode b.adit -o c.adit --max-error 2", 1).err


def test_a_new_dicom_file_has_what_the_standard_demands(run):
    adit.save("a.adit", np.stack([GREY] * 5))
    run("decode a.adit a.dcm --strict")
    new = pydicom.dcmread("a.dcm")
    assert new.SOPClassUID == pydicom.uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage
    assert (new.ConversionType, new.PatientID, len(new[new.FrameIncrementPointer].value)) == (
        "WSD",
        "",
        5,
    )


def test_colours_do_not_become_the_first_axis(run):
    run("encode photo.png")
    run("decode photo.adit a.fits --strict")
    run("decode photo.adit a.nii --strict")
    assert np.array_equal(fits.getdata("a.fits"), np.moveaxis(PHOTO, -1, 0))
    assert np.array_equal(np.asarray(nibabel.load("a.nii").dataobj)["G"], GREY.T)


def test_a_slide_keeps_its_tiles_and_its_scale_but_names_its_label(run):
    start = "Aperio Image Library v12\n"
    with tifffile.TiffWriter("a.svs") as file:
        file.write(
            PHOTO,
            tile=(32, 32),
            description=start + "80x64|User = secret|MPP = 0.499",
            metadata=None,
        )
        file.write(PHOTO[::2, ::2], description=start + "80x64 -> 40x32", metadata=None)
        file.write(PHOTO[:20, :50], subfiletype=1, description=start + "label 50x20", metadata=None)
    assert "further image of 50 x 20" in run("encode a.svs b.adit --strip").err
    run("decode b.adit")
    page = tifffile.TiffFile("b.tif").pages.first
    assert (page.tile, page.description.partition("|")[2]) == ((32, 32), "MPP = 0.499")


def test_a_png_s_chunks_follow_its_pixels(run):
    plain = saved(Image.fromarray(GREY), "PNG", dpi=(400, 400))
    chunks = (
        chunk(b"iDOT", bytes(28))
        + chunk(b"sCAL", b"\x010.5\x000.25")
        + chunk(b"saFe", b"")
        + chunk(b"unSF", b"")
    )
    Path("a.png").write_bytes(plain[:33] + chunks + plain[33:])
    run("encode a.png b.adit")
    assert "not kept: the PNG chunk unSF" in run("decode b.adit --reduce 4").err
    data = Path("b.png").read_bytes()
    assert [name in data for name in (b"iDOT", b"sCAL\x012.0\x001.0", b"saFe")] == [
        False,
        True,
        True,
    ]
    assert Image.open(io.BytesIO(data)).info["dpi"] == pytest.approx((100, 100), abs=0.1)


def test_nonsense_in_a_header_does_not_block_the_pixels(run):
    adit.save("a.adit", PHOTO, metadata={"dpi": (2**32 - 1,) * 2})
    assert "not kept: dpi" in run("decode a.adit a.png").err
    tifffile.imwrite(
        "b.tif", PHOTO[..., :2], photometric="minisblack", extrasamples=[2], metadata=None
    )
    with tifffile.TiffFile("b.tif", mode="r+b") as file:
        file.pages.first.tags[338].overwrite(999)
    run("encode b.tif --strip --verify")
