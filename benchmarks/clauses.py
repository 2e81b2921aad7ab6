"""This section compares a user's rule with the built-in one, and a simulated issuer's call with the exact."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import gpu_barrier as gb
from benchmarks.measure import Line, agree, in_turns
from fixtures.custom_rule import SNOWBALL_RULE
from fixtures.products import SNOWBALL, market

PATHS = 2**21
CALLABLE: dict[str, dict[str, Any]] = {
    "a sure coupon and a weekly knock-in": {"coupon_level": 0, "knock_in_dates": 104},
    "a coupon with memory": {"coupon_level": 70, "memory": True},
    "a continuous knock-in": {"coupon_level": 0, "knock_in_dates": "continuous"},
}


def lines() -> Iterator[Line]:
    right = gb.evaluate(SNOWBALL, market()).value

    def simulated(contract: Any) -> None:
        found = gb.evaluate(contract, market(), gb.MonteCarlo(paths=PATHS, threads=1, backend="cpu"))
        agree("The snowball", found.value, right, 5 * (found.error or 0))

    own, built_in = in_turns(*(partial(simulated, each) for each in (SNOWBALL_RULE, SNOWBALL)), rounds=9)
    against = f"the built-in one: {1e9 * built_in / PATHS:.0f} ns"
    yield Line(
        "The snowball as a user's rule, one thread",
        f"{1e9 * own / PATHS:.0f} ns a path",
        against,
        own / built_in,
        at_most=1.2,
    )

    for name, terms in CALLABLE.items():
        note = gb.Note(maturity=2, dates=8, coupon=0.1, call_level="issuer", knock_in_level=65, **terms)
        exact, found = (
            gb.evaluate(note, market(), each) for each in (gb.Exact(), gb.MonteCarlo(paths=2**25))
        )
        gap = found.value - exact.value
        work = f"The issuer's call by regression, with {name}"
        yield Line(
            work,
            f"{gap:+.4f} ± {found.error:.4f} from {exact.value:.4f}",
            "a limit of 0.05",
            abs(gap) / 0.05,
            at_most=1,
        )
