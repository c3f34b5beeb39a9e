"""Checks a new file: by decoding it, and by restoring its source as `adit decode` would."""

import hashlib
import io
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageSequence

import pillow_adit
import shared_codec as adit
from adit_formats import originals, points, readers, table, writers
from adit_formats.arrays import in_blocks
from adit_formats.content import HEADER, Content, Request, Runs, as_stream, from_start, ignore
from adit_formats.decoded import header_in

#: What dividing a bound by a scale may be off by.
_ROUNDING = 1e-15
_QUICKLY: dict[str, Any] = dict.fromkeys(adit.pictures.LOSSY_OPTIONS) | {"effort": 1}


def check(
    file: adit.LazyArray,
    content: Content,
    source: IO[bytes],
    request: Request,
    progress: Any = None,
) -> None:
    """Raise a ValueError unless a file gives back what it promises.

    That is every byte, every value or the bound; for a size or a quality, shape, type and holes.
    """
    if (tolerance := file.description.tolerance) and tolerance.noise:  # It may have been estimated.
        request = replace(request, options={**request.options, "noise": tolerance.noise})
        content = content._replace(options=content.options | {"noise": tolerance.noise})
    has_writer = not adit.is_adit(from_start(source).read(table.OPENING_BYTES))
    is_checked_below = has_writer and (
        isinstance(content.data, Runs)
        or (content.layout and content.layout.spans and originals.is_identical(file))
    )
    fault = None if is_checked_below else _fault_of(content, _decoded(file, content))
    if has_writer and not fault:
        fault = _fault_of_restored(file, content, source, request, progress)
    if fault:
        raise ValueError(f"the new file fails verification, and is not written: {fault}")


def _decoded(file: adit.LazyArray, content: Content) -> Any:
    if isinstance(content.data, Runs):
        return Runs(lambda: adit.iter_table(file, max_pixels=math.inf), content.data.rows)
    if isinstance(content.data, adit.Samples):
        return adit.decode_samples(adit.fetch(file), max_pixels=math.inf)
    return file.mapped(max_pixels=math.inf)


def _fault_of_restored(
    file: adit.LazyArray, content: Content, source: IO[bytes], request: Request, progress: Any
) -> str | None:
    suffix = writers.natural_suffix(file)
    restored = as_stream(
        writers.convert(
            file, suffix, {"max_pixels": math.inf, "progress": progress}, False, request.warn
        )
    )
    if not request.is_lossy and originals.is_identical(file):
        hashes = {_sha256(source), _sha256(restored)}
        return "what comes back has another SHA-256" if len(hashes) > 1 else None
    columns = (
        _columns(file)
        if file.description.is_table and table.BY_SUFFIX[suffix] is table.POINTS
        else None
    )
    again = replace(request, warn=ignore, image=None, point_options={"columns": columns})
    if isinstance(content.data, adit.Samples):
        return _fault_of_points(points.Points.from_adit(adit.fetch(file)), restored)
    found = readers.load(restored, suffix, again)
    if content.layout and _header(found) != _header(content):
        return "what comes back has another header"
    if isinstance(found.data, np.ndarray) and not content.layout:
        found, content = _alike(found, content)
    # A reader may have tightened the bound, so that the user's holds here.
    fault = _fault_of(content._replace(options={**content.options, **request.options}), found.data)
    return fault and f"in what comes back, {fault}"


def _header(content: Content) -> str:
    """Return all that a reader has found besides the pixels, as text, in which NaN equals NaN."""
    metadata = content.options.get("metadata", {})
    header = {key: value for key, value in header_in(metadata).items() if key != "lost"}
    attributes = {**(metadata.get("attributes") or {}), HEADER: header}
    return repr({**content.options, "metadata": {**metadata, "attributes": attributes}})


def _sha256(stream: Any) -> bytes:
    return hashlib.file_digest(from_start(stream), "sha256").digest()  # type: ignore[call-overload]


def _columns(file: adit.LazyArray) -> list[int]:
    """Return the numbers of all columns of a point file, with x, y and z first."""
    about = adit.describe_table(file)
    return [[*about.dtypes].index(name) + 1 for name in dict.fromkeys([*about.axes, *about.dtypes])]


def _fault_of_points(stored: points.Points, restored: IO[bytes]) -> str | None:
    if not len(stored.samples):
        return None
    found = np.loadtxt(restored, delimiter=",", skiprows=1, ndmin=2)
    order = np.lexsort((stored.samples.x, stored.samples.y))
    true = np.column_stack([*stored.coordinates(), stored.samples.values])[order]
    return None if np.array_equal(true, found, equal_nan=True) else "other points come back"


