"""Refusing a prefix that would show what is not in the picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from shared_codec.coders import masks
from shared_codec.container.contents import Contents
from shared_codec.container.header import Source
from shared_codec.container.metadata import picture_properties
from shared_codec.container.previews import read_preview
from shared_codec.container.records import Kind, Record
from shared_codec.errors import Message, NoPreviewError, Option
from shared_codec.pictures.loss import needs_exact_values


def check_preview(contents: Contents, fill: bool = False) -> None:
    """Raise `NoPreviewError` if `max_bytes` has cut a file where it has no fair picture."""
    if contents.cut_at is not None and (fault := _fault(contents, fill)):
        raise NoPreviewError(
            Message(Option("max_bytes", contents.cut_at), f" is too small: {fault}")
        )


def _fault(contents: Contents, fill: bool) -> str | None:
    header = contents.header
    if contents.metadata and not contents.metadata.complete:
        return "it ends inside the metadata, before the picture; allow more bytes"
    if needs_exact_values(picture_properties(contents.metadata), header.nodata):
        return (
            "a picture of labels, or with a palette or a transparent colour, has no preview; "
            "take the whole file, or encode its colours anew"
        )
    if header.dtype.kind == "f" and header.source != Source.SAMPLES:
        for number in contents.part_numbers:
            if _invents_nan(contents.records_of(number), header.dtype, fill):
                return "so little of this file would show NaN for its values; allow more bytes"
    return None


def _invents_nan(records: Sequence[Record], dtype: np.dtype[Any], fill: bool) -> bool:
    """Tell whether a part of floats has values that are not finite where its data has not."""
    kinds = {record.kind for record in records}
    whole = {record.kind for record in records if record.complete}
    previews = [read_preview(record) for record in records if record.kind == Kind.PREVIEW]
    if previews:  # It has a value map of its own.
        whole = {record.kind for record in previews[0].records if record.complete}
    if Kind.STORED in kinds or any(record.max_error is not None for record in records):
        return False
    if not any(kind.is_values for kind in whole):  # The first codes of the default map are NaN.
        return True
    # Sparse samples show as they come, and `fill` shows the preview behind a mask that has not.
    if kinds & {Kind.SPARSE, Kind.DELTAS} or (
        fill and (previews or any(kind.is_pyramid for kind in kinds))
    ):
        return False
    awaited = (
        masks.decode_holes(record.coded, False, (1, 1, 1, 1), dtype, False)
        for record in records
        if record.kind.is_holes and not record.complete
    )
    return any(
        holes and holes.role != masks.Role.MASKED and not np.isfinite(holes.value)
        for holes in awaited
    )
