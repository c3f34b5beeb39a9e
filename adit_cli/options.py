"""The command's options. Those of the codec have the names that they have in Python."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click

from adit_formats import points

Command = TypeVar("Command", bound=Callable[..., Any])

POINT_OPTIONS = ("columns", "merge", "resolution", "decimal", "encoding")

_MULTIPLES = {"": 1, "k": 1000, "m": 1000_000}


class _Parsed(click.ParamType):
    """A value that a function parses, or refuses with ValueError."""

    def __init__(self, name: str, example: str, parse: Callable[[str], Any]) -> None:
        self.name, self._example, self._parse = name, example, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value)
        except ValueError:
            self.fail(f"expected something like {self._example}, not {value!r}", param, ctx)


def _number(text: str) -> int | float:
    return int(text) if text.strip().lstrip("+-").isdecimal() else float(text)


def _numbers(text: str) -> Any:
    return tuple(map(_number, text.split(","))) if "," in text else _number(text)


def _size(text: str) -> int:
    match = re.fullmatch(r"([\d.]+)(k|m|)b?", text.lower())
    if match is None:
        raise ValueError
    return int(_number(match[1]) * _MULTIPLES[match[2]])


def _shape(text: str) -> tuple[int, int]:
    height, width = map(int, re.split("[x,]", text.lower()))
    return height, width


def _window(text: str) -> tuple[slice, slice]:
    (top, bottom), (left, right) = (
        [int(end) if end else None for end in span.split(":")] for span in text.split(",")
    )
    return slice(top, bottom), slice(left, right)


def _box(text: str) -> tuple[float, ...]:
    min_x, min_y, max_x, max_y = map(float, text.split(","))
    return min_x, min_y, max_x, max_y


def _length(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError
    return float(text)


_LENGTH = _Parsed("length", "1 or 0.25", _length)
_NUMBER = _Parsed("number", "2 or 0.5", _number)
_BYTES = _Parsed("bytes", "500, 20k or 1.5M", _size)
_FRACTION = _Parsed(
    "fraction",
    "0.02 or 2%",
    lambda text: float(text[:-1]) / 100 if text[-1:] == "%" else float(text),
)
_AXIS = _Parsed(
    "axis", "-1, 0, auto or none", lambda text: text if text in ("auto", "none") else int(text)
)
_SUFFIX = _Parsed("suffix", "png", lambda text: "." + text.lower().lstrip("."))


def _all_of(decorators: Sequence[Callable[[Any], Any]]) -> Callable[[Command], Command]:
    def decorate(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _flag(names: str, help_text: str) -> Callable[[Any], Any]:
    """Return a flag that is None unless given, so that the library's default holds."""
    return click.option(names, is_flag=True, default=None, help=help_text)


files = click.argument("paths", nargs=-1, required=True, metavar="FILE...")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, a line for each file.")
force = click.option("-f", "--force", is_flag=True, help="Overwrite existing files.")
data_range = click.option("--data-range", type=_NUMBER, help="The peak for PSNR and SSIM.")
size_limit = click.option("-n", "--max-bytes", type=_BYTES, required=True, help="The new size.")
_threads = click.option("--threads", type=click.IntRange(1), help="Threads for each file.")

batch = _all_of(
    [
        click.argument("paths", nargs=-1, required=True, metavar="IN... [OUT]"),
        click.option("-o", "--output", metavar="OUT", help="The output file or folder."),
        force,
        click.option("--strict", is_flag=True, help="Fail where anything would not be kept."),
        click.option("-j", "--jobs", type=click.IntRange(1), help="Files at once [all cores]."),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    ]
)

source = _all_of(
    [
        click.option("--image", type=click.IntRange(0), help="One of a file's images, from 0."),
        click.option("--max-pixels", type=click.IntRange(1), help="The limit on a file's pixels."),
    ]
)