def _alike(*contents: Content) -> Iterator[Content]:
    """Yield pictures as their colours if a format has given them another form, as PNG may a GIF."""
    forms = {
        (np.shape(each.data), repr(each.options.get("metadata", {}).get("palette")))
        for each in contents
    }
    is_apart = any(
        "palette" in each.options.get("metadata", {}).get("per_frame", {}) for each in contents
    )
    for content in contents:
        if len(forms) > 1 or is_apart:
            shown = Image.open(io.BytesIO(adit.encode(content.data, **content.options | _QUICKLY)))
            frames = [
                pillow_adit.to_display(frame, "RGBA") for frame in ImageSequence.Iterator(shown)
            ]
            content = content._replace(
                data=np.stack([frame * (frame[..., 3:] > 0) for frame in frames])
            )
        yield content


def _fault_of(content: Content, found: Any) -> str | None:
    data, options = content.data, content.options
    if isinstance(data, Runs):
        return _fault_of_table(data, found, options)
    if not isinstance(data, adit.Samples):
        return _fault(data, found, options)
    if len(found) < len(data) and "max_bytes" in options:
        return None
    true, test = (each.values[np.lexsort((each.x, each.y))] for each in (data, found))
    before, after = (np.sort(each.y * adit.MAX_SIDE + each.x) for each in (data, found))
    return _fault(true, test, options) if np.array_equal(before, after) else "its positions differ"


def _fault_of_table(source: Runs, other: Runs, options: dict[str, Any]) -> str | None:
    runs, found = other.read(), None
    for rest in source.read():
        while len(rest):
            if not found:
                found = None  # Its memory is free before the next run takes any.
                if (found := next(runs, None)) is None:
                    return "it lacks some rows"
            count = min(len(rest), len(found))
            if fault := _fault_of_rows(rest[:count], found[:count], options):
                return fault
            rest, found = rest[count:], found[count:]
    return "it has too many rows" if found or any(map(len, runs)) else None


def _fault_of_rows(true: adit.Table, test: adit.Table, options: dict[str, Any]) -> str | None:
    mine, theirs = ([*dict.fromkeys([*each.axes, *each])] for each in (true, test))
    if (len(mine), true.scales, true.offsets) != (len(theirs), test.scales, test.offsets):
        return "its columns differ"
    for name, other in zip(mine, theirs, strict=True):
        values, found = true[name], test[other]
        if values.dtype.kind == "f":  # Text does not say that a whole number is a float.
            found = found.astype(values.dtype, copy=False)
        if name in true.axes and adit.asks_for_loss(options):
            bound = np.min(options["max_error"]) / abs(true.scales.get(name, 1)) * (1 + _ROUNDING)
            if fault := _fault(values, found, {"max_error": bound}):
                return fault
        elif adit.Table({name: values}) != adit.Table({name: found}) and not np.array_equal(
            values, found, values.dtype.kind == "f"
        ):
            return f"the values of its column {name!r} differ"
    return None


def _fault(true: NDArray[Any], test: NDArray[Any], options: dict[str, Any]) -> str | None:
    if (true.shape, true.dtype) != (test.shape, test.dtype):
        return f"it has {test.shape} {test.dtype} for {true.shape} {true.dtype}"
    faults = (_fault_of_block(mine, theirs, options) for mine, theirs in in_blocks(true, test))
    return next(filter(None, faults), None)


def _fault_of_block(true: NDArray[Any], test: NDArray[Any], options: dict[str, Any]) -> str | None:
    masked = np.ma.getmaskarray(true)
    if not np.array_equal(masked, np.ma.getmaskarray(test)):
        return "its mask differs"
    true, test = np.ma.getdata(true)[~masked], np.ma.getdata(test)[~masked]
    if not adit.asks_for_loss(options):
        return None if true.tobytes() == test.tobytes() else "its values differ"
    holes, other_holes = (
        adit.pictures.holes_in(each, options.get("nodata")) for each in (true, test)
    )
    if not np.array_equal(holes, other_holes):
        return "its holes differ"
    bound = np.min(options.get("max_error", math.inf))
    if tolerance := adit.check_options(options).tolerance:
        bound = tolerance.allowance(true[~holes])
    low, high = np.minimum(true, test)[~holes], np.maximum(true, test)[~holes]
    # The difference of two integers is exact without a sign.
    errors = np.subtract(
        high, low, dtype=np.float64 if true.dtype.kind == "f" else np.uint64, casting="unsafe"
    )
    return f"a value is off by {errors.max()}" if (errors > bound).any() else None
