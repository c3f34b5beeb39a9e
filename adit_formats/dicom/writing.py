"""Writing DICOM files that are no original: derived instances, and new ones."""

import itertools
from typing import Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid
from pydicom.valuerep import format_number_as_ds

from adit_formats.content import WAY_OUT, Warn, warn_of_lost
from adit_formats.decoded import Decoded, header_in
from adit_formats.dicom.data_sets import OVERLAY_GROUPS, PIXEL_KEYWORDS, identify, opened, saved

_OF_EACH_FRAME = "PerFrameFunctionalGroupsSequence", "SharedFunctionalGroupsSequence"
_IN_PIXELS = "SequenceOfUltrasoundRegions", "ShutterShape", "IconImageSequence"
_SPACINGS = "PixelSpacing", "ImagerPixelSpacing"
_PADDING = "PixelPaddingValue", "PixelPaddingRangeLimit"
_EXTREMES = "SmallestImagePixelValue", "LargestImagePixelValue"
_CALIBRATION = ["RescaleSlope", "RescaleIntercept", "RescaleType", "WindowCenter", "WindowWidth"]
_CALIBRATION += _SPACINGS
#: The elements of type 2 in the modules that a secondary capture must have.
_MAY_BE_EMPTY = """
    PatientName PatientID PatientBirthDate PatientSex StudyDate StudyTime ReferringPhysicianName
    StudyID AccessionNumber SeriesNumber Laterality InstanceNumber PatientOrientation
    """.split()  # noqa: SIM905
_UNSCALED = {"PresentationLUTShape": "IDENTITY", "RescaleType": "US"}
_UNSCALED |= {"RescaleIntercept": "0", "RescaleSlope": "1"}
#: The SOP class for so many channels of such a type.
_OF_ONE_FRAME = dict.fromkeys(
    itertools.product((1, 3), ("u1", "i1", "u2", "i2")), uid.SecondaryCaptureImageStorage
)
_OF_SEVERAL_FRAMES = {
    (1, "u1"): uid.MultiFrameGrayscaleByteSecondaryCaptureImageStorage,
    (1, "u2"): uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
    (1, "i2"): uid.MultiFrameGrayscaleWordSecondaryCaptureImageStorage,
    (3, "u1"): uid.MultiFrameTrueColorSecondaryCaptureImageStorage,
}


def write(decoded: Decoded, suffix: str, warn: Warn) -> bytes:
    """Return an uncompressed file: the source's data set, or else a secondary capture."""
    header, frames = decoded.header("DICOM"), np.ma.getdata(decoded.frames)
    dataset: Any = header and opened(header["data_set"])
    if header is None or (not decoded.has_full_size and any(map(dataset.get, _OF_EACH_FRAME))):
        warn_of_lost(decoded.lost(()), warn)
        return saved(_secondary_capture(decoded))
    warn_of_lost(decoded.lost(("header", "mode", "palette", "nodata")), warn)
    keyword = header["keyword"]
    if not decoded.has_full_size:
        _move(dataset, decoded, warn)
    if not decoded.is_exact:
        _derive(dataset, decoded)
        if keyword == "PixelData" and 1 < dataset.BitsStored < dataset.BitsAllocated:
            span = 1 << dataset.BitsStored
            lowest = -span // 2 * dataset.PixelRepresentation
            frames = frames.clip(lowest, lowest + span - 1)
    if dataset.get("PlanarConfiguration") == 1:
        frames = np.moveaxis(frames, -1, 1)
    order: Any = "<" if dataset.file_meta.TransferSyntaxUID.is_little_endian else ">"
    values = frames.astype(frames.dtype.newbyteorder(order)).tobytes()
    if dataset.BitsAllocated == 1:
        values = np.packbits(frames, bitorder="little").tobytes()
    is_bytes = dataset.BitsAllocated <= 8 and not dataset.file_meta.TransferSyntaxUID.is_implicit_VR
    dataset.add_new(
        keyword, "OB" if is_bytes else PIXEL_KEYWORDS[keyword], values + bytes(len(values) % 2)
    )
    return saved(dataset)


