"""Parts held by a tree, a mesh or a grid, which are made for one target and not cut to it."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders, encoding, geometry
from shared_codec.container.assembly import Layer, plain
from shared_codec.container.chunks import Embedded, Mark
from shared_codec.container.records import Kind, Record
from shared_codec.encoding.coder_choice.builder import Builder
from shared_codec.encoding.coder_choice.embedded import EmbeddedPart
from shared_codec.encoding.coder_choice.layers import first_code_bound
from shared_codec.encoding.preparation.source import Block, SourcePart, for_loss
from shared_codec.geometry.points import Points
from shared_codec.options import Options

#: With bounds alone, a grid is made with a mean error of this share of the span, or of the bound.
_GRID_ERROR_OF_SPAN, _GRID_ERROR_OF_BOUND = 1 / 32, 1.0


class Aim(NamedTuple):
    """What a mesh or a grid is made for: a size, or else a root-mean-square error of values."""

    max_bytes: int | None = None
    error: float = 0


def point_layers(points: Points, shape: tuple[int, int], options: Options) -> list[Layer]:
    """Return the layers that hold these points exactly."""
    if options.method == "tree":
        return [plain(Kind.TREE, coders.tree.encode(points, shape))]
    effort, progressive = options.effort, options.progressive
    return _mesh_layers(coders.mesh.encode(points, shape, progressive=progressive, effort=effort))


def _mesh_layers(pieces: list[bytes]) -> list[Layer]:
    return [
        Layer(Record(Kind.MESH, piece, done == len(pieces))) for done, piece in enumerate(pieces, 1)
    ]


def picture_of(source: SourcePart) -> tuple[NDArray[np.int32], NDArray[np.bool_] | None]:
    """Return one frame as (h, w, channels), and the pixels that have any sample."""
    valid = None if source.skip is None else np.asarray(~source.skip.all(axis=(0, 1)))
    is_ragged = source.skip is not None and source.skip.shape[1] > 1
    codes = source.filled_codes if is_ragged else source.codes
    return np.ascontiguousarray(np.moveaxis(codes[0], 0, -1)), valid


def _all_pixels(source: SourcePart) -> Points:
    picture, valid = picture_of(source)
    present = np.ones(picture.shape[:2], bool) if valid is None else valid
    y, x = (axis.astype(np.int32) for axis in np.nonzero(present))
    return Points(x, y, picture[y, x])


def select_points(source: SourcePart, density: float, options: Options) -> Points:
    """Return this share of a frame's pixels: their own values for the tree, else the best."""
    picture, valid = picture_of(source)
    area = picture.shape[0] * picture.shape[1]
    count = max(1, round(density * area))
    available = area if valid is None else valid.sum()
    if count >= available:
        return _all_pixels(source)
    if options.method == "tree":
        return geometry.selection.thin_picture(picture, count, valid)
    return geometry.selection.optimise(picture, count, options.effort, valid)


def encode_mesh(block: Block, options: Options) -> list[Layer]:
    """Return a tree or a mesh that has the options' density or keeps their first bound."""
    source = for_loss(block, options)
    layers, code_error = source.side_information(), None
    if source.sample_count == 0:
        return Builder(source, options, layers).finish()
    if options.density is not None:
        points = select_points(source, options.density, options)
    elif code_error := first_code_bound(source, options):
        picture, valid = picture_of(source)
        points = geometry.selection.bound_error(picture, code_error, valid, options.effort)
    else:
        points, code_error = _all_pixels(source), 0
    layers += point_layers(points, source.codes.shape[2:], options)
    return Builder(source, options, layers).finish(code_error)


def embed_tree(source: SourcePart, options: Options) -> EmbeddedPart:
    """Return the tree of all pixels, to be cut."""
    payload = b""
    if source.sample_count:
        (layer,) = point_layers(_all_pixels(source), source.codes.shape[2:], options)
        payload = layer.record.payload
    stream = Embedded(Kind.TREE, payload, [Mark(0, len(payload))], bool(payload), 0)
    return EmbeddedPart(source.side_information(), stream)


def encode_grid(block: Block, options: Options) -> list[Layer]:
    """Return a coarse grid, and the interval layers that keep the options' bounds."""
    source = for_loss(block, options)
    code_bound = source.quantised.code_bound(options.ladder[0]) or 0
    error = max(_GRID_ERROR_OF_SPAN * np.ptp(source.codes), _GRID_ERROR_OF_BOUND * code_bound)
    layers = source.side_information()
    layers += aimed_layers(source, options, Aim(error=error * source.quantised.step))
    return Builder(source, options, layers).finish()


def aimed_layers(source: SourcePart, options: Options, aim: Aim) -> list[Layer]:
    """Return the picture layers of a grid, or else of a mesh, made for an aim."""
    if source.sample_count == 0:
        return []
    squared_error = (aim.error / source.quantised.step) ** 2
    if options.method == "grid":
        volume = np.ascontiguousarray(np.moveaxis(source.filled_codes, 1, -1))
        if aim.max_bytes is not None:
            return [plain(Kind.GRID, coders.grid.encode(volume, max_bytes=aim.max_bytes))]
        return [plain(Kind.GRID, coders.grid.encode(volume, squared_error=squared_error))]
    picture, valid = picture_of(source)
    effort, progressive = options.effort, options.progressive
    search = functools.partial(encoding.mesh_search.within_error, picture, squared_error)
    if aim.max_bytes is not None:
        search = functools.partial(encoding.mesh_search.within_bytes, picture, aim.max_bytes)
    return _mesh_layers(search(valid=valid, effort=effort, progressive=progressive))
