"""What windows, reductions and previews read of a file, and that they never misread it."""

import io
import os
import zlib

import imageio.v3 as iio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import shared_codec as adit
import skimage_adit
from adit_cli import main
from shared_codec.container import assembly
from shared_codec.container.contents import index_of, read_contents
from shared_codec.container.metadata import INDEX_TAG, join, split
from shared_codec.container.records import write_checked
from tests.pictures import COLOUR, GREY, assert_identical, clip, disc, psnr, terrain
from tests.storages import Counting, Server

HEIGHTS = terrain(2048, 2048)
TILE = np.s_[640:768, 1280:1408]
#: A preview goes on to the end of its checksum's block.
BUFFER = 16384 + 64


@pytest.fixture(scope="module")
def blob():
    return adit.encode(HEIGHTS, tile_size=128)


@pytest.fixture
def server(blob):
    with Server(blob) as server:
        yield server


@pytest.fixture(params=["file", "url"])
def source(request, blob):
    """Yield what to read from, and the list of what that hands out."""
    if request.param == "file":
        yield (file := Counting(blob)), file.counts
    else:
        with Server(blob) as server:
            yield server.url, server.counts


def by_pillow(source, **options):
    if isinstance(source, str):
        import fsspec

        source = fsspec.open(source, cache_type="none").open()
    return np.asarray(Image.open(source).configure(**options))


def by_imageio(source, **options):
    return iio.imread(source, extension=".adit", **options)


READERS = [adit.load, by_pillow, by_imageio, skimage_adit.imread]


def without_index(blob):
    return with_index(blob, None)


def with_index(blob, payload):
    contents = read_contents(blob)
    chunks = split(contents.metadata.payload) | {INDEX_TAG: payload}
    metadata = join({tag: each for tag, each in chunks.items() if each is not None})
    opening = [contents.metadata._replace(payload=metadata)] if metadata else []
    return write_checked(contents.header_bytes, opening + contents.body)


@pytest.mark.parametrize("read", READERS)
def test_a_preview_reads_its_bytes_and_one_buffer(blob, source, read):
    preview = read(source[0], max_bytes=50_000)
    assert_identical(adit.decode(blob[:50_000], partial=True), preview)
    assert sum(source[1]) <= 50_000 + BUFFER


@pytest.mark.parametrize("read", READERS)
def test_a_tile_takes_a_few_small_requests(blob, source, read):
    assert_identical(HEIGHTS[TILE], read(source[0], window=TILE))
    assert sum(source[1]) <= 0.025 * len(blob)
    assert len(source[1]) <= 12


@pytest.mark.parametrize("read", READERS)
def test_a_deep_reduction_comes_from_a_prefix(blob, source, read):
    means = HEIGHTS.reshape(64, 32, 64, 32).mean(axis=(1, 3))
    assert np.sqrt(np.mean((read(source[0], reduce=32) - means) ** 2)) < 0.01 * np.ptp(HEIGHTS)
    assert sum(source[1]) <= 0.05 * len(blob)


@pytest.mark.parametrize(
    "options",
    [
        {"effort": 1},
        {"effort": 1, "progressive": False},
        {"effort": 3, "progressive": False},
        {"max_error": (30, 2)},
        {"nodata": 0},
        {"nodata": 0, "progressive": False},
    ],
    ids=str,
)
def test_a_deep_reduction_is_good_whichever_coder_wrote_the_tiles(options):
    heights = HEIGHTS[:512, :768].copy()
    heights[100:300, 200:330] *= "nodata" not in options
    means = np.ma.masked_equal(heights, 0).reshape(16, 32, 24, 32).mean(axis=(1, 3))
    reduced = adit.decode(adit.encode(heights, tile_size=256, **options), reduce=32)
    assert np.array_equal(reduced == 0, np.ma.getmaskarray(means))
    assert np.sqrt(np.mean((reduced - means) ** 2)) < 0.01 * np.ptp(HEIGHTS)


def test_a_thumbnail_reads_little(blob):
    with Image.open(file := Counting(blob)) as image:
        image.thumbnail((32, 32))
        assert np.abs(image - HEIGHTS.reshape(32, 64, 32, 64).mean(axis=(1, 3))).mean() < 90
    assert sum(file.counts) <= 0.05 * len(blob)


def test_the_command_reads_a_window_and_a_preview_of_a_url(blob, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["decode", server.url, "tile.npy", "--window", "640:768,1280:1408"]) == 0
    assert_identical(HEIGHTS[TILE], np.load("tile.npy"))
    assert sum(server.counts) <= 0.025 * len(blob)
    server.counts.clear()
    assert main(["decode", server.url + "?key=1", "--max-bytes", "50k"]) == 0
    assert psnr(HEIGHTS, iio.imread("x.png"), 9000) > 40
    assert sum(server.counts) <= 51_200 + 2 * BUFFER
    assert main(["info", server.url]) == main(["verify", server.url]) == 0


