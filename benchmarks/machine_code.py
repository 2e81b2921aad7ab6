"""This module compiles a kernel with NVRTC, and counts its instructions and registers without a GPU."""

import re
import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import files
from pathlib import Path

from gpu_barrier.backends.cuda.source import Source, compiler_options

DOUBLE = r"\b(DADD|DMUL|DFMA|DSETP|F2F\S*F64|MUFU\S*64H|I2F\S*F64)"
"""A pattern for the instructions that work in float64."""
ROOT = r"MUFU\.(SQRT|RSQ)"
"""A pattern for a square root. Box-Muller needs one, so it marks a loop that makes normal draws."""


@dataclass(frozen=True)
class Compiled:
    registers: int
    spilled_bytes: int
    local_bytes: int
    """The bytes of local memory for each thread."""
    seconds: float
    instructions: Sequence[str]
    loops: Sequence[range]
    """The range of `instructions` that each loop covers, with the shortest loop first."""
    branches: Sequence[range]
    """The range of `instructions` that each forward branch skips."""

    def loops_with(self, pattern: str) -> list[range]:
        return [loop for loop in self.loops if self.count(loop, pattern)]

    def count(self, places: Sequence[int], pattern: str) -> int:
        return sum(bool(re.search(pattern, self.instructions[place])) for place in places)


def compiled(source: Source, kernel: str, architecture: str) -> Compiled:
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source.text(), "kernels.cu", [], [])
    options = [*assemble_cupy_compiler_options(compiler_options()), "-ftz=true", f"-arch={architecture}"]
    options += ["--device-as-default-execution-space", "--ptxas-options=-v", "--no-cache"]
    started = time.perf_counter()
    try:
        nvrtc.compileProgram(program, options)
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    seconds = time.perf_counter() - started

    usage = rf"for {kernel}\n.*?(\d+) bytes stack\D+(\d+) bytes spill.*?Used (\d+) reg"
    local, spilled, registers = map(int, re.findall(usage, nvrtc.getProgramLog(program), re.S)[0])
    listing = _disassemble(nvrtc.getCUBIN(program)).split(f"\n.text.{kernel}:")[1].split("//-----")[0]
    return Compiled(registers, spilled, local, seconds, *_read(listing))


def _disassemble(cubin: bytes) -> str:
    tool = next(path.locate() for path in files("nvidia-cuda-nvdisasm") or () if path.stem == "nvdisasm")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernels.cubin")
        path.write_bytes(cubin + b"\0")  # CuPy drops the last byte.
        return subprocess.run([str(tool), "-c", path], capture_output=True, text=True, check=True).stdout


def _read(listing: str) -> tuple[list[str], list[range], list[range]]:
    """Return a listing's instructions, loops and branches. A loop runs from a label to the last jump back."""
    labels: dict[str, int] = {}
    instructions: list[str] = []
    loops, forward = {}, []
    for line in listing.splitlines():
        if label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(instructions)
        elif re.match(r"\s+/\*[0-9a-f]+\*/", line):
            instructions.append(line)
            target = re.search(r"BRA.*\((\.L\w+)\)", line)
            if target and target[1] in labels:
                loops[target[1]] = range(labels[target[1]], len(instructions))
            elif target:
                forward.append((len(instructions), target[1]))
    branches = [range(start, labels[label]) for start, label in forward]
    return instructions, sorted(loops.values(), key=len), branches
