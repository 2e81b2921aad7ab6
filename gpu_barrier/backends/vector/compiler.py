"""Compiles for this processor. That takes a fraction of a second, so nothing is kept on disk."""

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
    """The machine code lives for as long as this does."""

    def __init__(self, text: str) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        cpu, features = host()
        target = llvm.Target.from_default_triple()
        machine = target.create_target_machine(cpu=cpu, features=features, opt=2, jit=True)
        module = llvm.parse_assembly(text)
        module.verify()
        tuning = llvm.create_pipeline_tuning_options(speed_level=1)
        tuning.loop_unrolling = True
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        self._engine = llvm.create_mcjit_compiler(module, machine)
        self._engine.finalize_object()
        self.address = cache(self._engine.get_function_address)

    def function(self, name: str, words: int) -> Callable[..., None]:
        """It takes so many 64-bit words, and runs without Python's lock."""
        return ctypes.CFUNCTYPE(None, *[ctypes.c_uint64] * words)(self.address(name))


def host() -> tuple[str, str]:
    """The processor's name and features."""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # Some systems do not say.
        return llvm.get_host_cpu_name(), ""


def _one_at_a_time(compile_: Callable[Arguments, Module]) -> Callable[Arguments, Module]:
    """So that threads which want the same code compile it once."""

    @wraps(compile_)
    def locked(*arguments: Arguments.args, **options: Arguments.kwargs) -> Module:
        with _lock:
            return compile_(*arguments, **options)

    return locked


@_one_at_a_time
@lru_cache(maxsize=256)
def program(code: Code, output: Output) -> Module:
    """With the functions step, fix, last_fix, finish and goes_on."""
    at_dates = {name: reporting(getattr(code, name), output) for name in ("fix", "last_fix", "finish")}
    functions = {"step": code.step, "goes_on": sorting(code.goes_on, output), **at_dates}
    return _module(code, functions, printer.PLACES, {})


@_one_at_a_time
@lru_cache(maxsize=64)
def adjoint(code: AdjointCode) -> Module:
    """With step and fix, which write the next state beside the last, and the parts of the way back."""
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
    """Each row of its function is one block."""
    word = np.dtype(np.uint64), ()
    records = {"fixed": Record.of({"first_block": word, "seed": word}), "path": Record.of({"number": word})}
    sets = {"draws": draws_per_block(precision)}
    return Module(printer.in_passes("normals", maths.normals(precision, antithetic), records, sets))


@_one_at_a_time
@cache
def _driver() -> Module:
    return Module(driving.text())


def driver() -> Callable[..., None]:
    return _driver().function("driver", 6)


@_one_at_a_time
@cache
def _caller() -> Module:
    return Module(driving.caller_text())


def caller() -> Callable[..., None]:
    return _caller().function("caller", 3)
