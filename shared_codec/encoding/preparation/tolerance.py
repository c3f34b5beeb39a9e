"""Rounding a part within a relative bound or one of noise, for an exact coder to hold."""

import math
from dataclasses import replace
from typing import Any

from shared_codec.encoding.preparation.source import Block
from shared_codec.options import Options
from shared_codec.pictures.holes import evident_marker, holes_in
from shared_codec.pictures.noise import estimate_noise
from shared_codec.values.ordinals import largest_distance
from shared_codec.values.rounding import round_within


def with_noise(options: Options, array: Any, channel_axis: int | None) -> Options:
    """Return the options with the array's own noise, if they need one and have none."""
    if not options.max_noise_error or options.noise:
        return options
    found = estimate_noise(array, channel_axis=channel_axis, nodata=options.nodata)
    return replace(options, noise=found)


def rounded(block: Block, options: Options) -> tuple[Block, float]:
    """Return a block within the options' tolerance, and its largest error."""
    values, tolerance = block.values, options.tolerance
    assert tolerance
    is_hole = holes_in(values, options.nodata)
    is_hole |= False if block.masked is None else block.masked
    samples, markers = values[~is_hole], (options.nodata, evident_marker(values))
    if not samples.size:
        return block, 0
    values = values.copy()
    values[~is_hole] = moved = round_within(samples, tolerance, markers, is_fitted=True)
    error = largest_distance(moved, samples)
    is_exact = not error or (values.dtype.kind != "f" and float(error) == error)
    return block._replace(values=values), error if is_exact else math.nextafter(error, math.inf)
