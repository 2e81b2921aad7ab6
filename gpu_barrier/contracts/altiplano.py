"""This module holds the Altiplano option, as Jäckel (2006) lists it."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from gpu_barrier.contracts.parts.base import OnBarrier
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.legs import Leg, Legs
from gpu_barrier.contracts.parts.levels import InitialFixing, Level
from gpu_barrier.contracts.parts.payments import (
    check_underlying,
    in_the_money,
    underlying,
)
from gpu_barrier.core import checks


@dataclass(frozen=True)
class Altiplano(OnBarrier):
    """An Altiplano pays `cash` at maturity if the barrier was never hit, and otherwise a basket call.

    `strike`, `basket`, `weights` and `notional` describe the call, as in `BarrierOption`. `maturity` is in
    years, and so is `payment_lag`, which delays each payment. `Relative` levels refer to `initial`, which
    defaults to the spot.
    """

    _: KW_ONLY
    cash: float
    strike: Level
    basket: str | None = None
    weights: Sequence[float] | None = None
    notional: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_underlying(self)
        checks.store(self, cash=checks.number("cash", self.cash))

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        basket, strike = underlying(self, fixing)
        return [
            Legs(
                self._schedule(fixing),
                (Leg("if not hit", self.cash), in_the_money("if hit", "call", strike)),
                basket,
            )
        ]
