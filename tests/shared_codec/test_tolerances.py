"""Bounds that depend on the value: a share of it, or of its noise."""

import io
from fractions import Fraction

import imageio.v3 as iio
import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from PIL import Image
from skimage import data

import shared_codec as adit
import skimage_adit
from zarr_adit import AditCodec

DTYPES = st.sampled_from("? u1 i1 u2 >i2 u4 i4 u8 i8 f2 f4 >f4 f8".split())  # noqa: SIM905
ARRAYS = DTYPES.flatmap(
    lambda dtype: arrays(dtype, array_shapes(min_dims=2, max_dims=3, max_side=9))
)
FLOORS = st.sampled_from([0, 0, 1e-300, 0.3, 2, 1e30])
CAMERA = adit.Noise(gain=2.5, offset=100, read_noise=3)


def exposed(scene, noise=CAMERA, seed=0):
    """Return what a camera makes of so many photons."""
    random = np.random.default_rng(seed)
    counts = noise.gain * random.poisson(scene) + random.normal(
        noise.offset, noise.read_noise, scene.shape
    )
    return np.rint(counts).clip(0, 65535).astype(np.uint16)


def errors_of(array, **options):
    """Return each finite value and its error, as exact fractions. The others must be the same."""
    decoded, is_finite = adit.decode(blob := adit.encode(array, **options)), np.isfinite(array)
    assert decoded.dtype == array.dtype
    assert decoded[~is_finite].tobytes() == array[~is_finite].tobytes()
    pairs = zip(array[is_finite].tolist(), decoded[is_finite].tolist(), strict=True)
    found = [(Fraction(true), abs(Fraction(true) - Fraction(test))) for true, test in pairs]
    assert all(error <= adit.inspect(blob).layers[-1].max_error for _, error in found)
    return decoded, found


@given(ARRAYS, st.sampled_from([1e-12, 1e-5, 0.003, 0.01, 0.3, 0.999]), FLOORS)
def test_a_relative_bound_holds_at_every_sample(array, share, floor):
    decoded, found = errors_of(array, max_relative_error=share, max_error=floor)
    assert all(error <= max(Fraction(share) * abs(true), floor) for true, error in found)
    assert decoded[array == 0].tobytes() == array[array == 0].tobytes()
    assert floor or np.array_equal(np.signbit(decoded), np.signbit(array))


@given(
    ARRAYS,
    st.sampled_from([0.01, 0.5, 3]),
    st.tuples(st.sampled_from([0, 1e-9, 2.5, 1e30]), st.sampled_from([0, -7.5, 100, 1e18]), FLOORS),
    FLOORS,
)
def test_a_bound_of_noise_holds_at_every_sample(array, deviations, noise, floor):
    _, found = errors_of(array, max_noise_error=deviations, noise=noise, max_error=floor)
    gain, offset, read_noise = map(Fraction, noise)
    for true, error in found:
        variance = gain * max(true - offset, 0) + read_noise**2
        assert error <= floor or error**2 <= Fraction(deviations) ** 2 * variance


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8"])
def test_subnormal_and_extreme_floats_keep_the_bound(dtype):
    limits, steps = np.finfo(dtype), np.arange(200, dtype=dtype)
    rows = [steps * limits.smallest_subnormal, limits.max - steps * (limits.max / 1024)]
    _, found = errors_of(np.array([*rows, *np.negative(rows)], dtype), max_relative_error=0.05)
    assert all(error <= Fraction(0.05) * abs(true) for true, error in found)


@pytest.mark.parametrize("deviations", [0.25, 0.5, 1, 4])
@pytest.mark.parametrize("form", [np.asarray, np.float32, lambda counts: counts << 4])
def test_rounding_does_not_bias_the_mean_of_a_region(deviations, form):
    photons = np.geomspace(0.3, 1200, 40)
    counts = form(exposed(np.broadcast_to(photons[:, None, None], (40, 128, 128))))
    scale = form(np.uint16(1)).item()
    noise = adit.Noise(*np.multiply(CAMERA, scale))
    decoded = adit.decode(adit.encode(counts, max_noise_error=deviations, noise=noise, effort=1))
    bias = (decoded.astype(float) - counts).mean(axis=(1, 2)) / counts.astype(float).std(
        axis=(1, 2)
    )
    assert not np.array_equal(decoded, counts)
    assert np.abs(bias).max() < 1 / 20


