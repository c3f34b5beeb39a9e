"""Files with an index: true, void and false."""

import shared_codec as adit
from shared_codec.container.contents import read_contents
from shared_codec.container.records import write_checked
from tools.conformance.recipes import clip, picture


def files() -> dict[str, bytes]:
    """Return all files by name."""
    tiles = adit.encode(picture(88, 100, noise=0.02), tile_size=64, metadata={"dpi": (72, 72)})
    whole, cut = read_contents(tiles), read_contents(tiles, max_bytes=len(tiles) // 2)
    assert whole.metadata is not None
    *index, last_checksum_byte = whole.metadata.payload
    false = whole.metadata._replace(payload=bytes([*index, last_checksum_byte ^ 1]))
    quick = {"effort": 1, "progressive": False}
    return {
        "index-metadata": tiles,
        "index-bounded": adit.encode(picture(70, 66), tile_size=64, max_error=(12, 4)),
        "index-stack": adit.encode(clip(20, 9, 72), tile_size=64, max_error=3, **quick),
        "index-void": write_checked(cut.header_bytes, [whole.metadata, *cut.body]),
        "bad-index": write_checked(whole.header_bytes, [false, *whole.body]),
    }
