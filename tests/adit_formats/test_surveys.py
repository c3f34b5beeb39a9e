import io
import json
import re
from pathlib import Path

import laspy
import numpy as np
import pytest
import rasterio
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from laspy.vlrs.known import GeoKeyDirectoryVlr, WktCoordinateSystemVlr
from laspy.vlrs.vlrlist import VLRList
from PIL import Image
from rasterio.crs import CRS
from scipy.interpolate import griddata

import shared_codec as adit
import skimage_adit
from adit_formats.points import Points, format_table, read_points, text
from adit_formats.surveys import read_survey
from tests.adit_formats.test_points import EXPECTED, SAME_AS_CLEAN
from tools.surveys import las_data, survey

FORMATS = [("1.2", range(4)), ("1.3", (4, 5)), ("1.4", (1, *range(6, 11)))]


@pytest.mark.parametrize("suffix", [".las", ".laz"])
@pytest.mark.parametrize(("version", "number"), [(v, n) for v, each in FORMATS for n in each])
def test_every_point_format_comes_back(run, version, number, suffix):
    las = las_data(300, number, version)
    if number >= 9:
        las.scanner_channel[:] = 0
    las.add_extra_dims(
        [
            laspy.ExtraBytesParams("echo", "i2", scales=[0.1], offsets=[5]),
            laspy.ExtraBytesParams("normal", "3f4"),
        ]
    )
    las.echo, las.normal = np.arange(300) / 10, np.arange(900).reshape(-1, 3)
    las.vlrs.append(laspy.VLR("someone", 7, "notes", b"\0\xff" * 9))
    if version == "1.4":
        las.evlrs = VLRList([laspy.VLR("someone", 8, "more", bytes(70_000))])
    las.write("a" + suffix)
    run(f"encode a{suffix} --verify --strict")
    run("decode a.adit -o back/ --strict")
    run("decode a.adit other.las --strict")
    laspy.read("a" + suffix).write("plain.las")
    back, source = laspy.read("back/a" + suffix), laspy.read("a" + suffix)
    assert back.points.array.tobytes() == source.points.array.tobytes()
    assert Path("other.las").read_bytes() == Path("plain.las").read_bytes()
    assert [each.record_data for each in back.evlrs or ()] == [bytes(70_000)] * (version == "1.4")
    table = adit.decode_table("a.adit")
    for name, real in (
        ("X", source.x),
        ("echo", source.echo),
        ("return_number", source.return_number),
    ):
        assert np.array_equal(table.real(name), real)


def test_laz_is_not_written_wrongly(run):
    las = las_data(300, 9, "1.4")
    las.scanner_channel = np.arange(300) % 3
    las.write("a.las")
    run("encode a.las")
    if "write .las" not in run("decode a.adit b.laz", None).err:
        assert laspy.read("b.laz").points.array.tobytes() == las.points.array.tobytes()


def test_a_survey_is_smaller_than_its_laz():
    las = laspy.create(point_format=1)
    las.points = laspy.ScaleAwarePointRecord.zeros(30_000, header=las.header)
    for name, values in survey(30_000).columns.items():
        las[name] = values
    las.write("a.laz")
    table, metadata = read_survey("a.laz")
    assert len(adit.encode(table, metadata=metadata)) < 0.85 * Path("a.laz").stat().st_size


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_an_empty_tile_comes_back(run, suffix):
    laspy.create().write("a" + suffix)
    run(f"encode a{suffix} --verify --strict")
    run(f"decode a.adit b{suffix}")
    assert len(laspy.read("b" + suffix)) == 0
    assert "span no area" in run("decode a.adit b.tif", 1).err


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_a_cut_or_damaged_file_is_refused_or_read_whole(run, suffix):
    las_data(200, 6, "1.4").write("a" + suffix)
    data = Path("a" + suffix).read_bytes()
    for size in 5, 230, 380, len(data) // 2:
        Path("b" + suffix).write_bytes(data[:size])
        assert "cut or damaged" in run(f"encode b{suffix}", 1).err
    for place in *range(94, 111), *range(227, 255), *range(425, 480), *range(-20, 0):
        changed = bytearray(data)
        changed[place] ^= 0xFF
        Path("b" + suffix).write_bytes(changed)
        assert not re.search(
            r": \w+Error: (?!failed)", run(f"encode b{suffix} -f --verify", None).err
        )


