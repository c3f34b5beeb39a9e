"""The encoder's choices: which samples go in which layer, and how coarse their values are."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mesh.header import GROWTH, MAX_LAYERS, Header
from shared_codec.coders.mesh.positions import walk_keys
from shared_codec.coders.mesh.stream import Stream
from shared_codec.entropy.range_coder import (
    WINDOW_WORDS,
    WORD_BYTES,
    RangeCoder,
    finish,
    new_encoder,
)
from shared_codec.geometry.points import Points

_MIN_FIRST_LAYER = 64
_WORST_POSITION_BYTES = 160  # Four bits at each of 20 levels, each as unlikely as can be.
_WORST_VALUE_BYTES = 7
_TRIAL_RUNS, _TRIAL_RUN_LENGTH = 8, 1024
_NOISE_QUANTILE = 0.35
_MIN_BINS = 20


def layer_count(samples: int) -> int:
    """Return the number of layers for a progressive mesh."""
    layers = 1
    while samples >= _MIN_FIRST_LAYER * GROWTH**layers and layers < MAX_LAYERS:
        layers += 1
    return layers


def stream_order(points: Points, ranking: NDArray[np.integer], header: Header) -> NDArray[np.intp]:
    """Return the order in which to code samples, given their indices by falling importance."""
    keys = walk_keys(points.x, points.y)
    layers = np.split(ranking, header.layer_ends()[:-1])
    return np.concatenate([layer[np.argsort(keys[layer])] for layer in layers])


def encoder_for(points: Points) -> RangeCoder:
    """Return an encoder with room for these samples, whatever they are."""
    samples, channels = points.codes.shape
    return new_encoder((samples + 1) * (_WORST_POSITION_BYTES + channels * _WORST_VALUE_BYTES))


def write(stream: Stream) -> list[bytes]:
    """Code a whole stream; return it cut where a decoder has enough for each layer."""
    cuts = [
        (int(stream.coder.state["position"]) + WINDOW_WORDS) * WORD_BYTES for _ in stream.layers()
    ]
    if stream.known < stream.header.samples:
        raise ValueError("the samples' positions must be distinct and inside the canvas")
    head, body = stream.header.to_bytes(), finish(stream.coder)
    ends = sorted({len(head) + cut for cut in cuts[:-1] if cut < len(body)})
    payload = head + body
    return [payload[start:end] for start, end in zip([0, *ends], [*ends, None], strict=True)]


def preview_steps(
    points: Points, shape: tuple[int, int], limits: tuple[int, int]
) -> tuple[int, ...] | None:
    """Return for each channel a step below which its values are mostly noise; None if all are 1.

    Remainders are stored without a model, so steps must be small beside the model's errors. A
    trial on some patches of samples tells those.
    """
    order = np.argsort(walk_keys(points.x, points.y))
    if len(order) > _TRIAL_RUNS * _TRIAL_RUN_LENGTH:
        runs = np.array_split(order, _TRIAL_RUNS)
        order = np.concatenate([run[:_TRIAL_RUN_LENGTH] for run in runs])
    patches = points.take(order)
    trial = Stream(encoder_for(patches), Header(len(order), 1, limits), shape, patches)
    write(trial)
    noise = np.quantile(trial.model.errors, _NOISE_QUANTILE, axis=0, method="lower")
    noisy = noise > 1
    if not noisy.any():
        return None
    # One step for all, because each channel is predicted from the coarse one before it.
    step = min(int(noise[noisy].min()), (limits[1] - limits[0]) // _MIN_BINS)
    return tuple(np.where(noisy, step, 1).tolist()) if step > 1 else None
