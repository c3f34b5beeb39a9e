import io
import math

import imageio.v3 as iio
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as npst
from PIL import Image
from scipy.stats import binned_statistic_2d

import shared_codec as adit
import skimage_adit
from shared_codec.encoding import tables
from tools.surveys import flight, survey

SURVEY = survey(20_000)
BLOB = adit.encode(SURVEY)
TYPES = st.sampled_from(
    [
        "b1",
        "u1",
        "i1",
        "u2",
        "i2",
        "u4",
        "i4",
        "u8",
        "i8",
        "f2",
        "f4",
        "f8",
        ">f8",
        "M8[ns]",
        "S3",
        "U3",
    ]
)


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(tables, "_BATCH_ROWS", 6000)
    monkeypatch.setattr(tables, "_BOXED_CELL_ROWS", 500)


@st.composite
def any_tables(draw):
    rows = draw(st.integers(0, 80))
    types = draw(st.lists(TYPES, min_size=1, max_size=5))
    return adit.Table({f"c{at}": draw(npst.arrays(kind, rows)) for at, kind in enumerate(types)})


@pytest.mark.filterwarnings("error")
@given(any_tables())
def test_any_table_comes_back_bit_for_bit(table):
    blob = adit.encode(table)
    back = adit.decode_table(blob)
    assert list(back) == list(table)
    for name in table:
        assert (back[name].dtype, back[name].tobytes()) == (
            table[name].dtype,
            table[name].tobytes(),
        )
    assert adit.decode(blob).dtype == np.float32


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", ["u8", "i8", "f8", "f4"])
def test_random_bits_come_back_in_boxes_too(small_batches, dtype):
    bits = np.frombuffer(np.random.default_rng(0).bytes(3 * 8 * 7000), dtype).reshape(3, -1)
    table = adit.Table(dict(zip("xyz", bits, strict=True)))
    blob = adit.encode(table)
    assert adit.decode_table(blob) == table
    assert len(blob) < 1.3 * bits.nbytes


def test_tables_are_made_from_what_people_have():
    frame = pd.DataFrame(
        {"name": ["é", "", "a\0"], "Lat": [1.5, 2, 2], "Lon": [7, 8, 8], "h": [0, 1, 2]}
    )
    back = adit.decode_table(adit.encode(adit.Table(frame)))
    assert back.axes == ("Lon", "Lat", "h")
    pd.testing.assert_frame_equal(pd.DataFrame(back.columns), frame)
    records = np.zeros(4, [("x", ">i2"), ("y", "f4"), ("normal", "f4", 2)])
    assert list(adit.Table(records)) == ["x", "y", "normal[0]", "normal[1]"]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (np.zeros((5, 3)), {}, "name the columns"),
        ({}, {}, "1 to 10000 columns"),
        ({"x": [1], "y": [1, 2]}, {}, "'y' has 2 rows"),
        ({"x": [1j]}, {}, "'x' holds complex"),
        ({"x": ["a", None]}, {}, "other than strings"),
        ({"x": np.ma.masked_all(2)}, {}, "masked"),
        ({0: [1]}, {}, "must be a string"),
        ({"x": [1]}, {"scales": {"x": 0}}, "other than 0"),
        ({"x": ["a"]}, {"offsets": {"x": 1}}, "no column of numbers"),
        ({"x": [1], "y": [1]}, {"axes": "xx"}, "axes takes"),
    ],
)
def test_a_bad_table_is_named(columns, options, message):
    with pytest.raises(ValueError, match=message):
        adit.Table(columns, **options)


@pytest.mark.parametrize("options", [{"quality": 50}, {"nodata": 0}, {"method": "mesh"}])
def test_an_option_of_pictures_is_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        adit.encode(SURVEY, **options)


@pytest.mark.parametrize("options", [{"columns": ["w"]}, {"box": (1, 1, 0, 0)}, {"reduce": 2}])
def test_a_bad_request_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        adit.decode_table(BLOB, **options)


