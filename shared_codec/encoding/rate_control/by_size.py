"""The best file within `max_bytes`."""

import functools
import math

from shared_codec.container.assembly import payload_bytes, plain
from shared_codec.container.records import Kind
from shared_codec.encoding.coder_choice.embedded import EmbeddedPart
from shared_codec.encoding.coder_choice.meshes import Aim
from shared_codec.encoding.preparation.job import Job, Parts
from shared_codec.encoding.rate_control import (
    candidates,
    measures,
    requantisation,
    stepped,
    streams,
)
from shared_codec.encoding.rate_control.distortion import mean_error
from shared_codec.encoding.rate_control.parts import LossyParts
from shared_codec.encoding.rate_control.root_finding import Search, first_reaching
from shared_codec.encoding.rate_control.truncation import Truncator, stream_bytes
from shared_codec.errors import Message, Option

_MAX_ATTEMPTS = 8
#: Each try at a file with a region codes that region, so this share of the budget may stay unused.
_REGION_SLACK = 0.01
#: With this share of the exact file's size, the plain codes are all but exact; finer ones are not.
_NEARLY_EXACT = 0.96
#: Streams grow less with each key; by this factor over the octave before a cut.
_FLATTENING = 1.25
#: A photograph has a bit a pixel at about this scale, and its size falls as this power of it.
_SCALE_AT_ONE_BIT, _SIZE_PER_SCALE = 15, 0.8
#: A stepped file may leave this share of its budget unused.
_SCALED_SLACK = 0.005


def encode_within(job: Job, max_bytes: int) -> bytes:
    """Return the best file of at most `max_bytes`."""
    parts = LossyParts(job, range(job.header.part_count), job.options.threads)
    if job.options.method in ("mesh", "grid"):
        return _checked(job.assemble(_aimed(parts, max_bytes)), max_bytes)
    exact = None
    if candidates.may_be_exact_within(parts, max_bytes):
        exact = parts.job.assemble(candidates.exact(parts))
        if len(exact) <= max_bytes:
            return exact
    if (
        job.options.perceptual
        and 0 < parts.peak < math.inf
        and (looks_best := _scaled(parts, max_bytes))
    ):
        return looks_best
    tries_mesh = candidates.mesh_may_win(parts, max_bytes)
    is_nearly_exact = exact is not None and max_bytes > _NEARLY_EXACT * len(exact)
    is_finer = not is_nearly_exact and streams.finer_pays_at_size(parts, max_bytes)
    cut = _cut(parts, max_bytes, is_finer)
    blob = job.assemble(cut)
    if tries_mesh:
        meshed = parts.as_mesh()
        mesh = _aimed(meshed, max_bytes)
        mesh_blob = meshed.job.assemble(mesh)
        if max(len(blob), len(mesh_blob)) > max_bytes:
            blob = min(blob, mesh_blob, key=len)
        elif _error(meshed, mesh) < _error(parts, cut):
            blob = mesh_blob
    return blob if len(blob) <= max_bytes else _smallest(parts, blob, max_bytes)


def _scaled(parts: LossyParts, max_bytes: int) -> bytes | None:
    """Return the stepped file of the least scale that fits; None if none does."""

    @functools.lru_cache(maxsize=4)
    def file_at(coarseness: float) -> bytes:
        return parts.job.assemble(
            candidates.finished(parts, stepped.at_fineness(parts, -coarseness))
        )

    header = parts.job.header
    bits = 8 * max(max_bytes, 1) / (header.frames * header.height * header.width)
    guess = math.log(_SCALE_AT_ONE_BIT) - math.log(bits) / _SIZE_PER_SCALE
    parts.set_typical_error(stepped.typical_error(parts, math.exp(guess) / 4))
    ends = math.log(stepped.LEAST_SCALE), math.log(stepped.MOST_SCALE)
    search = Search(ends[0], guess, ends[1], _SIZE_PER_SCALE, _SCALED_SLACK, stepped.RESOLUTION)
    found = first_reaching(lambda each: math.log(max(max_bytes, 1) / len(file_at(each))), search)
    return None if found is None else file_at(found)


def _error(parts: LossyParts, layers: Parts) -> float:
    return mean_error(parts, layers, measures.squared_error)


def _smallest(parts: LossyParts, blob: bytes, max_bytes: int) -> bytes:
    """Refuse a budget that the shortest cut exceeds, unless the exact file is smaller still."""
    if candidates.may_be_exact_within(parts, len(blob)):
        blob = min(parts.job.assemble(candidates.exact(parts)), blob, key=len)
    return _checked(blob, max_bytes)


