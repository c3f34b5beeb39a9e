import itertools

import numpy as np
import pytest
import scipy.sparse

import shared_codec as adit
from tests.pictures import COLOUR, GREY, assert_identical, clip, disc, largest_error, psnr

SIZE = (32, 40)
REGION = disc(SIZE, 0.15)
CHOICES = [
    ("quality", 60),
    ("max_bytes", 900),
    ("psnr", 31),
    ("ssim", 0.9),
    ("density", 0.1),
    ("max_error", 6),
    ("max_error", (9, 0)),
    ("max_relative_error", 0.02),
    ("max_noise_error", 0.5),
    ("tile_size", 64),
    ("nodata", 0),
    ("roi", REGION),
    ("perceptual", True),
    ("progressive", False),
    ("effort", 1),
    *(("method", method) for method in ("raster", "tree", "mesh", "grid")),
]
PAIRS = [dict(pair) for pair in itertools.combinations(CHOICES, 2) if len(dict(pair)) == 2]
DATA = {
    "colour": COLOUR[:32, :40] * ~disc(SIZE, 0.1)[..., np.newaxis],
    "stack": clip(2, SIZE) / np.float32(1.001),
    "samples": adit.Samples(*np.nonzero(REGION)[::-1], GREY[:32, :40][REGION], SIZE),
}


@pytest.mark.parametrize("name", DATA)
@pytest.mark.slow
def test_each_pair_of_options_works_or_is_refused_with_a_reason(name):
    data, worked = DATA[name], 0
    for options in PAIRS:
        try:
            blob = adit.encode(data, **options)
        except ValueError as error:
            assert any(option in str(error) for option in options), (options, error)
            continue
        worked += 1
        assert len(blob) <= options.get("max_bytes", np.inf), options
        if name == "samples":
            check_promises(data.values, adit.decode_samples(blob).values, options | {"roi": None})
        else:
            check_promises(data, adit.decode(blob), options)
    assert worked > 15


def check_promises(original, decoded, options):
    if not adit.asks_for_loss(options):
        assert_identical(original, decoded)
    if tolerance := adit.check_options(options).tolerance:
        found = adit.estimate_noise(original) if tolerance.max_noise_error else None
        allowed = tolerance._replace(noise=found).allowance(original)
        assert "nodata" in options or (abs(decoded - original.astype(float)) <= allowed).all(), (
            options
        )
    else:
        assert largest_error(original, decoded) <= np.min(options.get("max_error", 255)), options
    if "psnr" in options and "nodata" not in options:
        peak = 255 if original.dtype == np.uint8 else np.ptp(original)
        assert psnr(original, decoded, peak) >= options["psnr"], options
    if "nodata" in options:
        assert np.array_equal(original == 0, decoded == 0), options
    if options.get("roi") is not None:
        inside = np.s_[:, REGION] if original.shape[1:] == SIZE else REGION
        assert_identical(original[inside], decoded[inside])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"qualty": 5}, "did you mean 'quality'"),
        ({"quality": 101}, "quality takes a number from 0 to 100"),
        ({"quality": "high"}, "quality takes"),
        ({"quality": True}, "quality takes"),
        ({"psnr": np.nan}, "psnr takes"),
        ({"ssim": 1.5}, "ssim takes"),
        ({"density": 0}, "density takes"),
        ({"density": 1.01}, "density takes"),
        ({"max_bytes": 1.5}, "max_bytes takes"),
        ({"max_error": -1}, "max_error takes"),
        ({"max_error": (2, 8)}, "must fall"),
        ({"max_error": (2, 2)}, "must fall"),
        ({"max_error": ()}, "max_error takes"),
        ({"method": "wavelet"}, "method takes one of auto"),
        ({"effort": 4}, "effort takes"),
        ({"threads": 0}, "threads takes"),
        ({"progress": 3}, "progress takes"),
        ({"progressive": "no"}, "progressive takes"),
        ({"channel_axis": 5}, "channel_axis"),
        ({"channel_axis": 0}, "channel_axis"),
        ({"roi": np.ones((3, 3)), "quality": 9}, r"\(3, 3\).*\(128, 160\)"),
        ({"roi_max_error": 1}, "there is none"),
        ({"quality": 5, "psnr": 30}, "quality and psnr"),
    ],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        adit.encode(GREY, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"reduce": 3},
        {"index": 1},
        {"index": 0.5},
        {"max_bytes": -1},
        {"max_bytes": 2},
        {"shape": (4, 4)},
        {"fil": 1},
    ],
)
def test_a_bad_decode_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        adit.decode(adit.encode(GREY), **options)


def test_a_sparse_matrix_is_refused_by_name():
    with pytest.raises(ValueError, match="csr_array are no arrays; make it dense"):
        adit.encode(scipy.sparse.csr_array(np.eye(9)))
