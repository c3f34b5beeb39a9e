"""Writing LAS and LAZ files."""

import io
import zlib
from collections.abc import Mapping
from typing import Any

import laspy
import lazrs
import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.content import Runs, Warn
from adit_formats.las.new import new_frame
from adit_formats.las.records import AXES, PLAIN_FORMAT, RUN_BYTES, parsed, records_of
from adit_formats.las_frame import COMPRESSED, Frame, point_count


def write(
    runs: Runs, header: Mapping[str, Any], is_whole: bool, suffix: str, warn: Warn
) -> adit.Spool:
    """Return the file for a table, with the frame of its source if that was LAS.

    Unless the table `is_whole`, with the values that were read, the header's totals are made anew.
    """
    frame, columns_of = (
        (Frame.stored_in(header), _stored)
        if header.get("format") == "LAS"
        else new_frame(runs, warn)
    )
    layout, file, totals = parsed(frame).point_format, adit.Spool(), _Totals()
    laszip = None
    if suffix == ".laz":
        laszip = lazrs.LazVlr.new_for_compression(layout.id, layout.num_extra_bytes)
    laszip_bytes = laszip and bytes(laszip.record_data())
    start_of_points = file.write(frame.before_points(laszip_bytes))
    compressor = laszip and lazrs.ParLasZipCompressor(file, laszip)
    for table in runs.read():
        for start in range(0, len(table), step := RUN_BYTES // layout.size):
            run = table[start : start + step]
            records = records_of(columns_of(run), len(run), layout)
            totals.add(laspy.PackedPointRecord(records, layout))
            (compressor.compress_many if compressor else file.write)(records.view(np.uint8).data)
        del table
    if compressor:
        compressor.done()
    end = file.seek(0, io.SEEK_END)
    file.writelines(head + data for head, data in frame.extended)
    if not is_whole or totals.count != point_count(frame.fields()):
        frame = frame.with_fields(totals.entered(frame.fields()))
    file.seek(0)
    file.write(frame.before_points(laszip_bytes, end))
    if laszip_bytes and totals.has_scanner_channels:
        _check_compression(file, start_of_points, laszip_bytes, totals, layout.size)
    return file


def _check_compression(
    file: adit.Spool, start: int, laszip: bytes, totals: "_Totals", size: int
) -> None:
    """Read the points back: where the scanner's channel changes, lazrs 0.8 can alter them."""
    file.seek(start)
    source, checksum = lazrs.LasZipDecompressor(file, laszip), 0
    for first in range(0, totals.count, step := RUN_BYTES // size):
        source.decompress_many(records := bytearray(min(step, totals.count - first) * size))
        checksum = zlib.crc32(records, checksum)
    if checksum != totals.checksum:
        raise ValueError("lazrs would alter these points of several scanner channels; write .las")


def _stored(table: adit.Table) -> Mapping[str, NDArray[Any]]:
    return table.columns


class _Totals:
    """What a header says of all its points, and what checks them."""

    def __init__(self) -> None:
        self.count, self._by_return = 0, np.zeros(16, np.int64)
        self.checksum, self.has_scanner_channels = 0, False
        self._ends: list[list[tuple[int, int]]] = []

    def add(self, points: Any) -> None:
        self.count += len(points)
        self.checksum = zlib.crc32(points.array.view(np.uint8), self.checksum)
        if points.point_format.id >= PLAIN_FORMAT:
            self.has_scanner_channels |= bool(points["scanner_channel"].max())
        self._by_return += np.bincount(np.asarray(points["return_number"]), minlength=16)
        self._ends.append([(points[name].max(), points[name].min()) for name in AXES])

    def entered(self, fields: Any) -> Any:
        ends = np.array(self._ends or np.zeros((1, 3, 2)))
        real = ends * fields["scales"][:, np.newaxis] + fields["offsets"][:, np.newaxis]
        fields["most_and_least"] = np.column_stack([real.max((0, 2)), real.min((0, 2))])
        fields["count"], fields["counts_by_return"] = self.count, self._by_return[1:]
        has_short_counts = fields["format"] % COMPRESSED < PLAIN_FORMAT and not self.count >> 32
        fields["short_count"] = self.count * has_short_counts
        fields["short_counts_by_return"] = self._by_return[1:6] * has_short_counts
        return fields
