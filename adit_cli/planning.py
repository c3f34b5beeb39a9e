"""Which file becomes which."""

import contextlib
import functools
import glob
import io
import os
import re
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple
from urllib.parse import unquote, urlsplit

import click

import shared_codec as adit
from adit_formats import table
from adit_hook import SUFFIX

#: Stands for standard input or output.
PIPE = Path("-")


@dataclass(frozen=True)
class Url:
    """An input that is printed without its password and its query."""

    address: str = field(repr=False)

    def __str__(self) -> str:
        return adit.without_secrets(self.address)


Input = Path | Url

#: Programs keep a picture's mask, place, nodata and notes in files beside it: after its whole name,
#: or in place of its suffix.
_AFTER_THE_NAME = ".msk", ".aux.xml", ".ovr", ".aux", ".xml", ".xmp", ".json"
_FOR_THE_SUFFIX = re.compile(
    r"\.((tf|pg|jg|gf|bp|j2)w|(tiff?|png|jpe?g|gif|bmp|jp2)w|wld|prj|tab|hdr|aux|rrd|ovr|rpb|rpc|imd|xmp|xml|json"
    r"|bvals?|bvecs?|wdp|lax)|_(rpc|mtl|metadata)\.txt"
)


class Job(NamedTuple):
    """One file to convert, and the names of the files beside it that belong to it."""

    source: Input
    target: Path
    side_files: tuple[str, ...] = ()
    #: For a file that was found in a folder: where it goes if it is copied as it is.
    copy: Path | None = None


class Plan(NamedTuple):
    """The jobs, and what else lies in their folders."""

    jobs: list[Job]
    skipped: list[Path]
    is_batch: bool


class Found(NamedTuple):
    """Files, each with its name relative to the folder that was named; and those passed over."""

    files: list[tuple[Input, Path]]
    skipped: list[Path]


def expanded(arguments: Sequence[str]) -> list[str]:
    """Return arguments with ``*`` and ``?`` expanded. As in Windows, brackets are only letters."""
    found: list[str] = []
    for argument in arguments:
        is_pattern = re.search("[*?]", argument) and not adit.is_url(argument)
        found += sorted(glob.glob(argument.replace("[", "[[]")) if is_pattern else ()) or [argument]
    return found


def as_input(argument: str) -> Input:
    """Return the path or the URL that an argument means."""
    return Url(argument) if adit.is_url(argument) else Path(argument)


def name_of(source: Input) -> Path:
    """Return a file's path; for a URL, its name in the present folder."""
    return (
        source
        if isinstance(source, Path)
        else Path(Path(unquote(urlsplit(source.address).path)).name or "index")
    )


def find_files(paths: Sequence[str], suffixes: Collection[str]) -> Found:
    """Return each file that is named, or that has one of these suffixes in a named folder.

    Where those are not ADIT's, a signature makes up for the suffix: DICOM files often have none.
    """
    found = Found([], [])
    for source in map(as_input, paths):
        if isinstance(source, Url) or not (path := source).is_dir():
            found.files.append((source, Path(name_of(source).name)))
            continue
        count = len(found.files)
        for file in sorted(_all_in(path)):
            name = file.relative_to(path)
            if not _is_hidden(name) and _is_wanted(file, suffixes):
                found.files.append((file, name))
            else:
                found.skipped.append(file)
        if len(found.files) == count:
            raise click.ClickException(f"{path}: this folder has no file to read")
    return found


def _all_in(folder: Path) -> Iterator[Path]:
    """Yield all below a folder but the folders that are entered: links and locked ones are not."""
    errors: list[OSError] = []
    for parent, folders, files in os.walk(folder, onerror=errors.append):
        yield from (Path(parent, name) for name in files)
        yield from (link for name in folders if (link := Path(parent, name)).is_symlink())
    yield from (Path(error.filename) for error in errors)


def _is_wanted(file: Path, suffixes: Collection[str]) -> bool:
    if not file.is_file() or file.name.lower().endswith(_AFTER_THE_NAME):
        return False
    if table.suffix_of(file) in suffixes or SUFFIX in suffixes:
        return table.suffix_of(file) in suffixes
    return _by_signature(file) is not None


def _by_signature(file: Path) -> table.Format | None:
    with contextlib.suppress(OSError), file.open("rb") as stream:
        return table.by_signature(stream.read(table.OPENING_BYTES))
    return None


