"""This module holds one-touch and no-touch options."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from gpu_barrier.contracts.parts.base import one_asset
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.counting import OnHits
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.contracts.parts.levels import InitialFixing
from gpu_barrier.contracts.parts.payments import (
    check_cash,
    payment,
)
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True)
class Touch(OnHits):
    """A touch pays if the barrier is hit (a one-touch), or if it is never hit (a no-touch).

    `maturity` is in years, and so is `payment_lag`, which delays each payment. `Relative` levels refer to
    `initial`, which defaults to the spot.

    Parameters
    ----------
    barrier, knock
        The `Barrier`, and ``"in"`` for a one-touch or ``"out"`` for a no-touch.
    pays, cash
        What it pays: ``"cash"`` (the default), or the ``"asset"`` if there is only one. `cash` defaults to 1.
    pay_at
        When it pays: at ``"maturity"`` (the default) or, for a one-touch, at the ``"hit"``.
    hit_side, hit_needs
        Which hits count, as in `Hit`. Only a one-touch may have a `hit_side`.
    """

    _: KW_ONLY
    knock: Literal["in", "out"]
    pays: Literal["cash", "asset"] = "cash"
    cash: float | None = None
    pay_at: Literal["maturity", "hit"] = "maturity"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("knock", self.knock, ("in", "out"))
        check_cash(self, checks.choice("pays", self.pays, ("cash", "asset")), self.cash)
        if checks.choice("pay_at", self.pay_at, ("maturity", "hit")) == "hit" and self.knock == "out":
            raise InputError(
                "pay_at is hit, but a no-touch pays only if it is never hit. Leave pay_at out, or set "
                "knock to in."
            )
        if self.hit_side and self.knock == "out":
            raise InputError(
                f"hit_side is {self.hit_side}, but a no-touch dies on either side. Leave hit_side out, or "
                "set knock to in."
            )

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        if self.pays == "asset":
            one_asset("A touch that pays the asset", fixing.model)
        if self.knock == "out":
            leg = payment("if not hit", self.pays, self.cash)
        else:
            leg = payment("at hit" if self.pay_at == "hit" else "if hit", self.pays, self.cash)
        return [Legs(self._schedule(fixing), (leg,))]
