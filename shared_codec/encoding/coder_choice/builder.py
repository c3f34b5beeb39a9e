"""Adding to a part the layers that keep its promises: bounds, exactness and regions."""

from collections.abc import Sequence

import numpy as np

from shared_codec import coders
from shared_codec.coders import masks
from shared_codec.container.assembly import Layer, plain, promising
from shared_codec.container.records import Kind, Record
from shared_codec.decoding.part import read_records
from shared_codec.decoding.state import PartState
from shared_codec.encoding.preparation.source import SourcePart
from shared_codec.options import MAX_EFFORT, Options


class Builder:
    """A part's layers so far, and the decoder's view of them.

    Parameters
    ----------
    source : SourcePart
    options : Options
    layers : sequence of Layer
        The side information and the first picture, if there is one.
    bare : bool
        Interval layers ignore that picture.
    hashed : bool
        Interval layers look for repeats.
    """

    def __init__(
        self,
        source: SourcePart,
        options: Options,
        layers: Sequence[Layer],
        *,
        bare: bool = False,
        hashed: bool = False,
    ) -> None:
        self.source, self.options, self.layers = source, options, list(layers)
        self._bare, self._hashed, self._nested = bare, hashed, False
        self._state: PartState | None = None

    def state(self) -> PartState:
        """Return the state of a decoder that has read all layers so far."""
        if self._state is None:
            left_out = (
                Kind.VALUES,
                Kind.CHANNEL_VALUES,
                Kind.HOLES,
                Kind.CONTOUR_HOLES,
                *[Kind.PYRAMID] * self._bare,
            )
            records = [layer.record for layer in self.layers if layer.record.kind not in left_out]
            self._state = read_records(self.source.new_state(self.layers), records)
        return self._state

    def continue_pyramid(self, piece: Layer, so_far: Record) -> None:
        """Add a piece of the pyramid; `so_far` holds its whole stream up to the piece's end."""
        read_records(self.state(), [so_far])
        self.layers.append(piece)
        self._nested = False

    def finish(self, code_error: int | None = None) -> list[Layer]:
        """Meet all bounds of the options; `code_error` is how far off the codes are, if known."""
        bounds, region = self.options.ladder, self.source.block.region
        has_region = region is not None and region.any() and not self.options.is_lossless
        if self.source.sample_count == 0:  # No layer will follow, and a cut one can bear no bound.
            self.layers = [layer for layer in self.layers if layer.record.complete]
        for bound in bounds:
            code_error = self.narrow(bound, code_error)
            self.layers = promising(self.layers, bound)
        if has_region and self.options.roi_max_error < min(bounds, default=np.inf):
            assert region is not None
            region = masks.simplified(region)
            self.state().restrict(region)
            self.layers.append(plain(Kind.REGION, masks.encode_mask(region)))
            self.narrow(self.options.roi_max_error, code_error)
        return self.layers

    def narrow(self, max_error: float, code_error: int | None) -> int | None:
        """Add what brings all samples within `max_error`; return how far off the codes then are."""
        source = self.source
        if source.sample_count == 0:
            return 0
        max_error = source.safe_bound(max_error)
        code_bound = source.quantised.code_bound(max_error)
        if code_error is None or code_error > (code_bound or 0):
            code_error = code_bound or 0
            self._add_interval(code_error)
        if code_bound is None:
            self._add_correction(max_error)
        return code_error

    def _add_interval(self, code_bound: int) -> None:
        state = self.state()
        payload = coders.interval.encode(
            self.source.codes,
            state.intervals(),
            code_bound,
            bare=self._bare and not self._nested,
            nested=self._nested,
            hashed=self._hashed,
            wide=self.options.effort == MAX_EFFORT,
            skip=state.skip,
            predictor=state.predictor,
        )
        self.layers.append(plain(Kind.INTERVAL, payload))
        self._nested = True

    def _add_correction(self, max_error: float) -> None:
        state = self._state or self.source.new_state()
        if state.corrected is None:  # The codes are exact wherever a correction applies.
            state.corrected = self.source.quantised.value_map.values(self.source.codes)
        self._state = state
        if self.options.effort < MAX_EFFORT:
            current, _ = state.samples_to_correct()
            values, skip = self.source.block.values, state.skipped_samples
            self.layers.append(
                plain(Kind.LOW_BITS, coders.low_bits.encode(values, current, skip, max_error))
            )
            return
        self._correct(state, max_error)

    def mend(self, max_error: float) -> list[Layer]:
        """Meet a bound by correcting the few values outside it, whatever their codes are."""
        state = self.state()
        self._correct(state, self.source.safe_bound(max_error))
        return promising(self.layers, max_error)

    def _correct(self, state: PartState, max_error: float) -> None:
        current, chosen = state.samples_to_correct()
        wanted = self.source.block.values[chosen]
        payload, result = coders.correction.encode(
            wanted.ravel(), current[chosen].ravel(), max_error
        )
        current[chosen] = result.reshape(wanted.shape)
        self.layers.append(plain(Kind.CORRECTION, payload))
