"""This section measures each approximation's error against the exact method."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

import gpu_barrier as gb
from benchmarks.measure import Line
from gpu_barrier.contracts.parts.base import Contract
from gpu_barrier.core.errors import collected_warnings
from gpu_barrier.core.methods import Method

MODEL = gb.BlackScholes(spot=100, vol=0.3, rate=0.05)
FAR, NEAR = (70, 80, 85), (97, 99, 100)


def errors(contracts: Sequence[Contract], method: Method) -> str:
    """Return the method's largest absolute error over the contracts, as text."""
    with collected_warnings():
        gaps = [
            abs(gb.evaluate(each, MODEL, method).value - gb.evaluate(each, MODEL, gb.Exact()).value)
            for each in contracts
        ]
    return f"{np.max(gaps):.1e}"


def lines() -> Iterator[Line]:
    cells = gb.Study().run(gb.MonteCarlo(paths=1000)).columns
    for name in ("continuous", "bgk", "overshoot"):
        gaps = np.abs(cells[name] - cells["exact"])
        yield Line(f"`{name}` on Zou's 3,200 cells", f"mean {gaps.mean():.4f}, worst {gaps.max():.3f}")
    for method, levels in product((gb.BGK(), gb.Overshoot()), (FAR, NEAR)):
        barriers = [[gb.Barrier(lower=level, dates=dates) for level in levels] for dates in (12, 52, 252)]
        hits = [errors([gb.Hit(each, maturity=1) for each in row], method) for row in barriers]
        calls = [
            errors(
                [gb.BarrierOption(each, knock="out", option="call", strike=100, maturity=1) for each in row],
                method,
            )
            for row in barriers
        ]
        yield Line(
            f"`{method.name}`, barrier {levels[0]} to {levels[-1]}, 12, 52 and 252 dates",
            f"hit {', '.join(hits)}; call {', '.join(calls)}",
        )
    lookbacks = [
        errors([gb.Lookback(option="put", dates=dates, maturity=1)], gb.BGK()) for dates in (12, 52, 252)
    ]
    yield Line("`bgk`, floating lookback put, 12, 52 and 252 dates", ", ".join(lookbacks))
    yield Line(
        "`mvn`, hit on 12 dates",
        errors(
            [gb.Hit(gb.Barrier(lower=level, dates=12), maturity=1) for level in FAR + NEAR],
            gb.MultivariateNormal(),
        ),
    )
    continuous = [gb.Hit(gb.Barrier(lower=level), maturity=1) for level in (*FAR, 97, 99)]
    yield Line("`pde`, continuous hit", errors(continuous, gb.FiniteDifferences()))
    for correction in ("bgk", "none"):
        rough = [
            errors(continuous[:3], gb.MonteCarlo(correction=correction, steps=steps, paths=4_000_000))
            for steps in (4, 16, 64)
        ]
        yield Line(f"`mc` with correction `{correction}`, 4, 16 and 64 steps, noise 2.5e-4", ", ".join(rough))
