"""This module measures time and memory, and formats the lines of the benchmark's tables."""

import json
import math
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from scripts import environment

COMMAND = (sys.executable, "-m", "gpu_barrier")
BYTECODE = {"PYTHONDONTWRITEBYTECODE": ""}
"""The environment that lets a checkout cache its bytecode, as an installed package does."""


@dataclass(frozen=True)
class Line:
    """A line is one row of a table: a measurement, what it is compared with, and the goal for their ratio."""

    work: str
    measured: str
    against: str = ""
    ratio: float | None = None
    at_least: float = 0
    at_most: float = math.inf
    others: tuple[float, ...] = ()
    """The ratios of all the runs, if there were several."""

    @property
    def holds(self) -> bool:
        return self.ratio is None or self.at_least <= self.ratio <= self.at_most

    def __str__(self) -> str:
        ratio = "" if self.ratio is None else _rounded(self.ratio)
        if self.others:
            ratio += f" ({_rounded(min(self.others))} to {_rounded(max(self.others))})"
        bounds = {"at least": self.at_least, "at most": self.at_most}
        goal = " and ".join(f"{words} {bound:g}" for words, bound in bounds.items() if 0 < bound < math.inf)
        goal += "" if self.holds else ": MISSED"
        return f"| {self.work} | {self.measured} | {self.against} | {ratio} | {goal} |"


def _rounded(ratio: float) -> str:
    return f"{ratio:,.{0 if ratio >= 20 else 1 if ratio >= 5 else 2}f}"


def median_line(runs: Sequence[Line]) -> Line:
    """Return the line of the run with the median ratio, together with the ratios of all the runs."""
    ratios = tuple(line.ratio for line in runs if line.ratio is not None)
    median = sorted(runs, key=lambda line: line.ratio or 0)[len(runs) // 2]
    return replace(median, others=ratios if len(ratios) > 1 else ())


def memory_line(work: str, megabytes: float, limit: float) -> Line:
    return Line(work, f"{megabytes:.0f} MB", f"a limit of {limit:,.0f} MB", megabytes / limit, at_most=1)


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def in_turns(*works: Callable[[], object], rounds: int = 5, warm_ups: int = 1) -> list[float]:
    """Return the median seconds of each function. They take turns, so that noise affects all alike."""
    return medians_in_turns(*(partial(seconds, work) for work in works), rounds=rounds, warm_ups=warm_ups)


def medians_in_turns(*timers: Callable[[], float], rounds: int = 5, warm_ups: int = 1) -> list[float]:
    times = [[timer() for timer in timers] for _ in range(warm_ups + rounds)][warm_ups:]
    return [statistics.median(each) for each in zip(*times, strict=True)]


def process(*arguments: str | Path, **variables: str) -> tuple[float, float]:
    """Run a command, and return the seconds and the peak megabytes of its whole process."""
    # Linux carries a parent's peak over to its child, so a small process in between does the measuring.
    measuring = (
        "import resource, subprocess, sys, time; started = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", measuring, *arguments], env=os.environ | BYTECODE | variables
    )
    elapsed, peak = map(float, output.split())
    return elapsed, peak / (1e6 if sys.platform == "darwin" else 1e3)


def peer(requirement: str, script: str, arguments: Sequence[str] = ()) -> Any:
    """Run a script in an environment that holds only the peer, and return its last line, read as JSON."""
    python = environment.prepare(f".venv-{requirement.split('==')[0]}", [requirement])
    output = subprocess.run(
        [python, Path(__file__).with_name(script), *arguments],
        cwd=Path(python).parent,
        capture_output=True,
        text=True,
    )
    if output.returncode:
        sys.exit(f"{requirement} failed:\n{output.stderr}")
    return json.loads(output.stdout.splitlines()[-1])


def agree(what: str, found: float, right: float, within: float) -> None:
    """Exit unless an answer is right to within a tolerance, since the speed of a wrong one does not count."""
    if not abs(found - right) <= within:
        sys.exit(f"{what} gave {found!r}, which is not within {within:g} of {right!r}.")


def millions(count: float, elapsed: float, unit: str = "path-steps") -> str:
    rate = count / elapsed / 1e6
    return f"{rate:,.{0 if rate >= 20 else 2}f} million {unit} a second"
