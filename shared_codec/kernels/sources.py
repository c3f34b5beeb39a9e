"""What a kernel is compiled from: its source file, and all that this imports from the package."""

import functools
import hashlib
import re
import time
from pathlib import Path
from typing import NamedTuple

from shared_codec.kernels import IMPORT_TIME

_PACKAGE = Path(__file__).parent.parent
#: Imports at the top of a file; and the compiler's own, which are put off until it is needed.
_IMPORT = re.compile(
    rb"^(?: +(?=from shared_codec\.kernels))?from shared_codec([\w.]*) import (\([^)]*\)|.*)",
    re.MULTILINE,
)


class _Source(NamedTuple):
    text: bytes
    imports: frozenset[Path]
    is_as_imported: bool


@functools.cache
def digest(path: Path) -> bytes | None:
    """Return a digest of a source file and its imports; None if they may not be what is running.

    That is so if the package was upgraded under this process, or is installed without sources.
    """
    found, waiting = {path}, [path]
    while waiting:
        new = _read(waiting.pop()).imports - found
        found |= new
        waiting += new
    sources = [_read(each) for each in found]
    if not all(source.is_as_imported for source in sources):
        return None
    return hashlib.sha256(b"".join(sorted(source.text for source in sources))).digest()


@functools.cache
def _read(path: Path) -> _Source:
    try:
        # Installers set the time of modification, but they cannot set that of the last change.
        text, changed = path.read_bytes(), path.stat().st_ctime
    except OSError:
        return _Source(b"", frozenset(), False)
    candidates = []
    for module, names in _IMPORT.findall(text):
        stem = _PACKAGE.joinpath(*module.decode().split("."))
        candidates += [stem.with_suffix(".py"), stem / "__init__.py"] if module else []
        if stem.is_dir():
            candidates += [stem / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    imports = frozenset(filter(Path.is_file, candidates))
    return _Source(text, imports, not IMPORT_TIME < changed <= time.time())
