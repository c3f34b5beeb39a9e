"""Tiles, groups of frames, reduced pictures, threads and progress."""

import threading

import numpy as np
import pytest
from PIL import Image
from skimage import data
from skimage.metrics import structural_similarity

import shared_codec as adit
from shared_codec.encoding.preparation import job
from tests.pictures import (
    COLOUR,
    GREY,
    assert_identical,
    clip,
    disc,
    largest_error,
    psnr,
    screenshot,
    smooth,
)

#: Too large for one tile.
PANORAMA = np.tile(data.camera(), (2, 9))[:930]
CLIP = clip(20)


@pytest.fixture(scope="module")
def tiled():
    return adit.encode(PANORAMA, threads=2)


def test_tiles_come_back_and_the_bytes_do_not_depend_on_threads(tiled):
    assert [layer.coder for layer in adit.inspect(tiled).layers] == ["parts"]
    assert adit.encode(PANORAMA, threads=1) == tiled
    assert_identical(PANORAMA, adit.decode(tiled, threads=2))


@pytest.mark.parametrize("size", [20000, 200000])
def test_a_prefix_is_equally_good_in_all_tiles(tiled, size):
    preview = adit.decode(adit.truncate(tiled, size))
    scores = [
        psnr(PANORAMA[:, left : left + 512], preview[:, left : left + 512]) for left in (0, 4096)
    ]
    assert min(scores) > 24
    assert abs(scores[0] - scores[1]) < 0.7


def test_ssim_counts_the_windows_across_the_seams_of_tiles(monkeypatch):
    monkeypatch.setattr(job, "MAX_TILE_SIDE", 64)
    for target in (0.7, 0.85, 0.95):
        decoded = adit.decode(adit.encode(GREY, ssim=target, method="raster"))
        assert target <= structural_similarity(GREY, decoded) <= target + 0.002


def test_targets_span_tiles():
    assert 30 <= psnr(PANORAMA, adit.decode(adit.encode(PANORAMA, psnr=30))) < 30.1
    assert 49950 < len(adit.encode(PANORAMA, max_bytes=50000)) <= 50000


@pytest.mark.parametrize("reduce", [2, 4, 8])
def test_reduce_is_close_to_block_means(tiled, reduce):
    odd = data.chelsea()[:299]
    for picture, blob in ((PANORAMA, tiled), (odd, adit.encode(odd))):
        reduced, expected = (
            adit.decode(blob, reduce=reduce),
            Image.fromarray(picture).reduce(reduce),
        )
        assert reduced.shape[:2] == expected.size[::-1]
        assert psnr(expected, reduced) > 29
        assert psnr(expected, reduced) > psnr(expected, picture[::reduce, ::reduce]) + 4


@pytest.mark.parametrize(
    "picture",
    [screenshot(), GREY[:5, :3], smooth((50, 61)).astype("f4"), GREY.astype("i8") - 2**62],
)
def test_reduce_without_a_pyramid_gives_block_means(picture):
    reduced = adit.decode(adit.encode(picture, progressive=False, max_error=(1, 0)), reduce=4)
    assert reduced.dtype == picture.dtype
    assert reduced.shape == picture[::4, ::4].shape
    for row, column in ((0, 0), (len(reduced) - 1, reduced.shape[1] - 1)):
        block = picture[4 * row :, 4 * column :][:4, :4] - reduced[row, column].astype(
            "i8" if picture.dtype.kind != "f" else "f4"
        )
        assert np.abs(block.mean(axis=(0, 1))).max() <= (1e-6 if picture.dtype.kind == "f" else 0.5)


def test_progress_rises_to_one_on_the_calling_thread(tiled):
    for work in (
        lambda note: adit.encode(PANORAMA, threads=2, progress=note),
        lambda note: adit.decode(tiled, threads=2, progress=note),
        lambda note: adit.encode(COLOUR, psnr=35, progress=note),
    ):
        calls = []
        work(lambda fraction, calls=calls: calls.append((fraction, threading.get_ident())))
        fractions, threads = zip(*calls, strict=True)
        assert list(fractions) == sorted(fractions)
        assert 0 <= fractions[0] < fractions[-1] == 1
        assert set(threads) == {threading.get_ident()}


