"""Knock-in and knock-out calls and puts."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from gpu_barrier.contracts.parts.base import OnBarrier
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.legs import Leg, Legs
from gpu_barrier.contracts.parts.levels import Fixing, Level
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
    """A call or put that a hit brings to life or ends.

    Parameters
    ----------
    knock, option, strike
        ``"in"`` or ``"out"``; ``"call"`` or ``"put"``; a price or a `Relative` level.
    pays, cash
        What it pays in the money: the ``"difference"``, the ``"asset"``, or ``"cash"`` (1 by default).
    rebate, rebate_at
        A knock-out pays the rebate at the ``"hit"`` (the default) or at ``"maturity"``.
        A knock-in pays it at maturity if it was never hit.
    basket, weights
        With several assets, the underlying: ``"first"``, ``"worst"``, ``"best"``, ``"arithmetic"``,
        ``"harmonic"``, ``"geometric"`` or ``"norm:P"``. The means take weights.
    notional
        With a basket and a `Relative` strike the underlying is a performance, times this (100 by default).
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

    def _claims(self, fixing: Fixing) -> list[Claim]:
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
