"""The subcommands. Each returns its exit code."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

import shared_codec as adit
from adit_cli import batch, conversions, options, planning, reports, viewing
from adit_cli.messages import describe_error, printable, progress_bar, say, show
from adit_cli.planning import Input
from adit_formats import table
from adit_formats.content import Request
from adit_formats.decoded import WHOLE_OPTIONS
from adit_hook import SUFFIX


def _show_version(context: click.Context, _: click.Parameter, is_asked: bool) -> None:
    if is_asked and not context.resilient_parsing:
        click.echo(f"adit, version {adit.__version__}\nThe kernels are {adit.kernel_status()}.")
        context.exit()


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version, and how the kernels are compiled.",
)
def adit_command() -> None:
    """Convert, examine and cut .adit files. '-' is standard input or output; IN may be a URL."""


@adit_command.command()
@options.batch
@options.encoding
@options.source
@options.point_file
def encode(
    paths: Sequence[str],
    output: str | None,
    force: bool,
    strict: bool,
    jobs: int | None,
    scheduler: str | None,
    suffix: str | None,
    strip: bool,
    verify: bool,
    image: int | None,
    max_pixels: int | None,
    **keywords: Any,
) -> int:
    """Convert images, arrays and point files to .adit.

    IN is an image, a .npy array, a survey (.las, .laz, .csv, .tsv, .txt, .xyz) or a folder of them.
    OUT is a file or a folder; without it, results go beside their sources. Nothing is lost unless
    an option asks for it.
    """
    chosen = _given(keywords)
    point_options = {name: chosen.pop(name) for name in options.POINT_OPTIONS if name in chosen}
    if "roi" in chosen:
        chosen["roi"] = conversions.read_mask(Path(chosen["roi"]))
    if chosen.get("channel_axis") == "none":
        chosen["channel_axis"] = None
    is_exact = not (strip or image is not None or adit.asks_for_loss(chosen))
    is_copied = planning.is_always_lossy if is_exact else None
    planned = planning.plan(paths, output, table.BY_SUFFIX, lambda source: SUFFIX, is_copied)
    chosen = _share_cores(chosen, planned)
    request = Request(
        options=chosen,
        point_options=point_options,
        image=image,
        max_pixels=max_pixels,
        keeps_original=is_exact,
    )
    convert = conversions.Encode(request, suffix, strip, verify)
    return batch.run(
        planned,
        convert,
        force=force,
        strict=strict,
        verify=verify,
        workers=jobs,
        scheduler=scheduler,
    )


@adit_command.command()
@options.batch
@options.decoding
def decode(
    paths: Sequence[str],
    output: str | None,
    force: bool,
    strict: bool,
    jobs: int | None,
    scheduler: str | None,
    suffix: str | None,
    stretch: bool,
    **keywords: Any,
) -> int:
    """Convert .adit files to images, arrays (.npy), point files, elevation models or meshes.

    The suffix of OUT picks the format. For a folder, a pipe or no OUT, --format does, and by
    default it is the source's format, or a common one that loses nothing.
    """
    if keywords["width"] is not None and keywords["shape"] is not None:
        raise click.UsageError("give --width or --shape, not both")
    convert = conversions.Decode(_given(keywords), suffix, stretch)

    def new_suffix(source: Input) -> str:
        if suffix:
            return suffix
        try:
            with adit.open(planning.located(source)) as file:
                return convert.suffix_for(file)
        except OSError:  # The job itself will report it.
            return ".png"

    is_restoring = not (suffix or stretch or convert.options.keys() - WHOLE_OPTIONS)
    is_copied = planning.may_be_a_copy if is_restoring else None
    planned = planning.plan(paths, output, [SUFFIX], new_suffix, is_copied)
    convert = dataclasses.replace(convert, options=_share_cores(convert.options, planned))
    return batch.run(
        planned, convert, force=force, strict=strict, workers=jobs, scheduler=scheduler
    )


@adit_command.command()
@click.argument("source", metavar="IN")
@click.argument("target", metavar="OUT")
@options.size_limit
@options.force
def truncate(source: str, target: str, max_bytes: int, force: bool) -> int:
    """Cut to a valid smaller file, without encoding again. IN and OUT may be folders."""
    planned = planning.plan([source], target, [SUFFIX], lambda source: SUFFIX)
    return batch.run(planned, conversions.Truncate(max_bytes), force=force)


@adit_command.command()
@options.files
@options.as_json
@click.option("--partial", is_flag=True, help="Describe what a cut or damaged file still holds.")
def info(paths: Sequence[str], as_json: bool, partial: bool) -> int:
    """Show shape, type, layers and metadata. Nothing is decoded."""

    def describe(path: Input) -> str:
        report = reports.file_report(path, partial)
        return reports.to_json(report) if as_json else reports.to_text(report) + "\n"

    return _print_for_each(paths, describe)


@adit_command.command()
@options.files
def verify(paths: Sequence[str]) -> int:
    """Test every checksum. The exit code is 1 if any file is cut or damaged."""

    def check(path: Input) -> str:
        adit.verify(planning.located(path))
        return printable(f"{path}: ok")

    return _print_for_each(paths, check)


@adit_command.command()
@click.argument("original", type=planning.as_input)
@click.argument("other", type=planning.as_input)
@options.as_json
@options.data_range
@options.source
@options.point_file
def compare(
    original: Input,
    other: Input,
    as_json: bool,
    data_range: float | None,
    image: int | None,
    max_pixels: int | None,
    **keywords: Any,
) -> int:
    """Show size, PSNR, SSIM and largest error. The two files may be of any formats."""
    request = Request(point_options=_given(keywords), image=image, max_pixels=max_pixels)
    report = reports.comparison_report(original, other, data_range, request)
    show(reports.to_json(report) if as_json else reports.to_text(report))
    return 0


@adit_command.command()
def warmup() -> int:
    """Compile the whole codec now, unless it is precompiled: for containers and clusters."""
    with progress_bar("compiling") as advance:
        adit.warmup(progress=advance)
    return 0


adit_command.add_command(viewing.view)


def _given(keywords: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in keywords.items() if value is not None}


def _share_cores(chosen: dict[str, Any], planned: planning.Plan) -> dict[str, Any]:
    """Give each file one thread if several files run at once."""
    return {"threads": 1, **chosen} if len(planned.jobs) > 1 else chosen


def _print_for_each(paths: Sequence[str], describe: Callable[[Input], str]) -> int:
    failed = False
    for path, _ in planning.find_files(paths, [SUFFIX]).files:
        try:
            text = describe(path)
        except OSError as error:
            say(f"{path}: {describe_error(error, path)}")
            failed = True
        else:
            show(text)
    return int(failed)