def _derive(dataset: Any, decoded: Decoded) -> None:
    """Make a data set that of a new instance with other pixels: PS3.3 C.7.6.1.1.2, 4 and 5."""
    source = pydicom.Dataset()
    source.ReferencedSOPClassUID = dataset.get("SOPClassUID", uid.SecondaryCaptureImageStorage)
    source.ReferencedSOPInstanceUID = dataset.get("SOPInstanceUID", "")
    identify(dataset)
    dataset.SourceImageSequence, kind = [source], dataset.get("ImageType") or ["", "SECONDARY"]
    dataset.ImageType = ["DERIVED", *(["SECONDARY"] if isinstance(kind, str) else kind[1:])]
    dataset.DerivationDescription = "Decoded from a lossy ADIT file, or from a part of an ADIT file"
    if not decoded.has_true_values:
        dataset.LossyImageCompression = "01"
    has_padding = decoded.has_true_values or dataset.get(_PADDING[0]) == decoded.info.nodata
    for keyword in (*_EXTREMES, *_PADDING[has_padding + decoded.has_true_values :]):
        dataset.pop(keyword, None)


def _move(dataset: Any, decoded: Decoded, warn: Warn) -> None:
    """Make a data set that of a window or a reduction, in which each pixel is where it was."""
    dataset.Rows, dataset.Columns = decoded.frames.shape[1:3]
    if all(map(dataset.get, ("PixelSpacing", "ImagePositionPatient", "ImageOrientationPatient"))):
        steps = np.add(decoded.corner, (decoded.reduce - 1) / 2) * dataset.PixelSpacing
        directions = np.reshape(dataset.ImageOrientationPatient, (2, 3))  # Along a row comes first.
        dataset.ImagePositionPatient = _decimals(
            dataset.ImagePositionPatient + steps[::-1] @ directions
        )
    _widen(dataset, decoded.reduce)
    placed = [
        each for each in dataset if each.tag.group in OVERLAY_GROUPS or each.keyword in _IN_PIXELS
    ]
    for element in placed:
        del dataset[element.tag]
    warn_of_lost(["the overlays and regions, which lay on other pixels"] * bool(placed), warn)


def _widen(dataset: Any, factor: int) -> None:
    for keyword in filter(dataset.get, _SPACINGS if factor > 1 else ()):
        dataset[keyword].value = _decimals(np.multiply(dataset[keyword].value, factor))


def _decimals(numbers: NDArray[Any]) -> list[str]:
    return [format_number_as_ds(float(number)) for number in numbers]


def _secondary_capture(decoded: Decoded) -> Any:
    """Return a new instance, as in PS3.3 A.8, with the calibration of a source that was DICOM."""
    frames = np.ma.getdata(decoded.frames)
    kind = frames.shape[-1], frames.dtype.str[1:]
    classes = _OF_SEVERAL_FRAMES if len(frames) > 1 else _OF_ONE_FRAME
    if kind not in classes:
        stack = "a stack of " * (len(frames) > 1)
        raise ValueError(
            f"DICOM cannot hold {stack}{kind[0]} channel(s) of {frames.dtype.name}; {WAY_OUT}"
        )
    dataset: Any = pydicom.Dataset()
    dataset.update(dict.fromkeys(_MAY_BE_EMPTY) | {"Modality": "OT", "ConversionType": "WSD"})
    dataset.SOPClassUID, dataset.ImageType = classes[kind], ["DERIVED", "SECONDARY"]
    array = frames[..., 0] if kind[0] == 1 else frames
    array = array.astype(array.dtype.newbyteorder("<"))
    model = "MONOCHROME2" if kind[0] == 1 else "RGB"
    dataset.set_pixel_data(array if len(array) > 1 else array[0], model, 8 * array.itemsize)
    if len(frames) > 1:
        dataset.BurnedInAnnotation = "YES"  # It must be stated, and nothing rules it out.
        dataset.FrameIncrementPointer = pydicom.tag.Tag("PageNumberVector")
        dataset.PageNumberVector = list(range(1, len(frames) + 1))
        dataset.update(_UNSCALED if kind[0] == 1 else {})
    if (header := header_in(decoded.info.metadata)).get("format") == "DICOM":
        _calibrate(dataset, opened(header["data_set"]), decoded.reduce)
    if not decoded.has_true_values:
        dataset.LossyImageCompression = "01"
    identify(dataset, "StudyInstanceUID", "SeriesInstanceUID")
    return dataset


def _calibrate(dataset: Any, source: Any, reduce: int) -> None:
    for keyword in filter(source.__contains__, _CALIBRATION):
        dataset.add(source[keyword])
    if source.get("PhotometricInterpretation") in ("MONOCHROME1", "YBR_FULL"):
        dataset.PhotometricInterpretation = source.PhotometricInterpretation
    _widen(dataset, reduce)