def test_the_layout_costs_little(monkeypatch):
    heights, assemble = HEIGHTS[:1024, :1536], assembly.Assembly
    indexed = adit.encode(heights, tile_size=256)
    monkeypatch.setattr(assembly, "_MIN_INDEXED_BYTES", 1 << 30)
    monkeypatch.setattr("shared_codec.encoding.files.Assembly", lambda *given: assemble(*given[:2]))
    plain = adit.encode(heights, tile_size=256)
    assert len(indexed) < 1.005 * len(plain)
    scores = [
        [psnr(heights, adit.decode(each, max_bytes=int(size))) for each in (plain, indexed)]
        for size in np.geomspace(0.01, 0.8, 9) * len(plain)
    ]
    assert np.subtract(*np.mean(scores, axis=0)) < 0.5


def test_a_large_picture_has_an_index_without_being_asked():
    heights = np.tile(HEIGHTS, (1, 2))
    file = Counting(large := adit.encode(heights))
    assert_identical(heights[TILE], adit.load(file, window=TILE))
    assert sum(file.counts) < len(large) / 6


SMALL = {
    "tiles": adit.encode(COLOUR, tile_size=64),
    "no index": without_index(adit.encode(COLOUR, tile_size=64)),
    "cut": adit.truncate(adit.encode(COLOUR, tile_size=64), 9000),
    "one part": adit.encode(GREY),
    "bounds": adit.encode(GREY, tile_size=64, max_error=(9, 2)),
    "lossy": adit.encode(COLOUR, tile_size=64, quality=50),
    "masked": adit.encode(np.ma.MaskedArray(GREY, disc(GREY.shape)), tile_size=64),
    "mesh": adit.encode(GREY, density=0.02, effort=1),
}
SPANS = st.tuples(st.integers(0, 127), st.integers(1, 200)).map(lambda at: (at[0], sum(at)))


