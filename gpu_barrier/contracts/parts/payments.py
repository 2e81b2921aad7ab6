"""This module checks and resolves terms that several contracts share: the payment and the underlying."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from gpu_barrier.contracts.parts.baskets import Basket, power_of, shares
from gpu_barrier.contracts.parts.legs import Leg, When
from gpu_barrier.contracts.parts.levels import InitialFixing, Level, Relative, checked
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError

NOTIONAL = 100.0
"""The notional that multiplies a performance when the user gives none."""
PICKS = ("first", "worst", "best")
"""The baskets that pick one asset, and so take no weights."""


class OnBasket(Protocol):
    """A contract with these terms has a strike on an underlying that may be a basket."""

    @property
    def strike(self) -> Level: ...
    @property
    def basket(self) -> str | None: ...
    @property
    def weights(self) -> Sequence[float] | None: ...
    @property
    def notional(self) -> float | None: ...


def check_cash(owner: object, pays: str, cash: float | None) -> None:
    if cash is not None:
        checks.store(owner, cash=checks.number("cash", cash))
        if pays != "cash":
            raise InputError(f"cash is {cash:g}, but pays is {pays}. Set pays to cash, or leave cash out.")


def payment(when: When, pays: str, cash: float | None) -> Leg:
    """Return the leg that pays the asset, or else `cash`, which defaults to 1."""
    return Leg(when, asset=1.0) if pays == "asset" else Leg(when, 1.0 if cash is None else cash)


def in_the_money(
    when: When, option: str, strike: float, pays: str = "difference", cash: float | None = None
) -> Leg:
    """Return the leg of a call or a put, which pays only beyond its strike."""
    sign = 1.0 if option == "call" else -1.0
    leg = Leg(when, -sign * strike, sign) if pays == "difference" else payment(when, pays, cash)
    return replace(leg, above=strike) if option == "call" else replace(leg, below=strike)


def check_strike(owner: object, strike: Level | None) -> None:
    if strike is None:
        raise InputError("strike is missing. Give a price, or a percentage of the initial price.")
    checks.store(owner, strike=checked("strike", strike))


def check_weights(owner: object, weights: Sequence[float] | None) -> None:
    if weights is not None:
        checks.store(owner, weights=tuple(checks.numbers("weights", weights, at_least=0).ravel().tolist()))


def check_underlying(terms: OnBasket, weighted: bool = True) -> None:
    """Check the strike, basket, weights and notional. Unless `weighted`, the weights are for dates."""
    check_strike(terms, terms.strike)
    check_weights(terms, terms.weights)
    if terms.basket is not None:
        power_of("basket", terms.basket, PICKS)
    if weighted and terms.weights is not None and terms.basket in (None, *PICKS):
        raise InputError(
            "weights are for a basket that is a mean. Set basket to arithmetic, say, or leave weights out."
        )
    if terms.notional is not None:
        checks.store(terms, notional=checks.number("notional", terms.notional, above=0))
        if not isinstance(terms.strike, Relative):
            raise InputError(
                f"notional multiplies performances, but strike is the price {terms.strike:g}. Write the "
                "strike like 100%, or leave notional out."
            )


def underlying(terms: OnBasket, fixing: InitialFixing, weighted: bool = True) -> tuple[Basket | None, float]:
    """Return the basket, or None for the first asset's price, and the strike in the basket's units."""
    assets = fixing.model.assets
    if terms.basket is None and assets > 1:
        raise InputError(
            f"basket is missing, and spot has {assets} values. Give first, worst, best, or a mean such as "
            "arithmetic."
        )
    if isinstance(terms.strike, Relative) and (terms.basket or terms.notional):
        notional = terms.notional or NOTIONAL
        scales = notional / fixing.by_asset("strike", Relative(1))
        strike = notional * terms.strike.fraction
    else:
        scales = np.ones(assets)
        # Warn that the strike may be meant as a percentage only if it is far below every asset's price.
        smallest = fixing.initial if assets == 1 else np.full(assets, fixing.initial.min())
        strike = float(replace(fixing, initial=smallest).by_asset("strike", terms.strike)[0])
        if assets == 1 or terms.basket == "first":
            return None, strike
    weights = (
        np.eye(assets)[0]
        if terms.basket == "first"
        else shares(terms.weights if weighted else None, assets, "assets")
    )
    basket = Basket(power_of("basket", terms.basket or "first", PICKS), weights, scales)
    check_positive(f"basket {terms.basket}", basket, fixing)
    return basket, strike


def check_positive(what: str, basket: Basket, fixing: InitialFixing) -> None:
    if basket.needs_positive_prices and not fixing.model.is_positive:
        raise InputError(
            f"{what} needs positive prices, which {fixing.model.name} does not ensure. Use black-scholes, or "
            "arithmetic."
        )
