"""Keeps a source beside its picture, brings it back, and says how well a file does that."""

import enum
import json
from collections.abc import Mapping
from typing import IO, Any

import shared_codec as adit
from adit_formats import table
from adit_formats.content import Content, unzipped, zipped
from adit_formats.decoded import WHOLE_OPTIONS, header_in

#: A longer header would keep the preview waiting, and would not be shared with the original.
_LONGEST_HEADER = 1 << 15
_REST_OF_HEADER = "the part of the source's header that does not place or calibrate the picture"


class Fate(enum.StrEnum):
    """What comes back of a source."""

    IDENTICAL = "identical"
    SAME_CONTENT = "the same content"
    LOST = "lost something"


def fate_of(file: adit.LazyArray, is_lossless: bool) -> Fate:
    """Return what a file gives back of its source."""
    header, original = header_in(file.metadata), adit.describe_original(file)
    if not is_lossless or header.get("lost") or (header.get("in_original") and not original):
        return Fate.LOST
    return Fate.IDENTICAL if is_identical(file) else Fate.SAME_CONTENT


def is_identical(file: adit.LazyArray) -> bool:
    """Tell whether a lossless file gives back every byte of its source."""
    if original := adit.describe_original(file):
        return original.is_whole and not original.suffix.endswith(".gz")
    return bool(header_in(file.metadata).get("is_whole"))


def with_short_header(content: Content) -> Content:
    """Return content whose original will be kept, with no more header than its prefixes need."""
    header = header_in(content.options.get("metadata", {}))
    if _size(header) <= _LONGEST_HEADER:
        return content
    module = table.BY_NAME[header["format"]].load()
    short = getattr(module, "essentials", module.strip)(header)
    if 2 * _size(short) > _size(header):  # Most of it is needed.
        return content
    return content.remembering(
        short | {"in_original": [*header.get("in_original", ()), _REST_OF_HEADER]}
    )


def _size(header: Mapping[str, Any]) -> int:
    return len(json.dumps(header, default=lambda blob: " " * len(blob)))


def kept(picture: IO[bytes], content: Content, source: IO[bytes]) -> adit.Spool:
    """Return the file of some content, with the source that it was read from."""
    assert content.layout
    return adit.with_original(picture, content.data, unzipped(source), content.layout)


def suffix_of(file: adit.LazyArray) -> str | None:
    """Return the suffix of a file's original. Only a known one may name a new file."""
    original = adit.describe_original(file)
    return original.suffix if original and original.suffix in table.BY_SUFFIX else None


def restored(
    file: adit.LazyArray, suffix: str, options: Mapping[str, Any]
) -> bytes | adit.Spool | None:
    """Return a file's original, if that is what this suffix and these options ask for."""
    original = None if options.keys() - WHOLE_OPTIONS else adit.describe_original(file)
    target = table.BY_SUFFIX.get(suffix)
    if not (original and target and target is table.BY_SUFFIX.get(original.suffix)):
        return None
    if target.name in table.OF_SEVERAL_KINDS and suffix != original.suffix:
        return None
    data = adit.decode_original(file, **options)
    if not original.is_whole:
        try:
            data = target.load().refill(data, file.mapped(**options), original.notes)
        except (AttributeError, LookupError, TypeError) as error:
            raise ValueError(f"the file's notes on its original are damaged: {error}") from error
    return zipped(data, suffix)
