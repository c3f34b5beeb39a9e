"""Streams made for one rate: better than a truncated pyramid there, but they go no further."""

import math
from collections.abc import Callable

import numpy as np

from shared_codec import coders
from shared_codec.coders.motion import Link
from shared_codec.coders.planes import extremes
from shared_codec.coders.pyramid.quantiser import WORKING_BITS, Fineness, Quantiser, best_last_key
from shared_codec.coders.pyramid.subbands import KEYS_PER_OCTAVE
from shared_codec.container.assembly import plain
from shared_codec.container.records import Kind
from shared_codec.encoding.coder_choice.embedded import EmbeddedPart, in_data_units
from shared_codec.encoding.preparation.source import SourcePart
from shared_codec.encoding.rate_control.parts import LossyParts
from shared_codec.options import MAX_EFFORT
from shared_codec.values import scaling
from shared_codec.values.mapping import write_map

#: From the first of these last keys on, rounding to codes adds next to nothing to the error. Below
#: the second it takes back all that is gained.
_AMPLE_LAST_KEY, _MIN_LAST_KEY = 40, 24
#: Deep data gets a shorter table by leaving values out, but keeps this many, and this last key.
_MIN_LEVELS, _MIN_THINNED_KEY = 512, 48
_SCALE_BITS = 12
#: Each round is a sweep, a trial of its stream, and a step of the key. The first has more sweeps,
#: and yet more if no later round can build on it.
_MIN_ROUNDS, _MAX_ROUNDS = 4, 9
_FIRST_SWEEPS, _ONLY_SWEEPS = 2, 4
#: The search starts so many keys above the plain cut, and ends at most so many past its target.
_HEAD_START, _SLACK = 0.5, 0.08
#: With each sweep the streams go a little further by themselves: so many keys, over the round.
_DRIFT = 0.1
#: A quantiser takes about 20 bytes a sample. Beyond so many, each round starts anew.
_MAX_KEPT_SAMPLES = 1 << 24


def is_wanted(parts: LossyParts) -> bool:
    """Tell whether the options ask for the effort, and for nothing that builds on plain codes."""
    options = parts.options
    is_pyramid = options.method in ("auto", "raster") and not options.perceptual
    return options.effort == MAX_EFFORT and is_pyramid and not parts.has_bounds


def requantised(
    parts: LossyParts,
    plain_parts: list[EmbeddedPart],
    key: float,
    surplus: Callable[[list[EmbeddedPart]], float],
) -> list[EmbeddedPart] | None:
    """Return streams that go a little past a target, or else nearly reach it.

    Parameters
    ----------
    parts : LossyParts
    plain_parts : list of EmbeddedPart
        The plain pyramids, which meet the target at `key`.
    key : float
        In the data's units.
    surplus : callable
        Tells by about how many keys some streams pass the target.

    Returns
    -------
    list of EmbeddedPart or None
        None if the rate is so high that no table holds the codes for it.
    """
    samples = sum(math.prod(map(len, parts.job.header.part(number))) for number in parts.numbers)
    keeps = samples * parts.job.header.channels <= _MAX_KEPT_SAMPLES
    kept: dict[int, _PartQuantiser] = {}

    def improve(place: int) -> EmbeddedPart | None:
        quantiser = kept.get(place) or _PartQuantiser(parts.at(place), plain_parts[place])
        sweeps = 1 if place in kept else _FIRST_SWEEPS if keeps else _ONLY_SWEEPS
        if keeps:
            kept[place] = quantiser
        return quantiser.improved(key, sweeps)

    key += _HEAD_START
    best, least = None, math.inf
    for number in range(1, _MAX_ROUNDS + 1):
        streams = list(filter(None, parts.each(improve)))
        if len(streams) < len(plain_parts):
            return best
        excess = surplus(streams)
        if number >= _MIN_ROUNDS or not keeps:
            if 0 <= excess <= _SLACK:
                return streams
            if 0 <= excess < least:
                best, least = streams, excess
        key += float(
            np.clip(
                excess - _SLACK / 2 + _DRIFT * keeps / number, -KEYS_PER_OCTAVE, KEYS_PER_OCTAVE
            )
        )
    return best or streams


