"""Compiles the kernels with NVRTC and counts what can be counted without a GPU.

Run it in the tests' environment: python -m scripts.kernel_report [sm_89 ...]
"""

import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass, replace
from importlib.metadata import files
from pathlib import Path

from cpu_fallback.jobs import GROUP
from gpu_barrier.backends.cuda.source import HEADER, Variant, compiler_options

ARCHITECTURES = ("sm_75", "sm_80", "sm_86", "sm_89", "sm_90", "sm_100", "sm_120")

_HITS, _OBSERVE = Variant("first_hits", lower=True), Variant("observe", lower=True)
_EVERYTHING = replace(
    _OBSERVE, upper=True, bridge=True, extremes=True, between_steps=True, at_hit=True, when_inside=True
)
VARIANTS = {
    "first hits": _HITS,
    "first hits, two barriers": replace(_HITS, upper=True),
    "first hits, float64": replace(_HITS, precision="float64"),
    "pinned hits, 16 vols": Variant("pinned_hits", cell_rows=16),
    "observe": _OBSERVE,
    "observe, knock-out": replace(_OBSERVE, ends_at_hit=True),
    "observe, note": replace(_OBSERVE, stops=True),
    "observe, Greeks": replace(_OBSERVE, lever=True, antithetic=True),
    "observe, bridge": replace(_OBSERVE, bridge=True),
    "observe, everything": _EVERYTHING,
    "observe, everything, float64": replace(_EVERYTHING, precision="float64"),
    "Sobol points": Variant("sobol"),
    "observe, Sobol": replace(_OBSERVE, lever=True, stored_draws=True),
    "first hits, 5 assets": replace(_HITS, assets=5, correlated=True),
    "first hits, 10 assets": replace(_HITS, assets=10, correlated=True),
    "observe, bridge, 3 assets": replace(_OBSERVE, assets=3, correlated=True, upper=True, bridge=True),
    "observe, bridge, 64 assets": replace(_OBSERVE, assets=64, correlated=True, upper=True, bridge=True),
}


@dataclass(frozen=True)
class Cost:
    registers: int
    spilled_bytes: int
    stack_bytes: int
    instructions: float
    """For each asset-step, in the loop over groups of steps. Branches count whether taken or not."""


def costs(variants: list[Variant], architecture: str) -> list[Cost]:
    """All in one program, each in its own namespace, since cuRAND's header takes most of the time."""
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy_backends.cuda.libs import nvrtc

    text = f"{HEADER}\n"
    for index, variant in enumerate(variants):
        renamed = variant.source().replace(f"void {variant.kernel}(", f"void kernel{index}_(")
        text += f"namespace n{index} {{\n{renamed}\n}}\n"
    program = nvrtc.createProgram(text, "kernels.cu", [], [])
    options = [
        *assemble_cupy_compiler_options(compiler_options()),
        "-ftz=true",
        "--device-as-default-execution-space",
    ]
    try:
        nvrtc.compileProgram(program, [*options, f"-arch={architecture}", "--ptxas-options=-v", "--no-cache"])
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    log, listing = nvrtc.getProgramLog(program), _disassemble(nvrtc.getCUBIN(program))

    found = []
    for index, variant in enumerate(variants):
        usage = rf"for kernel{index}_\n.*?(\d+) bytes stack\D+(\d+) bytes spill.*?Used (\d+) reg"
        stack, spilled, registers = map(int, re.findall(usage, log, re.S)[0])
        code = listing.split(f"\n.text.kernel{index}_:")[1].split("//-----")[0]
        found.append(Cost(registers, spilled, stack, _hot_loop(code) / (GROUP * variant.assets)))
    return found


def _disassemble(cubin: bytes) -> str:
    tool = next(path.locate() for path in files("nvidia-cuda-nvdisasm") or () if path.stem == "nvdisasm")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "kernels.cubin")
        path.write_bytes(cubin + b"\0")  # CuPy drops the last byte.
        return subprocess.run([str(tool), "-c", path], capture_output=True, text=True, check=True).stdout


def _hot_loop(code: str) -> int:
    """The length of the shortest loop that takes the square root of Box and Muller."""
    labels: dict[str, int] = {}
    lines: list[str] = []
    loops = []
    for line in code.splitlines():
        if label := re.match(r"(\.L\w+):", line):
            labels[label[1]] = len(lines)
        elif re.match(r"\s+/\*[0-9a-f]+\*/", line):
            lines.append(line)
            if (target := re.search(r"BRA.*\((\.L\w+)\)", line)) and target[1] in labels:
                loops.append(lines[labels[target[1]] :])
    return min((len(loop) for loop in loops if re.search(r"MUFU\.(SQRT|RSQ)", "".join(loop))), default=0)


def _has_plain_loop(variant: Variant) -> bool:
    return variant.assets <= 10 and variant.kernel != "sobol" and not variant.stored_draws


def main(architectures: list[str]) -> None:
    for architecture in architectures:
        print(
            f"\n| Kernel on {architecture} | Instructions an asset-step | Registers | Spilled bytes "
            "|\n|---|--:|--:|--:|"
        )
        for name, cost in zip(VARIANTS, costs(list(VARIANTS.values()), architecture), strict=True):
            instructions = f"{cost.instructions:.1f}" if _has_plain_loop(VARIANTS[name]) else ""
            print(f"| {name} | {instructions} | {cost.registers} | {cost.spilled_bytes} |")


if __name__ == "__main__":
    main(sys.argv[1:] or ["sm_89"])
