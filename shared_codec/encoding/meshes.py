"""Parts held by a tree, a mesh or a grid, which are made for one target and not cut to it."""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders import pyramid
from shared_codec.container.assembly import Layer, plain
from shared_codec.container.chunks import Mark
from shared_codec.container.records import Kind, Record
from shared_codec.encoding.builder import Builder
from shared_codec.encoding.drafts import Draft
from shared_codec.encoding.subject import Block, Subject, for_loss
from shared_codec.geometry.points import Points
from shared_codec.options import Options
from shared_codec.progress import Report, at_end, at_start, portion

#: With bounds alone, a grid is made with a mean error of this share of the span, or of the bound.
_GRID_ERROR_OF_SPAN, _GRID_ERROR_OF_BOUND = 1 / 32, 1.0


class Aim(NamedTuple):
    """What a mesh or a grid is made for: a size, or else a root-mean-square error of values."""

    max_bytes: int | None = None
    error: float = 0


def point_layers(
    points: Points, shape: tuple[int, int], options: Options, report: Report
) -> list[Layer]:
    """Return the layers that hold these points exactly."""
    if options.method == "tree":
        from shared_codec.coders import tree

        return [plain(Kind.TREE, tree.encode(points, shape, report))]
    from shared_codec.coders import mesh

    effort, progressive = options.effort, options.progressive
    return _mesh_layers(
        mesh.encode(points, shape, progressive=progressive, effort=effort, report=report)
    )


def _mesh_layers(pieces: list[bytes]) -> list[Layer]:
    return [
        Layer(Record(Kind.MESH, piece, done == len(pieces))) for done, piece in enumerate(pieces, 1)
    ]


def picture_of(subject: Subject) -> tuple[NDArray[np.int32], NDArray[np.bool_] | None]:
    """Return one frame as (h, w, channels), and the pixels that have any sample."""
    valid = None if subject.skip is None else np.asarray(~subject.skip.all(axis=(0, 1)))
    is_ragged = subject.skip is not None and subject.skip.shape[1] > 1
    codes = subject.filled_codes if is_ragged else subject.codes
    return np.ascontiguousarray(np.moveaxis(codes[0], 0, -1)), valid


def _all_pixels(subject: Subject) -> Points:
    picture, valid = picture_of(subject)
    present = np.ones(picture.shape[:2], bool) if valid is None else valid
    y, x = (axis.astype(np.int32) for axis in np.nonzero(present))
    return Points(x, y, picture[y, x])


def select_points(subject: Subject, density: float, options: Options, report: Report) -> Points:
    """Return this share of a frame's pixels: their own values for the tree, else the best."""
    from shared_codec.geometry import selection

    picture, valid = picture_of(subject)
    area = picture.shape[0] * picture.shape[1]
    count, available = max(1, round(density * area)), area if valid is None else valid.sum()
    if count >= available:
        return _all_pixels(subject)
    if options.method == "tree":
        return selection.thin_picture(picture, count, valid, report)
    return selection.optimise(picture, count, options.effort, valid, report)


def encode_mesh(block: Block, options: Options, report: Report) -> list[Layer]:
    """Return a tree or a mesh that has the options' density or keeps their first bound."""
    subject = for_loss(block, options)
    layers, code_error = subject.prelude(at_start(report)), None
    if subject.sample_count == 0:
        return Builder(subject, options, layers).finish(report)
    choosing = portion(report, 0, 0.8)
    if options.density is not None:
        points = select_points(subject, options.density, options, choosing)
    elif code_error := subject.quantised.code_bound(subject.safe_bound(options.ladder[0])):
        from shared_codec.geometry import selection

        picture, valid = picture_of(subject)
        points = selection.bound_error(picture, code_error, valid, choosing, options.effort)
    else:
        points, code_error = _all_pixels(subject), 0
    layers += point_layers(points, subject.codes.shape[2:], options, portion(report, 0.8, 0.9))
    return Builder(subject, options, layers).finish(portion(report, 0.9, 1), code_error)


def tree_draft(subject: Subject, options: Options, report: Report) -> Draft:
    """Return the tree of all pixels, to be cut."""
    payload = b""
    if subject.sample_count:
        (layer,) = point_layers(_all_pixels(subject), subject.codes.shape[2:], options, report)
        payload = layer.record.payload
    stream = pyramid.Embedded(payload, [Mark(0, len(payload))], bool(payload), 0)
    return Draft(subject.prelude(at_end(report)), Kind.TREE, stream)


def encode_grid(block: Block, options: Options, report: Report) -> list[Layer]:
    """Return a coarse grid, and the interval layers that keep the options' bounds."""
    subject = for_loss(block, options)
    code_bound = subject.quantised.code_bound(options.ladder[0]) or 0
    error = max(_GRID_ERROR_OF_SPAN * np.ptp(subject.codes), _GRID_ERROR_OF_BOUND * code_bound)
    layers = subject.prelude(at_start(report))
    layers += aimed_layers(
        subject, options, Aim(error=error * subject.quantised.step), portion(report, 0, 0.7)
    )
    return Builder(subject, options, layers).finish(portion(report, 0.7, 1))


def aimed_layers(subject: Subject, options: Options, aim: Aim, report: Report) -> list[Layer]:
    """Return the picture layers of a grid, or else of a mesh, made for an aim."""
    if subject.sample_count == 0:
        return []
    squared_error = (aim.error / subject.quantised.step) ** 2
    if options.method == "grid":
        from shared_codec.coders import grid

        volume = np.ascontiguousarray(np.moveaxis(subject.filled_codes, 1, -1))
        if aim.max_bytes is not None:
            return [plain(Kind.GRID, grid.encode(volume, max_bytes=aim.max_bytes, report=report))]
        return [plain(Kind.GRID, grid.encode(volume, squared_error=squared_error, report=report))]
    from shared_codec.encoding import mesh_budget

    picture, valid = picture_of(subject)
    effort, progressive = options.effort, options.progressive
    search = functools.partial(mesh_budget.within_error, picture, squared_error)
    if aim.max_bytes is not None:
        search = functools.partial(mesh_budget.within_bytes, picture, aim.max_bytes)
    return _mesh_layers(search(valid=valid, effort=effort, progressive=progressive, report=report))