def _checked(blob: bytes, max_bytes: int) -> bytes:
    if len(blob) > max_bytes:
        raise ValueError(
            Message(
                Option("max_bytes", max_bytes),
                " is too small for this picture with its masks and metadata; "
                f"the smallest that works is {len(blob)}",
            )
        )
    return blob


def _cut(parts: LossyParts, max_bytes: int, is_finer: bool) -> Parts:
    """Return the best embedded streams that fit, or else the shortest."""
    extent = streams.Extent(max_bytes=max_bytes, is_finer=is_finer)
    embedded_parts = streams.embedded(parts, extent).parts
    plain_cut = _cut_back(parts, embedded_parts, max_bytes)
    if not requantisation.is_wanted(parts):
        return plain_cut
    better = _requantised(parts, embedded_parts, plain_cut, max_bytes)
    if better is None or len(parts.job.assemble(better)) > max_bytes:
        return plain_cut
    return min(plain_cut, better, key=lambda layers: _error(parts, layers))


def _requantised(
    parts: LossyParts, plain_parts: list[EmbeddedPart], cut: Parts, max_bytes: int
) -> Parts | None:
    """Return streams that are made for this size, given the plain ones and their cut."""
    truncator, total = Truncator(plain_parts), stream_bytes(cut)
    if total <= truncator.shortest:
        return None
    key = truncator.key_at(total)
    # The streams end soon after the cut, so their growth is taken before it.
    keys_per_growth = (truncator.key_at(total / 2) - key) / math.log(2) * _FLATTENING

    def surplus(embedded_parts: list[EmbeddedPart]) -> float:
        size = len(parts.job.assemble(Truncator(embedded_parts).cut(math.inf)))
        return keys_per_growth * math.log(max(total + size - max_bytes, 1) / total)

    found = requantisation.requantised(parts, plain_parts, key, surplus)
    return _cut_back(parts, found, max_bytes) if found else None


def _cut_back(parts: LossyParts, embedded_parts: list[EmbeddedPart], max_bytes: int) -> Parts:
    """Return the longest cut of these streams that fits, or else the shortest."""
    truncator = Truncator(embedded_parts)

    @functools.lru_cache(maxsize=2)
    def layers_at(total: int) -> Parts:
        return candidates.finished(parts, truncator.cut(total))

    def spare(negated_total: float) -> float:
        return max_bytes - len(parts.job.assemble(layers_at(round(-negated_total))))

    has_region = parts.options.roi is not None
    slack = _REGION_SLACK * max_bytes if has_region else len(embedded_parts) - 1
    search = Search(-truncator.longest, -max_bytes, -truncator.shortest, 1, slack, 1)
    found = first_reaching(spare, search)
    return layers_at(truncator.shortest if found is None else round(-found))


def _aimed(parts: LossyParts, max_bytes: int) -> Parts:
    """Return meshes or grids that fit, or else the smallest there are."""
    header = parts.job.header
    areas = [math.prod(map(len, header.part(number))) for number in parts.numbers]
    side_information = parts.each(lambda place: parts.at(place).side_information())

    def shares(total: int) -> list[int]:
        return [max(total, 0) * area // sum(areas) for area in areas]

    # Stand-ins of the right sizes tell what the framing takes.
    total = min(max_bytes, _raw_size(parts))
    while total > 0:
        stand_ins = [[plain(Kind.MESH, bytes(share))] for share in shares(total)]
        sketch = [first + second for first, second in zip(side_information, stand_ins, strict=True)]
        if (excess := len(parts.job.assemble(sketch)) - max_bytes) <= 0:
            break
        total -= excess
    for attempt in range(_MAX_ATTEMPTS):
        sizes = shares(total if attempt < _MAX_ATTEMPTS - 1 else 0)
        aimed = candidates.aimed(parts, [Aim(max_bytes=size) for size in sizes])
        result = candidates.finished(parts, aimed)
        excess = len(parts.job.assemble(result)) - max_bytes
        if excess <= 0 or not any(sizes):
            break
        total = min(total, sum(map(payload_bytes, aimed))) - excess * (1 + attempt)
    return result


def _raw_size(parts: LossyParts) -> int:
    """Return more bytes than any coder needs for the whole array."""
    return 8 * math.prod(parts.job.header.shape) + 1024