@pytest.mark.parametrize("name", ["camera", "coins", "moon", "cell"])
@pytest.mark.parametrize("frames", [(), (4,)])
@pytest.mark.parametrize("gain", [1.5, 8])
def test_the_gain_is_estimated_within_a_tenth(name, frames, gain):
    scene = getattr(data, name)()
    found = adit.estimate_noise(
        exposed(np.broadcast_to(scene / 2, frames + scene.shape), CAMERA._replace(gain=gain))
    )
    assert found.gain == pytest.approx(gain, rel=0.1)


def test_the_file_records_the_noise_that_it_estimated():
    counts = exposed(data.camera())
    blob = adit.encode(counts, max_noise_error=0.5)
    noise = adit.estimate_noise(counts)
    assert adit.inspect(blob).tolerance == adit.Tolerance(max_noise_error=0.5, noise=noise)
    assert not adit.inspect(blob).lossless
    assert len(blob) < 0.5 * len(adit.encode(counts))
    assert (
        0.45 < skimage_adit.compare(counts, adit.decode(blob), noise=noise).max_noise_error <= 0.5
    )
    assert adit.inspect(adit.truncate(blob, len(blob) // 2)).tolerance is None


def test_a_recording_has_the_noise_of_its_first_frames():
    frames = exposed(np.broadcast_to(data.camera()[::4, ::4], (20, 128, 128)))
    encoder = adit.StackEncoder(max_noise_error=0.5)
    for frame in frames:
        encoder.append(frame)
    tolerance = adit.describe(blob := encoder.finish()).tolerance
    assert tolerance.noise == adit.estimate_noise(frames[:17])
    assert (np.abs(adit.decode(blob) - frames.astype(int)) <= tolerance.allowance(frames)).all()


def test_a_picture_without_noise_stays_exact():
    ramp = np.add.outer(np.arange(64), np.arange(64)).astype(np.uint16) // 32 * 100
    assert np.array_equal(adit.decode(adit.encode(ramp, max_noise_error=0.5)), ramp)


RAIN = (
    10 ** (data.camera() / 42 - 3) * np.random.default_rng(0).uniform(1, 1.01, (512, 512))
).astype("f4")


def test_holes_stay_and_a_prefix_previews():
    rain = RAIN.copy()
    rain[:40], rain[40:50], rain[50:60] = np.nan, 1.0, -9999
    masked = np.ma.masked_array(rain, np.indices(rain.shape).sum(axis=0) > 900)
    blob = adit.encode(masked, max_relative_error=0.01, nodata=1, tile_size=256)
    decoded = adit.decode(blob)
    assert np.array_equal(decoded.mask, masked.mask)
    np.testing.assert_array_equal(decoded[:60], rain[:60])
    assert np.array_equal(decoded == 1, masked == 1)
    assert skimage_adit.compare(masked, decoded).max_relative_error <= 0.01
    preview = adit.decode(adit.encode(RAIN, max_relative_error=0.01), max_bytes=8000)
    assert skimage_adit.compare(RAIN, preview).psnr > 25


def test_samples_take_a_relative_bound():
    y, x = np.divmod(np.arange(0, RAIN.size, 97), 512)
    samples = adit.Samples(x, y, RAIN[y, x], RAIN.shape)
    blob = adit.encode(samples, max_relative_error=0.01)
    np.testing.assert_allclose(adit.decode_samples(blob).values, samples.values, rtol=0.01)
    assert len(blob) < 0.6 * len(adit.encode(samples))


def test_every_host_takes_it(tmp_path):
    Image.fromarray(RAIN).save(stream := io.BytesIO(), "ADIT", max_relative_error=0.01)
    skimage_adit.imsave(tmp_path / "x.adit", RAIN, max_relative_error=0.01)
    by_imageio = iio.imwrite("<bytes>", RAIN, extension=".adit", max_relative_error=0.01)
    for blob in stream.getvalue(), by_imageio, (tmp_path / "x.adit").read_bytes():
        assert adit.describe(blob).tolerance.max_relative_error == 0.01
        np.testing.assert_allclose(iio.imread(blob, extension=".adit"), RAIN, rtol=0.01)


@pytest.mark.parametrize(
    ("options", "values"),
    [
        ({"max_relative_error": 0.01}, RAIN),
        ({"max_relative_error": 0.01, "max_error": 0.05}, RAIN - 1),
        ({"max_relative_error": 1e-5}, RAIN),
        ({"max_noise_error": 0.5, "noise": CAMERA}, exposed(data.camera())),
    ],
)
def test_rewriting_a_chunk_of_zarr_adds_no_error(tmp_path, options, values):
    values = values[100:164, 200:328]
    zarr.create_array(
        tmp_path,
        shape=values.shape,
        dtype=values.dtype,
        chunks=(64, 64),
        serializer=AditCodec(**options),
        compressors=None,
    )
    for row in range(0, 64, 8):
        zarr.open_array(tmp_path)[row : row + 8] = values[row : row + 8]
    errors = np.abs(zarr.open_array(tmp_path)[...] - values.astype(float))
    assert errors.any()
    assert (errors <= adit.check_options(options).tolerance.allowance(values)).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_relative_error": 1}, "under 1"),
        ({"max_relative_error": 0.1, "quality": 80}, "cannot be combined"),
        ({"max_relative_error": 0.1, "max_noise_error": 1}, "cannot be combined"),
        ({"max_relative_error": 0.1, "max_error": (2, 1)}, "single"),
        ({"noise": CAMERA}, "not given"),
        ({"max_noise_error": 1, "noise": (-1, 0, 0)}, "negative"),
        ({"max_noise_error": 1}, "so few samples"),
    ],
)
def test_what_cannot_be_done_is_refused(options, words):
    with pytest.raises(ValueError, match=words):
        adit.encode(RAIN[:16, :16], **options)


