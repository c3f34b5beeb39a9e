"""A data set as bytes, and without what is private."""

import io
from collections.abc import Mapping
from typing import Any

import pydicom
from pydicom import uid

PIXEL_KEYWORDS = {"PixelData": "OW", "FloatPixelData": "OF", "DoubleFloatPixelData": "OD"}
_PICTURE_GROUP, OVERLAY_GROUPS = 0x0028, range(0x6000, 0x6020, 2)
#: Besides these groups' numbers, `strip` keeps only what is listed here.
_NEEDED_TO_SHOW = frozenset(
    """
    SOPClassUID Modality ImageType ImagePositionPatient ImageOrientationPatient PatientOrientation
    SliceThickness SpacingBetweenSlices SliceLocation InstanceNumber ImagerPixelSpacing FrameTime
    FrameTimeVector PresentationLUTShape GridFrameOffsetVector DoseGridScaling DoseUnits
    SharedFunctionalGroupsSequence PerFrameFunctionalGroupsSequence PlanePositionSequence
    PlaneOrientationSequence PhotometricInterpretation RescaleType OverlayType VOILUTFunction
    LossyImageCompression BurnedInAnnotation
    """.split()  # noqa: SIM905
)
_FREE_TEXT = {"LO", "LT", "PN", "SH", "ST", "UC", "UT", "UR", "DA", "DT", "TM", "UI", "UN"}


def opened(data: bytes) -> Any:
    """Read a file, with or without its preamble."""
    dataset = pydicom.dcmread(io.BytesIO(data), force=True)
    if not dataset.file_meta.get("TransferSyntaxUID"):
        is_implicit, is_little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else explicit
        )
    return dataset


def saved(dataset: Any) -> bytes:
    """Return a file."""
    stream = io.BytesIO()
    dataset.preamble = bytes(128)  # A TIFF header in it would point to the old pixels.
    syntax = dataset.file_meta.TransferSyntaxUID
    if not syntax.is_implicit_VR and any(element.VR is None for element in dataset.elements()):
        list(dataset.iterall())  # The file belies its syntax. Reading an element finds its type.
    dataset.file_meta.FileMetaInformationGroupLength = 0  # pydicom corrects it.
    pydicom.dcmwrite(
        stream,
        dataset,
        implicit_vr=syntax.is_implicit_VR,
        little_endian=syntax.is_little_endian,
        force_encoding=True,
    )
    return stream.getvalue()


def strip(header: Mapping[str, Any]) -> dict[str, Any]:
    """Return the header with only what shows and measures the picture, under new UIDs."""
    dataset = opened(header["data_set"])
    _keep_public(dataset)
    syntax = dataset.file_meta.TransferSyntaxUID
    dataset.file_meta = pydicom.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    identify(dataset, "StudyInstanceUID", "SeriesInstanceUID")
    return {**header, "data_set": saved(dataset)}


def _keep_public(dataset: Any) -> None:
    for element in list(dataset):
        is_about_pixels = element.tag.group in (_PICTURE_GROUP, *OVERLAY_GROUPS)
        if element.keyword not in _NEEDED_TO_SHOW and (
            not is_about_pixels or element.VR in _FREE_TEXT
        ):
            del dataset[element.tag]
        elif element.VR == "SQ":
            for item in element.value:
                _keep_public(item)


def identify(dataset: Any, *keywords: str) -> None:
    """Give a data set a new identity: it is no longer the instance that it was."""
    for keyword in ("SOPInstanceUID", *keywords):
        setattr(dataset, keyword, uid.generate_uid())
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    dataset.file_meta.MediaStorageSOPClassUID = dataset.get(
        "SOPClassUID", uid.SecondaryCaptureImageStorage
    )
