"""Tables of points beside LAZ: size, time, threads, memory and what a box reads."""

import io
import tempfile
from pathlib import Path
from typing import Any

import laspy
import lazrs
import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.las.records import records_of
from adit_formats.surveys import read_survey
from benchmarks.common import argument_parser, best_time, print_table, require, run_program
from tools.surveys import las_data

_TIMED_POINTS, _LARGE_POINTS, _BOXES = 3_000_000, 20_000_000, 25
_COMMAND = "from adit_cli import main; assert not main({!r}.split())"


class _Counted(io.FileIO):
    count = 0

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        self.count += len(data)
        return data


def _as_records(path: Path, table: adit.Table) -> tuple[NDArray[Any], Any]:
    """Return the points as LAZ takes them. Text gives x, y and z, in their last decimals."""
    if path.suffix in (".las", ".laz"):
        points = laspy.read(path).points
        return points.array, points.point_format
    columns, layout = {}, laspy.PointFormat(0)
    for name, values in zip("XYZ", map(table.real, table.axes), strict=True):
        digits = next(digits for digits in range(10) if (values.round(digits) == values).all())
        columns[name] = np.rint(values * 10**digits)
    return records_of(columns, len(table), layout), layout


def _measured(path: Path) -> tuple[Any, ...]:
    table, metadata = read_survey(path)
    records, layout = _as_records(path, table)
    about = lazrs.LazVlr.new_for_compression(layout.id, layout.num_extra_bytes)
    flat = records.view("u1")
    blob = adit.encode(table, metadata=metadata)
    laz = lazrs.compress_points(about, flat, False)
    require(adit.decode_table(blob) == table, "the table comes back")
    theirs = (
        best_time(lambda: lazrs.compress_points(about, flat, False)),
        best_time(
            lambda: lazrs.decompress_points(laz, about.record_data(), np.empty_like(flat), False)
        ),
    )
    one, two = (
        np.array(
            [
                best_time(lambda count=count: adit.encode(table, threads=count)),
                best_time(lambda count=count: adit.decode_table(blob, threads=count)),
            ]
        )
        for count in (1, 2)
    )
    size = path.stat().st_size if path.suffix == ".laz" else len(laz)
    return path.name, len(table), len(blob) / size, *(one / theirs).tolist(), *(one / two).tolist()


def _tile(source: Path, target: Path, count: int) -> None:
    """Write copies of a survey side by side, with at least so many points."""
    las = laspy.read(source)
    copies = -(-count // len(las))
    across, records = round(copies**0.5), las.points.array
    with laspy.open(target, "w", header=las.header) as writer:
        for copy in range(copies):
            moved = records.copy()
            moved["X"] += copy % across * np.ptp(records["X"])
            moved["Y"] += copy // across * np.ptp(records["Y"])
            writer.write_points(laspy.PackedPointRecord(moved, las.point_format))


def _shares_of_boxes(path: Path) -> list[float]:
    corners = np.reshape(adit.describe_table(path).box, (2, 2))
    sides, shares = (corners[1] - corners[0]) / 10, []
    for start in corners[0] + 9 * sides * np.random.default_rng(0).random((_BOXES, 2)):
        with _Counted(path) as stream:
            adit.decode_table(stream, box=(*start, *(start + sides)))
        shares.append(stream.count / path.stat().st_size)
    return shares


def main() -> None:
    """Run the benchmark."""
    corpus = argument_parser(__doc__).parse_args().corpus
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if corpus is None:
            las_data(100_000, 0).write(folder / "made-up.laz")
        paths = sorted((corpus / "surveys" if corpus else folder).iterdir())
        source = max(
            (path for path in paths if path.suffix == ".laz"), key=lambda path: path.stat().st_size
        )
        _tile(source, folder / "tiled.laz", _TIMED_POINTS)
        print_table(
            "Tables beside LAZ",
            (
                "File",
                "Points",
                "Size",
                "Encoding",
                "Decoding",
                "Encoding on two",
                "Decoding on two",
            ),
            map(_measured, [*paths, folder / "tiled.laz"]),
        )
        _tile(source, folder / "large.laz", _LARGE_POINTS)
        lines = "encode large.laz --verify", "decode large.adit back.laz"
        peaks = [run_program(_COMMAND.format(line), folder).megabytes for line in lines]
        shares = [100 * share for share in _shares_of_boxes(folder / "large.adit")]
        print_table(
            "Twenty million points",
            ("Encoding, MB", "Decoding, MB", "A box of 1% reads, %", "At most, %"),
            [(*peaks, float(np.mean(shares)), max(shares))],
        )


if __name__ == "__main__":
    main()