def test_points_that_the_header_does_not_count_are_not_dropped(run):
    las_data(200).write("a.las")
    data = Path("a.las").read_bytes()
    Path("a.las").write_bytes(data + data[-34:])
    assert "more points than the 200" in run("encode a.las", 1).err


def test_a_part_of_a_survey_has_a_true_header(run):
    las = las_data(2000, 7, "1.4")
    las.write("a.las")
    run("encode a.las")
    x, y = np.median(las.x), np.median(las.y)
    run(f"decode a.adit b.laz --classes 2,9 --box 0,0,{x},{y}")
    part, back = (
        las[(las.classification == 2) & (las.xyz[:, :2] <= (x, y)).all(axis=1)],
        laspy.read("b.laz"),
    )
    assert back.points.array.tobytes() == part.points.array.tobytes()
    for name in "mins", "maxs", "number_of_points_by_return":
        assert np.array_equal(getattr(back.header, name), getattr(part.header, name))


def test_a_bound_is_verified_and_compared(run):
    las_data(2000).write("a.las")
    run("encode a.las --max-error 0.05 --verify")
    assert 0.04 < json.loads(run("compare a.las a.adit --json").out)["max_error"] < 0.05001
    report = json.loads(run("info a.adit --json").out)
    assert (report["content"], report["rows"], report["lossless"]) == ("table", 2000, False)


def test_a_wrong_table_fails_verification(run, monkeypatch):
    las_data(200).write("a.las")
    append = adit.TableEncoder.append
    for wrong, message in (slice(-1), "lacks some rows"), (slice(None, None, -1), "differ"):
        monkeypatch.setattr(
            adit.TableEncoder, "append", lambda self, t, at=wrong: append(self, t[at])
        )
        assert message in run("encode a.las --verify --strip", 1).err


def with_system(las, kind):
    if kind == "keys":
        las.vlrs.append(GeoKeyDirectoryVlr())
        keys = [1, 1, 0, 2, 1025, 0, 1, 2, 3072, 0, 1, 32633]
        las.vlrs[-1].parse_record_data(np.array(keys, "<u2").tobytes())
        return CRS.from_epsg(32633)
    own = "+proj=tmerc +lon_0=14.5 +k=0.9999 +x_0=500000 +ellps=GRS80 +units=m"
    system = CRS.from_user_input(
        {"own": own, "compound": "EPSG:26910+5703"}.get(kind, "EPSG:32633")
    )
    words = system.to_wkt(version="WKT2_2019" if kind == "second" else "WKT1_GDAL")
    las.vlrs.append(WktCoordinateSystemVlr(words))
    return system


@pytest.mark.parametrize("kind", ["keys", "first", "second", "compound", "own"])
def test_the_elevation_model_is_that_of_griddata_on_the_map(run, kind):
    las = las_data(3000, 6, "1.4")
    las.header.system_identifier, system = "Private scanner", with_system(las, kind)
    las.vlrs.append(laspy.VLR("someone", 7, "notes", b"private"))
    las.write("a.las")
    run("encode a.las --strip")
    run("decode a.adit dem.tif --cell 0.5 --classes 2 --strict")
    with rasterio.open("dem.tif") as file:
        assert file.crs.to_dict() == system.to_dict()
        assert (file.res, file.transform.e, np.isnan(file.nodata)) == ((0.5, 0.5), -0.5, True)
        heights = file.read(1)
        centres = np.reshape(file.xy(*np.indices(heights.shape)), (2, *heights.shape))
    ground = las.xyz[np.asarray(las.classification) == 2]
    middle = ground[:, :2].mean(axis=0)
    expected = griddata(ground[:, :2] - middle, ground[:, 2], np.moveaxis(centres, 0, -1) - middle)
    assert 0 < np.isnan(expected).mean() < 0.2
    np.testing.assert_allclose(heights, expected, atol=0.01)
    run("decode a.adit b.las")
    assert b"rivate" not in Path("b.las").read_bytes()