@pytest.mark.parametrize("name", SMALL)
@given(SPANS, SPANS, st.sampled_from([1, 2, 16, 128]))
def test_a_window_is_that_of_the_whole_picture(name, rows, columns, reduce):
    options = {"reduce": reduce, "resample": "nearest"}
    whole = adit.decode(SMALL[name], **options)
    expected = whole[
        tuple(slice(start // reduce, -(-end // reduce)) for start, end in (rows, columns))
    ]
    window = adit.decode(SMALL[name], window=(rows, columns), **options)
    assert_identical(expected, window)
    assert np.array_equal(np.ma.getmaskarray(expected), np.ma.getmaskarray(window))


@pytest.mark.parametrize("options", [{}, {"effort": 1, "progressive": False}, {"tile_size": 64}])
@pytest.mark.parametrize("reduce", [2, 8, 32, 256])
def test_labels_are_reduced_without_averaging(options, reduce):
    labels = (HEIGHTS[:300, :333] // 500 * 7).astype(np.int32)
    reduced = adit.decode(adit.encode(labels, **options), reduce=reduce, resample="nearest")
    assert_identical(labels[::reduce, ::reduce], reduced)


def test_one_frame_reads_its_group_alone():
    frames = clip(70)
    file = Counting(stack := adit.encode(frames, tile_size=128))
    assert_identical(frames[40], adit.load(file, index=40))
    assert sum(file.counts) < 0.4 * len(stack)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": (0, 0, 9, 9)}, "top, bottom"),
        ({"window": np.s_[::2, :]}, "without a step"),
        ({"window": ((500, 600), (0, 9))}, "holds no pixel"),
        ({"reduce": 12}, "power of two"),
        ({"resample": "cubic"}, "nearest"),
    ],
)
def test_a_bad_request_names_the_way_out(options, message):
    with pytest.raises(ValueError, match=message):
        adit.decode(SMALL["tiles"], **options)


def test_a_window_is_not_refused_for_the_size_of_the_picture(blob):
    assert_identical(HEIGHTS[TILE], adit.decode(blob, window=TILE, max_pixels=128 * 128))


def test_a_pipe_and_a_file_within_another_are_read(blob):
    (inside := io.BytesIO(b"before" + blob)).seek(6)
    assert_identical(HEIGHTS[TILE], adit.load(inside, window=TILE))
    reading, writing = os.pipe()
    os.write(writing, SMALL["tiles"])
    os.close(writing)
    with open(reading, "rb") as pipe:
        assert_identical(COLOUR[70:90, :9], adit.load(pipe, window=np.s_[70:90, :9]))


def test_any_file_system_of_fsspec_serves(blob):
    import fsspec

    fsspec.filesystem("memory").pipe("/heights.adit", blob)
    assert_identical(HEIGHTS[TILE], skimage_adit.imread("memory://heights.adit", window=TILE))


def test_a_server_that_ignores_ranges_sends_the_file_once(blob, server):
    server.takes_ranges = False
    with adit.open(server.url) as heights:
        assert_identical(HEIGHTS[TILE], heights[TILE])
        assert_identical(HEIGHTS[:9, :9], heights[:9, :9])
    assert server.counts == [len(blob)]


def test_a_missing_url_is_a_missing_file(server):
    with pytest.raises(FileNotFoundError, match="other"):
        adit.load(server.url.replace("x.adit", "other.adit"))


@pytest.mark.parametrize(
    "options", [{}, {"window": TILE}, {"max_bytes": 90_000}, {"partial": True}]
)
def test_a_dropped_connection_is_an_error_that_passes(server, options):
    with adit.open(server.url) as file:
        server.drops = True
        with pytest.raises(ConnectionError, match="try again"):
            adit.load(file, **options)
        server.drops = False
        assert_identical(adit.decode(server.data, **options), adit.load(file, **options))


@pytest.mark.parametrize("has_index", [True, False])
@pytest.mark.parametrize("kind", ["path", "file", "url"])
def test_a_file_that_changes_is_an_error(tmp_path, kind, has_index):
    old, new = (adit.encode(HEIGHTS[top:][:256, :512], tile_size=128) for top in (0, 1))
    old, new = (old, new) if has_index else (without_index(old), without_index(new))
    (path := tmp_path / "x.adit").write_bytes(old)
    with Server(old) as server, path.open("rb", buffering=0) as file:
        heights = adit.open({"path": path, "file": file, "url": server.url}[kind])
        path.write_bytes(new)
        server.data = new
        with pytest.raises(adit.DamagedError, match="changed"):
            heights[128:, 384:]


def refusals_of_tiles(blob):
    """Return the errors of the tiles that are refused. The others must be right."""
    errors = []
    for top, left in np.ndindex(2, 3):
        window = np.s_[64 * top : 64 * top + 64, 64 * left : 64 * left + 64]
        try:
            assert_identical(COLOUR[window], adit.decode(blob, window=window))
        except adit.AditError as error:
            errors.append(error)
    return errors


def test_damage_is_found_in_the_tiles_that_it_hits():
    damaged = bytearray(SMALL["tiles"])
    damaged[-9] ^= 1
    (error,) = refusals_of_tiles(damaged)
    assert isinstance(error, adit.DamagedError)
    assert "checksum" in str(error)


def test_a_cut_file_with_an_index_is_reported_as_cut():
    assert set(map(type, refusals_of_tiles(SMALL["tiles"][:-500]))) == {adit.TruncatedError}


def test_an_index_that_an_earlier_release_has_left_void_is_not_used():
    contents = read_contents(SMALL["tiles"], max_bytes=9000)
    kept = write_checked(contents.header_bytes, [contents.metadata, *contents.body])
    assert index_of(read_contents(kept).metadata)
    adit.verify(kept)
    assert_identical(adit.decode(kept)[:64, 64:], adit.decode(kept, window=np.s_[:64, 64:]))


def test_every_false_index_is_damage_and_gives_no_wrong_pixel():
    payload = split(read_contents(SMALL["bounds"]).metadata.payload)[INDEX_TAG]
    right, refused = adit.decode(SMALL["bounds"]), 0
    for place in range(len(payload)):
        false = bytearray(payload)
        false[place] ^= 1 << zlib.crc32(payload[:place]) % 8
        changed = with_index(SMALL["bounds"], bytes(false))
        with pytest.raises(adit.DamagedError):
            adit.verify(changed)
        try:
            assert_identical(right[64:, 64:], adit.decode(changed, window=np.s_[64:, 64:]))
        except adit.DamagedError:
            refused += 1
        assert_identical(right, adit.decode(changed, partial=True))
    assert refused > len(payload) / 2


@pytest.mark.parametrize("form", [str, io.BytesIO, "url"])
def test_every_reader_takes_a_path_a_file_or_a_url(form, tmp_path):
    blob = adit.encode(HEIGHTS[:100, :100], density=0.1)
    (path := tmp_path / "a.adit").write_bytes(blob)

    def source():
        return path.as_uri() if form == "url" else form(path if form is str else blob)

    adit.verify(source())
    assert adit.inspect(source()).size == len(blob)
    assert adit.truncate(source(), 500) == adit.truncate(blob, 500)
    found, expected = (adit.decode_samples(each, max_bytes=500) for each in (source(), blob))
    assert np.array_equal(found.values, expected.values)
