"""The plan of a raster: which coder holds a part, and what previews it.

The part is probed once. `CANDIDATES` has the coders that may suit it. The cost of each is its size
on the probe's sample, times its slowness at the effort. The cheapest is encoded, and so is any
that comes too close for a sample to tell. `_with_preview` is the rule for what goes in front.
"""

import functools
import math
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shared_codec import coders
from shared_codec.coders import masks
from shared_codec.coders.masks import Role
from shared_codec.coders.planes import has_colour
from shared_codec.container.assembly import Layer, framed_size, plain, promising
from shared_codec.container.records import Kind, Record
from shared_codec.encoding.coder_choice import layers, previews, pyramid_layers
from shared_codec.encoding.coder_choice.builder import Builder
from shared_codec.encoding.preparation.probe import SMALL_FRAME, Probe
from shared_codec.encoding.preparation.source import Block, SourcePart, for_exact, for_loss
from shared_codec.options import DEFAULT_EFFORT, MAX_EFFORT, MIN_EFFORT, Options
from shared_codec.values.quantisation import with_palette

#: By effort, the share of a file that previews it. Effort 3 must not lose to effort 1 by this.
_PREVIEW_SHARES = (1 / 42, 1 / 20, 1 / 25)
#: A smaller file arrives all at once. One of several parts has a preview from the second size on.
_LEAST_PREVIEWED_BYTES, _LEAST_PREVIEWED_PART_BYTES = 4096, 640
_MIN_PREVIEW_BYTES = 32
#: A sample that takes fewer bytes than this for each of its own may have missed what there is.
_BLANK_BYTES = 0.02
#: By effort, the most doubt for which a whole part is encoded once more.
_MOST_DOUBTS = (1.1, 1.3, math.inf)
#: At effort 3 a photograph's pyramid has so many bits a pixel, or at most this share of the file.
_PRIOR_BITS, _MOST_PRIOR_SHARE = 1, 1 / 6
_THIN_FRAME = 16
#: The mask coder takes over from the contour coder where that needs more bytes.
_MOST_CONTOUR_BYTES = (math.inf, 4096, 0)
#: The interval coder is quick enough for so many samples.
_FEW_SAMPLES = 1 << 11
#: Holes that take more of a preview than this get the smaller, slower mask coder.
_MOST_HOLES_IN_PREVIEW = 0.3
_COLOUR_FRAMES = (3, 4)
NEVER = math.inf


def _is_one_layer(probe: Probe, options: Options) -> bool:
    """Tell whether one layer can do all that is asked. Only intervals can be narrowed further."""
    return len(options.ladder) == 1 and (probe.source.block.region is None or options.is_lossless)


def _suits_fast(probe: Probe, options: Options) -> bool:
    return _is_one_layer(probe, options) and min(probe.height, probe.width) >= coders.fast.MIN_SIDE


def _suits_matching(probe: Probe, options: Options) -> bool:
    return _suits_fast(probe, options) and (probe.is_flat or probe.has_matches)


def _suits_repeats(probe: Probe, options: Options) -> bool:
    is_exact = _is_one_layer(probe, options) and not layers.first_code_bound(probe.source, options)
    return is_exact and probe.is_flat and coders.repeats.can_hold(probe.source.codes)


def _may_embed(probe: Probe, options: Options) -> bool:
    is_wide = min(probe.height, probe.width) >= _THIN_FRAME
    return options.progressive and options.is_lossless and is_wide


def _suits_pyramid(probe: Probe, options: Options) -> bool:
    return _may_embed(probe, options) and probe.height * probe.width > SMALL_FRAME


def _suits_small_pyramids(probe: Probe, options: Options) -> bool:
    return _may_embed(probe, options) and probe.frames > 1 and not _suits_pyramid(probe, options)


def _suits_intervals(probe: Probe, options: Options) -> bool:
    is_tiny = probe.source.codes.size <= _FEW_SAMPLES
    return options.effort == MAX_EFFORT or is_tiny or not _suits_fast(probe, options)


def _suits_hashing(probe: Probe, options: Options) -> bool:
    return probe.is_flat and _suits_intervals(probe, options)


def _suits_prior(probe: Probe, options: Options) -> bool:
    is_photograph = probe.frames == 1 and probe.source.is_linear and not probe.has_matches
    return options.progressive and is_photograph and _suits_intervals(probe, options)


