"""Tables of points, from the files of surveys and to them, and what surveyors make of them.

`export` picks the writer: text, LAS, or a model of the `ground`, which `geotiff` places on the map.
"""

import os
from collections.abc import Callable, Sequence
from typing import IO, NamedTuple
from warnings import warn as python_warning

import shared_codec as adit
from adit_formats import readers
from adit_formats.content import Request, Runs
from adit_formats.points.reading import opened


class Survey(NamedTuple):
    """A table, and the `metadata` with which `shared_codec.encode` keeps its file's header."""

    table: adit.Table
    metadata: adit.Metadata


def read_survey(
    source: str | os.PathLike[str] | IO[bytes],
    *,
    columns: Sequence[str | int] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    warn: Callable[[str], None] = python_warning,
) -> Survey:
    """Read a LAS, LAZ or point file as the command does.

    Parameters
    ----------
    source : path or binary file
    columns, decimal, encoding, warn : optional
        For text, as in `adit_formats.points.read_points`. Without `columns`, all are kept.

    Returns
    -------
    Survey
    """
    notes: list[str] = []  # While a file is read, Python's own warnings are collected too.
    request = Request(
        notes.append, {}, {"columns": columns, "decimal": decimal, "encoding": encoding}
    )
    with opened(source) as stream:
        data, options, *_ = readers.load(stream, ".csv", request)
        if not isinstance(data, Runs):
            raise ValueError("this file holds a picture, and no table of points")
        survey = Survey(data.whole(), options.get("metadata", {}))
    for note in notes:
        warn(note)
    return survey
