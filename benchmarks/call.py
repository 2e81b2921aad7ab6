"""This section times the reference call: Broadie, Glasserman and Kou's (1997) down-and-out on 50 dates."""

import math
import statistics
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numba
import numpy as np

import gpu_barrier as gb
from benchmarks.measure import (
    COMMAND,
    Line,
    agree,
    in_turns,
    memory_line,
    millions,
    peer,
    process,
    seconds,
)
from cpu_fallback.backend import CpuBackend
from fixtures.products import CALL, CALL_MARKET as MODEL
from gpu_barrier.backends.choose import choose
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.engines.exact import discrete
from gpu_barrier.engines.simulation.engine import simulate

SPOT, LOWER, VOL, RATE, MATURITY, DATES = 100.0, 95.0, 0.3, 0.1, 0.2, 50
VALUE, SPREAD = 4.906789035412, 9.0
"""The call's exact value, and roughly the standard deviation of one path's value."""

DRIFT, STEP = (RATE - VOL**2 / 2) * MATURITY / DATES, VOL * math.sqrt(MATURITY / DATES)
BOUND, SCALE = math.log(LOWER / SPOT), SPOT * math.exp(-RATE * MATURITY)


def checked(name: str, value: float, paths: int) -> None:
    agree(name, value, VALUE, 5 * SPREAD / math.sqrt(paths))


@numba.njit(parallel=True)  # type: ignore[untyped-decorator]
def numba_loop(paths: int) -> float:
    total = 0.0
    for _ in numba.prange(paths):
        position, alive = 0.0, True
        for _date in range(DATES):
            position += DRIFT + STEP * np.random.standard_normal()  # noqa: NPY002
            alive &= position > BOUND
        total += alive * max(math.exp(position) - 1, 0.0)
    return SCALE * total / paths


def stored_normals(xp: Any, paths: int, batch: int) -> float:
    """Price the call from a stored array of normal draws, in numpy or CuPy, and in float32 as we do."""
    generator, total = xp.random.default_rng(0), 0.0
    for _ in range(paths // batch):
        positions = xp.cumsum(
            DRIFT + STEP * generator.standard_normal((batch, DATES), dtype=np.float32), axis=1
        )
        total += float(((positions.min(axis=1) > BOUND) * xp.maximum(xp.exp(positions[:, -1]) - 1, 0)).sum())
    return SCALE * total / paths


def quantlib_option(engine: Any) -> Any:
    """Return QuantLib's call, and its quotes of spot and vol. `engine(ql, process)` makes its engine."""
    import QuantLib as ql  # noqa: N813

    today, days, spot, vol = (
        ql.Date(4, 1, 2027),
        ql.Actual365Fixed(),
        ql.SimpleQuote(SPOT),
        ql.SimpleQuote(VOL),
    )
    ql.Settings.instance().evaluationDate = today
    rates = (ql.YieldTermStructureHandle(ql.FlatForward(today, rate, days)) for rate in (0.0, RATE))
    surface = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(vol), days)
    )
    payoff, exercise = (
        ql.PlainVanillaPayoff(ql.Option.Call, SPOT),
        ql.EuropeanExercise(today + round(365 * MATURITY)),
    )
    option = ql.BarrierOption(ql.Barrier.DownOut, LOWER, 0.0, payoff, exercise)
    option.setPricingEngine(engine(ql, ql.BlackScholesMertonProcess(ql.QuoteHandle(spot), *rates, surface)))
    return option, spot, vol


def quantlib_simulation(paths: int) -> float:
    def engine(ql: Any, model: Any) -> Any:
        return ql.MCBarrierEngine(
            model, "pseudorandom", timeSteps=DATES, requiredSamples=paths, isBiased=True, seed=1
        )

    return quantlib_option(engine)[0].NPV()


def ours(paths: int, backend: Any) -> None:
    checked(
        "gpu-barrier",
        simulate(resolve(CALL, MODEL), MODEL, gb.MonteCarlo(paths=paths), backend=backend).value,
        paths,
    )


def lines() -> Iterator[Line]:
    yield from _simulation()
    yield from _exact()


def _simulation() -> Iterator[Line]:
    many, some, few = 2**23, 2**20, 2**16

    def without_dropping() -> None:
        with mock.patch.object(Legs, "goes_on", return_value=True):
            ours(many, choose("cpu"))

    fast, undropped, loop, quantlib = in_turns(
        lambda: ours(many, choose("cpu")),
        without_dropping,
        lambda: checked("numba", numba_loop(some), some),
        lambda: checked("QuantLib", quantlib_simulation(few), few),
    )
    work, speed = "Simulating the call, all cores", millions(many * DATES, fast)
    yield Line(
        work, speed, f"a numba `prange` loop: {millions(some * DATES, loop)}", loop / some * many / fast, 5
    )
    yield Line(
        work,
        speed,
        f"QuantLib's `MCBarrierEngine`: {millions(few * DATES, quantlib)}",
        quantlib / few * many / fast,
        100,
    )
    yield Line(work, speed, f"walking dead paths too: {millions(many * DATES, undropped)}", undropped / fast)

    plain, stored = in_turns(
        lambda: ours(some, CpuBackend(1)),
        lambda: checked("numpy", stored_normals(np, some, 2**12), some),
    )
    against = f"`standard_normal` and `cumsum`: {millions(some * DATES, stored)}"
    yield Line(
        "The same without numba, one thread", millions(some * DATES, plain), against, stored / plain, 1.3
    )

    hit = [
        *COMMAND,
        "hit",
        "--spot=100",
        "--vol=0.3",
        "--lower=95",
        "--maturity=1",
        "--dates=4",
        "--method=mc",
        "--backend=cpu",
    ]
    million, billion = (process(*hit, f"--paths={paths}")[1] for paths in (10**6, 10**9))
    yield Line(
        "Memory for a billion paths",
        f"{billion:.0f} MB",
        f"a million: {million:.0f} MB",
        billion / million,
        at_most=1.05,
    )


def _exact() -> Iterator[Line]:
    def exact() -> None:
        discrete._solve.cache_clear()
        agree("The exact method", gb.evaluate(CALL, MODEL).value, VALUE, 2e-10)

    value, theirs = peer("quantark==0.5.5", "peer_quantark.py")
    agree("quantark", value, VALUE, 2e-10)
    mine = statistics.median(seconds(exact) for _ in range(300))
    yield Line(
        "The exact call to 2e-10",
        f"{1e3 * mine:.1f} ms",
        f"quantark's `BarrierQuadEngine`: {theirs:.2f} s",
        theirs / mine,
        200,
    )

    hours = ",".join(f"{year + hour / 8760!r}" for year in range(1, 11) for hour in range(24))
    for name, dates in (
        ("10,000 dates", ["--dates=10000", "--maturity=1"]),
        ("240 hours among 10 years", [f"--times={hours}"]),
    ):
        elapsed, peak = process(
            *COMMAND, "hit", "--spot=100", "--vol=0.3", "--lower=90", "--method=exact", *dates
        )
        yield memory_line(f"Exact on {name}, whole process: {elapsed:.1f} s", peak, 1000)
