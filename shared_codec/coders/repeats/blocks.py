"""The stream: the listed colours, and then blocks of matches, each field in a list of its own."""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as unsigned

from shared_codec.coders.repeats.parsing import Match
from shared_codec.coders.repeats.pixels import Form, Pixels, channel_of, earlier, predict
from shared_codec.entropy.rans.stream import (
    Numbers,
    Stream,
    code_list,
    code_parameters,
    code_uniformly,
    is_exhausted,
)
from shared_codec.entropy.rans.tokens import FIRST_FREE_TABLE, NULL
from shared_codec.kernels.arithmetic import clamp, fold_number, unfold_number
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import bit_length
from shared_codec.kernels.lanes import LANES
from shared_codec.kernels.structs import Struct, Structs

#: A block has at most this many matches, and as many literals.
SIZE = 4096
MATCH_LISTS = 4
#: A match repeats the row above, the pixel before, or at the last other distance; or it says how
#: many rows up it starts, from `_FAR` on, and then how many columns.
_ABOVE, _LEFT, _RECENT, _FAR = range(4)
#: A literal has residuals, is the pixel above, or is a listed colour from `_LISTED` on.
_NEW, _AS_ABOVE, _LISTED = range(3)
_RESIDUAL_CLASSES = 4
#: The first table of each list.
_COLOUR, _SOURCE, _COLUMNS = range(FIRST_FREE_TABLE, FIRST_FREE_TABLE + 3)
_LENGTH = _COLUMNS + 2
_RUN = _LENGTH + _FAR + 1
_LITERAL = _RUN + _FAR + 1
_RESIDUAL = _LITERAL + 2
TABLES = _RESIDUAL + 1 + _RESIDUAL_CLASSES


class Picture(NamedTuple):
    """The pixels, and the colours that are listed."""

    form: Form
    pixels: Pixels
    colours: Pixels


class _Progress(Struct):
    """How far the picture has come, and the size of this block."""

    place: int
    recent: int  # The last distance that was spelled out.
    matches: int
    literals: int
    residuals: int  # Literals with residuals.
    next_match: int  # The encoder's.
    next_literal: int


class Block(NamedTuple):
    """The lists of one block."""

    progress: _Progress
    contexts: Numbers
    sources: Numbers
    columns: Numbers
    lengths: Numbers
    runs: Numbers  # The literals before each match.
    literals: Numbers
    residuals: Numbers  # (channels, SIZE)


def new_block(channels: int) -> Block:
    """Return the memory for a block."""
    lists = {name: np.zeros(SIZE + LANES, np.int32) for name in Block._fields[1:-1]}
    return Block(_Progress.new(), residuals=np.zeros((channels, SIZE + LANES), np.int32), **lists)


@kernel
def code_picture(
    stream: Stream, picture: Picture, block: Block, matches: Structs[Match], ranks: Numbers
) -> int:
    """Code all blocks; return how many pixels were reached before any that are cut or unsound."""
    progress = block.progress
    progress.recent = picture.form.width
    _code_colours(stream, picture, block)
    while progress.place < len(picture.pixels):
        start = progress.place
        if not stream.state.decoding:
            _describe(picture, block, matches, ranks)
        if not _code_lists(stream, block) or is_exhausted(stream):
            return start
        if stream.state.decoding and not _paint(picture, block):
            return start
    return progress.place


@inline
def _code_colours(stream: Stream, picture: Picture, block: Block) -> None:
    form, colours, numbers = picture.form, picture.colours, block.literals
    for channel in range(form.channels):
        for rank in range(len(colours)):
            before = channel_of(form, colours[rank], channel - 1) if channel else 0
            numbers[rank] = _wrapped(form, channel_of(form, colours[rank], channel) - before)
        code_uniformly(stream, _COLOUR, block.contexts, numbers, len(colours))
        for rank in range(len(colours)):
            before = channel_of(form, colours[rank], channel - 1) if channel else 0
            colours[rank] |= _placed(form, before + unfold_number(numbers[rank]), channel)


@inline
def _wrapped(form: Form, difference: int) -> int:
    """Return the number of a difference between codes, which wrap round."""
    half = 1 << form.bits - 1
    return fold_number((difference + half & 2 * half - 1) - half)


@inline
def _placed(form: Form, code: int, channel: int) -> int:
    return (code & (1 << form.bits) - 1) << channel * form.bits


@inline
def _code_lists(stream: Stream, block: Block) -> bool:
    """Code a block's lists, each with contexts from those before; return whether it is sound."""
    progress, contexts = block.progress, block.contexts
    stream.parameters[0] = progress.matches
    code_parameters(stream, 1)
    count = progress.matches = stream.parameters[0]
    if not 0 < count <= SIZE:
        return False
    code_uniformly(stream, _SOURCE, contexts, block.sources, count)
    for match in range(count):
        source = block.sources[match]
        contexts[match] = _COLUMNS + (source > _FAR) if source >= _FAR else NULL
    code_list(stream, contexts, block.columns, count)
    for first_table, numbers in ((_LENGTH, block.lengths), (_RUN, block.runs)):
        for match in range(count):
            contexts[match] = first_table + clamp(block.sources[match], 0, _FAR)
        code_list(stream, contexts, numbers, count)
    literals = 0
    for run in block.runs[:count]:
        if not 0 <= run <= SIZE - literals:
            return False
        for step in range(run):
            contexts[literals + step] = _LITERAL + (step > 0)
        literals += run
    code_list(stream, contexts, block.literals, literals)
    _code_residuals(stream, block, literals)
    return True


