"""One part, made ready for the coders: its holes set aside and its values turned into codes."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from shared_codec.coders import masks
from shared_codec.coders.masks import Holes, Mask, Role
from shared_codec.coders.planes import Planes
from shared_codec.container.assembly import Layer, payload_bytes, plain
from shared_codec.container.header import Scalar
from shared_codec.container.records import Kind
from shared_codec.decoding.part import read_records
from shared_codec.decoding.state import PartState
from shared_codec.encoding.preparation.holes import find_holes, smoothly_filled
from shared_codec.kernels.locks import cached_property
from shared_codec.options import Options
from shared_codec.values import quantisation
from shared_codec.values.channels import by_channel
from shared_codec.values.mapping import ValueMap, default_map, map_record
from shared_codec.values.ordinals import Values, resolution
from shared_codec.values.quantisation import Quantised

#: Floats get this many codes to a bound: half a code to round by, 8 for the coder, and a margin.
_CODES_PER_BOUND = 8.6
#: A table may delay a preview by so many bits a sample, and stray this share from a straight line.
_MOST_MAP_BITS, _MOST_UNEVENNESS = 0.02, 0.01
_SHORT_MAP_BYTES = 64


class Block(NamedTuple):
    """The input of one part, with the axes (frames, channels, h, w), in native byte order."""

    values: Values
    masked: Mask | None = None
    region: Mask | None = None
    fill_value: Scalar | None = None

    def frames_as_channels(self) -> "Block":
        """Return frames of one channel as the channels of one frame."""
        masked, region = (None if each is None else each.swapaxes(0, 1) for each in self[1:3])
        return Block(self.values.swapaxes(0, 1), masked, region, self.fill_value)


@dataclass
class SourcePart:
    """A block, its holes and its codes. Holes have the lowest code."""

    block: Block
    holes: list[Holes]
    skip: Mask | None
    quantised: Quantised

    @property
    def codes(self) -> Planes:
        """The codes, (frames, channels, h, w)."""
        return self.quantised.codes

    @property
    def sample_count(self) -> int:
        """The number of codes that are no holes."""
        share = 0 if self.skip is None else np.count_nonzero(self.skip) / self.skip.size
        return round(self.codes.size * (1 - share))

    @cached_property
    def filled_codes(self) -> Planes:
        """The codes, with holes that are cheap for a coder that cannot skip them."""
        return self.codes if self.skip is None else smoothly_filled(self.codes, self.skip)

    @cached_property
    def map_layers(self) -> list[Layer]:
        """The record of the value map, unless that is the default."""
        return map_layers(self.quantised.value_map)

    @cached_property
    def is_linear(self) -> bool:
        """Whether a preview can go by these codes: they are evenly spaced, with no long table."""
        value_map = self.quantised.value_map
        if value_map.unevenness() > _MOST_UNEVENNESS:
            return False
        most_bytes = max(_MOST_MAP_BITS * self.codes.size / 8, _SHORT_MAP_BYTES)
        return value_map.table is None or payload_bytes(self.map_layers) <= most_bytes

    @property
    def linear(self) -> "SourcePart":
        """The same part with linear codes."""
        # A part that cached itself would keep its arrays until the garbage collector came by.
        return self if self.is_linear else self._made_linear

    @cached_property
    def _made_linear(self) -> "SourcePart":
        quantise = functools.partial(quantisation.linear, tight=bool(self.holes))
        return _quantised(self.block, self.holes, quantise)

    def hole_layers(self, is_quick: bool = False) -> list[Layer]:
        """Return the records of the holes; quick ones take more bytes."""
        layers = []
        for holes in self.holes:
            by_contours = is_quick and masks.suits_contours(holes.mask)
            payload = masks.encode_holes(holes, self.block.values.dtype, by_contours)
            layers.append(plain(Kind.CONTOUR_HOLES if by_contours else Kind.HOLES, payload))
        return layers

    def side_information(self) -> list[Layer]:
        """Return the records that precede the picture."""
        return self.map_layers + self.hole_layers()

    def new_state(self, layers: Sequence[Layer] = ()) -> PartState:
        """Return the state of a decoder that has read the side information.

        `layers` may bring a value map of their own.
        """
        state = PartState(self.block.values.shape, self.block.values.dtype)
        state.value_map = self.quantised.value_map
        read_records(state, [record for record, _ in layers if record.kind.is_values])
        for holes in self.holes:
            state.add_holes(holes)
        return state

    def safe_bound(self, max_error: float) -> float:
        """Return a bound that leaves the decoder room to step off the value that marks holes."""
        if not self.holes:
            return max_error
        ends = self.quantised.value_map.values(
            np.array([[0], [self.quantised.value_map.top]], np.int32)
        )
        for holes in self.holes:
            if holes.role == Role.NO_SAMPLE and ends.min() <= holes.value <= ends.max():
                return max(0, max_error - resolution(ends))
        return max_error


def for_exact(block: Block, options: Options) -> SourcePart:
    """Return the source whose codes make the smallest exact file."""
    holes = find_holes(block.values, block.masked, block.fill_value, options)
    source = _quantised(block, holes, quantisation.compact)
    present = None if source.skip is None else ~np.broadcast_to(source.skip, block.values.shape)
    own = by_channel(block.values, source.quantised, present)
    return SourcePart(block, holes, source.skip, own) if own else source


def map_layers(value_map: ValueMap) -> list[Layer]:
    """Return the record of a value map, unless that is the default."""
    return [] if value_map.is_default else [Layer(map_record(value_map))]


def for_loss(block: Block, options: Options, typical_error: float | None = None) -> SourcePart:
    """Return a source whose codes are linear, and fine enough for all that `options` ask."""
    bounds = [*options.ladder, *[options.roi_max_error] * (block.region is not None)]
    steps = [bound / _CODES_PER_BOUND for bound in bounds if bound]
    if typical_error is not None:
        steps.append(typical_error / _CODES_PER_BOUND)
    step = min(steps, default=None)
    holes = find_holes(block.values, block.masked, block.fill_value, options)
    # With holes, codes stop at the samples' own range, so no loss carries one to the holes' value.
    return _quantised(block, holes, lambda values: quantisation.linear(values, step, bool(holes)))


def _quantised(
    block: Block, holes: list[Holes], quantise: Callable[[Values], Quantised]
) -> SourcePart:
    values = block.values
    skip = masks.union([each for each in holes if each.mask.any()])
    if not holes:
        return SourcePart(block, holes, None, quantise(values))
    present = ~np.broadcast_to(False if skip is None else skip, values.shape)
    if not present.any():
        quantised = Quantised(default_map(values.dtype), np.zeros(values.shape, np.int32))
        return SourcePart(block, holes, skip, quantised)
    quantised = quantise(values[present])
    codes = np.full(values.shape, quantised.codes.min(), np.int32)
    codes[present] = quantised.codes
    return SourcePart(block, holes, skip, quantised._replace(codes=codes))
