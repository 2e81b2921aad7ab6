"""This module holds knock-in and knock-out calls and puts."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from gpu_barrier.contracts.parts.base import OnBarrier
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.legs import Leg, Legs
from gpu_barrier.contracts.parts.levels import InitialFixing, Level
from gpu_barrier.contracts.parts.payments import (
    check_cash,
    check_underlying,
    in_the_money,
    underlying,
)
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True)
class BarrierOption(OnBarrier):
    """A barrier option is a European call or put that a hit of the barrier activates or cancels.

    `maturity` is in years, and so is `payment_lag`, which delays each payment. `Relative` levels refer to
    `initial`, which defaults to the spot.

    Parameters
    ----------
    barrier, knock
        The `Barrier`, and whether a hit knocks the option ``"in"`` or ``"out"``.
    option, strike
        ``"call"`` or ``"put"``, and the strike as a price or a `Relative` level.
    pays, cash
        What the option pays if it ends in the money: the ``"difference"`` from the strike (the default), the
        ``"asset"``, or ``"cash"``. The amount of `cash` defaults to 1.
    rebate, rebate_at
        A knock-out pays the rebate at the ``"hit"`` (the default) or at ``"maturity"``.
        A knock-in pays it at maturity if the barrier was never hit.
    basket, weights
        The underlying, which several assets require: ``"first"``, ``"worst"``, ``"best"``, or one of the
        means ``"arithmetic"``, ``"harmonic"``, ``"geometric"`` and ``"norm:P"`` (the mean of power P). A mean
        may have a weight for each asset.
    notional
        If the strike is `Relative` and `basket` or `notional` is given, the underlying is a performance (a
        price divided by `initial`) times the notional, which defaults to 100.
    """

    _: KW_ONLY
    knock: Literal["in", "out"]
    option: Literal["call", "put"]
    strike: Level
    pays: Literal["difference", "cash", "asset"] = "difference"
    cash: float | None = None
    rebate: float = 0.0
    rebate_at: Literal["hit", "maturity"] | None = None
    basket: str | None = None
    weights: Sequence[float] | None = None
    notional: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("knock", self.knock, ("in", "out"))
        checks.choice("option", self.option, ("call", "put"))
        check_cash(self, checks.choice("pays", self.pays, ("difference", "cash", "asset")), self.cash)
        check_underlying(self)
        checks.store(self, rebate=checks.number("rebate", self.rebate))
        if self.rebate_at is not None:
            checks.choice("rebate_at", self.rebate_at, ("hit", "maturity"))
        if self.knock == "in" and self.rebate_at == "hit":
            raise InputError(
                "rebate_at is hit, but a knock-in pays its rebate only if it is never hit. Leave rebate_at "
                "out."
            )

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        basket, strike = underlying(self, fixing)
        legs = [
            in_the_money(
                "if hit" if self.knock == "in" else "if not hit", self.option, strike, self.pays, self.cash
            )
        ]
        if self.rebate and self.knock == "in":
            legs.append(Leg("if not hit", self.rebate))
        elif self.rebate:
            legs.append(Leg("if hit" if self.rebate_at == "maturity" else "at hit", self.rebate))
        return [Legs(self._schedule(fixing), tuple(legs), basket)]
