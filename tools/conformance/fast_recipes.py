"""The recipes of the coders that use rANS: each mode, whatever the encoder would choose."""

from typing import Any

import numpy as np

import shared_codec as adit
from shared_codec.coders import fast, low_bits, masks, pyramid, repeats
from shared_codec.container.assembly import Layer, assemble, plain
from shared_codec.container.header import Header
from shared_codec.container.records import Kind, Record
from tools.conformance.recipes import Array, Files, clip, disc, picture, scatter, text, waves

_QUICK = {"effort": 1, "progressive": False}


def file_of(values: Array, layers: list[Layer]) -> bytes:
    """Return the file of values (frames, channels, h, w) that has these layers."""
    frames, channels, height, width = values.shape
    return assemble(Header(height, width, channels, frames, values.dtype, 1, True), b"", [layers])


def planes_of(pixels: Array) -> Array:
    """Return pixels (h, w) or (h, w, channels) as (1, channels, h, w)."""
    return np.atleast_3d(pixels).transpose(2, 0, 1)[np.newaxis]


def codes_of(values: Array) -> Array:
    """Return whole values as codes."""
    return values.astype(np.int32, order="C")


def _holes(skip: Array, dtype: np.dtype[Any]) -> Layer:
    holes = masks.Holes(masks.Role.NO_SAMPLE, dtype.type(0), skip)
    return plain(Kind.CONTOUR_HOLES, masks.encode_holes(holes, dtype, True))


def _fast(values: Array, bound: int = 0, skip: Array | None = None, **options: Any) -> bytes:
    layer = plain(Kind.FAST, fast.encode(codes_of(values), bound, skip, **options), bound)
    return file_of(values, [layer] if skip is None else [_holes(skip, values.dtype), layer])


def _preview(values: Array, size: int) -> Layer:
    stream = pyramid.encode_frames(map(pyramid.transformed, codes_of(values)), [0] * len(values))
    return Layer(Record(Kind.PYRAMID, stream.payload[:size], False))


