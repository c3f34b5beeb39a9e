"""Pictures of a mesh and of a file's progression. They need matplotlib, the ``plot`` extra."""

from collections.abc import Iterable, Sequence
from typing import Any, Unpack

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from shared_codec import pictures
from skimage_adit.evaluation import RatePoint, compare, previews
from skimage_adit.files import Source, file_bytes
from skimage_adit.reconstruction import triangulate
from skimage_adit.scatter import Sampled

_PANEL_INCHES = 2.4


def plot_mesh(source: Sampled, *, ax: Any = None, **style: Any) -> Any:
    """Draw the triangulation of samples, with rows running down as in an image.

    Parameters
    ----------
    source : Samples, Points, ADIT file or masked array
        The samples.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new figure.
    **style
        Passed to ``triplot``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    vertices, faces = triangulate(source)
    ax = ax or _pyplot().subplots()[1]
    rows, columns = vertices.T
    style = {"color": "black", "linewidth": 0.3, **style}
    if len(faces):
        ax.triplot(columns, rows, faces, **style)
    else:
        ax.plot(columns, rows, **{"marker": ".", **style})
    ax.set_aspect("equal")
    ax.yaxis.set_inverted(True)
    return ax


def plot_progression(
    source: Source,
    sizes: int | Iterable[int] = 5,
    *,
    original: NDArray[Any] | None = None,
    axes: Sequence[Any] | None = None,
    cmap: str = "gray",
    **options: Unpack[adit.DecodeOptions],
) -> Any:
    """Draw the previews of a file side by side; of a stack, those of one frame.

    Parameters
    ----------
    source, sizes
        As for `previews`.
    original : ndarray, optional
        The image or frame; with it, each title gives the PSNR.
    axes : sequence of matplotlib.axes.Axes, optional
        One for each preview; by default, a new figure.
    cmap : str, optional
        The colour map for images of one channel.
    **options
        Those of `imread`, such as ``index``, ``fill`` and ``shape``.

    Returns
    -------
    matplotlib.figure.Figure
    """
    blob = file_bytes(source)
    description = adit.describe(blob)
    if description.is_stack:
        options.setdefault("index", 0)
    shown = list(previews(blob, sizes, **options))
    if axes is None:
        size = _PANEL_INCHES * len(shown), _PANEL_INCHES + 0.4
        axes = _pyplot().subplots(1, len(shown), figsize=size, squeeze=False, layout="tight")[1][0]

    def picture(image: NDArray[Any]) -> NDArray[Any]:
        image = (
            image
            if description.channel_axis is None
            else pictures.channels_last(image, description)
        )
        return np.ma.masked_invalid(np.ma.atleast_3d(image).astype(np.float64))

    best = picture(shown[-1][1])
    low, high = (0, 255) if shown[-1][1].dtype == np.uint8 else (best.min(), best.max())
    for ax, (size_in_bytes, image) in zip(axes, shown, strict=False):
        scaled = ((picture(image) - low) / ((high - low) or 1)).clip(0, 1)
        ax.imshow(scaled if scaled.shape[-1] in (3, 4) else scaled[..., 0], cmap, vmin=0, vmax=1)
        title = f"{size_in_bytes:,} bytes"
        if original is not None:
            psnr = compare(original, image).psnr
            title += ", exact" if np.isinf(psnr) else f", {psnr:.1f} dB"
        ax.set_title(title, fontsize="medium")
        ax.set_axis_off()
    return axes[0].figure


def plot_rate_distortion(curve: Sequence[RatePoint], *, ax: Any = None, **style: Any) -> Any:
    """Draw PSNR against bytes.

    Parameters
    ----------
    curve : sequence of RatePoint
        The result of `rate_distortion`. Exact points have no finite PSNR and are not drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default, in a new figure.
    **style
        Passed to ``plot``, such as ``label``.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax = ax or _pyplot().subplots()[1]
    sizes, psnr = [point.size for point in curve], [point.psnr for point in curve]
    ax.plot(sizes, psnr, **{"marker": "o", **style})
    ax.set(xscale="log", xlabel="bytes", ylabel="PSNR (dB)")
    return ax


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('plots need matplotlib: pip install "pillow-adit[plot]"') from error
    return pyplot
