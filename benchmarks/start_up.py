"""This section times how long the command takes to start."""

import statistics
import sys
from collections.abc import Iterator

from benchmarks.measure import COMMAND, Line, process

HIT = (
    *COMMAND,
    "hit",
    "--spot=100",
    "--vol=31%",
    "--lower=90",
    "--maturity=1M",
    "--dates=21",
    "--terminal=95",
)


def lines() -> Iterator[Line]:
    pairs = [
        (process(*HIT)[0], process(sys.executable, "-c", "import numpy, scipy.special, click")[0])
        for _ in range(21)
    ]
    ours, bare = map(statistics.median, zip(*pairs, strict=True))
    yield Line(
        "`gpu-barrier hit`, exact, whole process",
        f"{ours:.2f} s",
        f"importing numpy, scipy.special and click: {bare:.2f} s",
        ours / bare,
        at_most=1.5,
    )
    small = statistics.median(
        process(*HIT, "--method=mc", "--paths=1000", "--backend=cpu")[0] for _ in range(5)
    )
    yield Line("A small simulation, whole process", f"{small:.1f} s")