@inline
def _code_residuals(stream: Stream, block: Block, literals: int) -> None:
    count = 0
    for literal in block.literals[:literals]:
        count += literal == _NEW
    for channel in range(len(block.residuals)):
        for place in range(count):
            size = bit_length(abs(block.residuals[channel - 1, place])) + 1 >> 1
            block.contexts[place] = _RESIDUAL + (
                1 + min(size, _RESIDUAL_CLASSES - 1) if channel else 0
            )
        code_list(stream, block.contexts, block.residuals[channel], count)


@inline
def _describe(picture: Picture, block: Block, matches: Structs[Match], ranks: Numbers) -> None:
    """Fill the lists from the next matches. A long run of literals is split, by empty matches."""
    progress, width = block.progress, picture.form.width
    progress.matches = progress.literals = progress.residuals = 0
    while progress.next_match < len(matches) and max(progress.matches, progress.literals) < SIZE:
        match, entry = matches[progress.next_match], progress.matches
        run = min(match.literals, SIZE - progress.literals)
        for _ in range(run):
            _describe_literal(picture, block, ranks[progress.next_literal])
            progress.next_literal += 1
        match.literals -= run
        length, distance = (0, width) if match.literals else (match.length, match.distance)
        block.runs[entry], block.lengths[entry] = run, length
        if distance in (width, 1, progress.recent):
            block.sources[entry] = (
                _ABOVE if distance == width else _LEFT if distance == 1 else _RECENT
            )
        else:
            rows = (distance + width // 2) // width
            block.sources[entry] = _FAR + rows
            block.columns[entry] = fold_number(distance - rows * width)
            progress.recent = distance
        progress.place += length
        progress.matches += 1
        progress.next_match += match.literals == 0


@inline
def _describe_literal(picture: Picture, block: Block, rank: int) -> None:
    form, pixels, progress = picture.form, picture.pixels, block.progress
    pixel, before, bits = pixels[progress.place], 0, 0
    for channel in range(form.channels):
        residual = channel_of(form, pixel, channel) - predict(form, pixels, progress.place, channel)
        number = block.residuals[channel, progress.residuals] = _wrapped(form, residual - before)
        before = residual if channel < 2 else 0
        bits = bits + 3 * bit_length(number) // 2 + 1
    if pixel == earlier(pixels, progress.place, form.width):
        literal = _AS_ABOVE
    else:
        literal = _LISTED + rank if rank >= 0 and bit_length(rank) < bits else _NEW
    block.literals[progress.literals] = literal
    progress.place, progress.literals = progress.place + 1, progress.literals + 1
    progress.residuals += literal == _NEW


@inline
def _paint(picture: Picture, block: Block) -> bool:
    """Make the pixels of a block; return whether it is sound."""
    progress, pixels = block.progress, picture.pixels
    progress.literals = progress.residuals = 0
    for match in range(progress.matches):
        run, length = block.runs[match], block.lengths[match]
        if length < 0 or not 0 < run + length <= len(pixels) - progress.place:
            return False
        for _ in range(run):
            if not _paint_literal(picture, block):
                return False
        place, distance = progress.place, _distance(picture.form, block, match)
        if length and not 0 < distance <= place:
            return False
        for target in range(place, place + length):
            pixels[unsigned(target)] = pixels[unsigned(target - distance)]
        progress.place = place + length
    return True


@inline
def _distance(form: Form, block: Block, match: int) -> int:
    source = block.sources[match]
    if source >= _FAR:
        block.progress.recent = (source - _FAR) * form.width + unfold_number(block.columns[match])
    return form.width if source == _ABOVE else 1 if source == _LEFT else block.progress.recent


@inline
def _paint_literal(picture: Picture, block: Block) -> bool:
    form, pixels, progress = picture.form, picture.pixels, block.progress
    literal, pixel, before = block.literals[progress.literals], 0, 0
    if literal == _NEW:
        for channel in range(form.channels):
            residual = before + unfold_number(block.residuals[channel, progress.residuals])
            pixel |= _placed(
                form, predict(form, pixels, progress.place, channel) + residual, channel
            )
            before = residual if channel < 2 else 0
    elif literal == _AS_ABOVE:
        pixel = earlier(pixels, progress.place, form.width)
    elif 0 <= literal - _LISTED < len(picture.colours):
        pixel = picture.colours[literal - _LISTED]
    else:
        return False
    pixels[progress.place] = pixel
    progress.place, progress.literals = progress.place + 1, progress.literals + 1
    progress.residuals += literal == _NEW
    return True
