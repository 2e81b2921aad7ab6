"""This module adds option quotes to a market, and implies from them the curves that the user left out."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.errors import warn
from gpu_barrier.market import curves
from gpu_barrier.market.curves import Curve, Term
from gpu_barrier.market.implied_curves import AGREEMENT, Pillars, forwards_in, rates_in
from gpu_barrier.market.market import Market
from gpu_barrier.market.quotes import Quotes, columns_of, name_of
from gpu_barrier.market.smiles import smiles_of


def with_surfaces(
    market: Market, surfaces: Sequence[Quotes], quoted_spots: Array, has_rate: bool, has_dividends: bool
) -> Market:
    """Return the market with each asset's quotes as implied vols.

    The rate comes from the first surface that implies one, unless `has_rate` says that the user gave it. The
    dividend yields come from the surfaces' forwards, unless `has_dividends`. Where a surface disagrees with
    the curves in use, a warning says so. `quoted_spots` are the spots at the time of the quotes.
    """
    names, tables = list(map(name_of, surfaces)), list(map(columns_of, surfaces))
    for table, spot in zip(tables, quoted_spots, strict=True):
        table["strike"] = table["strike"] * np.where(table["is_relative"], spot, 1)

    rate = market.rate
    for name, table in zip(names, tables, strict=True):
        if (rates := rates_in(name, table)) and not has_rate:
            rate, has_rate = Curve(rates.times.tolist(), rates.values.tolist()), True
        elif rates:
            discounts = Pillars(rates.times, np.exp(-rates.values * rates.times))
            _warn_if_apart(name, "discount factor", discounts, _listed_discount(rate, rates.times), "rate")
    market, discount = replace(market, rate=rate), partial(_listed_discount, rate)

    forwards = [forwards_in(name, table, discount) for name, table in zip(names, tables, strict=True)]
    if any(forwards) and not has_dividends:
        yields = map(partial(_implied_yields, rate), names, forwards, quoted_spots)
        market = replace(market, dividend=tuple(yields))

    when_quoted, smiles = replace(market, spot=tuple(quoted_spots.tolist()), drift=None), []
    for asset, (name, table, implied) in enumerate(zip(names, tables, forwards, strict=True)):
        if implied:
            ours = when_quoted.forwards_of(asset, implied.times)
            _warn_if_apart(name, "forward", implied, ours, "dividends")
        times = table["maturity"]
        smiles.append(smiles_of(name, table, when_quoted.forwards_of(asset, times), discount(times)))
    return replace(market, smiles=tuple(smiles))


def _listed_discount(rate: Term, times: Array) -> Array:
    """Return the discount factors of listed options, which bear no funding spread."""
    return np.exp(-curves.accrued(rate, times))


def _implied_yields(rate: Term, name: str, forwards: Pillars | None, spot: float) -> Term:
    """Return the curve of dividend yields at which the spot grows to the forwards of its quotes."""
    if forwards is None:
        return 0.0
    times, growth = forwards.times, np.log(forwards.values / spot)
    if abs(growth[0]) > 0.03 + 0.3 * times[0]:
        warn(
            f"{name} has a forward of {forwards.values[0]:.6g} at its first expiry, far from the spot of "
            f"{spot:g}. If the spot has moved since the quotes were taken, give quoted_spot."
        )
    return Curve(times.tolist(), ((curves.accrued(rate, times) - growth) / times).tolist())


def _warn_if_apart(name: str, what: str, theirs: Pillars, ours: Array, key: str) -> None:
    """Warn if the file's values (`theirs`) differ from the market's (`ours`), which come from `key`."""
    worst = (gaps := np.abs(ours / theirs.values - 1)).argmax()
    if gaps[worst] > AGREEMENT:
        warn(
            f"{name} has a {what} of {theirs.values[worst]:.6g} at {theirs.times[worst]:.4g} years, and the "
            f"case {ours[worst]:.6g}. The case's value is used. To use the file's, leave the {key} out."
        )