def test_tables_and_samples_are_not_taken_for_each_other():
    with pytest.raises(ValueError, match="decode_table"):
        adit.decode_samples(BLOB)
    with pytest.raises(ValueError, match="no table"):
        adit.decode_table(adit.encode(np.eye(3)))


def test_real_coordinates_cost_little_more_than_their_integers():
    floats = {name: SURVEY.real(name) if name in "XYZ" else SURVEY[name] for name in SURVEY}
    floats["Z"][::50] = np.nan
    blob = adit.encode(adit.Table(floats))
    assert adit.decode_table(blob) == adit.Table(floats)
    assert len(blob) < 1.2 * len(BLOB)


@pytest.mark.parametrize("name", SURVEY)
def test_a_column_comes_alone(name):
    assert adit.decode_table(BLOB, columns=[name])[name].tobytes() == SURVEY[name].tobytes()


@pytest.mark.parametrize("order", ["flown", "shuffled"])
def test_a_box_has_its_points_in_order_and_reads_little(small_batches, order):
    table = (
        SURVEY if order == "flown" else SURVEY[np.random.default_rng(0).permutation(len(SURVEY))]
    )
    blob, x, y = adit.encode(table), table.real("X"), table.real("Y")
    box = x[100], y[100], x[100] + 8, y[100] + 8

    class Counting(io.BytesIO):
        count = 0

        def read(self, size=-1):
            Counting.count += len(data := super().read(size))
            return data

    inside = table[(box[0] <= x) & (x <= box[2]) & (box[1] <= y) & (y <= box[3])]
    assert len(inside) > 10
    assert adit.decode_table(Counting(blob), box=box) == inside
    assert Counting.count < len(blob) / 4
    assert adit.decode_table(blob) == table
    assert adit.decode_table(blob, box=(0, 0, 1, 1)) == table[:0]
    assert adit.describe_table(blob).box == (x.min(), y.min(), x.max(), y.max())
    runs = list(adit.iter_table(blob, columns=["Z"]))
    assert len(runs) == 4
    assert np.array_equal(np.concatenate([run["Z"] for run in runs]), table["Z"])


def test_the_bytes_depend_neither_on_threads_nor_on_how_rows_arrive(small_batches, tmp_path):
    encoder = adit.TableEncoder(threads=1)
    for start in range(0, len(SURVEY), 1777):
        encoder.append(SURVEY[start : start + 1777])
    with pytest.raises(ValueError, match="of the first"):
        encoder.append(adit.Table({"X": [1]}))
    encoder.save(tmp_path / "a.adit")
    assert (tmp_path / "a.adit").read_bytes() == adit.encode(SURVEY, threads=3)


def test_a_column_may_vary_only_where_the_sample_did_not_look():
    columns = flight(70_000)
    columns["flag"] = np.arange(70_000) == 7
    columns["intensity"][:35_000] = 9
    assert adit.decode_table(adit.encode(adit.Table(columns))) == adit.Table(columns)


def test_a_wide_table_has_short_cells():
    values = np.random.default_rng(0).integers(3, size=(4300, 500), dtype=np.uint8)
    table = adit.Table({"band": values})
    assert adit.decode_table(adit.encode(table)) == table


@pytest.mark.parametrize("is_batched", [False, True])
def test_the_preview_has_the_mean_heights_with_north_up(request, is_batched):
    if is_batched:
        request.getfixturevalue("small_batches")
    table = SURVEY[::-1]
    blob = adit.encode(table)
    picture, metadata = adit.decode(blob), adit.describe(blob).metadata
    (left, top), (step, down) = (map(float, metadata[key]) for key in ("origin", "scale"))
    assert down == -step < 0
    x, y = (table.real("X") - left) / step + 0.5, (table.real("Y") - top) / down + 0.5
    edges = [np.arange(side + 1) for side in picture.shape]
    means = binned_statistic_2d(y, x, table.real("Z"), bins=edges).statistic
    assert np.nanmedian(abs(picture - means)) < np.nanstd(means) / 20
    assert np.mean(np.isnan(picture) == np.isnan(means)) > 0.97


