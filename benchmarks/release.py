"""This section guards against a slowdown, by timing this checkout beside the latest release.

The release is taken from git and run in the same environment.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from benchmarks.measure import BYTECODE, Line, agree, medians_in_turns, process
from benchmarks.timer import PRODUCTS
from scripts.environment import ROOT

RELEASE = "c126e97"

NO_SLOWER = 0.9
"""The least ratio that counts as no slower. Two timings of the same code differ by up to a tenth."""

PATHS = (2**22, 2**20, 2**20, 2**17)
"""The number of paths to simulate for each of the products."""

PYTHON = sys.executable, "-P"
"""The command that starts Python. The flag keeps the working folder off the import path."""


class Timer:
    """A timer is a process that prices products with the library in one folder, and times them."""

    def __init__(self, folder: Path, generator: str) -> None:
        self.process = subprocess.Popen(
            [*PYTHON, "-m", "benchmarks.timer", folder, generator],
            env=os.environ | BYTECODE | {"PYTHONPATH": _path(folder)},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def seconds(self, product: str, paths: int, **settings: Any) -> float:
        assert self.process.stdout is not None
        print(json.dumps([product, paths, settings]), file=self.process.stdin, flush=True)
        elapsed, self.result = json.loads(self.process.stdout.readline())
        return elapsed


@contextmanager
def _folders() -> Iterator[tuple[Path, Path]]:
    """Yield the folder of this checkout, and a temporary folder that holds the release."""
    archive = subprocess.run(
        ["git", "archive", RELEASE, "gpu_barrier", "cpu_fallback"], cwd=ROOT, capture_output=True
    )
    if archive.returncode:
        sys.exit(f"This part of the benchmark needs a git clone that has commit {RELEASE}.")
    with tempfile.TemporaryDirectory() as name, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(name, filter="data")
        yield ROOT, Path(name)


@contextmanager
def both_releases(generator: str) -> Iterator[tuple[Timer, Timer]]:
    with _folders() as folders:
        new, old = (Timer(folder, generator) for folder in folders)
        with new.process, old.process:
            yield new, old


def lines() -> Iterator[Line]:
    for generator in ("numba", "numpy"):
        yield from _simulations(generator)
    with _folders() as folders:
        ours, theirs = medians_in_turns(
            *(partial(_study, folder) for folder in folders), rounds=3, warm_ups=0
        )
    yield Line(
        "The whole study command", f"{ours:.1f} s", f"{RELEASE}: {theirs:.1f} s", theirs / ours, NO_SLOWER
    )


def _simulations(generator: str) -> Iterator[Line]:
    with both_releases(generator) as (new, old):
        for product, paths in zip(PRODUCTS, PATHS, strict=True):
            if generator == "numpy":
                paths //= 8
            ours, theirs = medians_in_turns(
                *(partial(each.seconds, product, paths) for each in (new, old)), rounds=9
            )
            agree(product, new.result["value"], old.result["value"], old.result["error"] / 10)
            work = f"{product}, one thread{', plain numpy' if generator == 'numpy' else ''}"
            against = f"{RELEASE}: {1e9 * theirs / paths:,.0f} ns"
            yield Line(work, f"{1e9 * ours / paths:,.0f} ns a path", against, theirs / ours, NO_SLOWER)
        for product in list(PRODUCTS)[1:] if generator == "numba" else ():
            ours, theirs = medians_in_turns(
                *(partial(each.seconds, product, 0) for each in (new, old)), rounds=21
            )
            agree(product, new.result["value"], old.result["value"], 1e-8)
            work = f"{product.replace(' on three assets', '')}, exactly on one asset"
            yield Line(
                work, f"{1e3 * ours:.1f} ms", f"{RELEASE}: {1e3 * theirs:.1f} ms", theirs / ours, NO_SLOWER
            )


def _study(folder: Path) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = *PYTHON, "-m", "gpu_barrier", "study", f"--out={out}", "--backend=cpu"
        return process(*command, PYTHONPATH=_path(folder))[0]


def _path(folder: Path) -> str:
    return os.pathsep.join(map(str, (folder, ROOT)))
