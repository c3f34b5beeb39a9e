"""Files with a tolerance, with labels, and with a value map for each channel."""

import numpy as np

import shared_codec as adit
from shared_codec.container.contents import read_contents
from shared_codec.container.fields import float64, varint
from shared_codec.container.metadata import TOLERANCE_TAG, join
from shared_codec.container.records import Kind, Record, write_checked
from tools.conformance.recipes import picture, scatter


def files() -> dict[str, bytes]:
    """Return all files by name."""
    counts = picture(24, 32, 3).astype(np.uint16)
    steps = counts / [100, 1, 4]
    holed = np.where(counts[..., :1] % 7 == 0, np.nan, steps).astype(np.float32)
    x, y = np.divmod(np.arange(0, 24 * 32, 5), 24)
    samples = adit.Samples(x, y, steps[y, x], (24, 32))
    labels = {"channel_roles": ["band", "label", "label"]}
    by_channel = adit.encode(steps)
    noise = 1.1 ** (picture(64, 72) // 4) * np.where(scatter(64, 72, share=0.5), 1, -1)
    return {
        "preview-lasting": adit.encode(
            np.float32(noise * (picture(64, 72, noise=1) + 99.0)), max_relative_error=0.002
        ),
        "tolerance-relative": adit.encode(1.1 ** (counts[..., 0] / 2), max_relative_error=0.03),
        "tolerance-noise": adit.encode(
            counts * 9, max_noise_error=0.5, noise=(2.5, -3, 1.5), max_error=2
        ),
        "metadata-labels": adit.encode(counts // 64, metadata=labels),
        "channel_values": by_channel,
        "channel_values-holes": adit.encode(np.stack([holed, holed[::-1]])),
        "channel_values-samples": adit.encode(samples),
        "bad-tolerance": _with(by_channel, Kind.METADATA, join({TOLERANCE_TAG: float64(-1) * 2})),
        "bad-metadata-labels": _with(by_channel, Kind.METADATA, join({14: bytes(3), 17: bytes(2)})),
        "bad-channel_values-twice": _with(by_channel, Kind.VALUES, varint(0, 9, 0, 1)),
    }


def _with(blob: bytes, kind: Kind, payload: bytes) -> bytes:
    contents = read_contents(blob)
    return write_checked(contents.header_bytes, [Record(kind, payload), *contents.body])
