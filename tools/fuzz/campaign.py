"""Read mutated conformance files, with bounds checks and under caps on time and memory.

The cap on memory is the manual's rule, for the result of each case.

Any exception but an AditError is a finding, and so is a warning, a crash or a cap. Each finding is
saved as a file and a note, which --replay takes. The caps need Linux. With ADIT_KERNELS=library or
baseline, it tries the precompiled library instead, where a bad index shows only if it crashes.
"""

import argparse
import json
import multiprocessing
import os
import random
import resource
import signal
import time
import traceback
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import shared_codec as adit
from tools.conformance.answers import load_files
from tools.fuzz import probes
from tools.fuzz.mutations import Donors, Mutator
from tools.fuzz.probes import Probe

MAX_PROCESSOR_SECONDS = 60
#: For a worker that waits for ever, and so uses no processor time.
MAX_SECONDS = 120
#: The manual's rule: twice the result, so many bytes, and so many for each byte of the file.
MAX_EXTRA_BYTES, MAX_BYTES_PER_BYTE = 500_000_000, 4096
#: So many of the files claim a vast picture, and are read with the default ``max_pixels``.
_INFLATED_SHARE = 0.01
#: ``max_pixels`` is the second for files that need it, and now and then for the others.
_FEW_PIXELS, _MANY_PIXELS = 1 << 14, 1 << 17
_NOT_STARTED = -1
_SPAWNER = multiprocessing.get_context("spawn")


class Campaign(NamedTuple):
    """The cases of one seed. Each follows from its number alone."""

    seed: int
    donors: Donors
    findings: Path

    def case(self, number: int) -> tuple[bytes, Probe]:
        """Return a mutated file and the way to read it."""
        chance = random.Random(f"{self.seed} {number}")
        (original,) = chance.choices(self.donors.files, self.donors.weights)
        if chance.random() < _INFLATED_SHARE:
            blob = Mutator(original, self.donors, chance).inflated()
            return blob, probes.choose(blob, adit.DEFAULT_MAX_PIXELS, chance)
        blob = Mutator(original, self.donors, chance).mutated()
        pixels = original.header.frames * original.header.height * original.header.width
        is_large = _FEW_PIXELS < pixels < _MANY_PIXELS or chance.random() < 0.05
        return blob, probes.choose(blob, _MANY_PIXELS if is_large else _FEW_PIXELS, chance)

    def save(self, number: int, fault: str) -> None:
        """Keep a case that went wrong."""
        blob, probe = self.case(number)
        note = self.findings / f"{self.seed}-{number}.json"
        self.findings.mkdir(parents=True, exist_ok=True)
        note.with_suffix(".adit").write_bytes(blob)
        note.write_text(json.dumps({**probe._asdict(), "fault": fault.splitlines()}, indent=1))
        print(f"{note}: {fault.splitlines()[-1]}", flush=True)


class Tally(NamedTuple):
    """What a worker shares with its supervisor, which outlives a crash."""

    current: Any
    read: Any
    refused: Any
    findings: Any


def require_bounds_checks() -> None:
    """Fail unless code that is built as the coders' is stops at an index out of bounds."""
    from shared_codec.kernels.decorators import inline, kernel

    @inline
    def fetch(array: Any, place: int) -> int:
        return array[np.uint64(place)]

    @kernel
    def reach(array: Any, place: int) -> int:
        return fetch(array, place)

    middle = np.zeros(9, np.int32)[3:6]
    for place in (-1, len(middle)):
        try:
            reach(middle, place)
        except IndexError:
            continue
        raise RuntimeError("bounds checks are off; set NUMBA_BOUNDSCHECK=1")


def _is_for_library() -> bool:
    return os.environ.get("ADIT_KERNELS") in ("library", "baseline")


def _compile_decoders() -> None:
    for blob in load_files().values():
        for max_bytes in (None, max(len(blob) * 2 // 3, probes.LONGEST_HEADER)):
            options = {"max_pixels": _MANY_PIXELS, "fill": True, "max_bytes": max_bytes}
            Probe("decode", options | {"threads": 1}).run(blob)
    adit.decode_table(load_files()["survey-scan"])


def _memory_in_use() -> int:
    return int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()


def _cap_memory(blob: bytes, probe: Probe) -> None:
    allowed = 2 * probe.result_bytes(blob) + MAX_EXTRA_BYTES + MAX_BYTES_PER_BYTE * len(blob)
    _, hard = resource.getrlimit(resource.RLIMIT_AS)
    resource.setrlimit(resource.RLIMIT_AS, (_memory_in_use() + allowed, hard))


def _work(campaign: Campaign, numbers: range, tally: Tally) -> None:
    if not _is_for_library():
        require_bounds_checks()
    _compile_decoders()
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    for number in numbers:
        tally.current.value = number
        # Unhandled, these signals end the process even inside a kernel.
        signal.setitimer(signal.ITIMER_PROF, MAX_PROCESSOR_SECONDS)
        signal.alarm(MAX_SECONDS)
        blob, probe = campaign.case(number)
        _cap_memory(blob, probe)
        try:
            outcome = tally.read if probe.run(blob) else tally.refused
        except Exception:
            campaign.save(number, traceback.format_exc())
            outcome = tally.findings
        outcome.value += 1


def supervise(campaign: Campaign, numbers: range, work: Any = _work) -> Tally:
    """Run cases in a worker process, and in a new one after each that dies."""
    tally = Tally(*(_SPAWNER.RawValue("q") for _ in Tally._fields))
    while numbers:
        tally.current.value = _NOT_STARTED
        worker = _SPAWNER.Process(target=work, args=(campaign, numbers, tally), daemon=True)
        worker.start()
        worker.join()
        if not worker.exitcode:
            break
        if worker.exitcode > 0 or tally.current.value == _NOT_STARTED:
            raise RuntimeError("the fuzzer itself failed; see the worker's message above")
        campaign.save(tally.current.value, f"ended by {signal.Signals(-worker.exitcode).name}")
        tally.findings.value += 1
        numbers = numbers[numbers.index(tally.current.value) + 1 :]
    return tally


def replay(note: Path) -> None:
    """Run a saved case in this process, without caps."""
    if not _is_for_library():
        require_bounds_checks()
    saved = json.loads(note.read_text())
    was_read = Probe(saved["reader"], saved["options"]).run(note.with_suffix(".adit").read_bytes())
    print("the file was", "read" if was_read else f"refused with an {adit.AditError.__name__}")


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the fuzzer; fail if it finds anything."""
    parser = argparse.ArgumentParser(prog="python -m tools.fuzz", description=__doc__)
    parser.add_argument("--count", type=int, default=10_000, help="how many files to try")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--findings", type=Path, default=Path("output/findings"), help="a folder")
    parser.add_argument("--replay", type=Path, metavar="NOTE", help="the .json file of a finding")
    options = parser.parse_args(arguments)
    os.environ["NUMBA_BOUNDSCHECK"] = "0" if _is_for_library() else "1"
    if options.replay:
        return replay(options.replay)
    campaign = Campaign(options.seed, Donors(load_files().values()), options.findings)
    shares = [range(first, options.count, options.workers) for first in range(options.workers)]
    start = time.perf_counter()
    with ThreadPoolExecutor(options.workers) as pool:
        tallies = list(pool.map(lambda numbers: supervise(campaign, numbers), shares))
    _, read, refused, findings = (
        sum(count.value for count in counts) for counts in zip(*tallies, strict=True)
    )
    seconds = time.perf_counter() - start
    print(f"{read} read, {refused} refused, {findings} findings, in {seconds:.0f} s")
    raise SystemExit(bool(findings))
