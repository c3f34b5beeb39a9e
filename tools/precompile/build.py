"""Build the library and check it: ``python -m tools.precompile.build OUTPUT``."""

import argparse
import functools
import multiprocessing
import os
import shutil
import subprocess
import sys
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import shared_codec
from shared_codec.kernels import library
from shared_codec.kernels.library import Type
from shared_codec.kernels.parallel import default_threads
from tools.precompile import signatures, targets
from tools.precompile.targets import ENTRY, SIGNATURE, Target

_ROOT = Path(__file__).parents[2]
_MAX_WORKERS = 4
_CHECK = "import shared_codec.compiling as compiling, tools.conformance.answers as answers; "
_CHECK += "compiling.run_exercises(); answers.main()"


def build(target: Target, output: Path, kernels: dict[str, Type]) -> None:
    """Compile, emit and link kernels, given the type of each one's arguments by its name."""
    host = targets.this_machine()
    if host is None:
        raise SystemExit("numba's code for this machine is of no use for the library")
    # numba optimises once, for the newest level; the older ones are emitted from the same bitcode.
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    os.environ.update(NUMBA_CPU_NAME=host.processors[-1], NUMBA_CPU_FEATURES="")
    workers, spawner = min(default_threads(), _MAX_WORKERS), multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(workers, spawner) as pool:
        work = functools.partial(_compile_group, target, Path(folder))
        objects = [path for paths in pool.map(work, _groups(kernels)) for path in paths]
        targets.link(target, objects, output)


def _groups(kernels: dict[str, Type]) -> list[dict[str, Type]]:
    """Return the kernels by package, the largest first: a package's share their helpers."""
    groups: dict[str, dict[str, Type]] = defaultdict(dict)
    for name, arguments in kernels.items():
        is_geometric = "mesh" in name or "geometry" in name
        groups["geometry" if is_geometric else name.rsplit(".", 2)[0]][name] = arguments
    return sorted(groups.values(), key=len, reverse=True)


def _compile_group(target: Target, folder: Path, group: dict[str, Type]) -> list[Path]:
    from tools.precompile.lowering import lower  # numba reads its settings when it is imported.

    objects = []
    for name, arguments in group.items():
        bitcode = lower(name, arguments)
        for level, processor in enumerate(target.processors):
            symbol = library.symbol(name, level)
            objects.append(folder / f"{symbol}.o")
            objects[-1].write_bytes(emit(bitcode, symbol, target, processor))
    return objects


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
        module, passes = avx2.with_twins(module), binding.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.run(module, binding.create_pass_builder(machine, binding.PipelineTuningOptions()))
    for value in (module.get_function(ENTRY), module.get_global_variable(SIGNATURE)):
        value.name = value.name.replace(ENTRY, symbol)
        if target.system == "win32":
            value.storage_class = "dllexport"
    return machine.emit_object(module)


def check(built: Path) -> None:
    """Fail unless all kernels work and the conformance files pass, at each level that runs here."""
    with tempfile.TemporaryDirectory() as folder:
        package = Path(folder, shared_codec.__name__)
        shutil.copytree(_ROOT / package.name, package, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(built, package / "kernels" / Path(library.FILE).name)
        path = os.pathsep.join(filter(None, [folder, str(_ROOT), os.environ.get("PYTHONPATH")]))
        runs = [
            subprocess.Popen(
                [sys.executable, "-c", _CHECK],
                cwd=folder,
                env=os.environ | {"PYTHONPATH": path, library.VARIABLE: level},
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
    build(target, output, signatures.read())
    if target.runs_here:
        check(output)


if __name__ == "__main__":
    main()
