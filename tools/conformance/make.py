"""Add the conformance files that are missing: ``python -m tools.conformance.make``.

A file that exists, and what the manifest says of it, is never changed: they define the format.
"""

import contextlib
from collections.abc import Mapping

import shared_codec as adit
from tools.conformance import (
    fast_recipes,
    faulty,
    index_recipes,
    large_recipes,
    measurement_recipes,
    metadata_recipes,
    original_recipes,
    pyramid_recipes,
    recipes,
    table_recipes,
)
from tools.conformance.answers import FOLDER, MANIFEST, answer, load_files, read_manifest

RECIPES = [recipes, fast_recipes, metadata_recipes, index_recipes, large_recipes, pyramid_recipes]
RECIPES += [table_recipes, original_recipes, measurement_recipes]
NOT_NORMATIVE = "not-normative.txt"
_PREFIXES = (1 / 8, 1 / 2, 7 / 8)
_MIN_PREFIX_BYTES = 24


def questions(name: str, blob: bytes) -> list[str]:
    """Return what the manifest should record of a file."""
    for word, topic in ("survey", "table"), ("original", "original"):
        if word in name:
            return ["pixels"] * name.startswith(word) + [topic]
    about_metadata = ["metadata"] * ("metadata" in name or "chunk" in name)
    about_metadata += ["tolerance"] * ("tolerance" in name)
    about_index = ["corner"] * ("index" in name)
    with contextlib.suppress(adit.AditError):
        info = adit.inspect(blob)
        has_samples = info.method in ("tree", "mesh") or name.startswith(("holes", "sparse"))
        topics = ["pixels"] + ["samples"] * has_samples
        if name.startswith(("bad", "huge")):
            return topics + about_metadata
        sizes = [int(share * len(blob)) for share in _PREFIXES]
        extents = ["", *(f":{size}" for size in sizes if size >= _MIN_PREFIX_BYTES)]
        return (
            [topic + extent for topic in topics for extent in extents]
            + about_metadata
            + about_index
        )
    return ["pixels", "pixels:partial", *about_metadata, *about_index]


def why_not_normative(name: str, blob: bytes, question: str) -> str | None:
    """Return why another decoder may give another answer, if it may."""
    if name.startswith("bad"):
        return "damage"
    if name.startswith("huge"):
        return "limit"
    if question.startswith("samples") and not adit.describe(blob).is_samples:
        return "samples-of-an-array"
    return None


def not_normative(files: Mapping[str, bytes]) -> str:
    """Return the text that lists those answers."""
    return "".join(
        f"{name:32} {question:15} {reason}\n"
        for name, answers in read_manifest().items()
        for question in answers
        if (reason := why_not_normative(name, files[name], question))
    )


def main() -> None:
    """Write the missing files and their lines of the manifest."""
    FOLDER.mkdir(exist_ok=True)
    present, listed = load_files(), read_manifest()
    sound = {name: blob for module in RECIPES for name, blob in module.files().items()} | present
    files = faulty.files(sound) | sound
    for name, blob in sorted(files.items()):
        if name not in present:
            (FOLDER / f"{name}.adit").write_bytes(blob)
        if name not in listed:
            asked = questions(name, blob)
            lines = [f"{name:32} {question:15} {answer(blob, question)}\n" for question in asked]
            with MANIFEST.open("a", encoding="ascii", newline="\n") as manifest:
                manifest.writelines(lines)
            print("added", name)
    (FOLDER / NOT_NORMATIVE).write_text(not_normative(files), "ascii", newline="\n")


if __name__ == "__main__":
    main()
