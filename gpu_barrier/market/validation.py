"""This module checks a market as a user gave it, and puts each of its fields into a standard form."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.market import curves, dividends
from gpu_barrier.market.correlation import correlation_matrix, of_frame, picked, plain_name
from gpu_barrier.market.curves import Curve, Term
from gpu_barrier.market.market import Market


def checked(given: Market, is_positive: bool, is_lognormal: bool) -> Market:
    """Return the market with its fields as floats, curves and tuples, or raise an `InputError`.

    The spots must be above zero if `is_positive`. The drift is a rate of growth if `is_lognormal`, and is in
    price units otherwise.
    """
    spots = checks.numbers("spot", given.spot, above=0 if is_positive else None)
    if spots.ndim > 1 or not 1 <= spots.size <= checks.MOST_ASSETS:
        raise InputError(f"spot must have from 1 to {checks.MOST_ASSETS} values, not {spots.size}.")
    if checks.is_list(given.rate):
        raise InputError(f"rate must be one number or one curve, not {given.rate!r}.")

    assets = spots.size
    fields: dict[str, Any] = {
        "spot": tuple(spots.tolist()) if spots.ndim else float(spots),
        "rate": checked_terms("rate", given.rate, assets, _warn_if_percent),
        "funding_spread": checks.number("funding_spread", given.funding_spread),
        "cash_dividends": dividends.checked(given.cash_dividends, spots.ravel()),
    }
    _warn_if_percent("funding_spread", fields["funding_spread"])
    if given.drift is not None:
        check = _warn_if_percent if is_lognormal else None
        fields["drift"] = checked_terms("drift", given.drift, assets, check)
    fields["asset_names"], correlation = _names_and_correlation(given, assets)
    matrix = correlation_matrix(correlation, assets)
    fields["correlation"] = tuple(map(tuple, matrix.tolist())) if checks.is_list(correlation) else correlation
    if is_lognormal:
        fields["dividend"] = checked_terms("dividend", given.dividend, assets, _warn_if_percent)

    market = replace(given, **fields)
    checks.store(market, correlations=matrix)  # This spares a second check of its eigenvalues.
    return market


def checked_terms(key: str, given: Any, assets: int, check: Callable[[str, Term], None] | None = None) -> Any:
    """Return one number or curve for all the assets, or a tuple of one for each, as it was given.

    `check` is called once with the key and each distinct term.
    """
    terms = tuple(
        term if isinstance(term, Curve) else checks.number(key, term)
        for term in checks.per_asset(key, given, assets)
    )
    if check:
        for term in dict.fromkeys(terms):
            check(key, term)
    return terms if checks.is_list(given) else terms[0]


def _names_and_correlation(given: Market, assets: int) -> tuple[tuple[str, ...] | None, Any]:
    """Return the assets' names, and the correlation in their order.

    The correlation may be a data frame with named columns. Its names then stand in for missing `asset_names`.
    If `asset_names` is given, it picks and orders the frame's rows and columns.
    """
    listed: Any = given.asset_names
    names = None if listed is None else tuple(map(str, listed if checks.is_list(listed) else [listed]))
    if names and len(set(map(plain_name, names)) - {""}) < len(names):
        raise InputError(f"asset_names is {', '.join(names)}. Give each asset a name of its own.")
    if names is not None and len(names) != assets:
        raise InputError(f"asset_names has {len(names)} names and spot {assets}. Give one for each asset.")
    if not hasattr(given.correlation, "columns"):
        return names, given.correlation

    matrix, columns = of_frame(given.correlation)
    if columns and names:
        return names, picked(matrix, columns, columns, names)
    if columns and len(set(map(plain_name, columns))) == len(columns):
        return tuple(columns), matrix
    return names, matrix


def _warn_if_percent(key: str, term: Term) -> None:
    """Warn of a rate of 100% a year or more, which was probably meant as a percentage."""
    worst = max(curves.quoted(term), key=abs)
    if abs(worst) >= 1:
        warn(
            f"{key} is {worst:g}, which is {worst:.0%} a year. If {worst:g}% was meant, write that or "
            f"{worst / 100:g}."
        )
