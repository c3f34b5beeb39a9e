"""Originals: spans of every form, a scaling, a dictionary, left-out pixels, and faults."""

import io
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from shared_codec import Layout, Scaling, Span
from shared_codec.container.header import Section
from tools.conformance.annexes import sections_of, with_sections
from tools.conformance.recipes import picture

_HEADER = b"A header that the metadata quotes, in 0.25 \xb5m a pixel. " * 2


def _kept(array: NDArray[Any], original: bytes, layout: Layout, **options: Any) -> bytes:
    blob = adit.encode(array, **options)
    return b"".join(adit.with_original(io.BytesIO(blob), array, io.BytesIO(original), layout))


def _bottom_up() -> bytes:
    """Return a picture with blue first and padded rows, whose header is in the metadata too."""
    colours = picture(9, 7, 3)
    rows = np.pad(colours[::-1, :, ::-1].reshape(9, -1), ((0, 0), (0, 3)), constant_values=77)
    span = Span(
        8 * (len(_HEADER) + 8 * 24 + 2), tuple(map(range, colours.shape)), (-192, 24, -8), 8
    )
    attributes = {"z": [_HEADER[:50], 7], "a": _HEADER.decode("latin-1") + "🌲", "é": "unused"}
    metadata = {"attributes": attributes, "exif": b"Exif"}
    return _kept(
        colours, _HEADER + rows.tobytes() + bytes(500), Layout(".bmp", [span]), metadata=metadata
    )


def _packed() -> bytes:
    """Return frames on two axes in 12 bits: first with the highest bit first, then otherwise."""
    values = picture(6, 20).astype(np.int16).reshape(2, 2, 6, 5) * 15 - 2000
    bits = (values.reshape(2, -1, 1) >> np.arange(12) & 1).astype(np.uint8)
    big = np.packbits(np.r_[[1, 0, 1], bits[0, :, ::-1].ravel()].astype(np.uint8))
    little = np.packbits(1 - bits[1].ravel(), bitorder="little")
    box, strides = (range(2), range(6), range(5)), (0, 360, 60, 12)
    spans = [
        Span(3, (range(1), *box), strides, 12, True),
        Span(8 * len(big), (range(1, 2), *box), strides, 12, False, 4095),
    ]
    return _kept(values, big.tobytes() + little.tobytes(), Layout(".tif", spans), channel_axis=None)


def _scaled(stored_type: str) -> bytes:
    """Return every second column as a file that has a scaling stores it."""
    stored = (picture(5, 8).astype(int) - 99).astype(stored_type)
    values, bits = (stored * 0.25 + 3).astype(np.float32), 8 * stored.itemsize
    values[1, 2], stored[1, 2] = np.nan, -7
    span = Span(0, (range(5), range(0, 8, 2)), (4 * bits, bits), bits, stored_type[0] == ">")
    layout = Layout(".fits", [span], Scaling(0.25, 3, -7, stored.dtype.kind == "f"))
    return _kept(values, stored[:, ::2].tobytes(), layout)


def files() -> dict[str, bytes]:
    """Return all files by name."""
    floats, sound = np.ma.masked_less(picture(4, 6) / 7, 15), _bottom_up()
    floats.fill_value = -1
    transposed = Layout(".npy", [Span(0, (range(4), range(6)), (64, 256), 64, True, 1 << 63)])
    left_out = Layout(".png", omitted=[(20, 60)], notes={"pixels": [20, 60]})
    *remainder, recipe = sections_of(sound)[Section.ORIGINAL]
    outside = sections_of(
        _kept(
            picture(10, 7, 3),
            bytes(999),
            Layout(".bmp", [Span(0, (range(10), range(7), range(3)), (168, 24, 8), 8)]),
        )
    )
    return {
        "original-bottom-up": sound,
        "original-packed": _packed(),
        "original-scaled-integers": _scaled(">i2"),
        "original-scaled-floats": _scaled("<f4"),
        "original-masked": _kept(floats, (-floats.filled()).T.astype(">f8").tobytes(), transposed),
        "original-left-out": _kept(picture(4, 6), _HEADER, left_out),
        "bad-original-hash": with_sections(sound, {Section.ORIGINAL: [recipe]}),
        "bad-original-span": with_sections(sound, outside),
        "bad-original-remainder": with_sections(
            sound, {Section.ORIGINAL: [*remainder, *remainder, recipe]}
        ),
    }
