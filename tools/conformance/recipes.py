"""Small synthetic files that together use every record, coder, mode and metadata chunk.

They become the conformance files, and those are the fuzzer's starting points.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from shared_codec.coders import grid as grid_coder
from shared_codec.coders import pyramid, sparse
from shared_codec.container.assembly import Singly, assemble, plain
from shared_codec.container.contents import read_contents
from shared_codec.container.fields import varint
from shared_codec.container.header import TILE_UNIT, Header
from shared_codec.container.records import Kind, write_checked
from shared_codec.encoding.files import encode_groups
from shared_codec.encoding.preparation.job import job_for
from shared_codec.options import check_options
from shared_codec.values.mapping import OrdinalLattice, RealLattice, ValueMap, write_map

Array = NDArray[Any]
Files = Iterator[tuple[str, bytes]]


def waves(*shape: int, noise: float = 0.004, seed: int = 0) -> Array:
    """Return floats from 0 to 1 that vary slowly along every axis."""
    random = np.random.default_rng(seed)
    total = sum(np.sin(axis * random.uniform(0.08, 0.3) + seed) for axis in np.indices(shape))
    total = np.round(total, 9)  # Systems differ in the last digit of a sine.
    return np.clip(0.5 + total / (2.2 * len(shape)) + random.normal(0, noise, shape), 0, 1)


def picture(*shape: int, noise: float = 0.004, seed: int = 0) -> Array:
    """Return `waves` as 8-bit values."""
    return np.rint(255 * waves(*shape, noise=noise, seed=seed)).astype(np.uint8)


def disc(height: int, width: int, radius: float = 0.3) -> Array:
    """Return a mask that is true around the centre."""
    rows, columns = np.indices((height, width))
    return np.hypot(rows / height - 0.5, columns / width - 0.5) < radius


def scatter(*shape: int, share: float) -> Array:
    """Return a mask that is true at random places."""
    return np.random.default_rng(1).random(shape) < share


def clip(frames: int, height: int, width: int) -> Array:
    """Return a texture that drifts from frame to frame."""
    scene = picture(height + frames, width + 2 * frames, noise=0.03)
    return np.stack([scene[step:, 2 * step :][:height, :width] for step in range(frames)])


def text(colours: Array) -> Array:
    """Return a page of a few repeated glyphs in these colours."""
    random = np.random.default_rng(2)
    glyphs = random.integers(len(colours), size=(4, 6, 5)) * (random.random((4, 6, 5)) < 0.5)
    return colours[np.block([[glyphs[random.integers(4)] for _ in range(9)] for _ in range(7)])]


def samples(values: Array, canvas: tuple[int, int] | None = None) -> adit.Samples:
    """Return some pixels of a picture, spread over a canvas that may be larger."""
    height, width = values.shape[:2]
    y, x = np.nonzero(scatter(height, width, share=0.12))
    canvas = canvas or (height, width)
    return adit.Samples(x * (canvas[1] // width), y * (canvas[0] // height), values[y, x], canvas)


def _pyramids() -> Files:
    grey, colour = picture(40, 36), picture(33, 34, 3)
    yield "pyramid-grey", adit.encode(grey)
    yield "pyramid-colour", adit.encode(colour)
    yield "pyramid-lossy", adit.encode(colour, max_bytes=300, method="raster")
    yield "pyramid-streams", adit.encode(picture(256, 260), max_bytes=900, method="raster")
    yield "pyramid-motion", adit.encode(clip(4, 32, 40), max_bytes=700, method="raster")
    bands = np.dstack([picture(32, 32, seed=seed) for seed in range(5)])
    yield "pyramid-channels", adit.encode(bands, channel_axis=-1, psnr=36, method="raster")
    yield "pyramid-no-levels", adit.encode(picture(5, 90), max_bytes=120, method="raster")
    yield "pyramid-levels", adit.encode(picture(260, 257, 3), max_bytes=700, method="raster")
    yield "pyramid-frames", _of_one_part(Kind.PYRAMID, _pyramid_of(clip(2, 16, 20)), (2, 16, 20))
    yield "pyramid-holes", adit.encode(grey * ~disc(40, 36), nodata=0, psnr=40, method="raster")
    yield "pyramid-16-bit", adit.encode((waves(32, 33, noise=1e-4) * 9000 - 4000).astype(">i2"))


def _pyramid_of(frames: Array) -> bytes:
    """Return an exact pyramid without motion, which the encoder would not choose at this size."""
    return pyramid.encode_frames(
        map(pyramid.transformed, frames[:, np.newaxis].astype(np.int32)), [0] * len(frames)
    ).payload


def _of_one_part(kind: Kind, payload: bytes, shape: tuple[int, int, int]) -> bytes:
    frames, height, width = shape
    method = "grid" if kind == Kind.GRID else "raster"
    header = Header(height, width, 1, frames, np.dtype(np.uint8), is_stack=True, method=method)
    return assemble(header, b"", [[plain(kind, payload, 0)]])


def _intervals() -> Files:
    grey, colour = picture(24, 28), picture(16, 20, 3)
    yield "interval-bare", adit.encode(grey, progressive=False)
    yield "interval-colour", adit.encode(colour, progressive=False, max_error=1)
    yield "interval-wide", adit.encode(colour, progressive=False, effort=3)
    yield "interval-wide-prior", adit.encode(picture(32, 32, 4), psnr=30, max_error=2, effort=3)
    yield "interval-wide-motion", adit.encode(clip(2, 24, 32), max_error=3, effort=3)
    yield "interval-nested", adit.encode(grey, progressive=False, max_error=(6, 2, 0))
    yield "interval-prior", adit.encode(picture(32, 32, 3), psnr=32, max_error=(3, 1))
    yield "interval-side", adit.encode(picture(48, 48, noise=0.02), max_error=(24, 8, 0))
    yield "interval-hashed", adit.encode(text(np.arange(0, 250, 9, dtype=np.uint8)))
    yield "interval-motion", adit.encode(clip(3, 24, 32), progressive=False, max_error=2)
    yield "interval-one-pixel", adit.encode(np.full((1, 1, 40), 7, np.uint8), channel_axis=-1)
    yield "region", adit.encode(picture(32, 32), psnr=30, roi=disc(32, 32), method="raster")
    corner = np.pad(np.ones((4, 5), bool), ((0, 8), (9, 0)))
    yield "region-corrected", adit.encode(waves(12, 14), max_error=0.01, roi=corner)


def _holes() -> Files:
    grey, colour, hole = picture(24, 28), picture(16, 20, 3), disc(24, 28)
    reals = np.where(hole, np.nan, grey / 4).astype(np.float32)
    reals[0, :3] = np.inf, -np.inf, np.inf
    yield "holes-nodata", adit.encode(np.where(hole, -9999, grey.astype("i2")), nodata=-9999)
    yield "holes-nodata-lossy", adit.encode(grey * ~hole, nodata=0, max_error=3)
    yield "holes-nan", adit.encode(reals)
    yield "holes-masked", adit.encode(np.ma.MaskedArray(grey, hole, fill_value=9))
    by_channel = np.dstack([disc(16, 20, radius) for radius in (0.1, 0.2, 0.4)])
    yield "holes-by-channel", adit.encode(np.ma.MaskedArray(colour, by_channel))
    by_frame = np.ma.MaskedArray(clip(3, 12, 16), scatter(3, 12, 16, share=0.1))
    yield "holes-by-frame", adit.encode(by_frame)
    ragged = np.ma.MaskedArray(picture(2, 8, 9, 2), scatter(2, 8, 9, 2, share=0.2))
    yield "holes-by-frame-and-channel", adit.encode(ragged)
    yield "holes-rectangle", adit.encode(np.pad(grey[:9, :8] | 1, 3), nodata=0)
    yield "holes-stored", adit.encode(np.ma.MaskedArray(_noise(3, 4), np.eye(3, 4)))
    yield "holes-only", adit.encode(np.full((9, 7), np.nan))
    depth = (waves(40, 48) * 4000 + 500).astype(np.uint16) * scatter(40, 48, share=0.08)
    yield "sparse", adit.encode(depth, nodata=0, progressive=False)
    yield "sparse-bounded", adit.encode(depth, nodata=0, max_error=(20, 0))
    yield "sparse-uncorrected", _sparse_uncorrected(depth)
    scan = (waves(76, 96, noise=0.03) * 60000 + 500).astype(np.uint16) * scatter(76, 96, share=0.38)
    previewed = adit.encode(scan, nodata=0, max_error=(1, 0))
    yield "sparse-previewed", previewed
    for name, layer in zip(("holes", "sparse"), adit.inspect(previewed).layers, strict=False):
        yield f"{name}-awaited", adit.truncate(previewed, layer.end + 60)
    coloured = picture(32, 32, 3) * scatter(32, 32, 1, share=0.1)
    yield "sparse-colour", adit.encode(coloured, nodata=0)
    layers = (waves(2, 24, 28) * 900 + 9).astype(np.uint16) * scatter(2, 24, 28, share=0.08)
    yield "sparse-stack", adit.encode(layers, nodata=0)
    yield "bilevel-wide", adit.encode(np.pad(disc(24, 300, 0.45), 9, constant_values=True))
    yield "bilevel-palette", adit.encode(text(np.array([[255, 250, 240], [9, 9, 80]], np.uint8)))
    yield "bilevel", adit.encode(disc(40, 56) ^ scatter(40, 56, share=0.02))
    yield "bilevel-stack", adit.encode(np.stack([disc(20, 24, 0.1 * n) for n in (2, 3, 4)]))


def _sparse_uncorrected(depth: Array) -> bytes:
    """Return a file whose samples are predicted by their neighbours' mean alone."""
    contents = read_contents(adit.encode(depth, nodata=0, progressive=False))
    holes, layer = contents.body
    positions = np.flatnonzero(depth)
    codes = depth.reshape(-1, 1)[positions].astype(np.int32)
    settings = sparse.Settings(int(codes.max()), 0, 2, 0, 3, corrected=0)
    stream = sparse._encode_samples(positions, depth.shape[1], codes, settings)
    records = [holes, layer._replace(payload=varint(*settings) + stream)]
    return write_checked(contents.header_bytes, records)


