"""The mesh coder: samples in order of importance, each predicted from its Delaunay neighbours.

The order comes from greedy removal, as in Demaret, Dyn and Iske, "Image compression by linear
splines over adaptive triangulations".

`header` and `stream` have the order of the payload. `positions` walks a quadtree. `values` predicts
from `neighbours`, in the axes of `colour`, with a `mixture` of logistic distributions whose
`weights` are trained; `logarithm` is their arithmetic. `writing` has the encoder's choices.
docs/format/mesh.md is the specification.
"""

import numpy as np

from shared_codec import geometry
from shared_codec.coders.mesh import writing
from shared_codec.coders.mesh.header import BYTE_RANGE, Header, read_header
from shared_codec.coders.mesh.stream import Stream
from shared_codec.container.fields import FieldReader, OutOfBytesError
from shared_codec.entropy.range_coder import new_decoder
from shared_codec.errors import TRUST, DamagedError, Message, TooLargeError
from shared_codec.geometry.points import Points

#: More than a byte can hold, given the reserve in each value's distribution.
_VALUES_PER_BYTE = 720
_SPARE_BYTES = 4


def encode(
    points: Points, shape: tuple[int, int], *, progressive: bool = True, effort: int = 2
) -> list[bytes]:
    """Code samples without loss.

    Parameters
    ----------
    points : Points
        At least one, in any order.
    shape : tuple of int
        The height and width of the canvas.
    progressive : bool
        Whether to send the most important samples first, and the lowest bits of values last.
    effort : int
        1 ranks the samples roughly.

    Returns
    -------
    list of bytes
        One payload, cut at the ends of its layers.
    """
    header, points = plan(points, shape, progressive, effort)
    return writing.write(Stream(writing.encoder_for(points), header, shape, points))


def plan(
    points: Points, shape: tuple[int, int], progressive: bool, effort: int = 2
) -> tuple[Header, Points]:
    """Return the header for `encode`, and the samples in the order of the payload."""
    samples = len(points.x)
    layers = writing.layer_count(samples) if progressive else 1
    points = Points(*(np.asarray(part, np.int32) for part in points))
    header = Header(samples, layers, limits_of(int(points.codes.min()), int(points.codes.max())))
    ranking = np.arange(samples)
    if layers > 1:
        points = points.in_raster_order()  # So that ties fall the same way in any input order.
        ranking = geometry.importance.importance_order(points, effort)
        header = header._replace(steps=writing.preview_steps(points, shape, header.limits))
    return header, points.take(writing.stream_order(points, ranking, header))


def limits_of(lowest: int, highest: int) -> tuple[int, int]:
    """Return the limits for a header: the codes' own, unless the free ones are nearly the same."""
    nearly = lowest < BYTE_RANGE[1] // 16 and BYTE_RANGE[1] * 15 // 16 < highest <= BYTE_RANGE[1]
    return BYTE_RANGE if nearly else (lowest, highest)


def decode(
    payload: bytes, complete: bool, shape: tuple[int, int], channels: int, max_samples: int
) -> Points:
    """Return the samples of a payload or, if it is not `complete`, of a prefix of one.

    Parameters
    ----------
    payload : bytes
        The layers, joined.
    complete : bool
        Whether the last layer is there, to its end.
    shape : tuple of int
        The height and width of the canvas.
    channels : int
        The number of codes in a sample.
    max_samples : int
        A payload that claims more is refused.

    Returns
    -------
    Points
        In the order of the payload. A short prefix gives none.

    Raises
    ------
    DamagedError, TooLargeError
    """
    reader = FieldReader(payload)
    try:
        header = read_header(reader, shape, channels)
    except OutOfBytesError:
        if complete:
            raise
        return _blank(0, channels)
    if header.samples > max_samples:
        raise TooLargeError(
            Message(
                f"the mesh has {header.samples} samples, more than the limit of {max_samples}; ",
                TRUST,
            )
        )
    room = min(header.samples, (reader.remaining + _SPARE_BYTES) * _VALUES_PER_BYTE // channels)
    if complete and room < header.samples:
        raise DamagedError(f"the file is damaged: it is too short for {header.samples} samples")
    decoder = new_decoder(reader.rest(), complete)
    stream = Stream(decoder, header, shape, _blank(room, channels))
    layers = sum(1 for _ in stream.layers())
    if complete and layers < header.layers + (header.steps is not None):
        raise DamagedError(f"the file is damaged: its mesh breaks off after {stream.known} samples")
    return stream.result()


def _blank(samples: int, channels: int) -> Points:
    x, y = np.zeros((2, samples), np.int32)
    return Points(x, y, np.zeros((samples, channels), np.int32))
