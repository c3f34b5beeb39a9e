"""What MkDocs needs beyond ``docs/``: the pages at the root, and a reference of docstrings."""

import posixpath
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

_ROOT = Path(__file__).resolve().parents[1]
_AT_THE_ROOT = {
    "README.md": "index.md",
    "CHANGELOG.md": "changelog.md",
    "SECURITY.md": "security.md",
}
_DOCUMENTED = ("shared_codec", "shared_codec.lazy.open", "skimage_adit", "zarr_adit")
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files: Any, config: Any) -> Any:
    """Add the pages that are not in ``docs/``, and the source files that pages link to."""
    for source, name in _AT_THE_ROOT.items():
        files.append(File.generated(config, name, content=(_ROOT / source).read_text("utf-8")))
    reference = "\n\n".join(["# Reference", *(f"::: {name}" for name in _DOCUMENTED)])
    files.append(File.generated(config, "reference.md", content=reference))
    linked = {path for file in files.documentation_pages() for path in _targets(file)}
    for path in sorted(path for path in linked if _name_of(path).startswith("source/")):
        files.append(File.generated(config, _name_of(path), abs_src_path=str(_ROOT / path)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    """Turn links within the repository into links within the site."""

    def moved(link: re.Match[str]) -> str:
        if not (_ROOT / (path := _resolved(page.file, link[0]))).is_file():
            return link[0]
        return posixpath.relpath(_name_of(path), posixpath.dirname(page.file.src_uri) or ".")

    return _LINK.sub(moved, markdown)


def _targets(file: Any) -> list[str]:
    paths = (_resolved(file, link) for link in _LINK.findall(file.content_string))
    return [path for path in paths if (_ROOT / path).is_file()]


def _resolved(file: Any, link: str) -> str:
    folder = (
        "" if file.src_uri in _AT_THE_ROOT.values() else posixpath.dirname(f"docs/{file.src_uri}")
    )
    return posixpath.normpath(posixpath.join(folder, link))


def _name_of(path: str) -> str:
    """Return the name on the site of a file of the repository."""
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    return _AT_THE_ROOT.get(path, f"source/{path}.txt")
