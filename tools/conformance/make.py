"""Add the conformance files that are missing: ``python -m tools.conformance.make``.

A file that exists, and what the manifest says of it, is never changed: they define the format.
"""

import contextlib

import shared_codec as adit
from tools.conformance import fast_recipes, faulty, metadata_recipes, recipes
from tools.conformance.answers import FOLDER, MANIFEST, answer, load_files, read_manifest

_PREFIXES = (1 / 8, 1 / 2, 7 / 8)
_MIN_PREFIX_BYTES = 24


def questions(name: str, blob: bytes) -> list[str]:
    """Return what the manifest should record of a file."""
    about_metadata = ["metadata"] * ("metadata" in name or "chunk" in name)
    with contextlib.suppress(adit.AditError):
        info = adit.inspect(blob)
        has_samples = info.method in ("tree", "mesh") or name.startswith(("holes", "sparse"))
        topics = ["pixels"] + ["samples"] * has_samples
        if name.startswith(("bad", "huge")):
            return topics + about_metadata
        sizes = [int(share * len(blob)) for share in _PREFIXES]
        extents = ["", *(f":{size}" for size in sizes if size >= _MIN_PREFIX_BYTES)]
        return [topic + extent for topic in topics for extent in extents] + about_metadata
    return ["pixels", "pixels:partial", *about_metadata]


def main() -> None:
    """Write the missing files and their lines of the manifest."""
    FOLDER.mkdir(exist_ok=True)
    present, listed = load_files(), read_manifest()
    sound = recipes.files() | fast_recipes.files() | metadata_recipes.files() | present
    for name, blob in sorted((faulty.files(sound) | sound).items()):
        if name not in present:
            (FOLDER / f"{name}.adit").write_bytes(blob)
        if name not in listed:
            asked = questions(name, blob)
            lines = [f"{name:32} {question:15} {answer(blob, question)}\n" for question in asked]
            with MANIFEST.open("a", encoding="ascii", newline="\n") as manifest:
                manifest.writelines(lines)
            print("added", name)


if __name__ == "__main__":
    main()
