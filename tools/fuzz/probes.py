"""The ways in which the fuzzer reads a file, and what it asks of their results."""

import contextlib
import io
import itertools
import math
import random
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

import shared_codec as adit
from pillow_adit.plugin import AditImageFile
from shared_codec.container.contents import read_contents
from shared_codec.container.fields import FieldReader
from shared_codec.container.header import Header, Section, Source, read_header
from shared_codec.container.metadata import picture_properties
from shared_codec.decoding.request import check_request

#: No header is longer, so that a smaller ``max_bytes`` is the caller's fault.
LONGEST_HEADER = 96
_MOST_FRAMES, _STRETCH = 20, 1 << 18


class Probe(NamedTuple):
    """The name of one of `READERS`, and its options."""

    reader: str
    options: dict[str, Any]

    def run(self, blob: bytes) -> bool:
        """Tell whether the file was read. Any exception or warning from here is a finding."""
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)
            try:
                READERS[self.reader](blob, **self.options)
            except (adit.AditError, adit.NoPreviewError, Image.DecompressionBombError):
                return False
        return True

    def result_bytes(self, blob: bytes) -> int:
        """Return the size of the picture that this decodes, before it is reduced or cropped."""
        header = _header_of(blob)
        if header is None or math.prod(header.shape) > 4 * self.options.get("max_pixels", 0):
            return 0
        # Samples have two coordinates, and a masked array has its mask.
        extra = 16 if self.reader == "decode_samples" else header.source == Source.MASKED_ARRAY
        return math.prod(header.shape) * (header.dtype.itemsize + extra)


def choose(blob: bytes, max_pixels: int, chance: random.Random) -> Probe:
    """Return a probe whose options suit the file's header, so that no ValueError is deserved."""
    header = _header_of(blob)
    is_table = header is not None and header.holds(Section.TABLE)
    has_original = header is not None and header.holds(Section.ORIGINAL)
    weights = [50, 15 * (not is_table), 10, 15, 10, 4, 2, 4, 400 * is_table, 400 * has_original]
    reader = chance.choices(list(READERS), weights)[0]
    size = max(chance.randint(0, len(blob) * 9 // 8), LONGEST_HEADER)
    if reader in ("inspect", "describe", "truncate"):
        own = {"inspect": {"partial": chance.random() < 0.5}, "truncate": {"max_bytes": size}}
        return Probe(reader, own.get(reader, {}))
    options: dict[str, Any] = {"max_pixels": max_pixels, "threads": 1}
    if reader == "decode_original":
        return Probe(reader, options)
    if reader == "decode_table":
        return Probe(
            reader,
            options | {"column": chance.choice([None, 0, -1]), "has_box": chance.random() < 0.3},
        )
    index = chance.randrange(header.frames) if header else 0
    variations = {"partial": True, "max_bytes": size, "index": index}
    if reader != "decode_samples":
        variations |= {"fill": not _has_labels(blob), "reduce": chance.choice([2, 4, 8, 32, 1024])}
        variations |= {"resample": "nearest", "window": _window(header, chance)}
    options |= {name: value for name, value in variations.items() if chance.random() < 0.25}
    if reader == "decode_samples":
        options["index"] = index
    elif reader == "lazy":
        options = {name: options[name] for name in adit.OPEN_OPTIONS if name in options}
        options["corner"] = chance.choice([0, -1])
    elif header and (header.source == Source.SAMPLES or header.has_meshes):
        is_too_large = header.height * header.width > max_pixels
        if is_too_large or chance.random() < 0.1:
            options |= {"shape": [chance.randint(1, 40), chance.randint(1, 40)], "reduce": 1}
    return Probe(reader, options)


def _window(header: Header | None, chance: random.Random) -> list[list[int]]:
    starts = map(chance.randrange, (header.height, header.width) if header else (1, 1))
    return [[start, start + chance.randint(1, 80)] for start in starts]


def _header_of(blob: bytes) -> Header | None:
    with contextlib.suppress(adit.AditError):
        return read_header(FieldReader(blob))
    return None


def _has_labels(blob: bytes) -> bool:
    with contextlib.suppress(adit.AditError):
        return adit.pictures.has_labels(
            picture_properties(read_contents(blob, partial=True).metadata)
        )
    return False


def _require(holds: Any, claim: str) -> None:
    if not holds:
        raise AssertionError(f"it is not so that {claim}")


def _decode(blob: bytes, **options: Any) -> None:
    picture, header = adit.decode(blob, **options), _header_of(blob)
    assert header is not None
    header = header.of_one_frame() if "index" in options else header
    height, width = check_request(options).size(header)
    shape = header._replace(height=height, width=width).shape
    # Axes of frames that the metadata unfolds leave the size as it is.
    is_right = picture.size == math.prod(shape) and (
        picture.ndim > len(shape) or picture.shape == shape
    )
    _require(is_right and picture.dtype == header.dtype, "the header gives the form")


def _lazy(blob: bytes, corner: int, **options: Any) -> None:
    with adit.open(blob, **options) as array:
        _require(np.ndim(array[(corner,) * array.ndim]) == 0, "integers pick one value")


def _decode_samples(blob: bytes, **options: Any) -> None:
    samples = adit.decode_samples(blob, **options)
    for start in range(0, len(samples), _STRETCH):  # The check must not take the memory.
        x, y = (axis[start : start + _STRETCH + 1] for axis in (samples.x, samples.y))
        _require((np.diff(y * adit.MAX_SIDE + x) > 0).all(), "they are distinct and in order")
        adit.Samples(x, y, samples.values[start : start + _STRETCH + 1], samples.shape)


def _decode_table(blob: bytes, column: int | None, has_box: bool, **options: Any) -> None:
    about = adit.describe_table(blob)
    columns = list(about.dtypes) if column is None else [list(about.dtypes)[column]]
    box = (0, 0, 5e5 + 9, 3) if has_box and about.axes else None
    table = adit.decode_table(blob, columns=columns, box=box, **options)
    _require(
        len(table) <= about.rows if box else len(table) == about.rows, "the outline gives the rows"
    )
    _require(all(table[name].dtype == about.dtypes[name] for name in columns), "and the types")


def _iter_frames(blob: bytes, index: int = 0, **options: Any) -> None:
    list(itertools.islice(adit.iter_frames(blob, index, **options), _MOST_FRAMES))


def _open(blob: bytes, **options: Any) -> None:
    if not adit.is_adit(blob):
        raise adit.NotAditError("Pillow would not ask the plugin")
    # Pillow turns some exceptions into UnidentifiedImageError, which is a finding too.
    with Image.open(io.BytesIO(blob), formats=[AditImageFile.format]) as image:
        assert isinstance(image, AditImageFile)
        size = image.configure(**options).size
        image.load()
        _require(image.im.size == size, "the pixels have the size of the image")


def _truncate(blob: bytes, max_bytes: int) -> None:
    try:
        shorter = adit.truncate(blob, max_bytes)
    except ValueError:
        _require(max_bytes < len(blob), "max_bytes is too small")
        return
    _require(len(shorter) <= max_bytes, "a truncated file fits")


READERS: dict[str, Callable[..., object]] = {
    "decode": _decode,
    "decode_samples": _decode_samples,
    "iter_frames": _iter_frames,
    "open": _open,
    "lazy": _lazy,
    "inspect": adit.inspect,
    "describe": adit.describe,
    "truncate": _truncate,
    "decode_table": _decode_table,
    "decode_original": adit.decode_original,
}
