"""This section times a one-year snowball with a daily knock-in, beside pricelib."""

from collections.abc import Iterator

import gpu_barrier as gb
from benchmarks.measure import Line, agree, in_turns, millions, peer
from gpu_barrier.engines.exact import discrete

PATHS = 2**21


def lines() -> Iterator[Line]:
    theirs = peer("pricelib==1.3.0", "peer_pricelib.py")
    year = theirs["days"][-1]
    note = gb.Note(
        times=[day / year for day in theirs["days"]],
        call_level=103,
        coupon=0.112,
        knock_in_level=80,
        knock_in_dates=year,
    )
    model = gb.BlackScholes(spot=100, vol=0.25, rate=0.03, dividend=0.01)
    right = gb.evaluate(note, model)
    agree("The exact method's error", right.error or 0, 0, 1e-6)
    for method in (
        "quadrature",
        "simulation",
    ):  # pricelib accrues on calendar days, and diffuses on trading days.
        agree(f"pricelib's {method}", theirs[method][0], right.value, 0.3)

    def exact() -> None:
        discrete._solve.cache_clear()
        gb.evaluate(note, model)

    def simulated() -> None:
        result = gb.evaluate(note, model, gb.MonteCarlo(paths=PATHS, backend="cpu"))
        agree("The simulation", result.value, right.value, 5 * (result.error or 0))

    solving, simulating = in_turns(exact, simulated)
    quadrature, simulation = theirs["quadrature"][1], theirs["simulation"][1]
    yield Line(
        "The snowball to 1e-6 per 100",
        f"{1e3 * solving:.0f} ms",
        f"pricelib's quadrature at 1,301 points: {1e3 * quadrature:.0f} ms",
        quadrature / solving,
        1,
    )
    against = f"pricelib: {theirs['paths'] / simulation:,.0f} paths a second"
    yield Line(
        "Simulating it, all cores",
        millions(PATHS, simulating, "paths"),
        against,
        PATHS / simulating * simulation / theirs["paths"],
        60,
    )
