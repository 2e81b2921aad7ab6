"""One-touches and no-touches."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from gpu_barrier.contracts.parts.base import one_asset
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.counting import OnHits
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.contracts.parts.levels import Fixing
from gpu_barrier.contracts.parts.payments import (
    check_cash,
    payment,
)
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True)
class Touch(OnHits):
    """A one-touch (`knock` ``"in"``) or a no-touch (``"out"``).

    Parameters
    ----------
    pays, cash
        ``"cash"``, of 1 by default, or the ``"asset"``.
    pay_at
        ``"maturity"`` or, for a one-touch, the ``"hit"``.
    hit_side, hit_needs
        As for `Hit`. Only a one-touch has a side.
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

    def _claims(self, fixing: Fixing) -> list[Claim]:
        if self.pays == "asset":
            one_asset("A touch that pays the asset", fixing.model)
        if self.knock == "out":
            leg = payment("if not hit", self.pays, self.cash)
        else:
            leg = payment("at hit" if self.pay_at == "hit" else "if hit", self.pays, self.cash)
        return [Legs(self._schedule(fixing), (leg,))]
