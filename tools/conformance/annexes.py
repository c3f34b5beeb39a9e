"""A file's annex, taken apart and put together again with true checksums."""

import io
from collections.abc import Mapping, Sequence

from shared_codec.container.annex import Annex, AnnexWriter
from shared_codec.container.contents import read_contents, rewritten
from shared_codec.container.header import Section
from shared_codec.container.reader import Reader


def sections_of(blob: bytes) -> dict[Section, list[bytes]]:
    """Return the pieces of each known section."""
    reader = Reader(blob)
    held = [section for section in Section if reader.opening.header.holds(section)]
    annex = Annex(reader)
    return {each: [*map(bytes, annex.read(each, range(annex.count(each))))] for each in held}


def with_sections(blob: bytes, sections: Mapping[Section, Sequence[bytes]]) -> bytes:
    """Return a file's picture with this annex."""
    writer = AnnexWriter()
    for section, pieces in sections.items():
        for piece in pieces:
            writer.add(section, piece)
    return b"".join(writer.after(io.BytesIO(rewritten(read_contents(blob)))))