def test_the_triangles_are_in_real_coordinates(run):
    las = las_data(3000)
    las.write("a.las")
    run("encode a.las")
    run("decode a.adit tin.ply --classes 2 --strict")
    mesh, ground = (
        trimesh.load("tin.ply", process=False),
        las.xyz[np.asarray(las.classification) == 2],
    )
    assert {*map(tuple, mesh.vertices)} <= {*map(tuple, ground)}
    assert len(mesh.vertices) == len(np.unique(ground[:, :2], axis=0))
    assert (mesh.face_normals[:, 2] > 0).all()
    assert mesh.euler_number == 1


def test_pictures_of_a_table(run):
    adit.save("a.adit", survey(3000))
    run("decode a.adit a.png --width 80")
    assert Image.open("a.png").width == 80
    run("decode a.adit a.tif --max-bytes 5000")
    with rasterio.open("a.tif") as file:
        assert np.array_equal(file.read(1), adit.load("a.adit"), equal_nan=True)
        assert file.xy(0, 0) == pytest.approx(
            [*map(float, adit.describe("a.adit").metadata["origin"])]
        )
    assert "larger --cell" in run("decode a.adit b.tif --cell 1e-5", 1).err
    assert "give one" in run("decode a.adit b.tif --cell 1 --reduce 2", 1).err
    run("encode photo.png")
    assert "needs a table" in run("decode photo.adit b.tif --cell 1", 1).err
    assert "needs a table" in run("decode photo.adit b.laz", 1).err


def test_any_table_becomes_las(run):
    Path("a.csv").write_text(
        "lon,lat,z,intensity,speed,name\n-93.74006,49.6662,-2.59,7,1.5,a\n-93,49,3,9,2,b\n"
    )
    run("encode a.csv")
    assert "not kept: column 'name'" in run("decode a.adit a.laz").err
    las = laspy.read("a.laz")
    np.testing.assert_allclose(las.xyz, [[-93.74006, 49.6662, -2.59], [-93, 49, 3]], atol=1e-9)
    assert (las.intensity.tolist(), las.speed.tolist()) == ([7, 9], [1.5, 2])


def read(data, **options):
    return read_survey(io.BytesIO(data.encode() if isinstance(data, str) else data), **options)


def returned(data, suffix=".csv", **options):
    table, metadata = read(data, **options)
    return b"".join(
        format_table([adit.decode_table(adit.encode(table))], metadata, suffix)
    ).decode()


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_a_file_as_people_save_it_gives_the_clean_table(name):
    table, _ = read(SAME_AS_CLEAN[name], warn=print)
    assert set(zip(*map(table.real, table.axes), strict=True)) == EXPECTED
    assert (len(table), len(table.columns)) == (3, 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("copies", [1, 3000])
@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("id,y,x,z,note", "007,2,1,3,oak\n8,2,1,3.5,\n"),
        ("x,y,z,code", "0.0001,0,1,1\n5000000,0,1,2\n"),
        (",x,y,z,z", "0,1,2,3,4\n"),
        ("x,y,name", '1,2,"a, ""b""\n# c"\n3,4,\'=1+1\n5,6,é\n'),
        ("x,y,z,a,b", "1,2,,NA,-0\n1,2,3,4,0.5\n"),
        ("x,y,z,time", "0,0,1.5,1700000000123456789\nnan,0,nan,-9007199254740993\n"),
        ("x,y,z,count", "1,2,3,n/a\n1,2,3,-4\n"),
        ("name,x,y,z", "A,0,0,1\nB 2,5,0,2\n"),
    ],
)
def test_a_point_file_comes_back_row_for_row(header, rows, copies):
    data = f"{header}\n{rows * copies}"
    assert returned(data) == data


