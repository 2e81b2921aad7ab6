"""The smiles that the benchmark, the reports and the tests use. All quotes are made from a model."""

from functools import cache
from typing import Any

import numpy as np

import gpu_barrier as gb

HESTON = {
    "initial_variance": 0.035,
    "long_variance": 0.05,
    "mean_reversion": 1.5,
    "vol_of_vol": 0.6,
    "variance_correlation": -0.7,
}
"""It breaks the Feller condition."""


def _terms(assets: int, own: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return {"spot": [100] * assets, "rate": 0.03, "dividend": 0.01, "correlation": 0.5} | own | changes


def heston(assets: int = 1, **changes: Any) -> gb.Heston:
    return gb.Heston(**_terms(assets, HESTON, changes))


def local_vol(assets: int = 1, **changes: Any) -> gb.LocalVol:
    return gb.LocalVol(**_terms(assets, {"vol_surface": gb.Surface(quotes(5, 9))}, changes))


def cev(assets: int = 1, **changes: Any) -> gb.CEV:
    return gb.CEV(**_terms(assets, {"vol": 0.25, "elasticity": -1}, changes))


@cache
def quotes(expiries: int, strikes: int, noise: float = 0.0) -> list[dict[str, float]]:
    """Heston's vols from a month to three years, with so much normal noise."""
    random, model, rows = np.random.default_rng(0), heston(), []
    for maturity in np.geomspace(1 / 12, 3, expiries).tolist():
        for strike in (100 * np.exp(np.linspace(-0.7, 0.3, strikes) * maturity**0.5)).tolist():
            option = gb.Vanilla(option="call" if strike > 100 else "put", strike=strike, maturity=maturity)
            vol = (gb.evaluate(option, model).implied_vol or 0) + noise * random.normal()
            rows.append({"maturity": maturity, "strike": strike, "vol": vol})
    return rows
