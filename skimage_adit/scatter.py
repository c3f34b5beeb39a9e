"""Everything that holds scattered samples, in one form."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

import shared_codec as adit
from adit_formats.points import Points
from shared_codec import pictures
from skimage_adit.files import Source, file_bytes

#: An array holds the samples that are not masked or NaN. A tuple is of points and their values.
Sampled = adit.Samples | Points | Source | NDArray[Any] | tuple[ArrayLike, ArrayLike]
ChannelAxis = int | str | None


class Scatter(NamedTuple):
    """Samples of an image or a volume."""

    positions: NDArray[Any]  # (axes, n), whole or fractional.
    values: NDArray[Any]  # (n,) or (n, channels)
    canvas: tuple[int, ...]
    are_labels: bool = False

    def as_samples(self) -> adit.Samples:
        """Return the same as `Samples`, which are at whole positions of an image."""
        if len(self.canvas) != 2:
            raise ValueError(f"shape {self.canvas} is not one image; check channel_axis")
        return adit.Samples(self.positions[1], self.positions[0], self.values, self.canvas)


def find_channel_axis(image: NDArray[Any], channel_axis: ChannelAxis) -> int | None:
    """Return the axis of the channels, settling "auto" as the encoder does."""
    adit.check_options({"channel_axis": channel_axis})
    return pictures.find_channel_axis(image.shape, channel_axis)


def unknown_in(image: NDArray[Any]) -> NDArray[np.bool_]:
    """Return where an array is masked or NaN."""
    is_unknown: NDArray[np.bool_] = np.ma.getmaskarray(image) | np.isnan(np.ma.getdata(image))
    return is_unknown


def scatters_of(
    source: Sampled, mask: NDArray[Any] | None, channel_axis: ChannelAxis
) -> list[Scatter]:
    """Return the samples of a source; or those of each channel, if their holes differ."""
    if isinstance(source, np.ndarray):
        return _known_pixels(source, mask, channel_axis)
    if mask is not None:
        raise ValueError("mask goes with an array; samples and files know their own positions")
    if isinstance(source, tuple) and not isinstance(source, Points):
        if len(source) != 2:
            raise ValueError("a tuple holds (points, values); points may be a tuple of axes")
        return _points(*source)
    if not isinstance(source, adit.Samples | Points):
        return _of_file(file_bytes(source))
    samples = source.samples if isinstance(source, Points) else source
    if not len(samples):
        raise ValueError("the file holds no samples: every pixel of it is a hole")
    return [Scatter(np.array([samples.y, samples.x]), samples.values, samples.shape)]


def _of_file(blob: bytes) -> list[Scatter]:
    found, scatters = adit.describe(blob), []
    if found.method == "raster" and found.channels > 1 and not found.is_stack:
        scatters = _known_pixels(pictures.channels_last(adit.decode(blob), found), None, -1)
    if len(scatters) < 2:
        scatters = scatters_of(Points.from_adit(blob), None, None)
    return [each._replace(are_labels=pictures.has_labels(found.metadata)) for each in scatters]


def _known_pixels(
    image: NDArray[Any], mask: NDArray[Any] | None, channel_axis: ChannelAxis
) -> list[Scatter]:
    axis = find_channel_axis(image, channel_axis)
    canvas = tuple(side for place, side in enumerate(image.shape) if place != axis)
    if len(canvas) not in (2, 3):
        raise ValueError(f"shape {image.shape} with channel_axis={axis} is no image or volume")
    is_unknown = unknown_in(image)
    if mask is not None:
        if np.shape(mask) not in (canvas, image.shape):
            raise ValueError(
                f"mask has shape {np.shape(mask)}, but the image {canvas} with "
                f"channel_axis={axis}; to give points and their values, pass them as one tuple"
            )
        given = np.asarray(mask, dtype=bool)
        is_unknown |= (
            given if axis is None or given.shape != canvas else np.expand_dims(given, axis)
        )
    pixels = np.ma.getdata(image)
    if axis is None:
        return [_where_known(pixels, is_unknown)]
    planes, holes = np.moveaxis(pixels, axis, 0), np.moveaxis(is_unknown, axis, 0)
    if all(np.array_equal(each, holes[0]) for each in holes[1:]):
        return [_where_known(np.moveaxis(planes, 0, -1), holes[0])]
    return list(map(_where_known, planes, holes))


def _where_known(pixels: NDArray[Any], is_unknown: NDArray[np.bool_]) -> Scatter:
    if is_unknown.all():
        raise ValueError("no pixel is known; true in the mask means unknown")
    return Scatter(np.array(np.nonzero(~is_unknown)), pixels[~is_unknown], is_unknown.shape)


def _points(points: ArrayLike, values: ArrayLike) -> list[Scatter]:
    """Return points as `scipy.interpolate.griddata` takes them: (n, axes), or a tuple of axes."""
    positions = np.array(points, float) if isinstance(points, tuple) else np.array(points, float).T
    known = np.asanyarray(values)
    if known.ndim not in (1, 2) or positions.shape not in ((2, len(known)), (3, len(known))):
        raise ValueError(
            "points must have shape (n, 2) or (n, 3), and values (n,) or (n, channels), "
            f"not {positions.T.shape} and {known.shape}"
        )
    if not np.isfinite(positions).all():
        raise ValueError("some points have coordinates that are not finite; leave them out")
    canvas = tuple(int(last) + 1 for last in np.rint(positions.max(axis=1, initial=0)))
    is_unknown = unknown_in(known)
    if is_unknown.all(axis=0).any():
        raise ValueError("no value is known; at least one in each channel is needed")
    if not is_unknown.any():
        return [Scatter(positions, np.ma.getdata(known), canvas)]
    pairs = zip(np.atleast_2d(np.ma.getdata(known).T), np.atleast_2d(is_unknown.T), strict=True)
    return [Scatter(positions[:, ~holes], channel[~holes], canvas) for channel, holes in pairs]
