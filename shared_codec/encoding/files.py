"""Arrays to files: the way that each set of options takes."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from numpy.typing import NDArray

from shared_codec.container.assembly import Assembly, Layer, Singly, framed_size, promising
from shared_codec.container.chunks import Bytes
from shared_codec.encoding.coder_choice import meshes, plan
from shared_codec.encoding.preparation import tolerance
from shared_codec.encoding.preparation.job import Job, Parts, frames_of, job_for
from shared_codec.encoding.preparation.source import Block, for_loss
from shared_codec.encoding.rate_control import by_quality, by_size
from shared_codec.encoding.rate_control.parts import LossyParts
from shared_codec.kernels.parallel import run_parts
from shared_codec.options import DEFAULT_EFFORT, MIN_EFFORT, Options
from shared_codec.samples import Samples

_PART_ENCODERS = {
    "raster": plan.encode_raster,
    "tree": meshes.encode_mesh,
    "mesh": meshes.encode_mesh,
    "grid": meshes.encode_grid,
}
_QUALITY_TARGETS = ("quality", "psnr", "ssim")
#: By effort: a group is compared with all its frames from this share of what some of them suggest.
_WORTH_A_TRY = {2: 1.1, 3: 0.95}


def encode_array(array: Any, options: Options) -> bytes:
    """Return the file for an image or a stack, which is anything that can be sliced."""
    return b"".join(array_pieces(array, options))


def array_pieces(
    array: Any, options: Options, keep: Callable[[bytes], Bytes] = bytes
) -> Iterator[bytes]:
    """Yield the file for an array. `keep` holds the finished parts, as for an `Assembly`."""
    job = job_for(array, options)
    header, options = job.header, job.options
    if options.max_bytes is not None:
        return iter([by_size.encode_within(job, options.max_bytes)])
    if options.target in _QUALITY_TARGETS:
        blob = job.assemble(encode_groups(job, range(header.group_count)))
        parts = LossyParts(job, range(header.part_count), options.threads)
        return iter([by_quality.smaller_mesh(parts, len(blob)) or blob])
    assembly = Assembly(header, job.metadata, options.tile_size is not None, keep)
    run_parts(
        lambda number: assembly.add(number, _encode_part(job, number)),
        range(header.part_count),
        options.threads,
    )
    return assembly.pieces()


def encode_groups(job: Job, groups: range) -> list[list[Layer] | Singly]:
    """Return the parts of some groups of frames, for any options but `max_bytes`."""
    header, options = job.header, job.options
    if options.target not in _QUALITY_TARGETS:
        numbers = range(groups.start * header.tile_count, groups.stop * header.tile_count)
        return run_parts(functools.partial(_encode_part, job), numbers, options.threads)

    # Threads go to the tiles of a group if it has several, and else to the groups.
    outer, inner = (1, options.threads) if header.tile_count > 1 else (options.threads, 1)

    def encode_group(group: int) -> Parts:
        return by_quality.encode_to_quality(LossyParts(job, header.parts_of(group), inner))

    return [part for parts in run_parts(encode_group, groups, outer) for part in parts]


def _encode_part(job: Job, number: int) -> list[Layer] | Singly:
    block = job.block(number)
    options = replace(job.options, has_parts=job.header.part_count > 1)
    if not options.tolerance:
        return _together_or_singly(job, block, options)
    block, error = tolerance.rounded(block, options)
    part = _together_or_singly(job, block, options.without_loss())
    if isinstance(part, Singly):
        return Singly([promising(frame, error) for frame in part.frames])
    return promising(part, error)


def _together_or_singly(job: Job, block: Block, options: Options) -> list[Layer] | Singly:
    """Return a part, or its frames singly if they are smaller so."""
    encoder = _PART_ENCODERS[job.header.method]
    together, count = encoder(block, options), len(block.values)
    # Below the highest effort, only value maps of their own are likely to make frames smaller.
    has_map = any(layer.record.kind.is_values for layer in together)
    is_likely = job.options.effort > (MIN_EFFORT if has_map else DEFAULT_EFFORT)
    if count == 1 or job.header.method != "raster" or not is_likely:
        return together

    @functools.cache
    def alone(frame: int) -> list[Layer]:
        return encoder(frames_of(block, slice(frame, frame + 1)), replace(options, has_parts=True))

    probes = (count // 4, 3 * count // 4)[: options.effort - MIN_EFFORT]
    likely = count * min(framed_size(alone(frame)) for frame in probes)
    if framed_size(together) < _WORTH_A_TRY[job.options.effort] * likely:
        return together
    singly = Singly([alone(frame) for frame in range(count)])
    return singly if sum(map(framed_size, singly.frames)) < framed_size(together) else together


def selected_samples(array: NDArray[Any], options: Options) -> Samples:
    """Return the samples that a file of the options' density would hold."""
    header = (job := job_for(array, options)).header
    if header.is_stack or options.density is None:
        raise ValueError(f"give a density and one image; shape {array.shape} has {header.frames}")
    source = for_loss(job.block(0), options)
    points = meshes.select_points(source, options.density, options).in_raster_order()
    values = source.quantised.value_map.values(points.codes)
    if options.method == "tree":
        values = source.block.values[0, :, points.y, points.x]
    values = values.astype(header.dtype)
    values = values[:, 0] if header.channel_axis is None else values
    return Samples._unchecked(points.x, points.y, values, (header.height, header.width))