def plan(
    paths: Sequence[str],
    output: str | None,
    readable: Collection[str],
    new_suffix: Callable[[Input], str],
    is_copied: Callable[[Path], bool] | None = None,
) -> Plan:
    """Pair each input with its output.

    Without `output`, the last of several paths is the output unless its suffix is `readable`, or
    it is a file with a known signature. With no output at all, results go beside their sources.
    Of the files in a folder, readable or not, those that `is_copied` picks keep their names.
    """
    beside = functools.cache(_names_by_stem)
    last = name_of(as_input(paths[-1]))
    is_input = table.suffix_of(last) in readable or _is_wanted(last, readable)
    if output is None and len(paths) > 1 and not is_input:
        *paths, output = paths
        _check_not_matched(paths, Path(output))
    files, skipped = find_files(paths, readable)
    is_single = len(paths) == 1 and not Path(paths[0]).is_dir()
    names_folder = output is not None and (output.endswith(("/", os.sep)) or Path(output).is_dir())
    if is_single and not names_folder and (output or files[0][0] == PIPE):
        return Plan([_job(files[0][0], Path(output or PIPE), beside)], [], False)

    if any(source == PIPE for source, _ in files) or output == "-":
        raise click.UsageError("'-' stands for one file; it cannot be part of a batch")
    if output is not None and not names_folder and Path(output).suffix:
        raise click.UsageError(f"several files need a folder as their output; write {output}/")
    named, jobs = set(map(as_input, paths)), []
    for source, name in files:
        own = Path(output, name) if output else name_of(source)
        copy = None if source in named else own
        is_copy = copy and is_copied and is_copied(name_of(source))
        target = own if is_copy else _renamed(own, readable, new_suffix(source))
        jobs.append(_job(source, target, beside)._replace(copy=copy))
    if output and is_copied:
        # A source that lies beside its own ADIT file comes back from that.
        taken = {job.target for job in jobs}
        jobs += [
            job
            for job in _copies(skipped, paths, output)
            if job.target not in taken and is_copied(Path(str(job.source)))
        ]
        sources = {job.source for job in jobs}
        skipped = [file for file in skipped if file not in sources]
    return Plan(jobs, skipped, not is_single)


def _copies(files: Sequence[Path], folders: Sequence[str], output: str) -> Iterator[Job]:
    for file in files:
        name = next(file.relative_to(each) for each in folders if file.is_relative_to(each))
        if file.is_file() and not _is_hidden(name):
            yield Job(file, Path(output, name), copy=Path(output, name))


def _is_hidden(name: Path) -> bool:
    return any(part.startswith(".") for part in name.parts)


def _check_not_matched(inputs: Sequence[str], output: Path) -> None:
    """Refuse a last argument that a pattern such as ``*.adit`` may have matched."""
    suffixes = {table.suffix_of(name_of(as_input(each))) for each in inputs}
    if output.is_file() and table.suffix_of(output) in suffixes:
        raise click.UsageError(
            f"{output} may be an input or the output; name the output, or a folder for it, with -o"
        )


def located(source: Input) -> Any:
    """Return an input as the codec's readers take it."""
    if isinstance(source, Url):
        return source.address
    return sys.stdin.buffer if source == PIPE else source


def _renamed(path: Path, readable: Collection[str], suffix: str) -> Path:
    """Replace a suffix, unless it is a number that tells files apart, as in ``slice.017``."""
    old = table.suffix_of(path)
    is_number = old not in readable and old[1:].isdecimal()
    return path.with_name(path.name[: len(path.name) - (0 if is_number else len(old))] + suffix)


def _names_by_stem(folder: Path) -> dict[str, list[str]]:
    """Return a folder's files, by each start of their names that a dot or an underscore ends."""
    found: dict[str, list[str]] = {}
    with contextlib.suppress(OSError):
        for name in sorted(os.listdir(folder)):
            for mark in re.finditer("[._]", name):
                found.setdefault(name[: mark.start()], []).append(name)
    return found


def _job(source: Input, target: Path, beside: Callable[[Path], dict[str, list[str]]]) -> Job:
    if isinstance(source, Url) or source == PIPE:
        return Job(source, target)
    stem = source.name[: len(source.name) - len(table.suffix_of(source))]
    names = beside(source.parent)
    after = [
        name
        for name in names.get(source.name, ())
        if name[len(source.name) :].lower() in _AFTER_THE_NAME
    ]
    instead = [
        name for name in names.get(stem, ()) if _FOR_THE_SUFFIX.fullmatch(name[len(stem) :].lower())
    ]
    return Job(
        source,
        target,
        tuple(name for name in dict.fromkeys(after + instead) if name != source.name),
    )


def is_always_lossy(file: Path) -> bool:
    """Tell whether a file's name is that of a JPEG or the like, which could only grow."""
    found = table.BY_SUFFIX.get(table.suffix_of(file))
    return found is not None and found.name in table.ALWAYS_LOSSY


def may_be_a_copy(file: Path) -> bool:
    """Tell whether a file in an archive may be a source that was copied there as it is."""
    found = table.BY_SUFFIX.get(table.suffix_of(file)) or _by_signature(file)
    return found is not None and found.name in (*table.ALWAYS_LOSSY, *table.PERHAPS_LOSSY)


def opened(source: Any) -> IO[bytes]:
    """Return what `located` has, or bytes, as a file that can seek."""
    if isinstance(source, Path) and source.is_file():
        return source.open("rb")
    return io.BytesIO(adit.fetch(source))


def read_input(source: Input) -> bytes:
    """Return the bytes of a file, of a URL or of standard input."""
    return adit.fetch(located(source))
