"""The recipes of the extended pyramid, of previews, and of the layers that came with them."""

from typing import Any

import numpy as np

import shared_codec as adit
from shared_codec.coders import deltas, pyramid
from shared_codec.coders.pyramid.stepping import Stepper, steps_at
from shared_codec.container.assembly import Layer, plain
from shared_codec.container.records import Kind
from shared_codec.encoding.coder_choice import layers, previews
from shared_codec.encoding.preparation.source import Block, SourcePart, for_exact
from shared_codec.options import Options
from shared_codec.values.quantisation import with_palette
from tools.conformance.fast_recipes import codes_of, file_of, planes_of
from tools.conformance.recipes import Array, Files, clip, disc, picture, scatter, text, waves

_OPTIONS = Options(effort=2)


def _vector(values: Array) -> bytes:
    frames = [pyramid.transformed(frame) for frame in codes_of(values)]
    stream = pyramid.encode_frames(frames, [0] * len(frames), by_vectors=True)
    return file_of(values, [plain(stream.kind, stream.payload, 0)])


def _vectors() -> Files:
    yield "vector-grey", _vector(planes_of(picture(37, 45)))
    yield "vector-colour", _vector(planes_of(picture(33, 35, 3)))
    yield "vector-one-level", _vector(planes_of(picture(9, 70, 2)))
    yield "vector-channels", _vector(picture(1, 5, 17, 18))
    yield "vector-frames", _vector(clip(2, 32, 34)[:, np.newaxis])
    yield "vector-flat", _vector(np.full((1, 1, 40, 40), 7, np.uint8))
    deep = waves(18, 20, 3, noise=0.2) * ((1 << 20) - 1)
    yield "vector-20-bit", _vector(planes_of(deep.astype(np.uint32)))
    spots = planes_of(scatter(260, 258, share=0.003) * 200 + disc(260, 258) * 30)
    yield "vector-states", _vector(spots.astype(np.uint8))
    # One large value in each block keeps all of them active, so the finest stream restarts.
    lattice = np.zeros((1, 1, 640, 640), np.uint32)
    lattice[..., 1::32, 1::32] = 1 << 19
    lattice[..., 17::32, 1::32] = 1 << 19
    yield "vector-restart", _vector(lattice)


def _stepped_file(values: Array, scale: float, by_vectors: bool = False) -> bytes:
    (codes,) = codes_of(values)
    geometry = pyramid.geometry_of(codes)._replace(is_stepped=True)
    frame = Stepper(codes, geometry, steps_at(scale, geometry, 1)).transformed()
    stream = pyramid.encode_frames([frame], [0], by_vectors=by_vectors)
    return file_of(values, [plain(stream.kind, stream.payload)])


def _stepped() -> Files:
    colour = picture(40, 44, 3)
    yield "stepped-grey", _stepped_file(planes_of(picture(33, 41)), 8)
    yield "stepped-colour", _stepped_file(planes_of(colour), 6)
    yield "stepped-vector", _stepped_file(planes_of(colour), 3, by_vectors=True)
    yield "stepped-channels", _stepped_file(picture(1, 6, 16, 20), 9)
    yield "stepped-no-levels", _stepped_file(planes_of(picture(5, 40)), 9)
    yield "stepped-deep", _stepped_file(planes_of((waves(24, 24) * 60000).astype("u2")), 900)
    yield "stepped-tiles", adit.encode(picture(70, 100, 3), quality=30, tile_size=64)
    yield "stepped-motion", adit.encode(clip(3, 48, 48), quality=40)
    yield "stepped-bounded", adit.encode(colour, quality=20, max_error=6)


def _previewed(values: Array, build: Any, size: int = 120, is_tall: bool = False) -> bytes:
    source = for_exact(Block(values), _OPTIONS)
    preview = previews.preview(source, size, _OPTIONS.effort, is_tall)
    if build is None:
        indexed = with_palette(values)
        assert indexed is not None
        source, build = SourcePart(source.block, [], None, indexed), layers.intervals
    value_map = [] if build is layers.stored else source.map_layers
    return file_of(values, [*source.hole_layers(), preview, *value_map, *build(source, _OPTIONS)])


def _scattered(values: Array, size: int, bound: int = 0) -> bytes:
    source = for_exact(Block(values), Options(nodata=0))
    assert source.skip is not None
    frames, channels, _, width = values.shape
    pixels = np.ascontiguousarray(np.moveaxis(source.codes, 1, -1)).reshape(-1, width, channels)
    valid = ~np.broadcast_to(source.skip, (frames, 1, *values.shape[2:])).reshape(-1, width)
    first: list[Layer] = [previews.preview(source, size, 1, False)] if size else []
    last = plain(Kind.DELTAS, deltas.encode(pixels, valid, bound), bound)
    return file_of(values, [*first, *source.map_layers, *source.hole_layers(), last])


def _previews() -> Files:
    grey = planes_of(picture(32, 36, noise=0.02))
    squares = (grey.astype(np.float64) / 7) ** 2
    page = text(np.arange(0, 250, 9, dtype=np.uint8))
    colours = planes_of(np.dstack([page, page // 2, 255 - page]))
    yield "preview-table", _previewed(squares, layers.fast)
    yield "preview-gaps", _previewed(np.where(disc(32, 36), np.nan, squares), layers.fast)
    yield "preview-repeats", _previewed(colours, layers.repeats, 60)
    yield "preview-interval", _previewed(grey, layers.intervals)
    yield "preview-palette", _previewed(colours, None, 60)
    yield "preview-stored", _previewed(picture(2, 2, 12, 13), layers.stored, 80)
    yield "preview-tall", _previewed(picture(4, 2, 10, 16), layers.fast, is_tall=True)
    yield "preview-motion", _previewed(clip(3, 48, 48)[:, np.newaxis], layers.fast, 900)
    scan = (picture(2, 2, 40, 48) | 1) * scatter(2, 1, 40, 48, share=0.4)
    yield "preview-deltas", _scattered(scan, 100)
    yield "deltas", _scattered(scan[:1, :1], 0)
    yield "deltas-bounded", _scattered(scan[:1].astype(np.uint16) * 3 + (scan[:1] > 0), 0, 2)


def _as_channels() -> Files:
    first = picture(20, 24, noise=0.02)
    frames = np.stack([first, first // 2 + first // 3, first // 2 + first // 4])
    yield "as_channels", adit.encode(frames)
    yield (
        "as_channels-masked",
        adit.encode(np.ma.masked_array(frames, scatter(3, 20, 24, share=0.1))),
    )


def files() -> dict[str, bytes]:
    """Return all files by name."""
    families = _vectors, _stepped, _previews, _as_channels
    made = {name: blob for family in families for name, blob in family()}
    for name in ("vector-colour", "stepped-vector", "preview-table"):
        made[f"truncated-{name}"] = adit.truncate(made[name], len(made[name]) * 3 // 4)
    return made
