"""What is known of one part, and the picture that this gives."""

import math
from collections.abc import Iterator
from types import EllipsisType
from typing import TYPE_CHECKING, Any

import numpy as np

from shared_codec import coders
from shared_codec.coders import masks
from shared_codec.coders.masks import Holes, Mask, Role
from shared_codec.coders.planes import Estimate, Planes, Shape
from shared_codec.container.header import Scalar
from shared_codec.decoding.surfaces import Area, draw_codes
from shared_codec.geometry.points import Points
from shared_codec.pictures.strips import strips
from shared_codec.values.lookup import picture_of
from shared_codec.values.mapping import default_map
from shared_codec.values.ordinals import (
    Values,
    from_ordinals,
    has_bits,
    highest_ordinal,
    to_ordinals,
)

if TYPE_CHECKING:
    from shared_codec.coders.interval import Intervals, Predictor
    from shared_codec.coders.motion import Motion


class PartState:
    """All that is known of one part. The encoder keeps one too, to see what the decoder sees."""

    def __init__(self, shape: Shape, dtype: np.dtype[Any]) -> None:
        self.shape = shape
        self.dtype = dtype
        self.value_map = default_map(dtype)
        self.holes: list[Holes] = []
        self.skip: Mask | None = None  # The samples that later layers leave out.
        self.motion: Motion = []
        self.points: Points | None = None  # Set while the picture is that of a mesh alone.
        self.corrected: Values | None = None  # Set once the values are more than their codes.
        self.estimate: Estimate | None = None
        self._known: Intervals | None = None
        self.awaited: Holes | None = None  # Samples that have not come yet.
        self.preview: Values | None = None  # What stands for the samples that are `unreached`.
        self.unreached: Mask | bool = True
        self.has_frames_as_channels = False

    @property
    def code_shape(self) -> Shape:
        """The shape of the codes, of which a palette needs one a pixel."""
        frames, channels, height, width = self.shape
        return frames, channels if self.value_map.palette is None else 1, height, width

    @property
    def is_blank(self) -> bool:
        """Whether no record has given a picture or skipped a sample."""
        return self.estimate is self._known is self.points is self.skip is None

    def swap_back(self) -> None:
        """Finish a part whose frames were coded as the channels of one frame."""
        self.corrected = self.values(is_last=True).swapaxes(0, 1)
        self.holes = [holes._replace(mask=holes.mask.swapaxes(0, 1)) for holes in self.holes]
        self.shape, self.has_frames_as_channels = self.corrected.shape, False
        self.preview = self.points = self.estimate = self._known = None

    def add_holes(self, holes: Holes) -> None:
        """Leave these samples out of the layers to come."""
        self.holes.append(holes)
        self._leave_out(holes.mask)

    def restrict(self, region: Mask) -> None:
        """Leave all outside a region out of the layers to come."""
        self._leave_out(~region)

    def _leave_out(self, samples: Mask) -> None:
        if samples.any():
            self.skip = samples if self.skip is None else self.skip | samples

    def show(self, estimate: Estimate | None) -> None:
        """Take a new picture, within the intervals of any earlier layers."""
        self.points = self.corrected = None
        if self._known is None:
            self.estimate = estimate
        elif estimate is not None:
            self._known = coders.interval.start(self.code_shape, estimate, self._known)

    def _picture(self) -> Estimate | None:
        if self._is_undrawn:
            planes = np.empty(self.code_shape, np.int32)
            for area, codes in self._drawn():
                planes[..., *area] = codes
            self.estimate = Estimate(planes)
        return self.estimate

    @property
    def _is_undrawn(self) -> bool:
        return self.estimate is self._known is None and bool(self.points and len(self.points.x))

    def _drawn(self) -> Iterator[tuple[Area, Planes]]:
        assert self.points is not None
        return draw_codes(self.points, self.code_shape, masks.union(self.holes))

    def _coded_values(self) -> Values:
        """Return the values of the codes. Those of a mesh or of nothing may be too many to hold."""
        frames, channels, height, width = self.shape
        if self.estimate is not None or self._known is not None:
            return picture_of(self.value_map, self.codes())
        values = np.moveaxis(np.empty((frames, height, width, channels), self.dtype), -1, 1)
        if not self._is_undrawn:
            values[...] = self.value_map.values(np.zeros((1, 1, 1, 1), np.int32))
            return values
        for area, codes in self._drawn():
            values[..., *area] = picture_of(self.value_map, codes)
        return values

    def intervals(self) -> "Intervals":
        """Return what the next interval layer starts from, and updates."""
        if self._known is None:
            self._known = coders.interval.start(self.code_shape, self._picture())
        self.estimate = self.points = self.corrected = None
        return self._known

    @property
    def predictor(self) -> "Predictor | None":
        """What guides an interval layer from frame to frame, if there is motion."""
        if not self.motion:
            return None
        links = {link.frame: link for link in self.motion if max(link.references) < link.frame}
        return lambda planes, frame: (
            coders.motion.predict(planes, links[frame]) if frame in links else None
        )

    def codes(self) -> Planes:
        """Return the picture so far as codes."""
        if self._known is not None:
            return coders.interval.results(self._known)
        picture = self._picture()
        return picture.rounded() if picture else np.zeros(self.code_shape, np.int32)

    @property
    def skipped_samples(self) -> Mask | None:
        """`skip`, with the part's full shape."""
        return None if self.skip is None else np.broadcast_to(self.skip, self.shape)

    def samples_to_correct(self) -> tuple[Values, Mask | EllipsisType]:
        """Return the values, to be changed in place, and the index of those not left out."""
        if self.corrected is None:
            self.corrected = self.value_map.values(self.codes())
        self.corrected = np.ascontiguousarray(self.corrected)
        return self.corrected, ... if self.skip is None else ~np.broadcast_to(self.skip, self.shape)

    def values(self, is_last: bool = False) -> Values:
        """Return the picture so far in the file's dtype, with its holes; the last needs no copy."""
        if self.preview is not None and self.unreached is True:
            values = self.preview if is_last else self.preview.copy()
        elif self.corrected is None:
            values = self._coded_values()
        else:
            values = self.corrected if is_last else self.corrected.copy()
        if self.preview is not None and self.unreached is not True:
            np.copyto(values, self.preview, where=self.unreached)
        for marker in self.markers:
            for area in strips(self.shape, math.prod(self.shape[:2])):
                avoid(values[..., *area], marker)
        for holes in self.holes:
            mask = np.broadcast_to(holes.mask, self.shape)
            for area in strips(self.shape, math.prod(self.shape[:2])):
                _fill(values[..., *area], holes.value, mask[..., *area])
        return values

    @property
    def markers(self) -> list[Scalar]:
        """The values, other than NaN, that mean "no sample"."""
        values = (holes.value for holes in self.holes if holes.role == Role.NO_SAMPLE)
        return [value for value in values if value == value]


def avoid(values: Values, marker: Scalar) -> None:
    """Move samples that a loss has made equal to the marker of holes to the next value."""
    is_marker = has_bits(values, marker)
    if not is_marker.any():
        return
    ordinal = to_ordinals(np.array([marker], values.dtype))
    beside = ordinal + 1 if ordinal[0] < highest_ordinal(values.dtype) else ordinal - 1
    if values.dtype.kind == "f" and marker == 0:
        beside = to_ordinals(np.nextafter(np.zeros(1, values.dtype), 1))
    _fill(values, from_ordinals(beside, values.dtype)[0], is_marker)


def _fill(values: Values, value: Scalar, where: Mask) -> None:
    """Do as `numpy.copyto`, whose branches are many times slower on a scattered mask."""
    bits = values.view(f"u{values.itemsize}")
    change = bits ^ np.asarray(value, values.dtype).view(bits.dtype)
    change *= where
    bits ^= change
