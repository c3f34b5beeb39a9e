"""Samples to files."""

import math

import numpy as np

from shared_codec import coders
from shared_codec.container import metadata
from shared_codec.container.arrays import native
from shared_codec.container.assembly import Layer, assemble, plain, promising
from shared_codec.container.contents import cut_contents, rewritten
from shared_codec.container.header import Header, Source
from shared_codec.container.records import Kind
from shared_codec.encoding.coder_choice.meshes import point_layers
from shared_codec.encoding.preparation import tolerance
from shared_codec.encoding.preparation.source import Block, map_layers
from shared_codec.errors import Message, OnlyInPython, Option
from shared_codec.geometry.points import Points, raster_order
from shared_codec.options import Options
from shared_codec.pictures.loss import refuse_to_draw_labels
from shared_codec.samples import Samples
from shared_codec.values import lattices, quantisation
from shared_codec.values.channels import by_channel
from shared_codec.values.ordinals import Values, resolution
from shared_codec.values.quantisation import Quantised

_PICTURE_OPTIONS = ("quality", "psnr", "ssim", "density", "nodata", "roi", "tile_size")


def encode_samples(samples: Samples, options: Options) -> bytes:
    """Return the file for a set of samples."""
    _check(options)
    refuse_to_draw_labels(options.metadata or {})
    # The arrays are the user's, and may have changed since they were checked.
    samples = Samples(samples.x, samples.y, samples.values, samples.shape)
    order = raster_order(samples.x, samples.y)
    x, y = (axis[order].astype(np.int32) for axis in (samples.x, samples.y))
    values = samples.values[order].reshape(len(order), -1).astype(native(samples.values.dtype))
    if options.max_noise_error and not options.noise:
        words = " for Samples, as their noise cannot be estimated"
        raise ValueError(Message(Option("max_noise_error"), " needs ", Option("noise"), words))
    ladder, error = options.ladder or (0,), None
    if options.tolerance:
        block, error = tolerance.rounded(Block(values.T[np.newaxis, :, np.newaxis]), options)
        values = np.ascontiguousarray(block.values[0, :, 0].T)
    is_finite = np.isfinite(values)
    finite = values if is_finite.all() else np.where(is_finite, values, _typical(values[is_finite]))
    quantised = (
        _quantise(finite, ladder[0]) if error is None else quantisation.compact(finite, False)
    )
    quantised = (by_channel(finite, quantised) if ladder == (0,) else None) or quantised
    layers = map_layers(quantised.value_map)
    layers += point_layers(Points(x, y, quantised.codes), samples.shape, options)
    layers = _corrected(layers, values, quantised, ladder)
    layers = layers if error is None else promising(layers, error)
    header = Header(
        *(*samples.shape, values.shape[1], 1, samples.values.dtype),
        channel_axis=2 if samples.values.ndim == 2 else None,
        source=Source.SAMPLES,
        method="tree" if options.method == "tree" else "mesh",
    )
    metadata.check_fit(options.metadata or {}, len(header.shape), header.channels, header.dtype)
    blob = assemble(header, metadata.pack(options.metadata, None, options.tolerance), [layers])
    return blob if options.max_bytes is None else rewritten(cut_contents(blob, options.max_bytes))


def _check(options: Options) -> None:
    for name in _PICTURE_OPTIONS:
        if getattr(options, name) is not None and (name != "quality" or options.target):
            raise ValueError(
                Message(
                    Option(name),
                    " applies to a picture, not to Samples, which take ",
                    Option("max_bytes"),
                    " or ",
                    Option("max_error"),
                    OnlyInPython("; or encode the array that `interpolate` makes of them"),
                )
            )
    if options.perceptual or options.method in ("raster", "grid"):
        name = "perceptual" if options.perceptual else f'method="{options.method}"'
        raise ValueError(f'{name} needs an array; Samples are held by method "mesh" or "tree"')


def _typical(values: Values) -> Values:
    """Return a stand-in for values that are not finite."""
    return np.sort(values)[len(values) // 2] if len(values) else values.dtype.type(0)


def _quantise(values: Values, max_error: float) -> Quantised:
    """Return the coarsest codes that keep a bound, or else those best for a correction."""
    quantised = quantisation.linear(values)
    if values.dtype.kind == "f":
        step = 2 * (max_error - 2 * resolution(values))
        if step > quantised.step:
            return quantisation.on_lattice(
                values, lattices.covering_real_lattice(values, step, False)
            )
    elif max_error >= 1:
        step = 2 * math.floor(max_error) + 1
        return quantisation.on_lattice(values, lattices.covering_ordinal_lattice(values, step))
    return quantised


def _corrected(
    layers: list[Layer], values: Values, quantised: Quantised, ladder: tuple[float, ...]
) -> list[Layer]:
    """Return the layers with a correction for each bound that the values so far miss."""
    current = quantised.value_map.values(quantised.codes).ravel()
    wanted = values.ravel()
    error = quantised.tolerance if np.isfinite(values).all() else math.inf
    is_exact = quantised.is_exact and error == 0
    for bound in ladder:
        if not is_exact and (error > bound or bound == 0):
            payload, current = coders.correction.encode(wanted, current, bound)
            layers, error = [*layers, plain(Kind.CORRECTION, payload)], bound
        layers = promising(layers, 0 if is_exact else bound)
    return layers
