"""This section measures the cost of simulated risks, beside the latest release and as the assets grow."""

import statistics
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import gpu_barrier as gb
from benchmarks.measure import COMMAND, Line, agree, in_turns, medians_in_turns, memory_line, process
from benchmarks.release import NO_SLOWER, RELEASE, Timer, both_releases
from benchmarks.timer import PRODUCTS
from fixtures.products import phoenix
from fixtures.smiles import local_vol, quotes
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.core.errors import collected_warnings
from gpu_barrier.engines.risks.keys import Estimate
from gpu_barrier.engines.simulation.planning.planner import make_plan
from gpu_barrier.engines.simulation.risks.adjoints import Adjoints
from gpu_barrier.engines.simulation.risks.request import Request

GREEKS = ("delta", "gamma", "vega")
PATHS = (2**20, 2**18)
"""The number of paths to simulate for each of the two Phoenix notes."""


def lines() -> Iterator[Line]:
    with both_releases("numba") as (new, old):
        for product, paths in zip(list(PRODUCTS)[2:], PATHS, strict=True):
            timers = (partial(each.seconds, product, paths, greeks=True) for each in (new, old))
            seconds = medians_in_turns(*timers, rounds=3)
            ratios = {}
            for greek in GREEKS:
                values, errors = (
                    np.array([each.result[name] for each in (new, old)]) for name in (greek, f"{greek}_error")
                )
                agree(
                    f"{product}: {greek}", np.abs(np.diff(values, axis=0) / np.hypot(*errors)).max(), 0, 4.5
                )
                ratios[greek] = seconds[1] * (errors[1] ** 2).mean() / (seconds[0] * (errors[0] ** 2).mean())
            measured = ", ".join(f"{greek} {ratio:.3g}" for greek, ratio in ratios.items())
            yield Line(
                f"{product}: times sooner to one error", measured, RELEASE, min(ratios.values()), NO_SLOWER
            )
        yield _sobol(new, old)
    with collected_warnings():
        for assets in (1, 3, 10, 64):
            yield from _under_local_vol(assets)
    spots = ",".join(["100"] * 64)
    market = f"--spot={spots}", "--vol=25%", "--correlation=0.5", "--paths=2048"
    terms = "--maturity=3", "--dates=12", "--coupon=8%", "--call-level=100%", "--knock-in-level=60%"
    megabytes = process(
        *COMMAND, "price", "note", *market, *terms, "--knock-in-dates=1000", "--sensitivities"
    )[1]
    yield memory_line("The sensitivities of a note on 64 assets and 1,000 dates", megabytes, 1000)


def _sobol(new: Timer, old: Timer) -> Line:
    product, seeds = next(iter(PRODUCTS)), range(9)
    efforts = [
        statistics.median(
            each.seconds(product, 2**18, sampler="sobol", seed=seed) * each.result["error"] ** 2
            for seed in seeds
        )
        for each in (new, old)
    ]
    return Line(
        "Sobol points on the reference call: times sooner to one error",
        "",
        RELEASE,
        efforts[1] / efforts[0],
        NO_SLOWER,
    )


def _under_local_vol(assets: int) -> Iterator[Line]:
    """Measure the cost of a note's risks under local vol, as a multiple of the cost of its price.

    The price includes its pilot run, as it does for a user. The fits and the compiles are done beforehand, on
    a few paths. The assets share their quotes, so their fits are the same, but each has its own tables and
    its own risks.
    """
    model, note = local_vol(assets, vol_surface=gb.Surface(quotes(10, 15))), phoenix()
    method = gb.MonteCarlo(
        paths={1: 2**20, 3: 2**20, 10: 2**18, 64: 2**17}[assets], backend="cpu", threads=1, steps=156
    )
    gb.evaluate(note, model, replace(method, paths=2**11), sensitivities=True)
    plan, result = make_plan(resolve(note, model), model, method), gb.evaluate(note, model, method)
    request = Request.of(plan, "sensitivities", Estimate(result.value, result.error or 0), result.paths or 0)
    price, first_order, everything = in_turns(
        partial(gb.evaluate, note, model, method),
        lambda: Adjoints(request).first_order(),
        partial(gb.evaluate, note, model, method, sensitivities=True),
        rounds=3 if assets == 1 else 1,
        warm_ups=0,
    )
    work, against = (
        f"{assets} asset{'s' * (assets > 1)} of 150 quotes, {method.paths:,} paths",
        f"a price: {price:.2f} s",
    )
    yield Line(
        f"{work}: all first-order risks", f"{first_order:.1f} s", against, first_order / price, at_most=10
    )
    yield Line(
        f"{work}: the value, those and gamma", f"{everything:.1f} s", against, everything / price, at_most=30
    )
