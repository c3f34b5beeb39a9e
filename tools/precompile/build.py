"""Build the library and check it: ``python -m tools.precompile.build OUTPUT``."""

import argparse
import functools
import hashlib
import importlib.metadata
import inspect
import multiprocessing
import os
import pkgutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import shared_codec
from shared_codec.kernels import library, sources
from shared_codec.kernels.library import Type
from shared_codec.kernels.parallel import default_threads
from tools.precompile import signatures, targets
from tools.precompile.targets import ENTRY, SIGNATURE, Target

_ROOT = Path(__file__).parents[2]
_MAX_WORKERS, _KEY_DIGITS = 4, 20
#: Names a folder in which builds keep what later ones can use.
CACHE_VARIABLE = "ADIT_BUILD_CACHE"
_TOOLS = [
    Path(__file__),
    Path(__file__).with_name("lowering.py"),
    *sorted(_ROOT.glob("shared_codec/kernels/**/*.py")),
]
_CHECK = "import shared_codec.compiling as compiling, tools.conformance.answers as answers; "
_CHECK += "compiling.run_exercises(); answers.main()"


def build(
    target: Target, output: Path, kernels: dict[str, Type], cache: Path | None = None
) -> None:
    """Compile, emit and link kernels, given the type of each one's arguments by its name.

    A `cache` folder keeps the bitcode, which serves every target, and the objects.
    """
    with tempfile.TemporaryDirectory() as temporary:
        (folder := (cache or Path(temporary)).resolve()).mkdir(parents=True, exist_ok=True)
        jobs = [
            _Job(name, arguments, folder / _key(name, arguments))
            for name, arguments in kernels.items()
        ]
        if missing := [job for job in jobs if not all(map(Path.exists, job.objects(target)))]:
            _compile(target, missing)
        targets.link(target, [path for job in jobs for path in job.objects(target)], output)


class _Job(NamedTuple):
    name: str
    arguments: Type
    stem: Path

    def objects(self, target: Target) -> list[Path]:
        return [self.stem.with_suffix(f".{target.system}.{each}.o") for each in target.processors]


def _key(name: str, arguments: Type) -> str:
    """Return a file's name that changes with all that a kernel's code depends on."""
    files = Path(inspect.getfile(pkgutil.resolve_name(name).function)), *_TOOLS
    versions = [importlib.metadata.version(each) for each in ("numba", "llvmlite")]
    facts = (
        name,
        arguments,
        versions,
        sources.digest(files[0]),
        [each.read_bytes() for each in files],
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:_KEY_DIGITS]


def _compile(target: Target, jobs: list[_Job]) -> None:
    host = targets.this_machine()
    if host is None:
        raise SystemExit("numba's code for this machine is of no use for the library")
    # A package's kernels share their helpers, so one worker takes them all.
    groups: dict[str, list[_Job]] = defaultdict(list)
    for job in jobs:
        is_geometric = "mesh" in job.name or "geometry" in job.name
        groups["geometry" if is_geometric else job.name.rsplit(".", 2)[0]].append(job)
    workers = min(default_threads(), _MAX_WORKERS)
    spawner = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, spawner, _aim_numba, (host.processors[-1],)) as pool:
        work = functools.partial(_compile_group, target)
        list(pool.map(work, sorted(groups.values(), key=len, reverse=True)))


def _aim_numba(processor: str) -> None:
    """Have it optimise once, for the newest level. The older ones come from the same bitcode."""
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    os.environ.update(NUMBA_CPU_NAME=processor, NUMBA_CPU_FEATURES="")


def _compile_group(target: Target, jobs: list[_Job]) -> None:
    from tools.precompile.lowering import lower  # numba reads its settings when it is imported.

    for job in jobs:
        if not (bitcode := job.stem.with_suffix(".bc")).exists():
            shared_codec.write_file(bitcode, lower(job.name, job.arguments))
        for level, path in enumerate(job.objects(target)):
            symbol = library.symbol(job.name, level)
            processor = target.processors[level]
            shared_codec.write_file(path, emit(bitcode.read_bytes(), symbol, target, processor))


def emit(bitcode: bytes, symbol: str, target: Target, processor: str) -> bytes:
    """Return a position-independent object that exports a kernel's entry as `symbol`."""
    from llvmlite import binding

    from shared_codec.kernels.llvm import avx2

    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    binding.initialize_native_asmparser()  # For the empty assembly of `short_loop`.
    machine = binding.Target.from_triple(target.triple).create_target_machine(
        cpu=processor, opt=3, reloc="pic", codemodel="small"
    )
    module = binding.parse_bitcode(bitcode)
    module.triple, module.data_layout = target.triple, str(machine.target_data)
    if processor != avx2.PROCESSOR:
        module = avx2.with_twins(module)
        passes = binding.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.run(module, binding.create_pass_builder(machine, binding.PipelineTuningOptions()))
    for value in (module.get_function(ENTRY), module.get_global_variable(SIGNATURE)):
        value.name = value.name.replace(ENTRY, symbol)
        if target.system == "win32":
            value.storage_class = "dllexport"
    return machine.emit_object(module)


def check(built: Path) -> None:
    """Fail unless all kernels work and the conformance files pass, at each level that runs here."""
    given = os.environ | {library.FILE_VARIABLE: str(built.resolve())}
    runs = [
        subprocess.Popen(
            [sys.executable, "-c", _CHECK], cwd=_ROOT, env=given | {library.VARIABLE: level}
        )
        for level in ("library", "baseline")
    ]
    if any(codes := [run.wait() for run in runs]):
        raise SystemExit(f"the library failed its check, with exit codes {codes}")


def main() -> None:
    """Build for the platform that the environment names, or else for this machine."""
    parser = argparse.ArgumentParser(prog="python -m tools.precompile.build", description=__doc__)
    parser.add_argument("output", type=Path)
    output, target = parser.parse_args().output, targets.chosen()
    if target is None:
        raise SystemExit("there is no recipe for this kind of machine")
    cache = os.environ.get(CACHE_VARIABLE)
    build(target, output, signatures.read(), Path(cache) if cache else None)
    if target.runs_here:
        check(output)


if __name__ == "__main__":
    main()
