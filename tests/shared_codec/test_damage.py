import contextlib
import io
import tracemalloc

import numpy as np
import pytest
from PIL import Image

import pillow_adit  # noqa: F401
import shared_codec as adit
from shared_codec.coders.tree.header import WORK_PER_BIT
from shared_codec.container.contents import read_contents
from shared_codec.container.fields import varint
from shared_codec.container.limits import MAX_CHANNELS, PIXELS_PER_PLANE
from shared_codec.container.records import FIRST_BLOCK_BYTES, Kind, Record
from shared_codec.options import MAX_BOUNDS
from tests.pictures import GREY, assert_identical, disc, largest_error, smooth
from tests.processes import run_python
from tools.conformance.answers import FOLDER, load_files
from tools.conformance.faulty import crafted

FILES = load_files()
#: Between them they have every kind of record.
OF_EACH_CODER = [
    *("pyramid-colour", "pyramid-motion", "interval-nested", "region", "sparse", "bilevel"),
    *("stored", "correction-float32", "samples-tree", "samples-layered", "grid-colour"),
    *("parts-tiles-bounded", "metadata-still", "fast-bounded", "repeats-grey", "low_bits-float32"),
    *(
        "contour_holes",
        "contour_bilevel",
        "preview-table",
        "as_channels",
        "vector-colour",
        "deltas",
        "channel_values",
    ),
]
HUGE = [name for name in FILES if name.startswith("huge")]
CHECKSUM_BYTES = 4


def flipped(blob, place, bit):
    return blob[:place] + bytes([blob[place] ^ 1 << bit]) + blob[place + 1 :]


def test_these_files_have_every_kind_of_record():
    files = [read_contents(FILES[name]) for name in OF_EACH_CODER]
    records = [record for file in files for record in (file.metadata, *file.body) if record]
    assert {record.kind for record in records} == set(Kind) - {Kind.EXTENDED}


@pytest.mark.parametrize("name", OF_EACH_CODER)
def test_every_flipped_bit_is_reported(name):
    blob = FILES[name]
    for place, bit in np.ndindex(len(blob), 8):
        for read in (adit.decode, adit.verify):
            with pytest.raises(adit.AditError):
                read(flipped(blob, place, bit))


@pytest.mark.parametrize("name", OF_EACH_CODER)
def test_every_cut_is_reported_and_partial_reads_to_the_last_byte(name):
    blob = FILES[name]
    header_size = len(read_contents(blob).header_bytes)
    for size in range(1, len(blob)):
        for read in (adit.decode, adit.verify):
            with pytest.raises(adit.TruncatedError):
                read(blob[:size])
        if size < header_size:
            with pytest.raises(adit.TruncatedError, match="inside its header"):
                adit.decode(blob[:size], partial=True)
        elif size < header_size + 40 or size % 7 == 0:
            found = adit.decode(blob[:size], partial=True)
            with contextlib.suppress(adit.NoPreviewError):
                assert_identical(adit.decode(blob, max_bytes=size), found)


def blocks_of(blob):
    """Yield for each checked block where the one before ends, and the range of its own bytes."""
    contents = read_contents(blob)
    intact = 0
    for record in filter(None, (contents.metadata, *contents.body)):
        first, second = record.payload[:FIRST_BLOCK_BYTES], record.payload[FIRST_BLOCK_BYTES:]
        assert len(second) <= 2 * FIRST_BLOCK_BYTES
        middle = record.end - (len(second) + CHECKSUM_BYTES if second else 0)
        yield intact, range(middle - len(first) - CHECKSUM_BYTES, middle)
        yield middle, range(middle, record.end)
        intact = record.end


@pytest.mark.parametrize("name", OF_EACH_CODER)
def test_partial_returns_what_precedes_a_flipped_bit(name):
    blob = FILES[name]
    for intact, block in blocks_of(blob):
        expected = adit.decode(blob[:intact], partial=True) if intact else None
        for place in block[::7]:
            damaged = flipped(blob, place, place % 8)
            if intact:
                assert_identical(expected, adit.decode(damaged, partial=True))
            else:
                with pytest.raises(adit.DamagedError, match="nothing intact"):
                    adit.decode(damaged, partial=True)


@pytest.mark.parametrize("name", HUGE)
def test_a_huge_claim_is_refused(name):
    assert len(FILES[name]) < 100
    with pytest.raises(adit.AditError):
        adit.decode(FILES[name])
    if name != "huge-planes":  # Any one of its frames is within the limit.
        with pytest.raises(adit.AditError):
            adit.decode_samples(FILES[name], index=0)
    with pytest.raises((adit.AditError, Image.DecompressionBombError)):
        Image.open(io.BytesIO(FILES[name])).load()


