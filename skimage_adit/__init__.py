"""ADIT in scikit-image's conventions: files, sampling, reconstruction, evaluation and plots.

Importing this package also registers ``.adit`` with Pillow and imageio, and so with ``skimage.io``.
"""

from adit_formats.points import Points, read_points, write_points
from shared_codec import Samples
from skimage_adit.evaluation import Comparison, RatePoint, compare, previews, rate_distortion
from skimage_adit.files import imread, imread_lazy, imsave, read_metadata
from skimage_adit.plots import plot_mesh, plot_progression, plot_rate_distortion
from skimage_adit.reconstruction import reconstruct, triangulate
from skimage_adit.sampling import sample

__all__ = [
    "Comparison",
    "Points",
    "RatePoint",
    "Samples",
    "compare",
    "imread",
    "imread_lazy",
    "imsave",
    "plot_mesh",
    "plot_progression",
    "plot_rate_distortion",
    "previews",
    "rate_distortion",
    "read_metadata",
    "read_points",
    "reconstruct",
    "sample",
    "triangulate",
    "write_points",
]