def test_an_interrupt_stops_all_threads():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        adit.encode(PANORAMA, threads=2, progress=interrupt)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("adit")]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"progressive": False, "effort": 3},
        {"max_error": 1, "effort": 3},
        {"psnr": 38},
        {"quality": 60},
    ],
)
def test_frames_gain_from_each_other(options):
    singly = sum(len(adit.encode(frame, **options, method="raster")) for frame in CLIP)
    assert len(adit.encode(CLIP, **options)) < 0.8 * singly


@pytest.mark.parametrize("options", [{"effort": 3, "progressive": False}])
def test_unrelated_frames_cost_no_more_than_singly(options):
    sources = (
        data.camera(),
        data.moon(),
        data.brick(),
        data.coins(),
        np.zeros((99, 99), "u1"),
        data.text(),
    )
    frames = np.stack([source[-96:, :96] for source in sources])
    blob = adit.encode(frames, **options)
    assert_identical(frames, adit.decode(blob))
    assert len(blob) <= sum(len(adit.encode(frame, **options)) for frame in frames)


def test_index_iter_frames_and_the_whole_stack_agree():
    blob = adit.encode(CLIP)
    assert adit.inspect(blob).group_frames < len(CLIP)
    assert_identical(CLIP, adit.decode(blob))
    assert_identical(CLIP[3:], np.stack(list(adit.iter_frames(blob, 3))))
    for index in (0, 16, 17, -1):
        assert_identical(CLIP[index], adit.decode(blob, index=index))
    with pytest.raises(ValueError, match=r"index 20 .* 0 to 19"):
        adit.decode(blob, index=20)


@pytest.mark.parametrize("axis", range(4))
def test_a_stack_may_have_its_channels_anywhere(axis):
    frames = np.stack([COLOUR[:20, :30], COLOUR[1:21, :30]])
    stack = np.moveaxis(frames, 3, axis)
    blob = adit.encode(stack, channel_axis=axis)
    assert_identical(stack, adit.decode(blob))
    assert_identical(stack.take(1, int(axis == 0)), adit.decode(blob, index=1))
    assert_identical(stack.take(1, int(axis == 0)), list(adit.iter_frames(blob))[1])


def test_a_prefix_of_a_stack_previews_every_frame():
    blob = adit.encode(CLIP)
    preview = adit.decode(blob, max_bytes=len(blob) // 4)
    assert min(psnr(*pair) for pair in zip(CLIP, preview, strict=True)) > 30


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("progressive", [True, False])
def test_a_ladder_holds_over_all_frames(progressive, masked):
    stack = np.ma.MaskedArray(CLIP, np.broadcast_to(masked & disc(CLIP.shape[1:]), CLIP.shape))
    blob = adit.encode(stack, max_error=(9, 3, 0), progressive=progressive)
    layers = [layer for layer in adit.inspect(blob).layers if layer.max_error is not None]
    assert [layer.max_error for layer in layers] == [9, 3, 0]
    for layer in layers:
        decoded = adit.decode(adit.truncate(blob, layer.end))
        assert largest_error(stack.compressed(), decoded.compressed()) <= layer.max_error


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"quality": 60, "roi": disc(CLIP.shape[1:])},
        {"max_bytes": 6000},
        {"max_bytes": 6000, "method": "grid"},
        {"ssim": 0.95, "perceptual": True},
        {"density": 0.03, "effort": 1},
        {"max_error": 2, "nodata": 0},
    ],
)
def test_the_streaming_encoder_writes_the_same_file(options):
    encoder = adit.StackEncoder(**options)
    for frame in CLIP:
        encoder.append(frame)
    blob = encoder.finish()
    assert blob == adit.encode(CLIP, **options)
    assert len(blob) <= options.get("max_bytes", CLIP.nbytes)
    assert psnr(CLIP, adit.decode(blob)) > 22


def test_the_streaming_encoder_names_a_frame_that_differs():
    encoder = adit.StackEncoder()
    with pytest.raises(ValueError, match="no frames"):
        encoder.finish()
    encoder.append(GREY)
    with pytest.raises(ValueError, match=r"frame 1 .*\(127, 160\).*\(128, 160\)"):
        encoder.append(GREY[1:])
