"""How well a fitted model reprices its quotes, by the engines that price with it."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.progress import Progress, reporting_to, tracked
from gpu_barrier.formulas.implied import implied_deviation
from gpu_barrier.market.arbitrage import arbitrage_in
from gpu_barrier.market.smiles import Smiles
from gpu_barrier.models.fitting.targets import LEAST_VALUE
from gpu_barrier.models.quoted import Quoted


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What `fit` returns. Errors are in vol, as decimals.

    Attributes
    ----------
    model
        The fitted `LocalVol` or `Heston`, ready to price with.
    quotes, rmse, worst
        How many quotes were used, and the root mean square and the largest of their errors.
    inside
        The share of those with a bid and an ask that are repriced between the two. None if there are none.
    initial_variance, long_variance, mean_reversion, vol_of_vol, variance_correlation
        Under Heston.
    by_expiry
        For each: its `maturity`, `quotes`, `rmse`, `worst` and `inside`.
    by_quote
        For each, in the file's order: its `row`, `maturity`, `strike`, `vol` and `model_vol`.
    arbitrage
        The quotes that hold some at their mid vols, each with its `row`, `maturity`, `strike` and `kind`:
        ``"spread"``, ``"butterfly"`` or ``"calendar"``.
    """

    model: Quoted = field(repr=False)
    quotes: int
    rmse: float
    worst: float
    inside: float | None
    initial_variance: float | None = None
    long_variance: float | None = None
    mean_reversion: float | None = None
    vol_of_vol: float | None = None
    variance_correlation: float | None = None
    by_expiry: list[dict[str, Any]] = field(repr=False)
    arbitrage: list[dict[str, Any]] = field(repr=False)
    by_quote: list[dict[str, Any]] = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The fields that apply, as in the command's JSON."""
        values = {each.name: getattr(self, each.name) for each in fields(self)} | {"model": self.model.name}
        return {name: value for name, value in values.items() if value is not None or name == "inside"}


def report(model: Quoted, progress: Progress | None = None) -> Fit:
    """For one asset, at the spot of the quotes."""
    then, (smiles,) = model.as_quoted(), model.smiles
    with reporting_to(progress):
        vols = _repriced(then, smiles)
    places = [
        {"row": row, "maturity": time, "strike": strike}
        for row, time, strike in zip(
            smiles.rows.tolist(), smiles.times.tolist(), smiles.strikes.tolist(), strict=True
        )
    ]
    flags = arbitrage_in(smiles, then.forwards(smiles.times)[:, 0])
    own = {name: each.item() for name, each in then.fitted_parameters.items()}
    return Fit(
        model=model,
        **_errors(smiles, vols, np.arange(len(vols))),
        **own,
        by_expiry=[
            {"maturity": time} | _errors(smiles, vols, np.flatnonzero(smiles.times == time))
            for time in np.unique(smiles.times).tolist()
        ],
        arbitrage=[
            place | {"kind": kind} for n, place in enumerate(places) for kind in flags if flags[kind][n]
        ],
        by_quote=[
            place | {"vol": vol, "model_vol": found}
            for place, vol, found in zip(places, smiles.vols.tolist(), vols.tolist(), strict=True)
        ],
    )


def _repriced(model: Quoted, smiles: Smiles) -> Array:
    from gpu_barrier.engines.pde.backward.engine import time_values

    if model.vanilla_formula() and model.cash_dividends is None:
        return model.fitted_vols[0]  # From the same integral as prices its vanillas.
    values, forwards = np.empty(len(smiles.vols)), model.forwards(smiles.times)[:, 0]
    decades = np.floor(np.log10(smiles.times.max() / smiles.times))
    for decade in tracked(np.unique(decades).tolist()):
        here = decades == decade
        values[here] = time_values(model, smiles.times[here], smiles.strikes[here])
    values = values.clip(LEAST_VALUE * forwards, (1 - 1e-9) * np.minimum(forwards, smiles.strikes))
    return implied_deviation(forwards, smiles.strikes, values) / np.sqrt(smiles.times)


def _errors(smiles: Smiles, vols: Array, quotes: Array) -> dict[str, Any]:
    misses = np.abs(vols - smiles.vols)[quotes]
    two_way = quotes[~np.isnan(smiles.bids[quotes])]
    is_inside = ((smiles.bids <= vols) & (vols <= smiles.asks))[two_way]
    return {
        "quotes": len(quotes),
        "rmse": float(np.sqrt(np.mean(misses**2))),
        "worst": float(misses.max()),
        "inside": float(is_inside.mean()) if len(two_way) else None,
    }
