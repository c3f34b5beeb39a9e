"""Check this decoder against the conformance files: ``python -m tools.conformance``."""

import functools
import hashlib
import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit

FOLDER = Path(__file__).parents[2] / "tests" / "conformance"
MANIFEST = FOLDER / "manifest.txt"
_DIGITS = 16


@functools.cache
def load_files() -> dict[str, bytes]:
    """Return the conformance files by name."""
    return {path.stem: path.read_bytes() for path in sorted(FOLDER.glob("*.adit"))}


def read_manifest() -> dict[str, dict[str, str]]:
    """Return for each file the expected answer to each question."""
    expected: dict[str, dict[str, str]] = defaultdict(dict)
    for line in MANIFEST.read_text("ascii").splitlines() if MANIFEST.exists() else ():
        name, question, outcome = line.split(maxsplit=2)
        expected[name][question] = outcome
    return dict(expected)


def answer(blob: bytes, question: str) -> str:
    """Return what the decoder makes of a file; tests/conformance/README.md has the notation."""
    topic, _, extent = question.partition(":")
    # The format gives every prefix a picture, even one that `max_bytes` refuses as unfair.
    options: dict[str, Any] = {"partial": True} if extent else {}
    blob = blob[: int(extent)] if extent.isdigit() else blob
    try:
        return _READERS[topic](blob, **options)
    except adit.AditError as error:
        return next(kind.__name__ for kind in type(error).mro() if kind.__name__ in adit.__all__)


def _checksum(*arrays: NDArray[Any]) -> str:
    data = b"".join(array.astype(array.dtype.newbyteorder("<")).tobytes() for array in arrays)
    return hashlib.sha256(data).hexdigest()[:_DIGITS]


def _summary(array: NDArray[Any]) -> str:
    return f"{array.dtype.name} {'x'.join(map(str, array.shape))}"


def _pixels(blob: bytes, **options: Any) -> str:
    picture = adit.decode(blob, **options)
    masks = [np.ma.getmaskarray(picture)] if np.ma.isMaskedArray(picture) else []
    return f"{_summary(picture)} {_checksum(np.ma.getdata(picture), *masks)}"


def _corner(blob: bytes) -> str:
    return _pixels(blob, window=np.s_[-2:, -2:])


def _samples(blob: bytes, **options: Any) -> str:
    samples = adit.decode_samples(blob, index=0, **options)
    x, y = (axis.astype(np.int32) for axis in (samples.x, samples.y))
    return f"{_summary(samples.values)} {_checksum(x, y, samples.values)}"


def _table(blob: bytes, **options: Any) -> str:
    table = adit.decode_table(blob, **options)
    types = ",".join(values.dtype.str[1:] for values in table.columns.values())
    arrays = [_lines(each) if each.dtype.kind in "USO" else each for each in table.columns.values()]
    return f"{types} {len(table)}x{len(arrays)} {_checksum(*arrays)}"


def _original(blob: bytes) -> str:
    data = np.frombuffer(adit.decode_original(blob).read(), np.uint8)
    return f"{_summary(data)} {_checksum(data)}"


def _tolerance(blob: bytes) -> str:
    tolerance = adit.inspect(blob).tolerance
    numbers = [*tolerance[:3], *(tolerance.noise or ())] if tolerance else []
    return f"float64 {len(numbers)} {_checksum(np.array(numbers, float))}"


def _lines(words: NDArray[Any]) -> NDArray[np.uint8]:
    texts = (word.decode("latin-1") if isinstance(word, bytes) else word for word in words)
    return np.frombuffer("".join(f"{text}\n" for text in texts).encode(), np.uint8)


def _metadata(blob: bytes) -> str:
    def as_text(value: Any) -> str:
        return value.hex() if isinstance(value, bytes) else str(value)

    return json.dumps(adit.inspect(blob).metadata, default=as_text, sort_keys=True)


_READERS: dict[str, Any] = {
    "pixels": _pixels,
    "corner": _corner,
    "samples": _samples,
    "table": _table,
    "original": _original,
    "metadata": _metadata,
    "tolerance": _tolerance,
}


def main() -> None:
    """Print each answer that differs from the manifest, and fail if there is one."""
    files, count, wrong = load_files(), 0, 0
    for name, expected in read_manifest().items():
        for question, outcome in expected.items():
            found = answer(files[name], question)
            count, wrong = count + 1, wrong + (found != outcome)
            if found != outcome:
                print(f"{name} {question}: expected {outcome}, found {found}")
    print(f"{count - wrong} of {count} answers are right")
    raise SystemExit(bool(wrong) or not count)
