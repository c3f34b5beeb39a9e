"""DICOM, FITS and NIfTI, on the sample files that their libraries ship."""

import gzip
import json
import shutil
import warnings
from pathlib import Path

import astropy
import nibabel
import numpy as np
import pydicom
import pytest
from astropy.io import fits

import shared_codec as adit
from tests.adit_cli.conftest import PHOTO

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore")]

DICOM = Path(pydicom.__file__).parent / "data" / "test_files"
FITS = Path(astropy.__file__).parent / "io" / "fits" / "tests" / "data"
NIFTI = Path(nibabel.__file__).parent / "tests" / "data"
RAMP = np.arange(-600, 600, dtype="i2").reshape(30, 40)
#: The elements that say how the pixels were compressed.
OF_ENCODING = {
    "PixelData",
    "PhotometricInterpretation",
    "IconImageSequence",
    "BitsAllocated",
    "BitsStored",
    "HighBit",
    "PixelRepresentation",
    "NumberOfFrames",
}


def readable(paths, read, least):
    """Return the files in which the field's library finds a picture, and skip others by name."""
    cases = []
    for path in sorted(paths):
        try:
            with warnings.catch_warnings(action="ignore"):
                why_not = None if read(path) else "it has no picture"
        except (AttributeError, OSError, RuntimeError, ValueError, TypeError) as error:
            why_not = f"its own library cannot read it: {error}"
        marks = [pytest.mark.skip(why_not)] if why_not else []
        cases.append(pytest.param(path, marks=marks, id=path.name))
    assert sum(not case.marks for case in cases) >= least
    return pytest.mark.parametrize("path", cases)


def dicom_pixels(path):
    dataset = pydicom.dcmread(path, force=True)
    return dataset.pixel_array


def fits_units(path):
    with fits.open(path, memmap=False) as file:
        return [
            (unit.header.copy(), None if unit.data is None else np.array(unit.data))
            for unit in file
        ]


def has_picture(path):
    return any(
        data is not None and data.ndim > 1 and data.size and not data.dtype.names
        for _, data in fits_units(path)
    )


@readable(DICOM.glob("*.dcm"), lambda path: dicom_pixels(path).size, least=40)
def test_dicom_comes_back(run, path):
    run(["encode", path, "a.adit", "--verify", "--effort", 1])
    run("decode a.adit")
    np.testing.assert_array_equal(dicom_pixels("a.dcm"), dicom_pixels(path))
    before, after = (pydicom.dcmread(name, force=True) for name in (path, "a.dcm"))
    kept = [each for each in before if each.keyword not in OF_ENCODING and each.tag.element]
    assert [after.get(each.tag) for each in kept] == kept


def test_dicom_keeps_stored_values_and_strips_the_patient(run):
    source = pydicom.dcmread(DICOM / "CT_small.dcm")
    run(["encode", DICOM / "CT_small.dcm", "a.adit", "--strip", "--strict"])
    np.testing.assert_array_equal(adit.load("a.adit"), source.pixel_array, strict=True)
    run("decode a.adit --strict")
    back = pydicom.dcmread("a.dcm")
    assert (back.RescaleIntercept, back.PixelSpacing) == (-1024, source.PixelSpacing)
    for private in (
        source.PatientName,
        source.InstitutionName,
        source.SOPInstanceUID,
        source.StudyDate,
    ):
        assert str(private).encode() not in Path("a.dcm").read_bytes()
    assert "the DICOM data set" in run("decode a.adit a.tif").err


def test_a_lossy_dicom_file_says_so(run):
    run(["encode", DICOM / "MR_small.dcm", "a.adit", "--max-error", 3])
    run("decode a.adit")
    source, back = pydicom.dcmread(DICOM / "MR_small.dcm"), pydicom.dcmread("a.dcm")
    assert (back.LossyImageCompression, back.SOPInstanceUID != source.SOPInstanceUID) == (
        "01",
        True,
    )
    assert np.abs(back.pixel_array - source.pixel_array).max() <= 3


@readable(FITS.glob("*.fits"), has_picture, least=10)
def test_fits_comes_back(run, path):
    run(["encode", path, "a.adit", "--verify"])
    run("decode a.adit")
    for (header, values), (back, found) in zip(fits_units(path), fits_units("a.fits"), strict=True):
        assert (values is None and found is None) or values.tobytes() == found.astype(
            values.dtype
        ).tobytes()
        structure = ("CHECKSUM", "DATASUM", "SIMPLE", "EXTEND", "XTENSION", "PCOUNT", "GCOUNT")
        assert {key: repr(back[key]) for key in back if key not in structure} == {
            key: repr(header[key]) for key in header if key not in structure
        }