def _over_prior(source: SourcePart, options: Options) -> list[Layer]:
    probe = Probe(source)
    whole = probe.rough_size(layers.first_code_bound(source, options))
    size = _PREVIEW_SHARES[1] * whole
    if options.effort == MAX_EFFORT and options.is_lossless:
        size = np.clip(
            _PRIOR_BITS * probe.height * probe.width / 8, size, _MOST_PRIOR_SHARE * whole
        )
    first = (
        [previews.prior(source, size, options.effort)] if whole >= _LEAST_PREVIEWED_BYTES else []
    )
    return Builder(source, options, first, bare=not first).finish()


def _indexed(source: SourcePart) -> SourcePart:
    indexed = (
        None if source.holes or not source.quantised.is_exact else with_palette(source.block.values)
    )
    return source if indexed is None else SourcePart(source.block, [], None, indexed)


class Candidate(NamedTuple):
    """One way to code a part."""

    build: Callable[[SourcePart, Options], list[Layer]]
    suits: Callable[[Probe, Options], bool]
    #: By effort, the factor on its size that its time is worth.
    slowness: tuple[float, float, float] = (1, 1, 1)
    #: The whole part may be smaller by this factor than its sample suggests.
    doubt: float = 1.06
    #: Gives it other codes than the part's own.
    recode: Callable[[SourcePart], SourcePart] = lambda source: source


_matching = functools.partial(layers.fast, is_matching=True)
_linear = operator.attrgetter("linear")
_hashing = functools.partial(layers.intervals, hashed=True)

CANDIDATES = (
    # Previews to the last byte are worth a tenth. At effort 3 they save a preview.
    Candidate(
        pyramid_layers.whole,
        _suits_pyramid,
        (NEVER, 1 / 1.1, 0.96),
        recode=_linear,
    ),
    # Small frames are slow one by one, so their motion must pay for that.
    Candidate(
        pyramid_layers.whole, _suits_small_pyramids, (NEVER, 1.12, 1), doubt=1, recode=_linear
    ),
    Candidate(layers.fast, _suits_fast),
    Candidate(_matching, _suits_matching, doubt=1.3),
    Candidate(layers.repeats, _suits_repeats, doubt=2.5),
    Candidate(layers.stored, _is_one_layer, doubt=1.02),
    Candidate(_over_prior, _suits_prior, (1.2, 1.2, 0.96)),
    Candidate(layers.intervals, _suits_intervals, (1.25, 1.25, 1)),
    Candidate(_hashing, _suits_hashing, (1.25, 1.25, 1), doubt=2),
    Candidate(_hashing, _suits_hashing, (NEVER, NEVER, 1), doubt=1.5, recode=_indexed),
)


class _Trial(NamedTuple):
    """What a candidate made of a part or of its sample."""

    cost: float
    candidate: Candidate
    source: SourcePart
    layers: list[Layer]


def encode_raster(block: Block, options: Options) -> list[Layer]:
    """Return the layers of a part that keeps the options' ladder of bounds."""
    if _has_colours_as_frames(block):
        return [plain(Kind.AS_CHANNELS, b""), *encode_raster(block.frames_as_channels(), options)]
    if options.ladder == (0,):
        return encode_exact(block, options)
    probe = Probe(for_loss(block, options))
    bounded = _encode(probe, options)
    # Drawings have few levels and exact repeats, both of which a bound can spoil.
    is_drawing = probe.source.quantised.is_exact and probe.is_flat and probe.has_matches
    if len(options.ladder) == 1 and (is_drawing or probe.is_bilevel):
        return min(encode_exact(block, options), bounded, key=framed_size)
    return bounded


@np.errstate(all="ignore")
def _has_colours_as_frames(block: Block) -> bool:
    """Tell whether the frames are the red, green and blue of one picture, as PyTorch has them."""
    frames, channels, *_ = block.values.shape
    return channels == 1 and frames in _COLOUR_FRAMES and has_colour(block.values[:, 0])


def encode_exact(block: Block, options: Options) -> list[Layer]:
    """Return the layers of a part that loses nothing, whatever loss the options allow."""
    options = options.without_loss()
    return _encode(Probe(for_exact(block, options)), options)


def least_exact_size(source: SourcePart) -> float:
    """Return fewer bytes than a part is likely to take without loss."""
    probe = Probe(source)
    if not probe.is_flat:
        return probe.rough_size()
    trials = _estimates(probe, Options(effort=MIN_EFFORT))
    return min(trial.cost / trial.candidate.doubt**2 for trial in trials)


def _encode(probe: Probe, options: Options) -> list[Layer]:
    source = probe.source
    if source.sample_count == 0:
        return promising(source.side_information(), 0)
    if probe.is_bilevel:
        return source.side_information() + _bilevel(source, options)
    if probe.is_sparse:
        built = layers.sparse(source, options, is_quick=options.effort == MIN_EFFORT)
        return _with_preview(probe, options, source, built)
    # The highest effort's own ways of coding can lose to the usual ones.
    usual = [replace(options, effort=DEFAULT_EFFORT)] * (options.effort == MAX_EFFORT)
    best = (_cheapest(probe, each) for each in (options, *usual))
    return min((_with_preview(probe, options, *trial[2:]) for trial in best), key=framed_size)


