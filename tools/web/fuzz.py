"""Read mutated conformance files with the JavaScript decoder: ``python -m tools.web.fuzz``.

A finding is anything but a result or one of the decoder's own errors: another exception, a crash,
a hang, or a peak of memory over the cap, which needs Linux. Each is saved as a file.
"""

import argparse
import contextlib
import random
import re
import tempfile
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import shared_codec as adit
from shared_codec.container.fields import FieldReader
from shared_codec.container.header import Section, read_header
from tools.conformance.answers import answer, load_files
from tools.fuzz.mutations import Donors, Mutator
from tools.web.node import Node

MAX_SECONDS = 30
MAX_MEGABYTES = 1024
MAX_PIXELS = 1 << 17


def _take_peak_megabytes(node: Node) -> int:
    """Return the process's peak of memory since the last call."""
    folder = Path("/proc", str(node.process.pid))
    if not folder.exists():
        return 0
    peak = re.search(r"VmHWM:\s*(\d+)", (folder / "status").read_text())
    megabytes = int(peak[1]) >> 10 if peak else 0
    if megabytes > MAX_MEGABYTES:
        (folder / "clear_refs").write_text("5")
    return megabytes


def _of_annex(blob: bytes) -> list[str]:
    """Return the questions about what a file's annex has."""
    with contextlib.suppress(adit.AditError):
        header = read_header(FieldReader(blob))
        return [str(each.name).lower() for each in Section if header.holds(each)]
    return []


def _difference(blob: bytes, question: str, found: str) -> str:
    """Return how Python's picture differs. A damaged file has none, so errors may differ."""
    if found.endswith("Error") or not question.startswith(("pixels", "table", "original")):
        return ""
    expected = answer(blob, question)
    is_same = expected == found or expected in adit.__all__
    return "" if is_same else f"fault: Python gives {expected}, and JavaScript {found}"


def run(count: int, seed: int, findings: Path, compare: bool = False) -> Counter[str]:
    """Return how many files were ``read`` and ``refused``, and the number of ``findings``."""
    donors, tally = Donors(load_files().values()), Counter[str]()
    with Node(MAX_SECONDS) as node, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.adit")
        for number in range(count):
            chance = random.Random(f"{seed} {number}")
            blob = Mutator(chance.choice(donors.files), donors, chance).mutated()
            prefix = f"pixels:{chance.randint(len(blob) // 3, len(blob))}"
            question = chance.choice(["pixels"] * 4 + ["pixels:partial", prefix, "metadata"])
            question = chance.choice([question, *4 * _of_annex(blob)])
            path.write_bytes(blob)
            found = node.answer(path, question, maxPixels=MAX_PIXELS)
            if (peak := _take_peak_megabytes(node)) > MAX_MEGABYTES:
                found = f"fault: it took {peak} MB"
            if compare and not found.startswith("fault"):
                found = _difference(blob, question, found) or found
            if found.startswith("fault"):
                saved = findings / f"web-{seed}-{number}.adit"
                findings.mkdir(parents=True, exist_ok=True)
                saved.write_bytes(blob)
                print(saved, question, found, flush=True)
                tally["findings"] += 1
            else:
                tally["refused" if found.endswith("Error") else "read"] += 1
    return tally


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the fuzzer; fail if it finds anything."""
    parser = argparse.ArgumentParser(prog="python -m tools.web.fuzz", description=__doc__)
    parser.add_argument("--count", type=int, default=10_000, help="how many files to try")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--findings", type=Path, default=Path("output/findings"), help="a folder")
    parser.add_argument(
        "--compare", action="store_true", help="a picture that differs from Python's is a finding"
    )
    tally = run(**vars(parser.parse_args(arguments)))
    print(f"{tally['read']} read, {tally['refused']} refused, {tally['findings']} findings")
    raise SystemExit(bool(tally["findings"]))


if __name__ == "__main__":
    main()