def test_refusing_a_huge_claim_does_not_import_numba():
    program = f"""
import pathlib, sys, shared_codec as adit
for path in pathlib.Path({str(FOLDER)!r}).glob("huge-*"):
    for read in (adit.decode, adit.decode_samples):
        try:
            read(path.read_bytes())
        except (adit.AditError, ValueError):
            print("numba" in sys.modules)
"""
    assert run_python("-c", program).split() == ["False"] * 2 * len(HUGE)


def test_small_planes_count_against_max_pixels():
    frames = MAX_CHANNELS + 1
    blob = crafted(
        [Record(Kind.PARTS, b"", complete=False)], frames=frames, is_stack=True, has_parts=True
    )
    with pytest.raises(adit.TooLargeError, match="small planes"):
        adit.decode(blob, max_pixels=frames * PIXELS_PER_PLANE - 1)
    assert len(adit.decode(blob, max_pixels=frames * PIXELS_PER_PLANE)) == frames
    assert sum(1 for _ in adit.iter_frames(blob, max_pixels=PIXELS_PER_PLANE)) == frames


def test_the_encoders_most_layers_are_within_the_limits():
    values = smooth((24, 28))
    values[0, :3] = -np.inf, np.inf, -9
    values.view(np.uint64)[1, :4] = np.float64(np.nan).view(np.uint64) + np.arange(4, dtype="u8")
    holey = adit.encode(np.ma.MaskedArray(values, disc(values.shape)), nodata=-9)
    assert [layer.coder for layer in adit.inspect(holey).layers].count("holes") == 8
    assert np.isnan(adit.decode(holey)).sum() == 4

    ladder, region = list(range(2 * MAX_BOUNDS, 0, -2)), disc(GREY.shape)
    for options in ({"roi": region}, {"quality": 100}, {"quality": 100, "progressive": False}):
        decoded = adit.decode(adit.encode(GREY, max_error=ladder, **options))
        assert largest_error(GREY[region], decoded[region]) == 0


def test_the_densest_tree_is_not_taken_for_a_false_claim():
    y, x = np.indices((512, 512)).reshape(2, -1)
    blob = adit.encode(adit.Samples(x, y, np.zeros(len(x), bool), (512, 512)), method="tree")
    assert len(x) / len(blob) > 2 * 8 * WORK_PER_BIT
    assert len(adit.decode_samples(blob)) == len(x)


def test_many_chunks_take_little_memory():
    chunk_count, count = 100_000, 3
    payload = (varint(0 * count + 1) + varint(1 * count + 1) + b"\0") * (chunk_count // 2)
    blob = crafted([Record(Kind.PARTS, payload, False)], frames=2, is_stack=True, has_parts=True)
    tracemalloc.start()
    try:
        with contextlib.suppress(adit.DamagedError):
            adit.decode(blob, threads=1)
        assert tracemalloc.get_traced_memory()[1] < 20 * len(blob)
    finally:
        tracemalloc.stop()


def test_a_group_of_frames_is_not_drawn_as_meshes():
    # Each frame would decode the whole group again.
    blob = crafted([Record(Kind.INTERVAL, bytes(4))], frames=64, is_stack=True, method="mesh")
    with pytest.raises(ValueError, match="shape needs"):
        adit.decode(blob, shape=(2, 2))


def test_pillow_narrows_any_double_without_a_warning(recwarn):
    signalling = np.uint64(0x7FF0_0000_0000_0001).view(np.float64)
    samples = adit.Samples([0, 1, 2], [0, 0, 0], np.array([1e300, signalling, 1]), (1, 3))
    pixels = np.asarray(Image.open(io.BytesIO(adit.encode(samples))))
    assert np.array_equal(pixels, [[np.inf, np.nan, 1]], equal_nan=True)
    assert not recwarn


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_pillow_thins_a_palette_image_along_its_sides(axis):
    indices = GREY[:6, :8] // 64
    metadata = {"mode": "P", "palette": ("RGB", bytes(range(12)))}
    blob = adit.encode(np.expand_dims(indices, axis), channel_axis=axis, metadata=metadata)
    assert np.array_equal(Image.open(io.BytesIO(blob)).configure(reduce=2), indices[::2, ::2])
