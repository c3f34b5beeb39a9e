import json
import os
import re
import signal

import pytest

import shared_codec as adit
from tests.processes import CHECKED_AND_GENERIC, run_python, start_python
from tools.conformance.answers import load_files
from tools.fuzz.mutations import Donors
from tools.fuzz.probes import READERS, Probe

pytest.importorskip("resource")
from tools.fuzz.campaign import Campaign, supervise

CASES = 6000


@pytest.fixture
def campaign(tmp_path):
    return Campaign(0, Donors(load_files().values()), tmp_path)


@pytest.mark.skipif(not os.path.exists("/proc/self/statm"), reason="the caps need Linux")
@pytest.mark.slow
@pytest.mark.checkout
def test_mutated_files_are_read_or_refused(tmp_path):
    arguments = "--count", CASES, "--seed", 0, "--findings", tmp_path
    printed = run_python("-m", "tools.fuzz", *arguments, **CHECKED_AND_GENERIC)
    read, refused, findings, _ = map(int, re.findall(r"\d+", printed))
    assert (read + refused, findings) == (CASES, 0)
    assert min(read, refused) > CASES / 4


def test_the_fuzzer_notices_if_bounds_are_not_checked():
    program = "from tools.fuzz import campaign; campaign.require_bounds_checks()"
    _, complaint = start_python("-c", program, NUMBA_BOUNDSCHECK=None).communicate()
    assert "bounds checks are off" in complaint


def test_cases_are_repeatable_and_pass_the_checksums(campaign):
    cases = [campaign.case(number) for number in range(300)]
    assert cases == [campaign.case(number) for number in range(300)]
    assert {probe.reader for _, probe in cases} == set(READERS)
    assert sum(Probe("inspect", {}).run(blob) for blob, _ in cases) > 0.7 * len(cases)


@pytest.mark.parametrize("fault", [IndexError, ValueError, OSError, MemoryError])
def test_only_an_adit_error_is_a_refusal(fault, monkeypatch):
    def fail(_):
        raise fault

    monkeypatch.setitem(READERS, "inspect", fail)
    with pytest.raises(fault):
        Probe("inspect", {}).run(b"")
    fault = adit.DamagedError
    assert not Probe("inspect", {}).run(b"")


def die_at_case_two(campaign, numbers, tally):
    for number in numbers:
        tally.current.value = number
        if number == 2:
            signal.raise_signal(signal.SIGALRM)
        tally.read.value += 1


def test_a_case_that_ends_its_worker_is_saved_and_the_rest_go_on(campaign, tmp_path):
    tally = supervise(campaign, range(5), die_at_case_two)
    assert (tally.read.value, tally.findings.value) == (4, 1)
    note = tmp_path / "0-2.json"
    assert json.loads(note.read_text())["fault"] == ["ended by SIGALRM"]
    assert note.with_suffix(".adit").read_bytes() == campaign.case(2)[0]
    replayed = run_python("-m", "tools.fuzz", "--replay", note, **CHECKED_AND_GENERIC)
    assert replayed.startswith("the file was")