@pytest.mark.parametrize(
    "last",
    ["1.5", "A7", "007", "18446744073709551616", "", "9007199254740993", "1700000000.123456789"],
)
def test_a_late_cell_may_change_its_column_s_type(last):
    data = "x,y,z,code\n" + "1,2,3,4\n" * 30_000 + f"1,2,3,{last}\n" + "1,2,3,4.5\n"
    assert returned(data) == data


@pytest.mark.parametrize(
    ("last", "message"),
    [
        ("1,oops,3", "line 30002: column 'y'"),
        ("1,2", "line 30002: column 'z'"),
        ("1,2,1e999", "too large"),
    ],
)
def test_a_late_fault_has_its_line(last, message):
    with pytest.raises(ValueError, match=message):
        read("x,y,z\n" + "1,2,3\n" * 30_000 + last + "\n1,2,3\n")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["{}", "{:.17g}", "{:.18e}", "{:.25f}", "{:.15f}000"])
def test_floats_stay_floats_with_however_many_digits_they_are_written(form):
    values = np.random.default_rng(0).normal(size=(2000, 4)) * [1, 1e-3, 1e6, 1]
    rows = [",".join(map(form.format, row)) for row in values.tolist()]
    table, _ = read("\n".join(["x,y,z,other", *rows]))
    assert np.array_equal(
        np.column_stack([*table.columns.values()]), np.loadtxt(rows, delimiter=",")
    )


def test_a_coordinate_with_more_digits_than_a_float_holds_is_told_of():
    with pytest.warns(UserWarning, match="not kept: the digits of column 'y' beyond float64"):
        table, _ = read("x,y,z\n1,12.33333333333333333333,3\n")
    assert table["y"] == 37 / 3


def test_a_late_decimal_comma_is_not_taken_for_thousands():
    start = "x\ty\tz\n" + "1\t2\t3\n" * 30_000
    assert read(start + "1\t2\t1,5\n" + "1\t2\t1,234\n" * 30_000).table["z"][-1] == 1.234
    with pytest.raises(ValueError, match="--decimal"):
        read(start + "1\t2\t1,234\n")


def test_text_after_a_mark_stays_and_a_remark_is_named():
    assert read("x,y,z,note\n1,2,3,well # 2\n").table["note"][0] == "well # 2"
    with pytest.warns(UserWarning, match="comments in line 2"):
        read("x,y,z\n1,2,3 # well\n")


cells = st.sampled_from(["1", "-2.5", "", "NA", "nan", "07", "a b", '"c,\nd"', "#e", "1e3", " 4 "])


@given(st.lists(st.tuples(cells, cells), min_size=1, max_size=30), st.integers(1, 40))
def test_the_size_of_the_blocks_does_not_matter(rows, size):
    data = "x,y,z,a,b\n" + "1,2,3,4,5\n" * 9 + "".join(f"1,2.5,3,{a},{b}\n" for a, b in rows)
    whole = read(data, warn=print)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text, "_FIRST_BLOCK", size)
        patch.setattr(text, "_LARGEST_BLOCK", size)
        assert read(data, warn=print) == whole


@given(st.text('xyz0123,;.\t\n"#e- ', max_size=40))
def test_any_text_gives_a_table_or_a_value_error(data):
    try:
        table, _ = read(data, warn=print)
    except ValueError as error:
        assert any(word in str(error) for word in ("line", "points", "empty"))
    else:
        assert len(table)


def test_a_table_still_gives_points_and_a_reconstruction(run):
    Path("a.csv").write_text("lon,lat,depth,name\n1.5,2,3,a\n2,2,4,b\n1.5,4,5,c\n")
    run("encode a.csv --strict")
    expected, found = (
        read_points("a.csv", warn=print),
        Points.from_adit(Path("a.adit").read_bytes()),
    )
    assert found == expected
    assert np.array_equal(skimage_adit.reconstruct("a.adit"), skimage_adit.reconstruct(expected))
    for flags in "--merge mean", "--resolution 0.5", "--method auto", "--max-bytes 500":
        run(f"encode a.csv -f {flags}")
        assert adit.describe("a.adit").is_samples
