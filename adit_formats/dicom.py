"""DICOM files, through pydicom: the stored values, and the data set without them."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid

from adit_formats.content import MAX_HEADER_BYTES, WAY_OUT, Content, Request, Warn, warn_of_lost
from adit_formats.decoded import Decoded

_PIXEL_KEYWORDS = {"PixelData": "OW", "FloatPixelData": "OF", "DoubleFloatPixelData": "OD"}
#: These describe compressed pixels, or are a thumbnail that is compressed like them.
_OF_COMPRESSION = "ExtendedOffsetTable", "ExtendedOffsetTableLengths", "IconImageSequence"
_PICTURE_GROUP, _OVERLAY_GROUPS = 0x0028, range(0x6000, 0x6020, 2)
_OVERLAY_BITS = 0x0100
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


def read(data: bytes, request: Request) -> Content:
    """Read a file's frames, with neither its rescaling nor its lookup tables applied."""
    request.pick(["the pixel data"])
    dataset = _open(data)
    keyword = next((name for name in _PIXEL_KEYWORDS if name in dataset), None)
    if keyword is None or "Rows" not in dataset or "Columns" not in dataset:
        raise ValueError("this DICOM file holds no picture")
    channels = dataset.get("SamplesPerPixel") or 1
    shape = int(dataset.get("NumberOfFrames") or 1), dataset.Rows, dataset.Columns
    request.check_size(shape, channels, len(data))
    array = _pixels(dataset, request.warn)

    del dataset[keyword]
    frames = array.size // (dataset.Rows * dataset.Columns * channels)
    if frames != shape[0]:
        dataset.NumberOfFrames = frames
    header = _saved(dataset)
    if len(header) > MAX_HEADER_BYTES:
        raise ValueError(f"its data set takes {len(header)} bytes; the limit is {MAX_HEADER_BYTES}")
    is_luma_first = dataset.PhotometricInterpretation == "YBR_FULL" and array.dtype == np.uint8
    metadata = {"mode": "YCbCr"} if is_luma_first else {}
    content = request.content(array, channel_axis=-1 if channels > 1 else None, metadata=metadata)
    facts = {"data_set": header, "keyword": keyword, "spacing": _spacing(dataset)}
    return content.with_header("DICOM", ["the DICOM data set"], **facts)


def _spacing(dataset: Any) -> dict[str, float]:
    try:
        y, x = map(float, dataset.PixelSpacing)
        z = dataset.get("SpacingBetweenSlices") or dataset.get("SliceThickness") or 1
        return {"X": x, "Y": y, "Z": float(z)}
    except (AttributeError, TypeError, ValueError):
        return {}


def _open(data: bytes) -> Any:
    dataset = pydicom.dcmread(io.BytesIO(data), force=True)
    if not dataset.file_meta.get("TransferSyntaxUID"):
        is_implicit, is_little = dataset.original_encoding
        explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
        dataset.file_meta.TransferSyntaxUID = (
            uid.ImplicitVRLittleEndian if is_implicit else explicit
        )
    return dataset


def _pixels(dataset: Any, warn: Warn) -> NDArray[Any]:
    """Return the values, and make the data set describe them as they are when not compressed."""
    syntax = dataset.file_meta.TransferSyntaxUID
    overlays = (dataset.get((group, _OVERLAY_BITS)) for group in _OVERLAY_GROUPS)
    has_overlay_bits = any(overlay and overlay.value != 1 for overlay in overlays)
    try:
        decoder: Any = pydicom.pixels.get_decoder(syntax)
        array, described = decoder.as_array(
            dataset, raw=True, correct_unused_bits=not has_overlay_bits
        )
    except (RuntimeError, NotImplementedError, AttributeError) as error:
        raise ValueError(f"pydicom cannot decode it: {error}") from error
    if not syntax.is_compressed:
        every_bit, _ = decoder.as_array(dataset, raw=True, correct_unused_bits=False)
        if array.tobytes() != every_bit.tobytes():
            warn("not kept: the bits above BitsStored")
    model = str(described["photometric_interpretation"])
    dataset.PhotometricInterpretation = model.replace("YBR_FULL_422", "YBR_FULL")
    if syntax.is_compressed:
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        for keyword in _OF_COMPRESSION:
            dataset.pop(keyword, None)
        if dataset.BitsAllocated > 1:
            dataset.BitsAllocated = 8 * array.itemsize
        dataset.PixelRepresentation = int(array.dtype.kind == "i")
        bits = max(int(array.max()), ~int(array.min())).bit_length() + dataset.PixelRepresentation
        if bits > dataset.BitsStored:  # The compressed stream knows better.
            dataset.BitsStored, dataset.HighBit = bits, bits - 1
    return array


def _saved(dataset: Any) -> bytes:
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
    dataset = _open(header["data_set"])
    _keep_public(dataset)
    syntax, dataset.file_meta = dataset.file_meta.TransferSyntaxUID, pydicom.FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    _identify(dataset, "StudyInstanceUID", "SeriesInstanceUID")
    return {**header, "data_set": _saved(dataset)}


def _keep_public(dataset: Any) -> None:
    for element in list(dataset):
        is_about_pixels = element.tag.group in (_PICTURE_GROUP, *_OVERLAY_GROUPS)
        if element.keyword not in _NEEDED_TO_SHOW and (
            not is_about_pixels or element.VR in _FREE_TEXT
        ):
            del dataset[element.tag]
        elif element.VR == "SQ":
            for item in element.value:
                _keep_public(item)


def _identify(dataset: Any, *keywords: str) -> None:
    """Give a data set a new identity: it is no longer the instance that it was."""
    for keyword in ("SOPInstanceUID", *keywords):
        setattr(dataset, keyword, uid.generate_uid())
    dataset.file_meta.MediaStorageSOPInstanceUID = dataset.SOPInstanceUID
    dataset.file_meta.MediaStorageSOPClassUID = dataset.get(
        "SOPClassUID", uid.SecondaryCaptureImageStorage
    )


def write(decoded: Decoded, suffix: str, warn: Warn) -> bytes:
    """Return an uncompressed file: the source's data set, or else a secondary capture."""
    header, frames = decoded.header("DICOM"), np.ma.getdata(decoded.frames)
    warn_of_lost(decoded.lost(("header", "mode") if header else ()), warn)
    if header is None:
        return _saved(_secondary_capture(frames))
    dataset, keyword = _open(header["data_set"]), header["keyword"]
    if not decoded.is_exact:
        dataset.LossyImageCompression = "01"
        _identify(dataset)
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
        keyword, "OB" if is_bytes else _PIXEL_KEYWORDS[keyword], values + bytes(len(values) % 2)
    )
    return _saved(dataset)


def _secondary_capture(frames: NDArray[Any]) -> Any:
    channels = frames.shape[-1]
    if frames.dtype.str[1:] not in ("u1", "i1", "u2", "i2") or channels not in (1, 3):
        raise ValueError(
            f"DICOM cannot hold {channels} channel(s) of {frames.dtype.name}; {WAY_OUT}"
        )
    dataset = pydicom.Dataset()
    dataset.SOPClassUID, dataset.Modality = uid.SecondaryCaptureImageStorage, "OT"
    array = frames[..., 0] if channels == 1 else frames
    array = array.astype(array.dtype.newbyteorder("<"))
    model = "MONOCHROME2" if channels == 1 else "RGB"
    dataset.set_pixel_data(array if len(array) > 1 else array[0], model, 8 * array.itemsize)
    _identify(dataset, "StudyInstanceUID", "SeriesInstanceUID")
    return dataset
