"""Where a DICOM file's pixels lie, and compressing them again as they were."""

import contextlib
import struct
from collections.abc import Callable
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import pydicom
from numpy.typing import NDArray
from pydicom import encaps, uid

import shared_codec as adit
from adit_formats import spans
from adit_formats.content import Content
from adit_formats.dicom.data_sets import opened

#: The tag, the type and the length before compressed pixels.
_ELEMENT_BYTES = 12
_ITEM = struct.Struct("<4sI")
_ITEM_TAG = b"\xfe\xff\x00\xe0"


def _run_lengths(frame: NDArray[Any], dataset: Any) -> bytes:
    options = pydicom.pixels.as_pixel_options(dataset, number_of_frames=1, planar_configuration=0)
    return pydicom.pixels.get_encoder(uid.RLELossless).encode(frame, **options)


def _lossless_jpeg(frame: NDArray[Any], dataset: Any) -> Any:
    colours: dict[str, Any] = (
        dict.fromkeys(["colorspace", "outcolorspace"], "RGB") if frame.ndim > 2 else {}
    )
    values = frame.view(f"u{frame.itemsize}") & (1 << dataset.BitsStored) - 1
    return imagecodecs.jpeg8_encode(
        values, lossless=True, predictor=1, bitspersample=dataset.BitsStored, **colours
    )


def _jpeg_2000(frame: NDArray[Any], dataset: Any) -> Any:
    is_rotated = dataset.PhotometricInterpretation == "YBR_RCT"
    options: dict[str, Any] = {"codecformat": "j2k", "reversible": True, "mct": is_rotated}
    return imagecodecs.jpeg2k_encode(frame, bitspersample=dataset.BitsStored, **options)


def _jpeg_ls(frame: NDArray[Any], dataset: Any) -> Any:
    return imagecodecs.jpegls_encode(frame.view(f"u{frame.itemsize}"))


_ENCODERS: dict[str, Callable[[NDArray[Any], Any], Any]] = {
    uid.RLELossless: _run_lengths,
    uid.JPEGLossless: _lossless_jpeg,
    uid.JPEGLosslessSV1: _lossless_jpeg,
    uid.JPEGLSLossless: _jpeg_ls,
    uid.JPEG2000Lossless: _jpeg_2000,
}


def encapsulated(array: NDArray[Any], dataset: Any) -> bytes:
    """Return the items that hold an array's frames, compressed as a data set says."""
    frames = array.reshape(
        -1, dataset.Rows, dataset.Columns, *array.shape[-1:] * (dataset.SamplesPerPixel > 1)
    )
    encode = _ENCODERS[dataset.file_meta.TransferSyntaxUID]
    return encaps.encapsulate([bytes(encode(frame, dataset)) for frame in frames])


class Source(NamedTuple):
    """What a data set said of its pixels before they were decoded."""

    start: int  # Of the element's value.
    syntax: Any
    bits: int
    is_planar: bool
    is_subsampled: bool

    @classmethod
    def of(cls, dataset: Any, keyword: str) -> "Source":
        """Take it from a data set that has just been read."""
        element = dataset.get_item(keyword)
        return cls(
            element.value_tell if element.is_raw else element.file_tell,
            dataset.file_meta.TransferSyntaxUID,
            dataset.get("BitsAllocated") or 0,
            dataset.get("PlanarConfiguration") == 1,
            dataset.get("PhotometricInterpretation") == "YBR_FULL_422",
        )

    def located(self, content: Content, data: bytes) -> Content:
        """Return the content of this file, with its layout."""
        array: Any = content.data
        if self.syntax.is_deflated:
            return content
        if not self.syntax.is_compressed:
            return content.with_layout(
                self._spans(array.shape, content.options["channel_axis"] == -1)
            )
        element = self.start - _ELEMENT_BYTES
        if not _comes_back(array, data[:element]):
            return content.verbatim()
        pixels = self.start, _end_of_items(data, self.start)
        return content.with_layout(omitted=[pixels], notes={"element": element, "pixels": pixels})

    def _spans(self, shape: tuple[int, ...], has_channels: bool) -> list[adit.Span]:
        is_big = not self.syntax.is_little_endian and self.bits > 1
        order = list(range(len(shape)))
        if self.is_planar and has_channels:
            order.insert(-2, order.pop())
        if not (self.is_subsampled and has_channels):
            return [spans.whole(shape, self.start, self.bits, is_big, order)]
        # Two pixels are their two lumas, and the two chromas that they share.
        pairs = spans.whole((*shape[:-2], shape[-2] // 2, 4), self.start, self.bits, is_big)
        parts = (0, 0, range(1)), (1, 1, range(1)), (2, 0, range(1, 3))
        return [
            pairs._replace(
                offset=pairs.offset + place * self.bits,
                box=(*pairs.box[:-2], range(first, shape[-2], 2), channels),
            )
            for place, first, channels in parts
        ]


def _comes_back(array: NDArray[Any], header: bytes) -> bool:
    """Tell whether the first frame survives being compressed as a data set says."""
    # Any of the libraries may refuse, in its own way; then the source's own bytes are kept.
    with contextlib.suppress(Exception):
        dataset = opened(header)
        first = array[0] if array.ndim > 2 + (dataset.SamplesPerPixel > 1) else array
        dataset.NumberOfFrames, dataset.PixelData = 1, encapsulated(first, dataset)
        decoder: Any = pydicom.pixels.get_decoder(dataset.file_meta.TransferSyntaxUID)
        return "ExtendedOffsetTable" not in dataset and np.array_equal(
            decoder.as_array(dataset, raw=True)[0], first
        )
    return False


def _end_of_items(data: bytes, place: int) -> int:
    while (
        place + _ITEM.size <= len(data) and (item := _ITEM.unpack_from(data, place))[0] == _ITEM_TAG
    ):
        place += _ITEM.size + item[1]
    return place
