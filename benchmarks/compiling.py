"""This section times the compiling for a first price, in a new process with every cache empty."""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from unittest import mock

import gpu_barrier as gb
from benchmarks.measure import Line
from fixtures.products import CALL, SNOWBALL, market, phoenix
from gpu_barrier.core.errors import collected_warnings
from scripts import environment

LIMIT = 2.0
PRODUCTS = {
    "the reference call": (CALL, 1),
    "the snowball": (SNOWBALL, 1),
    "a Phoenix on five assets": (phoenix(), 5),
    "the same with a continuous knock-in, and its pilot run": (phoenix(knock_in_dates="continuous"), 5),
}


def lines() -> Iterator[Line]:
    # The tests' environment has NVIDIA's compiler and the emulator, whether or not there is a GPU.
    for target in ("cpu", "sm_89", "sm_120") if sys.platform == "linux" else ("cpu",):
        python = sys.executable if target == "cpu" else environment.testing()
        for product in PRODUCTS:
            command = [python, "-m", "benchmarks.compiling", target, product]
            taken = statistics.median(float(subprocess.check_output(command)) for _ in range(3))
            work = (
                f"Compiling {product}, for {'the CPU' if target == 'cpu' else f'{target} with the self-test'}"
            )
            yield Line(work, f"{taken:.2f} s", f"a limit of {LIMIT:g} s", taken / LIMIT, at_most=1)


def _price(product: str, backend: str) -> float:
    contract, assets = PRODUCTS[product]
    steps = 12 if "continuous" in product else None
    method = gb.MonteCarlo(paths=64, backend=backend, steps=steps)  # type: ignore[arg-type]
    started = time.perf_counter()
    with collected_warnings():
        gb.evaluate(contract, market(assets), method)
    return time.perf_counter() - started


def _on_the_cpu(product: str) -> float:
    """Return the seconds spent compiling for the CPU, which include loading LLVM but no other imports."""
    import_module("gpu_barrier.engines.simulation.engine")
    gb.evaluate(CALL, market())
    return _price(product, "cpu") - _price(product, "cpu")


def _for_a_gpu(product: str, architecture: str) -> float:
    """Return the seconds spent compiling to machine code the kernels that a run on the emulator asks for."""
    from benchmarks.machine_code import compiled

    with tempfile.TemporaryDirectory() as cache:
        import_module("tests.emulator.device").Emulator(cache)
        kernels = import_module("gpu_barrier.backends.cuda.kernels")
        with mock.patch.object(kernels, "_compiled", wraps=kernels._compiled) as compiling:
            _price(product, "cuda")
        needed = {source: kernel for (source, kernel, _), _ in compiling.call_args_list}
        assert len(list(Path(cache).iterdir())) == len(needed), "CuPy compiled a kernel of its own."
    return sum(compiled(source, kernel, architecture).seconds for source, kernel in needed.items())


if __name__ == "__main__":
    target, product = sys.argv[1:]
    print(_on_the_cpu(product) if target == "cpu" else _for_a_gpu(product, target))
