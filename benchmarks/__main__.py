"""This module runs the benchmark's sections, prints a table for each, and fails if any goal is missed."""

import argparse
import platform
import sys
from collections.abc import Callable, Iterable

from benchmarks import (
    accuracy,
    baskets,
    call,
    clauses,
    compiling,
    gpu,
    notes,
    rare,
    release,
    risks,
    smiles,
    start_up,
    step_bias,
    study,
    sweeps,
    variance,
)
from benchmarks.measure import Line, median_line
from cpu_fallback.backend import usable_cores

SECTIONS: dict[str, Callable[[], Iterable[Line]]] = {
    "study": study.lines,
    "call": call.lines,
    "release": release.lines,
    "variance": variance.lines,
    "rare": rare.lines,
    "baskets": baskets.lines,
    "notes": notes.lines,
    "clauses": clauses.lines,
    "risks": risks.lines,
    "smiles": smiles.lines,
    "sweeps": sweeps.lines,
    "start-up": start_up.lines,
    "compiling": compiling.lines,
    "gpu": gpu.lines,
    "accuracy": accuracy.lines,
    "step-bias": step_bias.lines,
}


def main() -> int:
    parser = argparse.ArgumentParser("scripts/benchmark")
    parser.add_argument("sections", nargs="*", help=f"Default: all of {', '.join(SECTIONS)}.")
    parser.add_argument(
        "--runs",
        type=int,
        default=1,
        help="Run each section this many times, and give the median and the range.",
    )
    given = parser.parse_args()
    names = given.sections
    if unknown := set(names) - SECTIONS.keys():
        sys.exit(f"There is no section {unknown.pop()}. There are: {', '.join(SECTIONS)}.")
    print(f"{platform.machine()}, {usable_cores()} cores, Python {platform.python_version()}")
    missed = 0
    for name in names or SECTIONS:
        print(
            f"\n## {name}\n\n| Work | Measured | Against | Ratio | Goal |\n|---|---|---|--:|---|", flush=True
        )
        earlier = [list(SECTIONS[name]()) for _ in range(given.runs - 1)]
        for line in map(median_line, zip(*earlier, SECTIONS[name](), strict=True)):
            print(line, flush=True)
            missed += not line.holds
    print(f"\n{missed} goals missed.")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