point_file = _all_of(
    [
        click.option(
            "--columns",
            type=_Parsed("x,y,value...", "lon,lat,depth or 2,3,4", lambda text: text.split(",")),
            help="Point files: the columns, by name or number.",
        ),
        click.option(
            "--merge", type=click.Choice(list(points.MERGES)), help="Point files: join repeats."
        ),
        click.option("--resolution", metavar="STEP", help="Point files: round x and y to this."),
        click.option("--decimal", type=click.Choice(".,"), help="Point files: the decimal mark."),
        click.option("--encoding", metavar="NAME", help="Point files: the code page [cp1252]."),
    ]
)

encoding = _all_of(
    [
        click.option("-q", "--quality", type=_NUMBER, help="0 to 100, as in JPEG."),
        click.option("--max-bytes", type=_BYTES, help="The best file of at most this size."),
        click.option("--psnr", type=float, help="The smallest file that reaches this, in dB."),
        click.option("--ssim", type=float, help="The smallest file that reaches this SSIM."),
        click.option("--density", type=_FRACTION, help="Keep this share of pixels, as a mesh."),
        click.option(
            "--max-error",
            type=_Parsed("bound[,bound...]", "2 or 8,2,0", _numbers),
            help="No value is further off; one layer for each bound.",
        ),
        click.option("--max-relative-error", type=_FRACTION, help="Likewise, as a share of it."),
        click.option("--max-noise-error", type=_NUMBER, help="Likewise, in deviations of noise."),
        click.option(
            "--noise",
            type=_Parsed("gain,offset,read_noise", "2.1,100,1.6", _numbers),
            help="The camera's noise [estimated].",
        ),
        click.option("--nodata", type=_NUMBER, help="The value, or nan, that marks holes."),
        click.option("--roi", metavar="MASK", help="An image or .npy, non-zero in the region."),
        click.option("--roi-max-error", type=_NUMBER, help="The bound in the region [0]."),
        _flag("--perceptual", "Spend the bits where the eye sees them."),
        data_range,
        click.option("--method", metavar="NAME", help="auto, raster, mesh, tree or grid [auto]."),
        _flag("--progressive/--no-progressive", "Previews, or a smaller file."),
        click.option("--effort", type=int, help="1 is fastest, 3 smallest [2]."),
        click.option("--tile-size", type=int, help="A multiple of 64: tiles, for quick windows."),
        click.option("--channel-axis", type=_AXIS, help="For arrays: an axis, or none [auto]."),
        _threads,
        click.option("--strip", is_flag=True, help="Leave out metadata that may be private."),
        click.option("--verify", is_flag=True, help="Decode each new file, and compare it."),
        click.option("--format", "suffix", type=_SUFFIX, help="Read the input as this: csv..."),
    ]
)

decoding = _all_of(
    [
        click.option("--max-bytes", type=_BYTES, help="Use only so many bytes of the file."),
        _flag("--partial", "Read what a cut or damaged file still holds."),
        click.option("--reduce", type=int, help="2, 4, 8 and so on: a smaller picture."),
        click.option(
            "--resample", metavar="NAME", help="mean, smooth, or nearest for labels [mean]."
        ),
        click.option(
            "--window",
            type=_Parsed("top:bottom,left:right", "0:256,512:768", _window),
            help="Only these rows and columns.",
        ),
        click.option("--index", type=int, help="One frame of a stack, from 0."),
        click.option(
            "--box",
            type=_Parsed("x,y,x,y", "500,100,600,200", _box),
            help="Tables: only the points from this least x and y to these greatest.",
        ),
        click.option(
            "--classes",
            type=_Parsed("class[,class...]", "2 or 2,9", lambda text: [*map(int, text.split(","))]),
            help="Tables: only the points of these classes.",
        ),
        click.option(
            "--cell", type=_LENGTH, help="Tables: the pixels' side in the elevation model."
        ),
        _flag("--fill", "Interpolate the holes."),
        click.option(
            "--shape", type=_Parsed("heightxwidth", "600x800", _shape), help="Render samples so."
        ),
        click.option("--width", type=click.IntRange(1), help="As --shape, keeping proportions."),
        click.option("--stretch", is_flag=True, help="Map the range of values to 8 bits."),
        click.option("--max-pixels", type=int, help="Raise the limit on decoded pixels."),
        _threads,
        click.option("--format", "suffix", type=_SUFFIX, help="Write this: png, tif, npy, csv..."),
    ]
)
