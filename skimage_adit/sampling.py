"""From an image to scattered samples."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from skimage_adit.scatter import ChannelAxis, find_channel_axis, unknown_in

_DENSITY = 0.02
_METHODS = "mesh", "tree", "random"


def sample(
    image: NDArray[Any],
    density: float | None = None,
    *,
    count: int | None = None,
    mask: NDArray[Any] | None = None,
    method: str | None = None,
    rng: int | np.random.Generator | None = None,
    effort: int = 2,
    channel_axis: ChannelAxis = "auto",
    progress: Callable[[float], None] | None = None,
) -> adit.Samples:
    """Choose the pixels from which an image is best interpolated.

    No sample lies on a pixel that is masked, NaN or wholly transparent.

    Parameters
    ----------
    image : ndarray, shape (h, w[, channels])
        Of any integer or float dtype. The last of 4 channels is alpha, and so is the last of 2 in
        an image of unsigned integers.
    density : float, optional
        The fraction of all the image's pixels to keep; by default 0.02.
    count : int, optional
        The number of pixels to keep, instead of a density.
    mask : ndarray of bool, shape (h, w), optional
        True where samples may lie.
    method : {"mesh", "tree", "random"}, optional
        The coder to choose for; "tree" keeps the pixels' own values, as in the published method.
        "random" is the usual baseline. The default is "mesh", or "random" if `rng` is given.
    rng : int or numpy.random.Generator, optional
        The seed or the generator of a random choice.
    effort : {1, 2, 3}, optional
        Time against quality.
    channel_axis : int, None or "auto", optional
        The axis of the channels; None if there is none. "auto" takes a last axis of at most 4.
    progress : callable, optional
        Takes the finished fraction.

    Returns
    -------
    Samples
        With values of the image's dtype and range.

    Examples
    --------
    >>> from skimage import data
    >>> len(sample(data.camera()[:100, :100], 0.05))
    500
    """
    method = method or ("mesh" if rng is None else "random")
    if method not in _METHODS or (rng is not None and method != "random"):
        raise ValueError(f"method takes one of {', '.join(_METHODS)}; rng goes with random alone")
    axis = find_channel_axis(image := np.asanyarray(image), channel_axis)
    if image.ndim != (2 if axis is None else 3):
        raise ValueError(f"shape {image.shape} with channel_axis={axis} is not one image")
    image = image if axis is None else np.moveaxis(image, axis, -1)
    is_allowed = _allowed(np.atleast_3d(image), mask)
    count, pixels = _count(density, count, is_allowed), np.ma.getdata(image)
    if method == "random":
        chosen = np.random.default_rng(rng).choice(np.flatnonzero(is_allowed), count, replace=False)
        y, x = np.divmod(np.sort(chosen), is_allowed.shape[1])
        return adit.Samples(x, y, pixels[y, x], is_allowed.shape)
    if not is_allowed.all():
        pixels = np.ma.array(pixels, mask=np.broadcast_to(~is_allowed.T, image.T.shape).T)
    return adit.select_samples(
        pixels,
        count / is_allowed.size,
        method=method,
        effort=effort,
        channel_axis=None if axis is None else -1,
        progress=progress,
    )


def _allowed(image: NDArray[Any], mask: NDArray[Any] | None) -> NDArray[np.bool_]:
    """Return where samples may lie in an image of shape (h, w, channels)."""
    is_allowed, last = ~unknown_in(image).any(axis=-1), np.ma.getdata(image)[..., -1]
    has_alpha = image.shape[-1] == 4 or (image.shape[-1] == 2 and image.dtype.kind == "u")
    if has_alpha and last.any():
        is_allowed &= last != 0
    if mask is not None:
        if np.shape(mask) != last.shape:
            raise ValueError(f"mask has shape {np.shape(mask)}, but the image {last.shape}")
        is_allowed &= np.asarray(mask, dtype=bool)
    if not is_allowed.any():
        raise ValueError("no pixel may be sampled; true in the mask means that one may")
    return np.asarray(is_allowed)


def _count(density: float | None, count: int | None, is_allowed: NDArray[np.bool_]) -> int:
    most = int(np.count_nonzero(is_allowed))
    if count is None:
        density = _DENSITY if density is None else density
        if not 0 < density <= 1:
            raise ValueError(f"density takes a fraction up to 1, not {density!r}; or give count=")
        return min(max(round(density * is_allowed.size), 1), most)
    if density is not None:
        raise ValueError("give a density or a count, not both")
    if count != int(count) or not 1 <= count <= most:
        raise ValueError(f"count takes 1 to {most}, the pixels that may be sampled, not {count!r}")
    return int(count)
