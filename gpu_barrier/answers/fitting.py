"""This module measures how well a fitted model reprices its quotes, using the engines that price with it."""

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
    """A fit holds the model that `fit` found, and says how well that model reprices the quotes.

    Errors are differences of implied vol, as decimals: 0.001 is a tenth of a vol point.

    Attributes
    ----------
    model
        The fitted `LocalVol` or `Heston`, ready to price with.
    quotes, rmse, worst
        The number of quotes used, the root mean square of their errors, and the largest error.
    inside
        Among the quotes that have a bid and an ask, the share that the model reprices between the two. None
        if no quote has them.
    initial_variance, long_variance, mean_reversion, vol_of_vol, variance_correlation
        The fitted parameters of a Heston model. None under local vol.
    by_expiry
        A dict for each expiry, with its `maturity`, `quotes`, `rmse`, `worst` and `inside`.
    by_quote
        A dict for each quote, in the file's order, with its `row`, `maturity`, `strike`, `vol` and
        `model_vol`.
    arbitrage
        A dict for each arbitrage among the mid vols, with the quote's `row`, `maturity` and `strike`, and the
        `kind` of arbitrage: ``"spread"``, ``"butterfly"`` or ``"calendar"``.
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
        """Return the fields that apply as a dict, with the same keys as the command's JSON."""
        values = {each.name: getattr(self, each.name) for each in fields(self)} | {"model": self.model.name}
        return {name: value for name, value in values.items() if value is not None or name == "inside"}


def report(model: Quoted, progress: Progress | None = None) -> Fit:
    """Reprice a one-asset model's quotes, at the spot at which they were quoted, and return the fit."""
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
    """Return the model's implied vol at each quote.

    Without a formula, the backward PDE prices them, on one grid for each factor of ten in maturity.
    """
    from gpu_barrier.engines.pde.backward.engine import time_values

    if model.vanilla_formula() and model.cash_dividends is None:
        return model.fitted_vols[0]  # The fit used the same integral that prices the model's vanillas.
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