def _scale(key: float, last_key: int) -> float:
    """Return the scale of codes that moves one key to another, rounded so that machines agree."""
    fraction, exponent = math.frexp(2 ** ((last_key - key) / KEYS_PER_OCTAVE))
    return math.ldexp(round(fraction * (1 << _SCALE_BITS)), exponent - _SCALE_BITS)


class _PartQuantiser:
    """The frames of one part. A frame with a link is coded against its references as decoded."""

    def __init__(self, source: SourcePart, plain_part: EmbeddedPart) -> None:
        self._source, codes = source, source.filled_codes
        self._side_information = [
            layer for layer in plain_part.side_information if layer.record.kind != Kind.VALUES
        ]
        self._links: dict[int, Link] = {
            link.frame: link
            for record, _ in self._side_information
            if record.kind == Kind.MOTION
            for link in coders.motion.decode(record.payload, codes.shape)
        }
        influences = coders.motion.influences(list(self._links.values()), len(codes))
        self._leads = [coders.pyramid.key_of(math.sqrt(each)) for each in influences]
        self._geometry = coders.pyramid.geometry_of(codes[0])
        self._ends, self._centre = extremes(codes), int(codes[..., ::4, ::4].mean())
        self._span = self._ends[1] - self._ends[0]
        self._fraction_bits = WORKING_BITS - self._span.bit_length() - bool(self._links)
        self._quantisers: dict[int, Quantiser] = {}

    def improved(self, key: float, sweeps: int) -> EmbeddedPart | None:
        """Return the stream for a key in the data's units; None if no table is long enough."""
        quantised = self._source.quantised
        key -= coders.pyramid.key_of(quantised.step)
        last_key = self._last_key(key)
        if last_key < _MIN_LAST_KEY:
            return None
        scale = _scale(key, last_key)
        value_map, centre = scaling.scaled(quantised.value_map, self._ends, self._centre, scale)
        unit = (1 << self._fraction_bits) / scale
        frame_keys = [KEYS_PER_OCTAVE * round(lead / KEYS_PER_OCTAVE) for lead in self._leads]
        finenesses = [
            Fineness(unit, last_key - frame_key, last_key - lead)
            for frame_key, lead in zip(frame_keys, self._leads, strict=True)
        ]
        for _ in range(sweeps):
            self._sweep(finenesses)
        frames = (
            self._quantisers[frame].transformed(0 if frame in self._links else centre)
            for frame in range(len(frame_keys))
        )
        stream = coders.pyramid.encode_frames(frames, frame_keys, lowest_key=last_key)
        side_information = [plain(Kind.VALUES, write_map(value_map)), *self._side_information]
        return EmbeddedPart(side_information, in_data_units(stream, quantised.step / scale))

    def _last_key(self, key: float) -> int:
        """Return the key at which the stream ends, once its codes are scaled to put `key` there."""
        spare_octaves = max(math.log2(max(self._span, 1) / _MIN_LEVELS), 0)
        thinned = max(key - KEYS_PER_OCTAVE * spare_octaves, min(key, _MIN_THINNED_KEY))
        phase = best_last_key(self._geometry.has_colour)
        octaves = math.ceil((max(thinned, _AMPLE_LAST_KEY) - phase) / KEYS_PER_OCTAVE)
        last_key = phase + KEYS_PER_OCTAVE * octaves
        while not scaling.can_scale(self._span, _scale(key, last_key)):
            last_key -= KEYS_PER_OCTAVE
        return last_key

    def _sweep(self, finenesses: list[Fineness]) -> None:
        codes, skip = self._source.filled_codes, self._source.skip
        order = [*(frame for frame in range(len(codes)) if frame not in self._links), *self._links]
        decoded = np.empty_like(codes)
        for frame in order:
            link, quantiser = self._links.get(frame), self._quantisers.get(frame)
            likeness = coders.motion.predict(decoded, link) if link else np.int32(0)
            if quantiser is None or link:
                picture = (codes[frame] - np.int32(self._centre) << self._fraction_bits) - likeness
            if quantiser is None:
                is_hole = None if skip is None else skip[frame % len(skip)]
                quantiser = Quantiser(picture, is_hole, self._geometry, finenesses[frame])
                self._quantisers[frame] = quantiser
            elif link:
                quantiser.aim_at(picture)
            quantiser.sweep(finenesses[frame])
            if self._links:
                decoded[frame] = likeness + quantiser.decoded()
