"""One part: its records in turn, each improving the picture.

Coders are imported where a record calls for them, so a process loads only what its files use.
"""

import itertools
import math
from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from shared_codec.coders import masks, stored
from shared_codec.coders.masks import Holes, Mask, Role
from shared_codec.coders.planes import Estimate, Planes, Shape
from shared_codec.container.records import Kind, Record
from shared_codec.errors import DamagedError
from shared_codec.geometry.points import Points
from shared_codec.progress import Report, portion, silent
from shared_codec.values.mapping import default_map, read_map
from shared_codec.values.ordinals import Values, from_ordinals, highest_ordinal, to_ordinals

if TYPE_CHECKING:
    from shared_codec.coders.interval import Knowledge, Predictor
    from shared_codec.coders.motion import Motion

#: The stream of these coders may go on from one record to a later one.
_CONTINUED = (Kind.PYRAMID, Kind.MESH)
#: These are of no use in part.
_INDIVISIBLE = (Kind.VALUES, Kind.MOTION, Kind.REGION)
#: Each layer costs a pass over the part, however short it is. Other kinds come at most once.
_MOST_LAYERS = {Kind.HOLES: 9, Kind.PYRAMID: 18, Kind.INTERVAL: 18, Kind.CORRECTION: 18}


def joined(records: Sequence[Record]) -> list[Record]:
    """Return the records to decode: a continued one holds all of its stream so far."""
    kinds = [record.kind for record in records]
    _check_counts(kinds)
    if any(record.kind == Kind.SPARSE and record.complete for record in records):
        records = [record for record in records if record.kind != Kind.PYRAMID]  # A preview.
    elif Kind.PYRAMID in kinds:
        last = len(kinds) - 1 - kinds[::-1].index(Kind.PYRAMID)
        if records[last].complete and Kind.INTERVAL not in kinds[last:]:
            # The exact pyramid makes the bounds that were promised on the way needless.
            records = [record for record in records if record.kind != Kind.INTERVAL]
    streams = dict.fromkeys(_CONTINUED, b"")
    result: list[Record] = []
    for kind, run in itertools.groupby(records, lambda record: record.kind):
        pieces = list(run)
        if kind in _CONTINUED:
            streams[kind] += b"".join(piece.payload for piece in pieces)
            pieces = [pieces[-1]._replace(payload=streams[kind])]
        result += pieces
    return result


def _check_counts(kinds: Sequence[Kind]) -> None:
    """Refuse too many layers of a kind. Adjacent records of a continued stream are one layer."""
    counts: Counter[Kind] = Counter()
    for kind, run in itertools.groupby(kinds):
        counts[kind] += 1 if kind in _CONTINUED else len(list(run))
        if counts[kind] > (most := _MOST_LAYERS.get(kind, 1)):
            raise DamagedError(
                f"the file is damaged: a part has more than {most} {kind.name} layers"
            )


def decode_points(record: Record, shape: Shape, max_samples: int, report: Report) -> Points:
    """Return the points of a tree or mesh record."""
    _, channels, height, width = shape
    arguments = record.payload, record.complete, (height, width), channels, max_samples, report
    if record.kind == Kind.TREE:
        from shared_codec.coders import tree

        return tree.decode(*arguments)
    from shared_codec.coders import mesh

    return mesh.decode(*arguments)


