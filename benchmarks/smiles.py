"""This section times local vol and Heston: simulation beside numba and QuantLib, fits, and Heston's grid."""

import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import QuantLib as ql  # noqa: N813

import gpu_barrier as gb
from benchmarks import plain_loops
from benchmarks.measure import COMMAND, Line, agree, in_turns, memory_line, millions, process
from fixtures.smiles import HESTON, heston, quotes
from gpu_barrier.core.errors import collected_warnings
from gpu_barrier.models.fitting.fit_heston import fit_heston
from gpu_barrier.models.fitting.fit_local_vol import fit_local_vol
from scripts.environment import ROOT

DAYS, STRIKE, LEVEL = 252, 100.0, 70.0
PUT = gb.BarrierOption(
    gb.Barrier(lower=LEVEL, dates=DAYS), knock="in", option="put", strike=STRIKE, maturity=1
)
"""The put to time. It is a knock-in, so every path is simulated to maturity."""
PATHS, LOOP_PATHS, QUANTLIB_PATHS = 2**20, 2**16, 2**12

TODAY = ql.Date(4, 1, 2027)
YEAR = ql.EuropeanExercise(TODAY + 365)


def lines() -> Iterator[Line]:
    ql.Settings.instance().evaluationDate = TODAY
    with collected_warnings():
        yield from _simulations()
        yield from _fits()
        yield _grids()
    yield _memory()
    yield _memory_by_paths()


def _simulations() -> Iterator[Line]:
    local = gb.LocalVol(spot=100, rate=0.03, dividend=0.01, vol_surface=gb.Surface(quotes(10, 15)))
    peers = {
        "Local vol": (local, plain_loops.local_vol(local, DAYS), _quantlib_local_vol(local)),
        "Heston": (heston(), plain_loops.heston(heston(), DAYS), _quantlib_heston()),
    }
    for name, (model, loop, quantlib) in peers.items():
        right = gb.evaluate(PUT, model)
        ours, plain, theirs = in_turns(
            partial(_ours, model, right), partial(_looped, loop, right), quantlib, rounds=5
        )
        work, rate = f"{name}, one thread, pilot run included", millions(PATHS * DAYS, ours)
        for peer, paths, taken, goal in (
            ("A numba loop", LOOP_PATHS, plain, 4),
            ("QuantLib", QUANTLIB_PATHS, theirs, 50),
        ):
            yield Line(
                work, rate, f"{peer}: {millions(paths * DAYS, taken)}", PATHS / ours * taken / paths, goal
            )


def _ours(model: Any, right: gb.Result) -> None:
    found = gb.evaluate(PUT, model, gb.MonteCarlo(paths=PATHS, steps=DAYS, threads=1, backend="cpu"))
    agree("The simulation", found.value, right.value, 5 * (found.error or 0) + (found.bias or 0))


def _looped(loop: Callable[[int, float, float], tuple[float, float]], right: gb.Result) -> None:
    value, error = loop(LOOP_PATHS, LEVEL, STRIKE)
    agree("The plain loop", value, right.value, 5 * error)


def _curves(rate: float = 0.03, dividend: float = 0.01) -> list[Any]:
    return [
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, each, ql.Actual365Fixed()))
        for each in (rate, dividend)
    ]


def _quantlib_local_vol(model: gb.LocalVol) -> Callable[[], None]:
    """Return QuantLib's quickest local vol simulation: a put with no barrier, on a table of our local vol."""
    times, prices = np.linspace(0.002, 1, 100), np.geomspace(20, 300, 128)
    vols = ql.Matrix(np.transpose([model.fields[0].at(time, prices) for time in times]).tolist())
    table = ql.FixedLocalVolSurface(TODAY, times.tolist(), prices.tolist(), vols, ql.Actual365Fixed())
    table.enableExtrapolation()
    # The Black vol is not used, but a flat one would let QuantLib take exact lognormal steps.
    black = ql.BlackVolTermStructureHandle(
        ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.2, ql.Actual365Fixed())
    )
    rate, dividend = _curves()
    walk = ql.GeneralizedBlackScholesProcess(
        ql.makeQuoteHandle(100), dividend, rate, black, ql.LocalVolTermStructureHandle(table)
    )
    return partial(_quantlib_put, partial(ql.MCEuropeanEngine, walk), model)


def _heston_process(parameters: dict[str, float], *curves: float) -> Any:
    initial, long, reversion, vol_of_vol, correlation = parameters.values()
    return ql.HestonProcess(
        *_curves(*curves), ql.makeQuoteHandle(100), initial, reversion, long, vol_of_vol, correlation
    )


def _quantlib_heston() -> Callable[[], None]:
    """Return QuantLib's Heston simulation, which by default takes the same quadratic-exponential step."""
    return partial(_quantlib_put, partial(ql.MCEuropeanHestonEngine, _heston_process(HESTON)), heston())


def _quantlib_put(engine: Callable[..., Any], model: Any) -> None:
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 80), YEAR)
    option.setPricingEngine(engine("pr", timeSteps=DAYS, requiredSamples=QUANTLIB_PATHS, seed=1))
    agree("QuantLib's simulation", option.NPV(), _put_at_80(model), 5 * option.errorEstimate())


