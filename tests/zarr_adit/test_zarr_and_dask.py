import subprocess
import sys

import dask.array
import distributed
import numpy as np
import pytest
import zarr
from PIL import Image
from skimage import data

import shared_codec as adit
import skimage_adit
from adit_cli import main
from zarr_adit import AditCodec

VOLUME = np.stack([data.camera()[n : n + 30, 200:240] for n in range(100, 140)]).astype("i2") * 9


def new_array(store, like, chunks, **options):
    codec = AditCodec(**options)
    return zarr.create_array(
        store, shape=like.shape, dtype=like.dtype, chunks=chunks, serializer=codec, compressors=None
    )


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, processes=True, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "u8", "f4"])
@pytest.mark.parametrize(
    ("shape", "chunks"),
    [
        ((), ()),
        ((50,), (20,)),
        ((9, 3), (5, 3)),
        ((9, 8, 3), (5, 8, 3)),
        ((2, 3, 6, 7), (2, 2, 6, 5)),
    ],
)
def test_any_dtype_and_dimensions(dtype, shape, chunks):
    values = np.asarray(np.random.default_rng(0).uniform(1, 99, shape)).astype(dtype)
    array = new_array({}, values, chunks)
    array[...] = values
    np.testing.assert_array_equal(array[...], values)


def test_a_bound_and_holes_survive_the_metadata(tmp_path):
    values = np.where(VOLUME > 1500, np.nan, VOLUME / 7).astype(np.float32)
    new_array(tmp_path, values, (8, 16, 40), max_error=np.float32(0.5), nodata=np.nan)
    assert "NaN" not in (tmp_path / "zarr.json").read_text()
    array = zarr.open_array(tmp_path)
    array[...] = values
    np.testing.assert_allclose(array[...], values, atol=0.5, rtol=0)
    assert np.nanmax(np.abs(array[...] - values)) > 0.1


@pytest.mark.parametrize("dtype", ["u1", "i1", "i2", "u8", "i8", "f2", "f8"])
@pytest.mark.parametrize("bound", [0.3, 2, 1000])
def test_the_bound_holds_however_often_a_chunk_is_rewritten(dtype, bound):
    limits = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    values = (VOLUME[0, :6] // 19).astype(dtype)
    values[0, :6] = limits.min, limits.max, limits.min + 1, limits.max - 1, 5, 6
    array = new_array({}, values, values.shape, max_error=bound, nodata=5)
    for row in range(len(values)):
        array[row] = values[row]
    assert np.abs(array[...].astype(object) - values.astype(object)).max() <= bound
    np.testing.assert_array_equal(array[...] == 5, values == 5)


def test_shards():
    array = zarr.create_array(
        {}, data=VOLUME, chunks=(4, 15, 20), shards=(8, 30, 40), serializer=AditCodec()
    )
    np.testing.assert_array_equal(array[3:9, 7], VOLUME[3:9, 7])


def test_bad_configurations_and_chunks(tmp_path):
    for options in ({"max_error": -1}, {"max_error": (4, 0)}, {"effort": 9}, {"colour": 1}):
        with pytest.raises(ValueError, match=next(iter(options))):
            AditCodec.from_dict({"name": "adit", "configuration": options})
    with pytest.raises(ValueError, match="complex"):
        new_array({}, np.zeros((4, 4), complex), (4, 4))
    array = new_array(tmp_path, VOLUME[0], (30, 40))
    array[...] = VOLUME[0]
    adit.save(tmp_path / "c" / "0" / "0", VOLUME[0, :9])
    with pytest.raises(adit.DamagedError, match=r"\(9, 40\)"):
        array[...]


def test_two_processes_write_and_a_stranger_reads(tmp_path, client):
    array = new_array(tmp_path / "a.zarr", VOLUME, (10, 30, 40))
    writes = [
        client.submit(
            array.__setitem__, slice(start, start + 20), VOLUME[start:][:20], workers=name
        )
        for start, name in zip((0, 20), client.nthreads(), strict=True)
    ]
    client.gather(writes)
    assert adit.is_adit((tmp_path / "a.zarr/c/3/0/0").read_bytes())
    code = "import numpy, zarr; numpy.save('read.npy', zarr.open_array('a.zarr')[...])"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    np.testing.assert_array_equal(np.load(tmp_path / "read.npy"), VOLUME)


def test_dask_copies_a_stack_into_zarr(tmp_path, client):
    adit.save(tmp_path / "a.adit", VOLUME)
    lazy = skimage_adit.imread_lazy(tmp_path / "a.adit")
    array = new_array(tmp_path / "a.zarr", VOLUME, lazy.chunksize)
    dask.array.store(lazy, array, lock=False, scheduler=client)
    np.testing.assert_array_equal(dask.array.from_zarr(array).compute(scheduler=client), VOLUME)


def test_a_stack_is_read_lazily(tmp_path):
    path = tmp_path / "a.adit"
    adit.save(path, VOLUME)
    lazy = skimage_adit.imread_lazy(path, reduce=2)
    assert (lazy.shape, lazy.dtype) == ((40, 15, 20), VOLUME.dtype)
    np.testing.assert_array_equal(lazy[-1], adit.load(path, reduce=2, index=39))
    path.write_bytes(path.read_bytes()[:100])
    cut = skimage_adit.imread_lazy(path)
    with pytest.raises(adit.TruncatedError):
        cut.compute()


def test_a_folder_is_read_in_natural_order(tmp_path):
    for number in (10, 9, 1):
        adit.save(tmp_path / f"slice{number}.adit", VOLUME[number])
    for source in (tmp_path, f"{tmp_path}/slice*.adit"):
        np.testing.assert_array_equal(skimage_adit.imread_lazy(source), VOLUME[[1, 9, 10]])
    adit.save(tmp_path / "slice11.adit", VOLUME[0, :5])
    with pytest.raises(ValueError, match=r"slice11.adit is \(5, 40\)"):
        skimage_adit.imread_lazy(tmp_path)
    with pytest.raises(FileNotFoundError):
        skimage_adit.imread_lazy(tmp_path / "nothing")


def test_the_command_runs_a_batch_on_a_cluster(tmp_path, client, capsys):
    frames = (VOLUME[:3] // 9).astype(np.uint8)
    for number, frame in enumerate(frames):
        Image.fromarray(frame).save(tmp_path / f"{number}.png")
    (tmp_path / "bad.png").write_bytes(b"no image")
    with distributed.get_task_stream(client) as tasks:
        code = main(["encode", str(tmp_path), "--scheduler", client.scheduler.address])
    assert code == 1
    assert "bad.png: this is not an image" in capsys.readouterr().err
    assert len(tasks.data) >= len(frames)
    np.testing.assert_array_equal(skimage_adit.imread_lazy(tmp_path), frames)