class PartDecoder:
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
        self._estimate: Estimate | None = None
        self._known: Knowledge | None = None
        self._awaited: Holes | None = None  # Samples that have not come yet.

    @property
    def code_shape(self) -> Shape:
        """The shape of the codes, of which a palette needs one a pixel."""
        frames, channels, height, width = self.shape
        return frames, channels if self.value_map.palette is None else 1, height, width

    def read(
        self, records: Sequence[Record], report: Report = silent, *, guess: bool = False
    ) -> "PartDecoder":
        """Decode records, and return this decoder.

        Samples that have not come yet are holes; with `guess`, a preview stands in for them.
        """
        records = joined(records)
        ends = np.cumsum([0] + [len(record.payload) + 1 for record in records])
        for record, start, end in zip(records, ends, ends[1:], strict=False):
            if record.kind in _INDIVISIBLE and not record.complete:
                break
            self._read(record, portion(report, start / ends[-1], end / ends[-1]))
        if self._awaited and not (guess and self._estimate):
            self.add_holes(self._awaited)
        return self

    def _read(self, record: Record, report: Report) -> None:
        match record.kind:
            case Kind.VALUES if self._estimate is self._known is self.points is self.skip is None:
                self.value_map = read_map(record.payload, self.dtype, self.shape[1])
            case Kind.HOLES if self.value_map.palette is None:
                self._read_holes(record, report)
            case Kind.REGION if self.value_map.palette is None:
                self.restrict(masks.decode_mask(record.payload, True, self.shape, report))
            case Kind.MOTION:
                from shared_codec.coders import motion

                self.motion = motion.decode(record.payload, self.shape)
            case Kind.TREE | Kind.MESH if self.shape[0] == 1:
                self._show(None)
                area = math.prod(self.shape[2:])
                self.points = decode_points(record, self.code_shape, area, report)
            case Kind.PYRAMID | Kind.GRID | Kind.SPARSE | Kind.BILEVEL:
                self._show(self._decode_picture(record, report))
            case Kind.INTERVAL:
                self._narrow(record, report)
            case Kind.CORRECTION:
                self._correct(record, report)
            case Kind.STORED:
                self.points = None
                self.corrected = stored.decode(
                    record.payload, record.complete, self.shape, self.dtype
                )
            case _:
                raise DamagedError(f"the file is damaged: a {record.kind.name} record is misplaced")

    def _read_holes(self, record: Record, report: Report) -> None:
        holes = masks.decode_holes(record.payload, record.complete, self.shape, self.dtype, report)
        if holes is not None and record.complete:
            self.add_holes(holes)
        else:
            self._awaited = self._awaited or holes

    def add_holes(self, holes: Holes) -> None:
        """Leave these samples out of the layers to come."""
        self.holes.append(holes)
        self.restrict(~holes.mask)

    def restrict(self, region: Mask) -> None:
        """Leave all outside a region out of the layers to come."""
        if not region.all():
            self.skip = ~region if self.skip is None else self.skip | ~region

    def _decode_picture(self, record: Record, report: Report) -> Estimate | None:
        payload, complete, shape = record.payload, record.complete, self.code_shape
        if record.kind == Kind.PYRAMID:
            from shared_codec.coders import pyramid

            return self._moved(pyramid.decode(payload, complete, shape, 0, report), report)
        if record.kind == Kind.BILEVEL:
            mask = masks.decode_mask(payload, complete, shape, report)
            return Estimate(np.broadcast_to(mask, shape).astype(np.int32, order="C"))
        if record.kind == Kind.SPARSE:
            return self._decode_sparse(record, report)
        from shared_codec.coders import grid

        volume = grid.decode(payload, complete, (shape[0], *shape[2:], shape[1]), report)
        return Estimate(np.ascontiguousarray(np.moveaxis(volume, -1, 1)))

    def _moved(self, residuals: Estimate | None, report: Report) -> Estimate | None:
        """Add to each frame that has a link the likeness of its references."""
        if residuals is None or not self.motion:
            return residuals
        from shared_codec.coders import motion

        for link in self.motion:
            residuals.planes[link.frame] += motion.predict(residuals.planes, link)
            report(1)
        return residuals

    def _decode_sparse(self, record: Record, report: Report) -> Estimate:
        from shared_codec.coders import sparse

        frames, channels, height, width = self.code_shape
        if self.skip is None or self.skip.shape[1] > 1 or not self.holes:
            raise DamagedError("the file is damaged: sparse values have no mask of their own")
        valid = ~np.broadcast_to(self.skip[:, 0], (frames, height, width)).reshape(-1, width)
        codes = sparse.decode(record.payload, record.complete, valid, channels, report)
        places = np.flatnonzero(valid)
        pixels = np.zeros((valid.size, channels), np.int32)
        pixels[places[: len(codes)]] = codes
        late, self._awaited = places[len(codes) :], None
        if len(late):
            missing = np.zeros((frames, 1, height, width), bool)
            missing.ravel()[late] = True
            gaps = masks.first_gaps(self.holes)._replace(mask=missing)
            if self._estimate is None:
                self.add_holes(gaps)
            else:
                self._awaited = gaps
                pixels[late] = np.moveaxis(self._estimate.rounded(), 1, -1)[missing[:, 0]]
        planes = np.moveaxis(pixels.reshape(frames, height, width, channels), -1, 1)
        return Estimate(np.ascontiguousarray(planes))

    def _narrow(self, record: Record, report: Report) -> None:
        from shared_codec.coders import interval

        known, skip, predictor = self.knowledge(report), self.skip, self.predictor
        interval.decode(
            record.payload, record.complete, known, skip=skip, predictor=predictor, report=report
        )

    def _correct(self, record: Record, report: Report) -> None:
        from shared_codec.coders import correction

        values, chosen = self.samples_to_correct(report)
        current = values[chosen]
        corrected = correction.decode(record.payload, record.complete, current.ravel(), report)
        values[chosen] = corrected.reshape(current.shape)

    def _show(self, estimate: Estimate | None) -> None:
        """Take a new picture, within the intervals of any earlier layers."""
        self.points = self.corrected = None
        if self._known is None:
            self._estimate = estimate
        elif estimate is not None:
            from shared_codec.coders import interval

            self._known = interval.start(self.code_shape, estimate, self._known)

    def _picture(self, report: Report) -> Estimate | None:
        if self._estimate is None and self.points is not None and len(self.points.x):
            from shared_codec.decoding.surfaces import draw_codes

            is_hole = masks.union(self.holes)
            self._estimate = Estimate(draw_codes(self.points, self.code_shape, is_hole, report))
        return self._estimate

    def knowledge(self, report: Report = silent) -> "Knowledge":
        """Return what the next interval layer starts from, and updates."""
        from shared_codec.coders import interval

        if self._known is None:
            self._known = interval.start(self.code_shape, self._picture(report))
        self._estimate = self.points = self.corrected = None
        return self._known

    @property
    def predictor(self) -> "Predictor | None":
        """What guides an interval layer from frame to frame, if there is motion."""
        if not self.motion:
            return None
        from shared_codec.coders import motion

        links = {link.frame: link for link in self.motion if max(link.references) < link.frame}
        return lambda planes, frame: (
            motion.predict(planes, links[frame]) if frame in links else None
        )

    def codes(self, report: Report = silent) -> Planes:
        """Return the picture so far as codes."""
        if self._known is not None:
            from shared_codec.coders import interval

            return interval.results(self._known)
        picture = self._picture(report)
        return picture.rounded() if picture else np.zeros(self.code_shape, np.int32)

    def samples_to_correct(self, report: Report = silent) -> tuple[Values, Any]:
        """Return the values, to be changed in place, and the index of those not left out."""
        if self.corrected is None:
            self.corrected = self.value_map.values(self.codes(report))
        return self.corrected, ... if self.skip is None else ~np.broadcast_to(self.skip, self.shape)

    def values(self, report: Report = silent) -> Values:
        """Return the picture so far in the file's dtype, with its holes."""
        if self.corrected is None:
            values = self.value_map.values(self.codes(report))
        else:
            values = self.corrected.copy()
        for holes in self.holes:
            if holes.role == Role.NO_SAMPLE and holes.value == holes.value:
                _avoid(values, holes.value)
        for holes in self.holes:
            np.copyto(values, holes.value, where=holes.mask)
        return values


def _avoid(values: Values, marker: Any) -> None:
    """Move samples that a loss has made equal to the marker of holes to the next value."""
    ordinal = to_ordinals(np.array([marker], values.dtype))
    beside = ordinal + 1 if ordinal[0] < highest_ordinal(values.dtype) else ordinal - 1
    if values.dtype.kind == "f" and marker == 0:
        beside = to_ordinals(np.nextafter(np.zeros(1, values.dtype), 1))
    np.copyto(values, from_ordinals(beside, values.dtype)[0], where=to_ordinals(values) == ordinal)
