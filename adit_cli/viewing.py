"""``adit view``: one page that holds a file, the decoder and the viewer."""

import base64
import json
import re
import string
import tempfile
import webbrowser
from pathlib import Path

import click

import shared_codec as adit
from adit_cli import options, planning
from adit_cli.messages import printable, say, show

_PACKAGE = Path(__file__).resolve().parent
#: A wheel has a copy of ``web/`` in this package; a checkout has it beside the package.
WEB = _PACKAGE / "web" if (_PACKAGE / "web").is_dir() else _PACKAGE.parent / "web"
_IMPORT = re.compile(r'^(import|export) \{([^}]*)\} from "([^"]+)";', re.MULTILINE)
_LATER_IMPORT = re.compile(r'\bimport\("([^"]+)"\)')
_EXPORT = re.compile(
    r"^export ((?:async )?(?:function|class|const) (\w+|\[[\w, ]+\]))", re.MULTILINE
)


@click.command()
@click.argument("source", metavar="IN", type=planning.as_input)
@click.option("-o", "--output", type=Path, help="The page to write; by default a temporary one.")
@click.option("--no-open", is_flag=True, help="Only write the page.")
@options.force
def view(source: planning.Input, output: Path | None, no_open: bool, force: bool) -> int:
    """Show a file in the browser, on one page that needs no server and no network."""
    if output and output.exists() and not force:
        raise click.ClickException(f"{output} exists; --force overwrites it")
    name, blob = planning.name_of(source).name, planning.read_input(source)
    if not adit.is_adit(blob):
        raise click.ClickException(f"{source} is not an ADIT file")
    # The browser reads the page after this process has ended, so the folder must stay.
    output = output or Path(tempfile.mkdtemp(prefix="adit-"), "view.html")
    adit.write_file(output, make_page(name, blob).encode(), overwrite=force)
    show(printable(str(output)))
    if not no_open and not webbrowser.open(output.resolve().as_uri()):
        say("warning: no browser was found; open the page yourself")
    return 0


def make_page(name: str, blob: bytes) -> str:
    """Return the viewer's HTML with a file in it.

    Parameters
    ----------
    name : str
        The title that is shown.
    blob : bytes
        The file, which may be cut or damaged.
    """
    contents = {
        "name": name,
        "file": _as_text(blob),
        "worker": _bundle(WEB / "display" / "worker.js"),
        "tables": {
            path.stem: _as_text(path.read_bytes()) for path in sorted(WEB.glob("tables/*.bin"))
        },
    }
    folder = WEB / "viewer"
    return string.Template((folder / "page.html").read_text("utf-8")).substitute(
        style=(folder / "style.css").read_text("utf-8"),
        script=_bundle(folder / "viewer.js"),
        # Without a "<", no name can end the element that holds this.
        contents=json.dumps(contents).replace("<", r"\u003c"),
    )


def _as_text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _bundle(entry: Path) -> str:
    """Return a module and all that it imports as one script, since a local page can load none.

    Each module becomes a function that returns its exports. This knows only what ``web/`` uses:
    named imports and exports, and ``import()`` of a fixed path, with no renaming and no cycle.
    """
    scripts: dict[str, str] = {}

    def include(path: Path) -> str:
        key = f"modules[{json.dumps(path.relative_to(WEB.resolve()).as_posix())}]"
        if key in scripts:
            return key
        source = path.read_text("utf-8").replace("import.meta.url", "location.href")
        exports = [match[2].strip("[]") for match in _EXPORT.finditer(source)]

        def link(match: re.Match[str]) -> str:
            other = include((path.parent / match[3]).resolve())
            if match[1] == "import":
                return f"const {{{match[2]}}} = {other};"
            exports.extend(f"{name}: {other}.{name}" for name in re.findall(r"\w+", match[2]))
            return ""

        body = _IMPORT.sub(link, _EXPORT.sub(r"\1", source))
        body = _LATER_IMPORT.sub(lambda match: include((path.parent / match[1]).resolve()), body)
        scripts[key] = f"{key} = (() => {{\n{body}\nreturn {{ {', '.join(exports)} }};\n}})();"
        return key

    include(entry.resolve())
    return "\n".join(['"use strict";', "const modules = {};", *scripts.values()])