def test_zarr_needs_the_noise():
    with pytest.raises(ValueError, match="estimate_noise"):
        AditCodec(max_noise_error=0.5)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("has_holes", [False, True])
def test_channels_on_different_steps_cost_what_their_integers_cost(dtype, has_holes):
    counts = data.astronaut()[:200, :200].astype(np.int16)
    mask = np.broadcast_to(has_holes & (counts[..., :1] < 30), counts.shape)
    values = (counts / [100, 1, 8]).astype(dtype)
    blob = adit.encode(np.ma.masked_array(values, mask))
    assert np.array_equal(adit.decode(blob)[~mask], values[~mask])
    assert len(blob) < 1.05 * len(adit.encode(np.ma.masked_array(counts, mask)))
    errors = np.abs(adit.decode(blob, max_bytes=len(blob) // 4) - values).mean(axis=(0, 1))
    assert (errors < 0.04 * values.max(axis=(0, 1))).all()


def test_labels_are_never_mixed():
    labels = (data.camera() // 64 * 50).astype(np.uint16)
    metadata = {"channel_roles": ("label",)}
    blob = adit.encode(labels, metadata=metadata, tile_size=128)
    assert adit.describe(blob).metadata == metadata
    assert np.array_equal(adit.decode(blob, reduce=4), labels[::4, ::4])
    assert np.array_equal(adit.open(blob).reduced(128)[...], labels[::128, ::128])
    with Image.open(io.BytesIO(adit.encode(labels.astype("u1"), metadata=metadata))) as image:
        image.thumbnail((50, 50))
        assert set(np.unique(image)) <= set(np.unique(labels))
    with pytest.raises(ValueError, match="labels"):
        adit.encode(labels, metadata=metadata, max_error=1)
    with pytest.raises(adit.NoPreviewError):
        adit.truncate(blob, len(blob) // 2)


def test_labels_are_never_interpolated():
    labels, metadata = data.camera()[::4, ::4] // 64 * 50 + 1, {"channel_roles": ["label"]}
    whole = adit.encode(labels, metadata=metadata)
    assert np.array_equal(adit.decode(whole, fill=True), labels)
    labels[20:40, 20:100] = 0
    holed = adit.encode(labels, nodata=0, metadata=metadata)
    with pytest.raises(ValueError, match="fill would invent labels"):
        adit.decode(holed, fill=True)
    assert {*skimage_adit.reconstruct(holed, preserve_range=True).flat} == {1, 51, 101, 151}
    for source, options in (labels, {"method": "mesh"}), (adit.decode_samples(holed), {}):
        with pytest.raises(ValueError, match="would invent labels"):
            adit.encode(source, metadata=metadata, **options)


def test_noise_about_zero_pays_one_bit_for_its_signs():
    noise = np.random.default_rng(0).normal(0, 5, (300, 300)).astype(np.float32)
    signed, unsigned = (adit.encode(each, max_relative_error=0.01) for each in (noise, abs(noise)))
    np.testing.assert_allclose(adit.decode(signed), noise, rtol=0.01)
    assert len(signed) - len(unsigned) < 1.15 * noise.size / 8
