"""The start of a pyramid, in front of the layers of another coder."""

from shared_codec.container.assembly import Layer, framed_size
from shared_codec.container.chunks import Mark
from shared_codec.container.previews import Preview, write_preview
from shared_codec.encoding.coder_choice.embedded import embed_pyramid
from shared_codec.encoding.coder_choice.motion_residuals import compensate_motion, uncompensated
from shared_codec.encoding.preparation.source import SourcePart
from shared_codec.options import MIN_EFFORT


def prior(source: SourcePart, size: float, effort: int) -> Layer:
    """Return a pyramid of one frame's very codes, for the next layer to build on."""
    return embed_pyramid(source, uncompensated(source.filled_codes), effort, size).piece(
        0, int(size)
    )


def preview(
    source: SourcePart, size: float, effort: int, is_tall: bool, is_lasting: bool = False
) -> Layer:
    """Return a preview with a value map of its own, which no later layer changes.

    Parameters
    ----------
    source : SourcePart
    size : float
        About how many bytes it takes.
    effort : int
        Above the least, frames are predicted from each other.
    is_tall : bool
        Code the frames as one picture, which is quicker and shorter for small ones.
    is_lasting : bool, optional
        Let it stand until a correction is complete, as the codes before that are no fair picture.
    """
    source = source.linear
    codes = source.filled_codes
    if is_tall:
        codes = codes.swapaxes(0, 1).reshape(1, codes.shape[1], -1, codes.shape[3])
    compensated = compensate_motion(codes, False) if effort > MIN_EFFORT else uncompensated(codes)
    embedded = embed_pyramid(
        source, compensated, effort, size if compensated.layers else size / len(codes)
    )
    length = max(size - framed_size(embedded.side_information), size / 2)
    layers = [*source.map_layers, *embedded.cut(max(int(length), embedded.stream.opening))]
    record = write_preview(Preview([layer.record for layer in layers], is_tall, is_lasting))
    framing = len(record.payload) - len(layers[-1].record.payload)
    return Layer(record, [Mark(key, framing + end) for key, end in layers[-1].marks])
