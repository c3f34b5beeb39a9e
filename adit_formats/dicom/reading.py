"""Reading DICOM files."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import uid

import shared_codec as adit
from adit_formats.content import MAX_HEADER_BYTES, Content, Request
from adit_formats.dicom import pixels as dicom_pixels
from adit_formats.dicom.data_sets import OVERLAY_GROUPS, PIXEL_KEYWORDS, opened, saved

#: These describe compressed pixels, or are a thumbnail that is compressed like them.
_OF_COMPRESSION = "ExtendedOffsetTable", "ExtendedOffsetTableLengths", "IconImageSequence"
_OVERLAY_BITS = 0x0100
_NEGATIVE, _PALETTE = "MONOCHROME1", "PALETTE COLOR"


def read(data: bytes, request: Request) -> Content:
    """Read a file's frames, with neither its rescaling nor its lookup tables applied."""
    request.pick(["the pixel data"])
    dataset = opened(data)
    keyword = next((name for name in PIXEL_KEYWORDS if name in dataset), None)
    if keyword is None or "Rows" not in dataset or "Columns" not in dataset:
        raise ValueError("this DICOM file holds no picture")
    channels = dataset.get("SamplesPerPixel") or 1
    shape = int(dataset.get("NumberOfFrames") or 1), dataset.Rows, dataset.Columns
    request.check_size(shape, channels, len(data))
    if request.is_lossy and dataset.get("PhotometricInterpretation") == _PALETTE:
        raise ValueError(
            "loss would turn the indices of its palette into false colours; leave it out"
        )
    source = dicom_pixels.Source.of(dataset, keyword)
    array = _pixels(dataset, request)

    del dataset[keyword]
    frames = array.size // (dataset.Rows * dataset.Columns * channels)
    if frames != shape[0]:
        dataset.NumberOfFrames = frames
    header = saved(dataset)
    if len(header) > MAX_HEADER_BYTES and not request.keeps_original:
        raise ValueError(f"its data set takes {len(header)} bytes; the limit is {MAX_HEADER_BYTES}")
    implied = _implied(dataset, array, request)
    content = request.content(array, channel_axis=-1 if channels > 1 else None, **implied)
    facts: dict[str, Any] = {"data_set": header, "keyword": keyword}
    facts |= {"palette_is_grey": True} if _is_negative(dataset, array) else {}
    content = content.with_header("DICOM", ["the DICOM data set"], **facts).calibrated(
        _spacing(dataset)
    )
    return source.located(content, data) if request.keeps_original else content


def refill(skeleton: adit.Spool, array: NDArray[Any], notes: Mapping[str, Any]) -> bytes:
    """Return the source with its frames compressed anew."""
    data, (start, end) = b"".join(skeleton), notes["pixels"]
    frames = dicom_pixels.encapsulated(array, opened(data[: notes["element"]]))
    return data[:start] + frames + data[end:]


def _is_negative(dataset: Any, array: NDArray[Any]) -> bool:
    return dataset.PhotometricInterpretation == _NEGATIVE and array.dtype == np.uint8


def _implied(dataset: Any, array: NDArray[Any], request: Request) -> dict[str, Any]:
    """Return the options that show the values as they are meant, and that keep the padding."""
    model, padding = dataset.PhotometricInterpretation, dataset.get("PixelPaddingValue")
    if model == "YBR_FULL" and array.dtype == np.uint8:
        return {"metadata": {"mode": "YCbCr"}}
    if request.is_lossy:
        return {"nodata": padding} if isinstance(padding, int) and (array == padding).any() else {}
    colours = None
    if _is_negative(dataset, array):
        highest = (1 << min(dataset.BitsStored, 8)) - 1
        colours = np.linspace(255, 0, highest + 1).round().repeat(3)
    elif model == _PALETTE and array.dtype == np.uint8:
        with contextlib.suppress(AttributeError, KeyError, ValueError):
            table = pydicom.pixels.apply_color_lut(np.arange(256, dtype=np.uint8), dataset)
            colours = table[:, :3] >> 8 * (int(table.max()) > 255)
    if colours is None:
        return {}
    return {"metadata": {"mode": "P", "palette": ("RGB", colours.astype(np.uint8).tobytes())}}


def _spacing(dataset: Any) -> dict[str, tuple[float, str]]:
    try:
        y, x = map(float, dataset.PixelSpacing)
        z = dataset.get("SpacingBetweenSlices") or dataset.get("SliceThickness") or 0
        return {"X": (x, "mm"), "Y": (y, "mm"), "Z": (float(z), "mm")}
    except (AttributeError, TypeError, ValueError):
        return {}


def _pixels(dataset: Any, request: Request) -> NDArray[Any]:
    """Return the values, and make the data set describe them as they are when not compressed."""
    syntax = dataset.file_meta.TransferSyntaxUID
    overlays = (dataset.get((group, _OVERLAY_BITS)) for group in OVERLAY_GROUPS)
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
            request.lost.append("the bits above BitsStored")
    model = str(described["photometric_interpretation"])
    dataset.PhotometricInterpretation = model.replace("YBR_FULL_422", "YBR_FULL")
    if syntax.is_compressed:
        dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
        for keyword in _OF_COMPRESSION:
            if dataset.pop(keyword, None) is not None and keyword == _OF_COMPRESSION[-1]:
                request.lost.append("its icon")
        if dataset.BitsAllocated > 1:
            dataset.BitsAllocated = 8 * array.itemsize
        dataset.PixelRepresentation = int(array.dtype.kind == "i")
        bits = max(int(array.max()), ~int(array.min())).bit_length() + dataset.PixelRepresentation
        if bits > dataset.BitsStored:  # The compressed stream knows better.
            dataset.BitsStored, dataset.HighBit = bits, bits - 1
    return array
