"""What is left of an original without its pixels: runs of bytes between zeros, deflated."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any

import numpy as np

from shared_codec.container.fields import FieldReader, varint
from shared_codec.container.original import RAW_DEFLATE
from shared_codec.errors import DamagedError
from shared_codec.kernels import progress
from shared_codec.storage.base import Blob

_DICTIONARY_BYTES, _PIECE_BYTES, _LONGEST_PIECE = 1 << 15, 1 << 21, 1 << 23
_THOROUGH_BYTES = 1 << 18
#: Zeros are skipped in whole blocks of this size.
_BLOCK_BYTES = 64


def dictionary_of(metadata: Mapping[str, Any]) -> bytes:
    """Return the text and bytes of a file's metadata, which often quotes the original's header."""
    keys = ("icc_profile", "exif", "xmp", "attributes")
    return b"".join(_strings([metadata.get(key) for key in keys]))[-_DICTIONARY_BYTES:]


def _strings(value: Any) -> Iterator[bytes]:
    if isinstance(value, str):
        yield value.encode("latin-1", "ignore")
    elif isinstance(value, bytes):
        yield value
    elif isinstance(value, dict):
        yield from _strings([value[key] for key in sorted(value) if key.isascii()])
    elif isinstance(value, list):
        for each in value:
            yield from _strings(each)


def packed(file: IO[bytes], dictionary: bytes) -> Iterator[bytes]:
    """Yield the pieces for a file."""
    file.seek(0)
    runs, position, end = bytearray(), 0, 0
    while data := file.read(_PIECE_BYTES):
        progress.poll()
        words = np.frombuffer(data + bytes(-len(data) % _BLOCK_BYTES), np.uint64)
        if words.any():
            is_used = words.reshape(-1, _BLOCK_BYTES // words.itemsize).any(axis=1)
            edges = np.flatnonzero(np.diff(is_used, prepend=False, append=False)) * _BLOCK_BYTES
            for start, stop in edges.reshape(-1, 2).tolist():
                run = data[start:stop]
                runs += varint(position + start - end, len(run)) + run
                end = position + start + len(run)
        position += len(data)
        if len(runs) >= _PIECE_BYTES // 2:
            yield _deflated(runs, dictionary)
            runs.clear()
    if runs:
        yield _deflated(runs, dictionary)


def _deflated(runs: bytearray, dictionary: bytes) -> bytes:
    deflater = zlib.compressobj(
        9 if len(runs) < _THOROUGH_BYTES else 6, wbits=RAW_DEFLATE, zdict=dictionary
    )
    return deflater.compress(runs) + deflater.flush()


def unpack(pieces: Iterable[Blob], dictionary: bytes, file: IO[bytes], size: int) -> None:
    """Undo `packed`, into an empty file."""
    for piece in pieces:
        progress.poll()
        inflater = zlib.decompressobj(RAW_DEFLATE, dictionary)
        try:
            reader = FieldReader(inflater.decompress(piece, _LONGEST_PIECE))
        except zlib.error:
            raise DamagedError("the file is damaged: its original cannot be inflated") from None
        while reader.remaining:
            file.seek(file.tell() + reader.varint("a gap in the original", size - file.tell()))
            file.write(reader.take(reader.varint("a run of the original", size - file.tell(), 1)))
    if file.tell() < size:
        file.seek(size - 1)
        file.write(b"\0")
