"""The precompiled library: building, loading, calling, and doing without."""

import os
import zipfile

import pytest
from hatchling.builders.wheel import WheelBuilder

import shared_codec as adit
from shared_codec.kernels import library
from tests.processes import ROOT, run_python
from tools.conformance import digests
from tools.precompile import targets

pytestmark = pytest.mark.slow

BUILD = """
import pathlib, sys
from tests.shared_codec.kernels.examples import calls
from tools.precompile import build, signatures, targets
if __name__ == "__main__":
    kernels = {each.name: signatures.describe(given) for each, given in calls().items()}
    build.build(targets.this_machine(), pathlib.Path(sys.argv[1]), kernels)
"""
USE = """
import sys, numpy as np, shared_codec as adit
from shared_codec.kernels import library
from tests.shared_codec.kernels.examples import *
library.FILE, given = sys.argv[1], calls()
"""


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    target = targets.this_machine()
    if target is None or target.compiler is None:
        pytest.skip("needs the system's C compiler")
    path = tmp_path_factory.mktemp("library") / "library.bin"
    run_python("-c", BUILD, path)
    return path


@pytest.mark.parametrize("way", ["library", "baseline", "numba"])
def test_each_way_computes_the_same(built, way):
    program = "shuffle(*given[shuffle]); print(*given[shuffle][0], weigh(*given[weigh]))\n"
    program += "print('numba' in sys.modules)"
    assert run_python("-c", USE + program, built, ADIT_KERNELS=way).splitlines() == [
        "17 10 11 17 13 13 12 15 (-19, 9.5, True)",
        str(way == "numba"),
    ]


def test_numba_steps_in_for_a_missing_kernel_or_other_types(built):
    program = """
pair, *others = given[weigh]
for table in pair.table.astype("i8"), np.asfortranarray(pair.table):
    print(weigh(Pair(table, 0.5), *others)[0])
print(left_out(1))
"""
    assert run_python("-c", USE + program, built, ADIT_KERNELS=None).split() == ["-19", "-19", "2"]


def test_a_required_library_names_what_it_lacks(built):
    program = """
import pytest
values, order = given[shuffle]
fixed, unaligned = values.copy(), np.frombuffer(bytearray(33), "i4", offset=1)
fixed.flags.writeable = False
for misfit in values.astype("u4"), values[::2], values[None], fixed, unaligned, None:
    with pytest.raises(library.MisfitError, match="shuffle.0 must be .* 1-D array of int32"):
        shuffle(misfit, order)
with pytest.raises(RuntimeError, match="the library lacks shared_codec"):
    adit.encode(np.eye(16, dtype=bool))
"""
    run_python("-c", USE + program, built, ADIT_KERNELS="library")


def test_the_status_says_which_way_is_in_use_and_why(built, tmp_path):
    def status(path, **variables):
        variables = {"ADIT_KERNELS": None, "NUMBA_BOUNDSCHECK": None} | variables
        return run_python("-c", USE + "print(adit.kernel_status())", path, **variables)

    (tmp_path / "spoilt").write_bytes(b"no code")
    assert status(built).startswith("precompiled for ")
    assert status(built, NUMBA_BOUNDSCHECK=1).endswith("because NUMBA_BOUNDSCHECK is set")
    assert "library does not load" in status(tmp_path / "spoilt")
    assert "no precompiled library here" in status(tmp_path / "absent")
    assert adit.kernel_status() in run_python("-m", "adit_cli", "--version")


def test_warmup_has_nothing_to_do_with_a_library(built):
    program = USE + "adit.warmup(print); print('numba' in sys.modules)"
    assert run_python("-c", program, built, ADIT_KERNELS=None).split() == ["1.0", "False"]


@pytest.mark.checkout
def test_a_build_that_fails_gives_a_wheel_that_says_why(tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("raise ImportError('numba is broken')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    for name in library.VARIABLE, library.FILE_VARIABLE:
        monkeypatch.delenv(name, raising=False)
    wheel = next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"]))
    assert wheel.endswith("py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    status = run_python("-m", "adit_cli", "--version", folder=tmp_path / "site")
    assert "no library was built: ImportError: numba is broken" in status


@pytest.mark.skipif(not os.path.exists(library.FILE), reason="needs an installed wheel")
def test_no_option_imports_numba():
    program = "import sys; from tests.shared_codec.kernels import census; census.exercise_all(); "
    assert run_python("-c", program + "print('numba' in sys.modules)", ADIT_KERNELS=None) == "False"


def test_the_bytes_do_not_depend_on_the_processor():
    is_x86 = getattr(targets.this_machine(), "machine", None) == "x86_64"
    older = {"NPY_DISABLE_CPU_FEATURES": "X86_V3", "OPENBLAS_CORETYPE": "Nehalem"} if is_x86 else {}
    way = "baseline" if library.current().handle else "numba"
    printed = run_python("-m", "tools.conformance.digests", ADIT_KERNELS=way, **older)
    assert printed.splitlines() == digests.digests()
