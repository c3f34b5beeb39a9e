import io
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import shared_codec as adit
from adit_formats.points import Points, format_points, read_points, write_points

CLEAN = "x,y,z\n-93.74006,49.6662,-2.59\n-93.7401,49.66617,1204.5\n-93.74,49.67,3\n"
ROWS = [line.split(",") for line in CLEAN.splitlines()]
EXPECTED = {(-93.74006, 49.6662, -2.59), (-93.7401, 49.66617, 1204.5), (-93.74, 49.67, 3)}


def read(text, **options):
    return read_points(io.BytesIO(text.encode() if isinstance(text, str) else text), **options)


def numbers(points):
    values = points.samples.values.reshape(len(points.samples), -1).T
    return set(zip(*points.coordinates(), *values, strict=True))


def table(rows, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in rows)


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "no header": table(ROWS[1:]),
    "no last line end": CLEAN.strip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": ("Höhen über NN…\n" + CLEAN).encode("cp1252"),
    "tabs": table(ROWS, "\t"),
    "aligned": table([[cell.rjust(12) for cell in row] for row in ROWS], ""),
    "padded": table(ROWS, " , "),
    "quoted": table([[f'"{cell}"' for cell in row] for row in ROWS]),
    "decimal commas": table(ROWS, ";").replace(".", ","),
    "decimal commas and spaces": table(ROWS, " ").replace(".", ","),
    "quoted decimal commas": table([[f'"{c}"'.replace(".", ",") for c in row] for row in ROWS]),
    "thousands": table(ROWS, ";").replace(".", ",").replace("1204", "1.204"),
    "quoted thousands": CLEAN.replace("1204.5", '"1,204.5"'),
    "minus signs": CLEAN.replace("-", "\N{MINUS SIGN}"),
    "exponents": table([[f"{float(cell):.18e}" for cell in row] for row in ROWS[1:]], " "),
    "title": "Lake 227, surveyed 2020, 3 points\n\n" + CLEAN,
    "title without header": "Survey of 3 points in 2020\n" + table(ROWS[1:], " "),
    "Excel's hint": "sep=;\n" + table(ROWS, ";"),
    "comments": "# x and y in degrees\n" + CLEAN.replace(",3\n", ",3  # shore\n// end\n"),
    "commented header": "# " + table([row[::-1] for row in ROWS], " "),
    "units row": table([ROWS[0], ["deg", "deg", "m"], *ROWS[1:]]),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "many empty rows": CLEAN + ",,\n" * 9,
    "empty columns": table([["", *row, ""] for row in ROWS]),
    "repeated header": table([*ROWS[:2], ROWS[0], *ROWS[2:]]),
    "any order and case": table([[z, y, x] for x, y, z in ROWS]).upper(),
    "other names": table([["Lat (°)", "z", "LONGITUDE"]] + [[y, z, x] for x, y, z in ROWS[1:]]),
    "names in words": table([["POINT_Y", "POINT_X", "z"]] + [[y, x, z] for x, y, z in ROWS[1:]]),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_reads_the_same_as_a_clean_file(name):
    points = read(SAME_AS_CLEAN[name])
    assert numbers(points) == EXPECTED
    assert points.metadata["origin"] == (Decimal("-93.7401"), Decimal("49.66617"))
    assert points.metadata["scale"] == (Decimal("0.00001"),) * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no points"),
        ("x,y,z\n", "line 1.*no numbers"),
        ("x,y\n1,2\n", "line 2.*no value"),
        ("x,y,z\n1,2,3\n4,5\n", "line 3: column 'z' is empty"),
        ("x,y,z\n1,2,3\n4,5,6,7\n", "line 3: 4 cells"),
        ("x,y,z\n1,2,3\n\n4,n/a,6\n", "line 4: column 'y' is 'n/a'"),
        ("x,y,z\n?,?,3\n4,5,6\n", "line 2: column 'x'"),
        ("1,2,oops\n4,5,6\n7,8,9\n", "line 1: column 3"),
        ("x,y,z\n1,2,3\n#N/A,5,6\n", "line 3: column 'x' is '#N/A'"),
        ("about 1 2 3\n4 5 6\n7 8 9\n", "line 1"),
        ("x,y,z\n1,nan,3\n", "line 2"),
        ("x,y,z\n1,2,1e999\n", "line 2.*too large"),
        ("x,y,z\n1,5,2,5,3,5\n", "line 2: 6 cells"),
        ("x\ty\tz\n1\t2\t1,234\n", "line 2.*'1,234'.*--decimal"),
        ("x;y;z\n1;2;870\n3;4;1.234\n", "line 3.*'1.234'.*--decimal"),
        ("x;y;z\n1,5;2;3\n3;4.5;1\n", "line 3.*decimal mark ','"),
        ("1,10,20,30\n2,11,21,31\n", "line 1.*--columns"),
        ("lat,b,c\n1,2,3\n", "line 1.*--columns"),
        ("x1,x2,y,z\n1,2,3,4\n", "line 1.*'x1' and column 'x2'"),
        ("y x z\n1 10 20 30\n", "line 2.*header in line 1"),
        ("x,y,z\n1,2,3\n5,5,5\n1.0,2,4\n", r"\(1, 2\) in lines 2 and 4.*--merge"),
        ("x,y,z\n0.0001,0,1\n5000,1,1\n", r"--resolution 0\.01\b"),
        ('x,y,z,note\n1,2,3,"open\n4,5,6,shut\n', "line 2: a quotation mark"),
        ("x,y,z\n1,2,3\u00a0m\n", "line 2.*U.00A0"),
        ("name,x,y,z\nA,1,2,3\nB,2,2,2\nTotal,3,4,5\n", "line 4: 'Total'"),
        ("a,b,wind_x,wind_y,z\n1,2,3,4,5\n", "line 1.*'wind_x'"),
        pytest.param("x,y,z\n" + "12," * 40_000, "line 2.*100000 characters", id="long line"),
        pytest.param("x,y,z\n" + "1," * 10_001, "line 2.*limit is 10000", id="many cells"),
        (b"PK\3\4\0\0binary", "not a text file"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


@pytest.mark.parametrize(
    "options",
    [{"merge": "sum"}, {"decimal": ";"}, {"resolution": 0}, {"encoding": "x"}, {"columns": [1, 2]}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read(CLEAN, **options)


def test_options_settle_the_doubts():
    assert numbers(read("1\t2\t1,234\n", decimal=",")) == {(1, 2, 1.234)}
    assert numbers(read("1\t2\t1,234\n", decimal=".")) == {(1, 2, 1234)}
    assert numbers(read("1,10,20,30\n", columns=[3, 2, 4])) == {(20, 10, 30)}
    assert numbers(read("a,B,c\n1,2,3\n", columns=["c", "b", "A"])) == {(3, 2, 1)}
    assert numbers(read("0.0001,0,1\n5000,0,1\n", resolution=0.01)) == {(0, 0, 1), (5000, 0, 1)}
    named = "x,y,глубина\n1,2,3\n".encode("cp1251")
    assert read(named, encoding="cp1251").metadata["channel_names"] == ("глубина",)
    with pytest.warns(UserWarning, match="--encoding"):
        read(named)


@pytest.mark.parametrize(
    ("merge", "value"),
    [("mean", 0.3), ("median", 0.2), ("min", 0.1), ("max", 0.6), ("first", 0.2), ("last", 0.1)],
)
def test_merging(merge, value):
    points = read("1,2,0.2\n5,5,5\n1,2,0.6\n1,2,0.1\n", merge=merge)
    assert numbers(points) == {(1, 2, value), (5, 5, 5)}


def test_labels_are_left_out_with_a_warning_and_values_keep_their_names():
    with pytest.warns(UserWarning, match="'Point ID', column 'code'"):
        points = read("Point ID,blue,Northing,Easting,code,red,green\n7,3,20,10,tree,1,2\n")
    assert numbers(points) == {(10, 20, 1, 2, 3)}
    assert format_points(points, own_names=False) == b"x,y,red,green,blue\n10,20,1,2,3\n"
    assert format_points(points).startswith(b"Easting,Northing,red,")


def test_pixel_positions_stay_as_they_are():
    points = read("x,y,z\n10,4,255\n30,8,0\n")
    assert points.metadata == {}
    assert (points.samples.shape, points.samples.values.dtype) == ((9, 31), np.uint8)


def test_a_regular_grid_gets_its_own_step():
    points = read("500000 5400025 -1\n500050 5400000 300\n")
    assert points.metadata == {"origin": (500000, 5400000), "scale": (25, 25)}
    assert (points.samples.shape, points.samples.values.dtype) == ((2, 3), np.int16)


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".txt", ".xyz"])
def test_written_files_read_back(tmp_path, suffix):
    points = read(CLEAN.replace("z", "depth"))
    write_points(tmp_path / f"a{suffix}", points)
    back = read_points(tmp_path / f"a{suffix}")
    assert (numbers(back), back.metadata) == (EXPECTED, points.metadata)


coordinates = st.decimals(-400, 400, places=3)


@given(st.dictionaries(st.tuples(coordinates, coordinates), coordinates, min_size=1, max_size=9))
def test_the_same_numbers_come_back_from_a_file(heights):
    points = read("".join(f"{x},{y},{z}\n" for (x, y), z in heights.items()))
    blob = adit.encode(points.samples, metadata=points.metadata)
    header, *lines = format_points(Points.from_adit(blob)).decode().splitlines()
    assert header == "x,y,z"
    rows = [tuple(map(Decimal, line.split(","))) for line in lines]
    assert {(x, y): z for x, y, z in rows} == heights


@given(st.text('xyz0123,;.\t\n"#e- ', max_size=40))
def test_any_text_gives_points_or_a_value_error(text):
    try:
        points = read(text, warn=print)
    except ValueError as error:
        assert "line" in str(error) or "points" in str(error)
    else:
        assert len(points.samples)


def returned(text):
    points = read(text, warn=print)
    blob = adit.encode(points.samples, metadata=points.metadata)
    return format_points(Points.from_adit(blob)).decode()


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize(
    "name", ["#2", '"#2"', "% 2", "Site 1 #2", '"a,;\t""b"', '"two\r\n# lines"', '"3 #4"']
)
@pytest.mark.parametrize("others", ["A", "#1", "7"])
def test_no_name_hides_a_row(delimiter, name, others):
    rows = [
        ["id", "x", "y", "z"],
        [others, "0", "0", "1"],
        [name, "5", "0", "2"],
        [others, "0", "5", "3"],
    ]
    assert returned(table(rows, delimiter)) == "x,y,z\n0,0,1\n5,0,2\n0,5,3\n"
    assert returned(table([row[::-1] for row in rows], delimiter)).count("\n") == 4


def test_points_that_are_commented_out_are_named():
    with pytest.warns(UserWarning, match="commented out, in line 3"):
        assert numbers(read("x,y,z\n1,2,3\n#4,5,6\n")) == {(1, 2, 3)}


@pytest.mark.parametrize(
    "text",
    [
        "longitude,latitude,height,wind_east,wind_north\n10.5,50.5,3,0.011,0.021\n",
        "Easting,Northing,Elevation,Sigma X,Sigma Y\n10.5,50.5,3,0.011,0.021\n",
        "lon_deg,lat_deg,east,wind x,wind y\n10.5,50.5,3,0.011,0.021\n",
        "X,Y,Z\n0,0,nan\n1,0,-inf\n2,0,1.5\n",
        "x,y,z,time\n0,0,1.5,1700000000123456789\n1,0,nan,-9007199254740993\n",
        "x,y,u,v\n0,0,-1,18446744073709551615\n",
        "x,y,'=1+1,'@u,''-v,'c\n0,0,1,2,3,4\n",
    ],
)
def test_names_and_numbers_come_back(text):
    assert returned(text) == text


def test_a_name_does_not_become_a_formula():
    text = returned("x,y,=1+1\n0,0,1\n")
    assert (text, read(text).metadata["channel_names"]) == ("x,y,'=1+1\n0,0,1\n", ("=1+1",))


def test_gaps_and_equal_rows_are_accepted_with_a_word():
    notes = []
    points = read("x,y,z\n0,0,1\n0,0,1.0\n1,0,\n2,0,NA\n3,0,nan\n3,0,NaN\n", warn=notes.append)
    assert format_points(points) == b"x,y,z\n0,0,1\n1,0,nan\n2,0,nan\n3,0,nan\n"
    assert ["repeat" in notes[0], "NaN" in notes[1]] == [True, True]
    assert numbers(read("0,0,1\n0,0,nan\n0,0,2\n", merge="mean")) == {(0, 0, 1.5)}


def test_the_command_names_the_titles(run):
    Path("a.csv").write_text("Lake survey\n" + CLEAN)
    assert "comments in line 1" in run("encode a.csv").err