@cache
def _put_at_80(model: Any) -> float:
    return gb.evaluate(gb.Vanilla(option="put", strike=80, maturity=1), model).value


def _fits() -> Iterator[Line]:
    def fitted(surface: gb.Surface, model: str) -> None:
        fit_local_vol.cache_clear()
        fit_heston.cache_clear()
        agree(
            "The fit's error",
            gb.fit(surface, model=model, spot=100, rate=0.03, dividend=0.01).rmse,
            0,
            0.0012,
        )

    for expiries, strikes, limit in ((10, 15, 2), (30, 60, 10)):
        surface = gb.Surface(quotes(expiries, strikes, noise=0.001))
        for model in ("local-vol", "heston"):
            (taken,) = in_turns(partial(fitted, surface, model))
            work = f"Fitting {model} to {len(surface):,} noisy quotes, and repricing them"
            yield Line(work, f"{taken:.2f} s", f"a limit of {limit} s", taken / limit, at_most=1)


def _grids() -> Line:
    """Time our grid and QuantLib's on Chiarella, Kang and Meyer's (2012) up-and-out call.

    Each doubles its grid, up to a limit, until that grid and the next are both right to four digits.
    """
    parameters = dict(zip(HESTON, (0.1, 0.1, 2, 0.1, -0.5), strict=True))
    call = gb.BarrierOption(gb.Barrier(upper=130), knock="out", option="call", strike=100, maturity=0.5)
    model = gb.Heston(spot=100, rate=0.03, dividend=0.05, **parameters)  # type: ignore[arg-type]
    right = gb.evaluate(call, model, gb.FiniteDifferences(nodes=641, steps=256)).value

    def ours(size: int) -> float:
        return gb.evaluate(call, model, gb.FiniteDifferences(nodes=size + 1, steps=size // 2)).value

    def theirs(size: int) -> float:
        """Return QuantLib's price, with many time steps because it is only of first order in time here.

        The day count is Actual/360, so that half a year is a whole number of days.
        """
        curves = [
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, each, ql.Actual360())) for each in (0.03, 0.05)
        ]
        walk = ql.HestonProcess(*curves, ql.makeQuoteHandle(100), 0.1, 2, 0.1, 0.1, -0.5)
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, 100)
        option = ql.BarrierOption(ql.Barrier.UpOut, 130, 0, payoff, ql.EuropeanExercise(TODAY + 180))
        option.setPricingEngine(
            ql.FdHestonBarrierEngine(ql.HestonModel(walk), 4 * size, size, max(size // 16, 8))
        )
        return option.NPV()

    def enough(price: Callable[[int], float], most: int) -> tuple[int, float]:
        size = 20
        while (miss := max(abs(price(each) - right) for each in (size, 2 * size))) > 5e-4 and size < most:
            size *= 2
        return size, miss

    (our_size, our_miss), (their_size, _) = enough(ours, 320), enough(theirs, 320)
    agree("The grid", our_miss, 0, 5e-4)
    quick, slow = in_turns(partial(ours, our_size), partial(theirs, their_size), rounds=3)
    return Line(
        f"Heston's up-and-out call of {right:.5f} to four digits",
        f"{1e3 * quick:.0f} ms, off by {abs(ours(our_size) - right):.0e}",
        f"QuantLib: {1e3 * slow:,.0f} ms, off by {abs(theirs(their_size) - right):.0e}",
        slow / quick,
        1,
    )


def _memory() -> Line:
    with tempfile.TemporaryDirectory() as folder:
        files = [Path(folder, f"{asset}.csv") for asset in range(64)]
        for asset, file in enumerate(files):
            rows = (
                f"{row['maturity']},{row['strike']},{row['vol'] + asset / 1000}\n" for row in quotes(10, 15)
            )
            file.write_text("".join(["maturity,strike,vol\n", *rows]))
        note = (
            "--maturity=3 --dates=12 --coupon=8% --call-level=100% --knock-in-level=60% --knock-in-dates=1000"
        )
        market = (
            f"--spot={','.join(['100'] * 64)}",
            f"--vol-surface={','.join(map(str, files))}",
            "--correlation=0.5",
        )
        _, peak = process(*COMMAND, "price", "note", *note.split(), *market, "--paths=1e5", "--backend=cpu")
    return memory_line("A note on 64 surfaces and 1,000 dates", peak, 1000)


def _memory_by_paths() -> Line:
    hit = "hit --spot=100 --lower=70 --maturity=1 --dates=12 --method=mc --steps=12 --backend=cpu"
    few, many = (
        process(*COMMAND, *hit.split(), f"--vol-surface={ROOT / 'examples/quotes.csv'}", f"--paths={paths}")[
            1
        ]
        for paths in (10**6, 10**9)
    )
    return Line(
        "A billion paths of local vol", f"{many:.0f} MB", f"a million: {few:.0f} MB", many / few, at_most=1.2
    )
