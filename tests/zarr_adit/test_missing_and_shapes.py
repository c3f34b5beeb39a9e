import numcodecs
import numpy as np
import pytest
import xarray
import zarr

import shared_codec as adit
from tests.pictures import disc, smooth
from tests.processes import run_python
from zarr_adit import Adit, AditCodec

FIELD = smooth((40, 50)) * 30 + 270


def codec_options(version, **options):
    if version == 2:
        return {"compressors": Adit(**options)}
    return {"serializer": AditCodec(**options), "compressors": None}


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "encoding",
    [
        {},
        {"_FillValue": -9999.9},
        {"_FillValue": 1e20, "dtype": "f4"},
        {"_FillValue": -32767, "dtype": "i2", "scale_factor": 0.01},
        {"_FillValue": 65535, "dtype": "u2", "scale_factor": 0.01},
        {"missing_value": -1, "dtype": "i4"},
    ],
)
def test_missing_cells_stay_missing_through_xarray(tmp_path, version, encoding):
    field = xarray.DataArray(np.where(disc(FIELD.shape), np.nan, FIELD), dims=("y", "x"))
    encoding = {**encoding, **codec_options(version, max_error=2), "chunks": (10, 10)}
    stored = {"zarr_format": version, "consolidated": False}
    field.to_dataset(name="t").to_zarr(tmp_path, encoding={"t": encoding}, **stored)
    back = xarray.open_zarr(tmp_path, **stored)["t"]
    assert np.array_equal(back.isnull(), field.isnull())
    assert 0 < abs(back - field).max() <= 2.5


def test_the_fill_value_is_neither_moved_nor_invented():
    values = np.arange(400, dtype="i2").reshape(20, 20)
    for fill_value in (100, 102):
        array = zarr.create_array(
            {}, data=values, fill_value=fill_value, **codec_options(3, max_error=2)
        )
        assert np.array_equal(array[...] == fill_value, values == fill_value)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    "shape", [(1_100_003,), (700, 3, 5), (2000, 1), (1, 1500, 1, 1), (9, 5000, 2), ()]
)
def test_a_chunk_of_any_shape_is_written(version, shape):
    values = np.random.default_rng(0).integers(1, 50, shape, dtype="i2")
    array = zarr.create_array(
        {}, data=np.asarray(values), chunks=shape, zarr_format=version, **codec_options(version)
    )
    assert np.array_equal(array[...], values)


def test_tiny_frames_are_coded_as_one_picture():
    store = {}
    zarr.create_array(store, data=smooth((2000, 8, 8)), chunks=(2000, 8, 8), **codec_options(3))
    assert adit.describe(store["c/0/0/0"].to_bytes()).frames == 1


@pytest.mark.parametrize("order", "CF")
def test_a_zarr_2_store_opens_without_an_import(tmp_path, order):
    zarr.create_array(
        tmp_path, data=FIELD, chunks=(16, 32), order=order, zarr_format=2, compressors=Adit()
    )
    code = f"import zarr; print(zarr.open_array({str(tmp_path)!r})[17, 33].item())"
    assert float(run_python("-c", code)) == FIELD[17, 33]


@pytest.mark.parametrize("data", [b"", b"any bytes", np.array(["ab", "c"]), np.array([1j, 2])])
def test_numcodecs_takes_what_is_no_picture(data):
    codec = numcodecs.get_codec(Adit(max_error=3).get_config())
    assert bytes(codec.decode(codec.encode(data))) == bytes(data)


@pytest.mark.parametrize(
    ("dtype", "filters"),
    [(">u2", []), (">f4", []), ("u2", [numcodecs.Delta("u2")]), ("u2", [numcodecs.Shuffle(2)])],
    ids=str,
)
def test_a_bound_holds_in_any_byte_order_and_behind_a_filter(dtype, filters):
    values = (FIELD * 9).astype(dtype)
    array = zarr.create_array(
        {}, data=values, zarr_format=2, filters=filters, compressors=Adit(max_error=2)
    )
    assert np.abs(array[...].astype(float) - values).max() <= 2


def test_a_chunk_of_many_tiny_planes_can_be_read():
    chunk, codec = np.zeros((1000, 1, 1, 300), np.uint8), Adit(channel_axis=-1, effort=1)
    assert codec.decode(codec.encode(chunk)).tobytes() == chunk.tobytes()