def scaled(values, **cards):
    unit = fits.PrimaryHDU(values)
    unit.header.update(cards)
    return [unit]


UNITS = {
    "cube": lambda: scaled(np.stack([RAMP] * 3) / 7),
    "narrow cube": lambda: scaled(np.stack([RAMP[:, :3]] * 5)),
    "unsigned": lambda: scaled((RAMP + 600).astype("u2") * 50),
    "signed bytes": lambda: scaled(RAMP.astype("i1")),
    "scaled": lambda: scaled(RAMP, BSCALE=0.3, BZERO=1000, BLANK=5),
    "scaled widely": lambda: scaled(RAMP.astype("i4") << 20, BSCALE=1e-7),
    "Rice": lambda: [fits.PrimaryHDU(), fits.CompImageHDU(RAMP)],
}


@pytest.mark.parametrize("name", UNITS)
def test_fits_gives_the_values_that_astropy_gives(run, name):
    fits.HDUList(UNITS[name]()).writeto("a.fits.gz")
    run("encode a.fits.gz b.adit --strict")
    np.testing.assert_array_equal(adit.load("b.adit"), fits.getdata("a.fits.gz"))
    run("decode b.adit --strict")
    before, after = (gzip.decompress(Path(f"{stem}.fits.gz").read_bytes()) for stem in "ab")
    assert before == after or name == "Rice"
    np.testing.assert_array_equal(fits.getdata("b.fits.gz"), fits.getdata("a.fits.gz"))


def test_fits_images_that_differ_are_picked(run):
    fits.HDUList([fits.PrimaryHDU(RAMP), fits.ImageHDU(RAMP / 2, name="ERR")]).writeto("a.fits")
    assert "1 (ERR" in run("encode a.fits", 1).err
    run("encode a.fits b.adit --image 1")
    run("decode b.adit")
    np.testing.assert_array_equal(fits.getdata("b.fits", "ERR"), RAMP / 2)


def test_strip_keeps_a_fits_files_coordinates(run):
    fits.HDUList(scaled(RAMP, OBSERVER="secret", CRVAL1=10.5, BSCALE=2)).writeto("a.fits")
    run("encode a.fits b.adit --strip")
    run("decode b.adit")
    assert (b"secret" in Path("b.fits").read_bytes(), fits.getval("b.fits", "CRVAL1")) == (
        False,
        10.5,
    )
    np.testing.assert_array_equal(fits.getdata("b.fits"), fits.getdata("a.fits"))


@readable(NIFTI.glob("*.nii*"), lambda path: nibabel.load(path).get_fdata().size, least=6)
def test_nifti_comes_back(run, path):
    Path("in").mkdir()
    shutil.copy(path, "in")
    run("encode in packed --strict --verify --effort 1")
    run("decode packed out --strict")
    before, after = nibabel.load(path), nibabel.load(Path("out", path.name))
    np.testing.assert_array_equal(after.get_fdata(), before.get_fdata())
    unzip = gzip.decompress if path.suffix == ".gz" else bytes
    assert unzip(Path("out", path.name).read_bytes()) == unzip(path.read_bytes())


@pytest.mark.parametrize("dtype", ["i2", "c8", [("R", "u1"), ("G", "u1"), ("B", "u1")]])
def test_strip_keeps_a_nifti_files_place(run, dtype):
    image = nibabel.Nifti1Image(np.dstack([RAMP] * 2).astype(dtype), np.diag([2, 3, 4, 1]))
    image.header["descrip"] = "secret"
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"secret"))
    image.to_filename("a.nii")
    run("encode a.nii b.adit --strip")
    run("decode b.adit")
    assert b"secret" not in Path("b.nii").read_bytes()
    np.testing.assert_array_equal(nibabel.load("b.nii").affine, image.affine)
    np.testing.assert_array_equal(nibabel.load("b.nii").dataobj, image.dataobj)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("a.dcm", dicom_pixels),
        ("a.fits", fits.getdata),
        ("a.nii", lambda path: nibabel.load(path).get_fdata().T),
    ],
)
def test_any_array_is_written_and_a_cut_file_is_refused(run, name, read):
    stack = np.moveaxis(PHOTO, -1, 0).astype("u2")
    adit.save("a.adit", stack)
    run(f"decode a.adit {name} --strict")
    np.testing.assert_array_equal(read(name), stack)
    assert json.loads(run(f"compare {name} a.adit --json").out)["max_error"] == 0
    assert "--max-pixels" in run(f"encode {name} b.adit --max-pixels 9999", 1).err
    Path(name).write_bytes(Path(name).read_bytes()[:-5000])
    run(f"encode {name} b.adit", 1)
