"""This module compiles path programs, through LLVM, into machine code for the processor that it runs on.

A price's program compiles in a fraction of a second, so modules are kept in memory and never on disk.
"""

import ctypes
import threading
from collections.abc import Callable, Sequence
from functools import cache, lru_cache, wraps
from typing import Any, ParamSpec

import llvmlite.binding as llvm
import numpy as np

from cpu_fallback.philox import draws_per_block
from gpu_barrier.backends.vector import driver as driving, maths, printer
from gpu_barrier.backends.vector.reports import Output, reporting, sorting, taping
from gpu_barrier.programs.adjoint.code import AdjointCode
from gpu_barrier.programs.code import Code, Nodes, Record

Arguments = ParamSpec("Arguments")

_lock = threading.Lock()


class Module:
    """A module compiles LLVM assembly and loads it. The machine code lives for as long as the module does."""

    def __init__(self, text: str) -> None:
        processor = host()
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine(*processor))
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(object_code(text, *processor)))
        self._engine.finalize_object()
        self.address = cache(self._engine.get_function_address)

    def function(self, name: str, words: int) -> Callable[..., None]:
        """Return a compiled function whose arguments are `words` 64-bit words. It runs without the GIL."""
        return ctypes.CFUNCTYPE(None, *[ctypes.c_uint64] * words)(self.address(name))


def object_code(text: str, cpu: str, features: str) -> bytes:
    """Optimise LLVM assembly, and return it as an object file for the given processor."""
    machine = _machine(cpu, features)
    module = llvm.parse_assembly(text)
    module.verify()
    tuning = llvm.create_pipeline_tuning_options(speed_level=1)
    tuning.loop_unrolling = True
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(module, passes)
    module.data_layout = str(machine.target_data)
    return machine.emit_object(module)


def _machine(cpu: str, features: str) -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_default_triple()
    return target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)


def host() -> tuple[str, str]:
    """Return the name and the features of this machine's processor, as LLVM spells them."""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Some systems do not report the features.
        return llvm.get_host_cpu_name(), ""


def _one_at_a_time(compile_: Callable[Arguments, Module]) -> Callable[Arguments, Module]:
    """Put a lock around a cached function, so that threads which want the same code compile it only once."""

    @wraps(compile_)
    def locked(*arguments: Arguments.args, **options: Arguments.kwargs) -> Module:
        with _lock:
            return compile_(*arguments, **options)

    return locked


@_one_at_a_time
@lru_cache(maxsize=256)
def program(code: Code, output: Output) -> Module:
    """Compile a path program into the functions `step`, `fix`, `last_fix`, `finish` and `goes_on`."""
    at_dates = {name: reporting(getattr(code, name), output) for name in ("fix", "last_fix", "finish")}
    functions = {"step": code.step, "goes_on": sorting(code.goes_on, output), **at_dates}
    return _module(code, functions, printer.PLACES, {})


@_one_at_a_time
@lru_cache(maxsize=64)
def adjoint(code: AdjointCode) -> Module:
    """Compile a path program together with its adjoint pass.

    `step` and `fix` write each new state beside the last one, which leaves a tape. `last`, `stepping`,
    `fixing` and `start` then carry the derivatives back along that tape.
    """
    forward = code.forward
    functions = {
        "step": taping(forward.step, "path", forward.path),
        "fix": taping(forward.fix, "own", forward.own),
    }
    functions |= {name: getattr(code, name) for name in ("stepping", "fixing", "last", "start")}
    return _module(forward, functions, printer.ADJOINT_PLACES, {"derivatives": code.derivatives})


def _module(
    code: Code, functions: dict[str, Nodes], places: Sequence[str], more: dict[str, Record]
) -> Module:
    """Print and compile the functions. Each takes an address for every one of `places`.

    `more` gives the layout of the places that only an adjoint has.
    """
    text = printer.library([node for nodes in functions.values() for node in nodes])
    sets = {"draws": code.draws, "spare": code.spare_draws}
    for name, nodes in functions.items():
        table, changed = (code.steps, code.path) if name.startswith("step") else (code.dates, code.own)
        records = {
            "path": code.path,
            "own": code.own,
            "next": changed,
            "row": table.row,
            "fixed": table.fixed,
        }
        text += printer.function(name, nodes, code.assets, records | more, sets, places)
    return Module(text)


@_one_at_a_time
@cache
def normals(precision: np.dtype[Any], antithetic: bool) -> Module:
    """Compile the function `normals`, which draws one Philox block for each path and each row."""
    word = np.dtype(np.uint64), ()
    records = {"fixed": Record.of({"first_block": word, "seed": word}), "path": Record.of({"number": word})}
    sets = {"draws": draws_per_block(precision)}
    return Module(printer.in_passes("normals", maths.normals(precision, antithetic), records, sets))


@_one_at_a_time
@cache
def _driver() -> Module:
    return Module(driving.text())


def driver() -> Callable[..., None]:
    """Return the compiled loop that takes a batch of paths through their steps and fixings."""
    return _driver().function("driver", 6)


@_one_at_a_time
@cache
def _caller() -> Module:
    return Module(driving.caller_text())


def caller() -> Callable[..., None]:
    """Return the compiled loop that makes a list of calls, which is how an adjoint's tape is run."""
    return _caller().function("caller", 3)