def _noise(*shape: int) -> Array:
    return np.random.default_rng(3).integers(1 << 63, size=shape, dtype=np.uint64)


def _values() -> Files:
    random, grey = np.random.default_rng(3), picture(20, 24)
    yield "stored", adit.encode(_noise(5, 6))
    yield "stored-bits", adit.encode(scatter(3, 5, share=0.5))
    yield "correction-float64", adit.encode(waves(12, 14))
    yield "correction-float32", adit.encode(waves(16, 18).astype(np.float32) - np.float32(0.5))
    yield "correction-int64", adit.encode((waves(12, 14) * 2.0**44 - 2.0**43).astype(np.int64))
    yield "values-ordinal", adit.encode(grey.astype(np.int32) * 1000 - 70_000)
    yield "values-real", adit.encode(grey / 100)
    yield "values-real-lossy", adit.encode(waves(20, 24), max_error=0.01)
    yield "values-float16", adit.encode(waves(20, 24).astype(np.float16))
    yield "values-palette", adit.encode(text(random.integers(256, size=(6, 3), dtype=np.uint8)))
    single, table = np.dtype(np.float32), np.arange(256, dtype=np.uint64) ** 2
    in_float32 = RealLattice(-5, 0.1, 3, 0.5, in_float32=True)
    yield "values-float32", _mapped(grey, ValueMap(single, 255, in_float32))
    yield "values-real-table", _mapped(grey, ValueMap(single, 255, RealLattice(3, 0.25), table))
    yield "values-table", _mapped(grey, ValueMap(np.dtype("u4"), 255, OrdinalLattice(9, 2), table))
    for dtype in ("i1", ">u2", ">f8"):
        name = np.dtype(dtype).name + "-big-endian" * dtype.startswith(">")
        yield f"dtype-{name}", adit.encode((grey[:8, :9] // 2).astype(dtype))
    yield "channels-between", adit.encode(picture(3, 2, 9, 10), channel_axis=1)
    yield "channels-first", adit.encode(np.moveaxis(picture(9, 10, 2), -1, 0), channel_axis=0)


def _mapped(codes: Array, value_map: ValueMap) -> bytes:
    """Return a file with a map of our choice, which the encoder finds worthwhile in larger ones."""
    contents = read_contents(adit.encode(codes, progressive=False))
    layers = [plain(Kind.VALUES, write_map(value_map))]
    layers.append(plain(Kind.INTERVAL, contents.body[-1].payload, 0))
    assert [record.kind for record in contents.body] == [Kind.INTERVAL]
    return assemble(contents.header._replace(dtype=value_map.dtype), b"", [layers])


_SMALL_MESH: dict[str, Any] = {"method": "mesh", "max_bytes": 90, "effort": 1}


def _points() -> Files:
    grey, colour = picture(32, 36), picture(24, 28, 3)
    for method in ("tree", "mesh"):
        encode = _with_method(method)
        yield f"{method}-density", encode(grey, density=0.08)
        yield f"{method}-colour", encode(colour, density=0.08)
        yield f"{method}-bounded", encode(picture(20, 24), max_error=(8, 0))
        yield f"{method}-lossy", encode(colour, max_bytes=160)
        yield f"{method}-holes", encode(np.ma.MaskedArray(grey, disc(32, 36)), density=0.08)
        yield f"{method}-stack", encode(clip(2, 16, 20), density=0.1)
        yield f"samples-{method}", encode(samples(grey))
        yield f"samples-{method}-colour", encode(samples(colour))
        yield f"samples-{method}-real", encode(samples(waves(20, 24)), max_error=(0.01, 0))
        yield f"samples-{method}-vast", encode(samples(grey, (adit.MAX_SIDE, adit.MAX_SIDE)))
        yield f"samples-{method}-wide", encode(samples(_noise(12, 14)))
        yield f"samples-{method}-bands", encode(samples((waves(12, 14, 6) * 6e4).astype("u2")))
    yield "mesh-rotated", adit.encode(np.dstack([grey, grey // 2, grey // 3]), **_SMALL_MESH)
    yield "mesh-pitch", adit.encode(picture(200, 240), **_SMALL_MESH)
    yield "samples-one", adit.encode(adit.Samples([2], [1], [True], (3, 4)))
    odd = [1.5, np.nan, -np.inf, 4.0]
    yield "samples-not-finite", adit.encode(adit.Samples([0, 5, 1, 6], [0, 1, 4, 5], odd, (7, 8)))
    yield "samples-layered", adit.encode(samples(picture(96, 96)), method="mesh")
    yield "samples-flat", adit.encode(samples(grey), method="mesh", progressive=False)
    yield "samples-in-line", adit.encode(adit.Samples([0, 2, 4], [1, 2, 3], [5, 9, 2], (6, 6)))
    grid = _with_method("grid")
    yield "grid-grey", grid(grey, max_bytes=150)
    yield "grid-colour", grid(colour, max_bytes=200)
    yield "grid-bounded", grid(picture(16, 20), max_error=2)
    exact = grid_coder.encode(picture(2, 9, 11, 1).astype(np.int32), squared_error=0)
    yield "grid-exact", _of_one_part(Kind.GRID, exact, (2, 9, 11))
    yield "grid-still-volume", grid(np.stack([picture(16, 20, noise=0.1)] * 5), max_bytes=300)
    yield "grid-volume", grid(picture(6, 16, 20), max_bytes=250)


def _with_method(method: str) -> Callable[..., bytes]:
    return lambda data, **options: adit.encode(data, method=method, **options)


def _parts() -> Files:
    yield "parts-tiles", _tiled(picture(12, 150))
    yield "parts-tiles-bounded", _tiled(picture(70, 66), max_error=(12, 4))
    yield "parts-tiles-lossy", _tiled(picture(100, 110), psnr=34, method="raster")
    yield "parts-groups", adit.encode(picture(20, 8, 9))
    frames = [picture(12, 14, seed=seed) for seed in range(3)]
    own = [[plain(*_body(frame))] for frame in frames]
    header = Header(12, 14, 1, len(frames), frames[0].dtype, is_stack=True)
    yield "parts-singly", assemble(header, b"", [Singly(own)])


def _body(frame: Array) -> tuple[Kind, bytes, float]:
    (record,) = read_contents(adit.encode(frame, progressive=False)).body
    return record.kind, record.payload, 0


def _tiled(array: Array, **given: Any) -> bytes:
    """Return a file with the smallest tiles; the encoder's own have millions of pixels."""
    job = job_for(array, check_options(given))
    job = replace(job, header=job.header._replace(tile_height=TILE_UNIT, tile_width=TILE_UNIT))
    return job.assemble(encode_groups(job, range(1)))


def _metadata() -> Files:
    indices = picture(6, 7) // 64
    still = {"mode": "P", "palette": ("RGB", bytes(range(12))), "transparency": b"\0\x80"}
    still |= {"icc_profile": b"profile", "exif": b"Exif\0\0", "xmp": b"<x/>", "dpi": (72, 96.5)}
    yield "metadata-still", adit.encode(indices, metadata=still)
    yield "metadata-key", adit.encode(picture(4, 5, 3), metadata={"transparency": (1, 2, 300)})
    timing = {"duration": 40, "loop": 3, "transparency": 2}
    yield "metadata-timing", adit.encode(np.stack([indices] * 2), metadata=timing)
    columns = {key: (value, None) for key, value in still.items()}
    by_frame = {"duration": (40, 12.5), "per_frame": columns}
    yield "metadata-by-frame", adit.encode(np.stack([indices] * 2), metadata=by_frame)
    place = {"origin": (Decimal("-12.5"), Decimal(4000)), "scale": (Decimal("0.01"), Decimal(2))}
    place_and_names = place | {"channel_names": ("depth", "h\u00f6he")}
    yield "metadata-place", adit.encode(samples(picture(9, 9, 2)), metadata=place_and_names)


#: These are also kept as `truncate` cuts them.
_TRUNCATED = (
    *("pyramid-colour", "interval-nested", "sparse", "bilevel", "stored", "correction-float64"),
    *("samples-tree", "samples-mesh", "grid-colour", "parts-tiles", "parts-groups"),
)


def files() -> dict[str, bytes]:
    """Return all files by name."""
    families = (_pyramids, _intervals, _holes, _values, _points, _parts, _metadata)
    made = {name: blob for family in families for name, blob in family()}
    for name in _TRUNCATED:
        made[f"truncated-{name}"] = adit.truncate(made[name], len(made[name]) * 2 // 3)
    return made
