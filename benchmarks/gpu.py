"""This section times any GPU beside the CPU, and beside plain CuPy code that stores its normal draws."""

import tempfile
from collections.abc import Iterator

import gpu_barrier as gb
from benchmarks import call
from benchmarks.measure import COMMAND, Line, in_turns, millions, process, seconds
from gpu_barrier.backends.choose import choose
from gpu_barrier.backends.cuda.connect import connect, describe


def lines() -> Iterator[Line]:
    try:
        starting = seconds(connect)
    except gb.BackendError as error:
        yield Line("Not timed", str(error))
        return
    compiling = seconds(lambda: call.ours(2**10, connect()))
    yield Line(
        describe(connect()),
        f"{starting:.1f} s to start and self-test, and {compiling:.1f} s to compile or load the call",
    )
    yield from simulation(2**28)
    with tempfile.TemporaryDirectory() as out:
        first, gpu, cpu = (
            process(*COMMAND, "study", f"--out={out}", f"--backend={name}")[0]
            for name in ("cuda", "cuda", "cpu")
        )
    yield Line(
        "The whole study command",
        f"{gpu:.1f} s, and {first:.1f} s the first time",
        f"on the CPU: {cpu:.1f} s",
        cpu / gpu,
    )


def simulation(paths: int) -> Iterator[Line]:
    import cupy

    fewer = paths // 16
    ours, stored, cpu = in_turns(
        lambda: call.ours(paths, connect()),
        lambda: call.checked("CuPy", call.stored_normals(cupy, fewer, min(fewer, 2**20)), fewer),
        lambda: call.ours(fewer, choose("cpu")),
        rounds=3,
    )
    speed = millions(paths * call.DATES, ours)
    yield Line(
        "Simulating the call",
        speed,
        f"plain CuPy: {millions(fewer * call.DATES, stored)}",
        16 * stored / ours,
    )
    yield Line("Simulating the call", speed, f"the CPU: {millions(fewer * call.DATES, cpu)}", 16 * cpu / ours)