def _bilevel(source: SourcePart, options: Options) -> list[Layer]:
    most_bytes = _MOST_CONTOUR_BYTES[options.effort - 1]
    if most_bytes and masks.suits_contours(source.codes > 0):
        quick = layers.bilevel(source, by_contours=True)
        if framed_size(quick) <= most_bytes:
            return quick
    return layers.bilevel(source, by_contours=False)


def _estimates(probe: Probe, options: Options) -> list[_Trial]:
    """Return the trials of the suitable candidates on the sample."""
    suitable = [
        candidate
        for candidate in CANDIDATES
        if candidate.slowness[options.effort - 1] < NEVER and candidate.suits(probe, options)
    ]
    return [_try(candidate, probe, probe.sample, options) for candidate in suitable]


def _cheapest(probe: Probe, options: Options) -> _Trial:
    """Return the best trial on the whole part, of the cheapest estimate and those close to it."""
    trials = _estimates(probe, options)
    if probe.sample is not probe.source:
        least = min(trial.cost for trial in trials)
        is_blind = least < (blank := _BLANK_BYTES * probe.source.codes.size)
        most_doubt = _MOST_DOUBTS[options.effort - 1]
        close = (
            trial.candidate
            for trial in trials
            if trial.cost <= least * min(trial.candidate.doubt, most_doubt) + blank * is_blind
        )
        trials = [_try(candidate, probe, probe.source, options) for candidate in close]
    return min(trials, key=lambda trial: trial.cost)


def _try(candidate: Candidate, probe: Probe, part: SourcePart, options: Options) -> _Trial:
    source = candidate.recode(part)
    built = candidate.build(source, options)
    size = framed_size(built) * probe.source.codes.size / part.codes.size
    if candidate.build is not layers.stored:
        size += framed_size((probe.source if source is part else source).map_layers)
    slowness = candidate.slowness[options.effort - 1]
    is_vain = size > probe.source.block.values.nbytes  # No preview is worth more than the values.
    return _Trial(size * (max(slowness, 1) if is_vain else slowness), candidate, source, built)


def _with_preview(
    probe: Probe, options: Options, source: SourcePart, built: list[Layer]
) -> list[Layer]:
    """Return all layers of a part: the holes, a preview unless it has one, the map and the rest."""
    kinds, values = {layer.record.kind for layer in built}, source.block.values
    value_map, holed = source.map_layers, source
    if Kind.STORED in kinds:  # It needs no map, and its NaNs and infinities show by themselves.
        kept = [
            each for each in source.holes if each.role == Role.MASKED or np.isfinite(each.value)
        ]
        value_map, holed = [], replace(source, holes=kept)
    size = framed_size(value_map + built)
    share = _PREVIEW_SHARES[options.effort - 1] * size
    holes = holed.hole_layers(is_quick=options.effort < MAX_EFFORT)
    is_slow = options.effort > MIN_EFFORT and (options.progressive or probe.is_sparse)
    if is_slow and framed_size(holes) > _MOST_HOLES_IN_PREVIEW * share:
        holes = holed.hole_layers()
    least = _LEAST_PREVIEWED_PART_BYTES if options.has_parts else _LEAST_PREVIEWED_BYTES
    if any(kind.is_pyramid for kind in kinds) or not options.progressive or size < least:
        return value_map + holes + built
    # Noise has little to show, and its file must not outgrow the values.
    share = min(share, max(values.nbytes - size, _MIN_PREVIEW_BYTES))
    is_plain = probe.frames == 1 and not (source.holes or probe.is_flat) and source.is_linear
    if is_plain and Kind.FAST in kinds:
        return [*value_map, previews.prior(source, share, options.effort), *built]
    is_small = probe.frames > 1 and probe.height * probe.width <= SMALL_FRAME
    lacks_signs = source.quantised.tolerance == math.inf and Kind.STORED not in kinds
    preview = previews.preview(source, share, options.effort, is_small, lacks_signs)
    if probe.is_sparse:  # The mask is too long to wait for. Until it ends, only `fill` shows this.
        notice = masks.announce_holes(masks.first_gaps(source.holes), values.dtype)
        return [Layer(Record(Kind.HOLES, notice, False)), preview, *holes, *value_map, *built]
    return [*holes, preview, *value_map, *built]