def _linear() -> Files:
    grey, colour = planes_of(picture(23, 29)), planes_of(picture(21, 18, 3))
    yield "fast-grey", _fast(grey)
    yield "fast-bounded", _fast(grey, 2)
    yield "fast-colour", _fast(colour, has_colour=True)
    yield "fast-colour-bounded", _fast(planes_of(picture(16, 19, 4)), 3, has_colour=True)
    yield "fast-wide", _fast(planes_of(picture(8, 130)))
    yield "fast-tall", _fast(planes_of(picture(75, 9)))
    yield "fast-flat", _fast(np.full((1, 1, 370, 360), 9, np.uint8))
    deep = waves(12, 14, 3, noise=0.2) * ((1 << 20) - 1)
    yield "fast-20-bit", _fast(planes_of(deep.astype(np.uint32)), has_colour=True)
    yield "fast-large-step", _fast(planes_of((waves(24, 24, noise=0.03) * 60000).astype("u2")), 300)
    texture = picture(92, 94, noise=0.01).astype(np.uint16)
    bands = np.stack([texture, 300 - texture, texture // 2 * 3])[np.newaxis]
    yield "fast-channels", _fast(bands, 1, effort=2)
    other = picture(94, 92, noise=0.01).T.astype(np.uint16)
    alternating = np.stack([texture, other, texture + 5, other + 9, 300 - texture])[np.newaxis]
    yield "fast-alternating-channels", _fast(alternating, 2, effort=2)
    still = picture(40, 40, noise=0.02) + scatter(5, 1, 40, 40, share=0.03)
    yield "fast-frames", _fast(still, effort=2)
    yield "fast-frames-colour", _fast(picture(2, 3, 10, 12), 1, has_colour=True)
    yield "contour_holes", _fast(grey | 1, 0, planes_of(disc(23, 29)))
    by_plane = scatter(2, 3, 12, 13, share=0.15)
    yield "fast-ragged", _fast(picture(2, 3, 12, 13) | 1, 1, by_plane, has_colour=True)
    payload = fast.encode(codes_of(noisy := planes_of(picture(32, 36, noise=0.03))))
    yield "fast-previewed", file_of(noisy, [_preview(noisy, 70), plain(Kind.FAST, payload, 0)])


def _matching() -> Files:
    terraces = planes_of(picture(40, 44) // 24).astype(np.uint16) * 300
    yield "fast-matching", _fast(terraces, is_matching=True)
    yield "fast-matching-bounded", _fast(planes_of(picture(20, 24)), 4, is_matching=True)
    yield "fast-matching-gaps", _fast(terraces + 1, 0, planes_of(disc(40, 44)), is_matching=True)
    colour = planes_of(picture(20, 22, 3) // 32 * 32)
    yield "fast-matching-colour", _fast(colour, is_matching=True, has_colour=True)
    rough = planes_of(picture(24, 26, 2, noise=0.2))
    yield "fast-matching-rough", _fast(rough, is_matching=True)
    yield "fast-matching-frames", _fast(clip(2, 12, 14)[:, np.newaxis] // 16, is_matching=True)


def _repeats() -> Files:
    page = text(np.arange(0, 250, 9, dtype=np.uint8))
    colours = np.dstack([page, page // 2, 255 - page, page & 96])
    colours[:9, :12] = picture(9, 12, 4)
    many = planes_of(scatter(75, 150, share=0.5).astype(np.uint8))
    many[..., :30, :] += picture(30, 150, noise=0.005) // 2 * 2
    frames = np.stack([page, np.roll(page, 3)])[:, np.newaxis].astype(np.uint32) * 4000
    cases = {
        "grey": planes_of(page),
        "colour": planes_of(colours),
        "blocks": many,
        "frames": frames,
    }
    for name, values in cases.items():
        yield (
            f"repeats-{name}",
            file_of(values, [plain(Kind.REPEATS, repeats.encode(codes_of(values)), 0)]),
        )
    layer = plain(Kind.REPEATS, repeats.encode(codes_of(many)), 0)
    yield "repeats-previewed", file_of(many, [_preview(many, 60), layer])


def _low_bits() -> Files:
    reals = waves(10, 12) - 0.5
    reals[2:4], reals[7, 3:6] = 0.1, np.nan
    yield "low_bits-float32", adit.encode(reals.astype("f4"), **_QUICK)
    yield "low_bits-float64", adit.encode(reals, **_QUICK)
    yield "low_bits-bounded", adit.encode(reals, max_error=1e-9, **_QUICK)
    yield "low_bits-int64", adit.encode((waves(10, 12) * 2.0**60).astype("i8") - 2**59, **_QUICK)
    yield "low_bits-lists", adit.encode((waves(2, 24, 25) * 2**23).astype("u4"), **_QUICK)
    halves = planes_of(waves(8, 9).astype("f2"))
    yield "low_bits-float16", file_of(halves, [plain(Kind.LOW_BITS, _from_blank(halves), 0)])


def _from_blank(values: Array) -> bytes:
    """Return the low bits that make values out of a part without a picture, whose codes are 0."""
    blank = np.full(values.shape, 0xFFFF, np.uint16).view(np.float16)
    return low_bits.encode(values, blank, None, 0)


def _contours() -> Files:
    shapes = {
        "": disc(30, 70) ^ scatter(30, 70, share=0.01),
        "-blocks": scatter(90, 100, share=0.4),
    }
    for name, mask in shapes.items():
        payload = masks.encode_mask(planes_of(mask), by_contours=True)
        yield (
            f"contour_bilevel{name}",
            file_of(planes_of(mask), [plain(Kind.CONTOUR_BILEVEL, payload, 0)]),
        )


def files() -> dict[str, bytes]:
    """Return all files by name."""
    families = _linear, _matching, _repeats, _low_bits, _contours
    made = {name: blob for family in families for name, blob in family()}
    for name in ("fast-previewed", "fast-frames", "repeats-previewed", "low_bits-lists"):
        made[f"truncated-{name}"] = adit.truncate(made[name], len(made[name]) * 7 // 8)
    # A preview counts differently on each level, so end on the coarse ones too.
    made["truncated-fast-coarse"] = adit.truncate(made["fast-previewed"], 200)
    return made
