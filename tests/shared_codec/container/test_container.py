import io
import os
import subprocess
import sys
import zlib

import numpy as np
import pytest
from skimage import data

import shared_codec as adit
from shared_codec.container.contents import read_contents
from shared_codec.container.fields import varint
from shared_codec.container.header import Header, write_header
from shared_codec.container.records import Kind, Record, write_checked
from tests.pictures import COLOUR, GREY, assert_identical, psnr


@pytest.fixture(scope="module")
def blob():
    return adit.encode(COLOUR)


def test_framing_of_a_small_file_takes_at_most_20_bytes():
    far_apart = adit.Samples(
        [0, 2**20 - 1], [0, 2**20 - 1], np.eye(2, 3, dtype="u1"), (2**20, 2**20)
    )
    for small in (
        adit.encode(COLOUR, max_bytes=900, method="raster"),
        adit.encode(far_apart, method="tree"),
    ):
        (layer,) = read_contents(small).body
        assert len(small) - len(layer.payload) <= 20


def test_checksums_are_zlibs_crc32():
    tiny = adit.encode(np.uint8([[5, 200], [90, 17]]))
    assert tiny[-4:] == bytes([5, 200, 90, 17])
    assert tiny[-8:-4] == zlib.crc32(tiny[:-8] + tiny[-4:]).to_bytes(4, "little")


@pytest.mark.parametrize("size", [17, 40, 300, 1030, 1042, 1045, 5000, 20000])
def test_three_ways_to_a_prefix_agree(blob, size):
    preview = adit.decode(blob, max_bytes=size)
    cut = adit.truncate(blob, size)
    assert size - 8 <= len(cut) <= size
    assert not adit.inspect(cut).lossless
    assert_identical(preview, adit.decode(cut))
    assert_identical(preview, adit.decode(blob[:size], partial=True))
    assert_identical(preview, adit.decode(blob[:size], max_bytes=size))


def test_previews_improve(blob):
    scores = [psnr(COLOUR, adit.decode(blob, max_bytes=100 * 2**step)) for step in range(10)]
    assert scores == sorted(scores)
    assert scores[3] > 24
    assert scores[-1] == np.inf


def test_truncate_keeps_a_file_that_fits_and_its_metadata(blob):
    assert adit.truncate(blob, len(blob)) == adit.truncate(blob, 10**9) == blob
    tagged = adit.encode(COLOUR, metadata={"xmp": bytes(range(256)) * 9})
    assert adit.inspect(adit.truncate(tagged, 3000)).metadata == adit.inspect(tagged).metadata
    with pytest.raises(ValueError, match="smallest that works is") as caught:
        adit.truncate(tagged, 20)
    assert (
        adit.decode(adit.truncate(tagged, int(str(caught.value).split()[-1]))).shape == COLOUR.shape
    )


def test_a_cut_says_how_to_read_the_rest(blob):
    with pytest.raises(adit.TruncatedError, match=r"partial=True.*LOAD_TRUNCATED_IMAGES"):
        adit.decode(blob[:5000])


def test_partial_reads_what_precedes_damage(blob):
    damaged = bytearray(blob)
    damaged[9000] ^= 4
    with pytest.raises(adit.DamagedError, match="partial=True"):
        adit.decode(damaged)
    intact = adit.inspect(damaged, partial=True).layers[-1].end
    assert 4500 < intact <= 9000
    assert_identical(adit.decode(blob, max_bytes=intact), adit.decode(damaged, partial=True))


def test_stray_bytes_at_the_end_are_reported(blob):
    with pytest.raises(adit.DamagedError, match="stray"):
        adit.verify(blob + b"\n")
    assert_identical(COLOUR, adit.decode(blob + b"\n", partial=True))


@pytest.mark.parametrize("foreign", [b"", b"\x89PNG\r\n\x1a\n", b"ADIT" * 9])
def test_foreign_data(foreign):
    with pytest.raises(adit.NotAditError):
        adit.decode(foreign)


def test_a_later_version_or_coder_says_so(blob):
    header = write_header(Header(4, 4, 1, 1, np.dtype("u1")))
    for newer in (blob[:3] + b"\2" + blob[4:], write_checked(header, [Record(15, b"?")])):
        with pytest.raises(adit.TooNewError, match="needs a newer version"):
            adit.decode(newer)


def claim(**fields):
    header = Header(64, 64, 1, 1, np.dtype("f8"))._replace(**fields)
    return write_checked(write_header(header), [Record(Kind.PYRAMID, b"", complete=False)])


HUGE = {
    "side": claim(width=2**40),
    "area": claim(width=2**20, height=2**20),
    "frames": claim(frames=2**24, is_stack=True, has_parts=True),
    "channels": claim(height=1024, width=1024, channels=4096, channel_axis=2),
    "metadata": claim()[:8] + bytes([Kind.METADATA]) + varint(2**34) + bytes(20),
}


def test_huge_claims_are_refused_before_numba_is_imported():
    program = f"""
import sys, shared_codec as adit
for blob in {list(HUGE.values())!r}:
    try:
        adit.decode(blob)
    except adit.TooLargeError:
        print("refused", "numba" in sys.modules)
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed.stdout.splitlines() == ["refused False"] * len(HUGE), printed.stderr


def test_max_pixels_can_be_lowered_and_raised(blob):
    with pytest.raises(adit.TooLargeError, match="max_pixels"):
        adit.decode(blob, max_pixels=128 * 160 - 1)
    assert_identical(COLOUR, adit.decode(blob, max_pixels=128 * 160))


def test_describe_reads_only_the_start():
    stream = io.BytesIO(
        adit.encode(data.camera().astype(">i2"), nodata=3, metadata={"xmp": os.urandom(3000)})
    )
    description = adit.describe(stream)
    assert (description.shape, description.dtype, description.nodata) == ((512, 512), ">i2", 3)
    assert len(description.metadata["xmp"]) == 3000
    assert stream.tell() < 4500


def test_save_leaves_the_old_file_whole_when_it_fails(tmp_path, monkeypatch):
    path = tmp_path / "picture.adit"
    adit.save(path, GREY)
    with pytest.raises(ValueError, match="quality"):
        adit.save(path, COLOUR, quality=101)

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"No space.*picture\.adit"):
        adit.save(path, COLOUR)
    assert list(tmp_path.iterdir()) == [path]
    assert_identical(GREY, adit.load(path))


def test_a_path_given_to_decode_points_to_load():
    with pytest.raises(ValueError, match="load"):
        adit.decode("picture.adit")
