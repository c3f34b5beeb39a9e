"""Keeping the file that a picture came from, at little more than the picture's cost."""

import hashlib
from collections.abc import Callable
from typing import IO, Any

from shared_codec.container import remainder
from shared_codec.container.annex import Annex, AnnexWriter
from shared_codec.container.header import Section
from shared_codec.container.info import describe, description_of
from shared_codec.container.original import (
    MAX_SPAN_FIELDS,
    Layout,
    Original,
    Recipe,
    read_recipe,
    span_table,
    usable_spans,
    write_recipe,
)
from shared_codec.decoding.request import check_request
from shared_codec.errors import DamagedError
from shared_codec.kernels import progress as work
from shared_codec.lazy import LazyArray, array_of, reader_of
from shared_codec.storage.base import Location, StorageOptions
from shared_codec.storage.writing import Spool, pieces_in
from shared_codec.values.spans import toggle

#: For `max_pixels`, so many bytes of an original are a pixel.
_PIXEL_BYTES = 32


def with_original(picture: IO[bytes], array: Any, source: IO[bytes], layout: Layout) -> Spool:
    """Return an ADIT file that also brings back the file from which its picture was read.

    Parameters
    ----------
    picture : binary file
        The lossless ADIT file of `array`.
    array : ndarray or masked array
    source : binary file
        The original, which must be able to seek.
    layout : Layout
        Where the array's values lie in the original.

    Returns
    -------
    Spool
    """
    file, annex = Spool(pieces_in(source)), AnnexWriter()
    for start, end in layout.omitted:
        file.seek(start)
        file.write(bytes(max(min(end, len(file)) - start, 0)))
    original = Original(
        layout.suffix, len(file), not layout.omitted, _sha256(file), dict(layout.notes or {})
    )
    spans = span_table(layout.spans, array.ndim)
    spans = spans[usable_spans(spans, array.shape, len(file))][: MAX_SPAN_FIELDS // spans.shape[1]]
    toggle(file, array, spans, layout.scaling)
    picture.seek(0)
    for piece in remainder.packed(file, remainder.dictionary_of(describe(picture).metadata)):
        annex.add(Section.ORIGINAL, piece)
    annex.add(Section.ORIGINAL, write_recipe(Recipe(original, spans, layout.scaling)))
    return Spool(annex.after(picture))


def describe_original(
    source: Location | LazyArray, *, storage_options: StorageOptions | None = None
) -> Original | None:
    """Return what a file knows of its original, or None if it keeps none.

    Parameters
    ----------
    source : bytes, path, URL, binary file or LazyArray
    storage_options : dict, optional
        As for `load`.

    Returns
    -------
    Original or None
    """
    with reader_of(source, storage_options) as reader:
        if not reader.opening.header.holds(Section.ORIGINAL):
            return None
        return read_recipe(Annex(reader), description_of(reader.opening).shape).original


def decode_original(
    source: Location | LazyArray,
    *,
    max_pixels: float | None = None,
    threads: int | None = None,
    progress: Callable[[float], object] | None = None,
    storage_options: StorageOptions | None = None,
) -> Spool:
    """Return the bytes of the file that an ADIT file was made from, having checked their hash.

    Parameters
    ----------
    source : bytes, path, URL, binary file or LazyArray
    max_pixels, threads, progress, storage_options : optional
        As for `load`. 32 bytes of the original count as a pixel too.

    Returns
    -------
    Spool
        Unless the `Original` is whole, it has zeros in the place of its compressed pixels.

    Raises
    ------
    AditError
        If the file is foreign, cut, damaged, too new or too large.
    ValueError
        If it keeps no original.
    """
    request = check_request({"max_pixels": max_pixels, "threads": threads, "progress": progress})
    with reader_of(source, storage_options) as reader, work.reporting(progress):
        if not reader.opening.header.holds(Section.ORIGINAL):
            raise ValueError("this file keeps no original; use decode for its picture")
        annex, array = Annex(reader), array_of(reader, request)
        original, spans, scaling = read_recipe(annex, array.shape)
        request.check_size_in_pieces(
            reader.opening.header, reader.size(), original.size // _PIXEL_BYTES
        )
        file = Spool()
        pieces = annex.read(Section.ORIGINAL, range(annex.count(Section.ORIGINAL) - 1))
        file.expect(original.size)
        remainder.unpack(pieces, remainder.dictionary_of(array.metadata), file, original.size)
        toggle(file, array, spans, scaling)
        if _sha256(file) != original.sha256:
            raise DamagedError("the file is damaged: its original does not have the right SHA-256")
    file.seek(0)
    return file


def _sha256(file: Spool) -> bytes:
    digest = hashlib.sha256()
    for piece in file:
        work.poll()
        digest.update(piece)
    return digest.digest()
