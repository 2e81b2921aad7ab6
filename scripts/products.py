"""The contracts and markets that the benchmark and the reports measure.

It uses only public names, so that an earlier release can run it too.
"""

from typing import Any

import gpu_barrier as gb


def market(assets: int = 1) -> gb.BlackScholes:
    if assets == 1:
        return gb.BlackScholes(spot=100, vol=0.25, rate=0.03, dividend=0.01)
    vols = [0.2 + 0.05 * (asset % 3) for asset in range(assets)]
    return gb.BlackScholes(spot=[100] * assets, vol=vols, rate=0.03, dividend=0.01, correlation=0.5)


def phoenix(**terms: Any) -> gb.Note:
    """Three years, quarterly."""
    usual: dict[str, Any] = {
        "memory": True,
        "call_level": gb.Relative(1),
        "coupon_level": gb.Relative(0.7),
        "knock_in_level": gb.Relative(0.6),
    }
    return gb.Note(maturity=3, dates=12, coupon=0.08, **usual | terms)


CALL = gb.BarrierOption(gb.Barrier(lower=95, dates=50), knock="out", option="call", strike=100, maturity=0.2)
CALL_MARKET = gb.BlackScholes(spot=100, vol=0.3, rate=0.1)
"""The reference call, from Broadie, Glasserman and Kou (1997)."""

SNOWBALL = gb.Note(maturity=1, dates=12, coupon=0.112, call_level=103, knock_in_level=80, knock_in_dates=240)