def test_hosts_show_a_survey_from_its_first_bytes():
    start = BLOB[: adit.inspect(BLOB).layers[-2].end]
    assert len(start) < len(BLOB) / 20
    picture = adit.decode(BLOB)
    assert np.array_equal(Image.open(io.BytesIO(start)), picture, equal_nan=True)
    assert np.array_equal(iio.imread(BLOB, extension=".adit"), picture, equal_nan=True)
    with pytest.raises(adit.TruncatedError):
        adit.decode_table(start)
    with pytest.raises(adit.TruncatedError):
        adit.verify(BLOB[:-1])
    assert not adit.inspect(start, partial=True).lossless


def test_truncating_leaves_the_preview_unless_all_fits():
    assert adit.truncate(BLOB, len(BLOB)) == BLOB
    short = adit.truncate(BLOB, len(BLOB) - 1)
    assert (adit.inspect(short).is_table, adit.inspect(short).version) == (False, 1)
    assert np.array_equal(adit.decode(short), adit.decode(BLOB), equal_nan=True)


def test_any_damage_is_found():
    blob = adit.encode(SURVEY[:40])
    for place in range(len(blob)):
        with pytest.raises(adit.AditError):
            adit.verify(blob[:place] + bytes([blob[place] ^ 16]) + blob[place + 1 :])
    with pytest.raises(adit.DamagedError, match="stray"):
        adit.verify(blob + b"\0")


def test_too_many_rows_are_refused():
    with pytest.raises(adit.TooLargeError, match="take a box"):
        adit.decode_table(BLOB, max_pixels=len(SURVEY))


@pytest.mark.filterwarnings("error")
@given(
    npst.arrays(st.sampled_from(["u1", "i1", "i4", "u8", "i8", "f2", "f4", "f8"]), (30, 3)),
    st.sampled_from([1e-310, 1e-9, 0.05, 1, 7, 1e30, 1e308]),
)
def test_a_bound_holds_for_any_coordinates(points, bound):
    blob = adit.encode(adit.Table({"p": points, "other": points[:, 0]}), max_error=bound)
    back = adit.decode_table(blob)
    assert back["other"].tobytes() == points[:, 0].tobytes()
    found = np.column_stack([back[name] for name in back.axes])
    for true, test in zip(points.ravel().tolist(), found.ravel().tolist(), strict=True):
        assert abs(true - test) <= bound if math.isfinite(true) else repr(true) == repr(test)


@pytest.mark.parametrize("is_real", [False, True])
def test_a_bound_is_in_real_units_and_saves_bytes(is_real):
    table = adit.Table({name: SURVEY.real(name) for name in "XYZ"}) if is_real else SURVEY
    blob = adit.encode(table, max_error=0.05)
    back, info = adit.decode_table(blob), adit.inspect(blob)
    assert 0.04 < max(abs(back.real(name) - table.real(name)).max() for name in "XYZ") < 0.05001
    assert (info.lossless, info.layers[-1].max_error) == (False, 0.05)
    assert len(blob) < len(adit.encode(table)) - len(table) / 2


@pytest.mark.parametrize("write", [iio.imwrite, skimage_adit.imsave])
def test_the_hosts_write_a_table(write, tmp_path):
    write(tmp_path / "a.adit", table := adit.Table({"x": [1, 5], "y": [2, 3], "z": [0.5, 7]}))
    assert adit.decode_table(tmp_path / "a.adit") == table


def test_integers_with_gaps_become_floats_only_if_those_hold_them():
    small, large = (pd.DataFrame({"id": pd.array([n, None], "Int64")}) for n in (7, 2**60 + 1))
    assert np.array_equal(adit.Table(small)["id"], [7, np.nan], equal_nan=True)
    with pytest.raises(ValueError, match="'id' has gaps"):
        adit.Table(large)
