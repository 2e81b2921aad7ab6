"""This module holds the Everest option, as Jäckel (2006) lists it."""

from dataclasses import dataclass

import numpy as np

from gpu_barrier.contracts.parts.base import Contract
from gpu_barrier.contracts.parts.baskets import Basket, shares
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.dates import without_barrier
from gpu_barrier.contracts.parts.legs import Leg, Legs
from gpu_barrier.contracts.parts.levels import InitialFixing, Relative
from gpu_barrier.contracts.parts.payments import (
    NOTIONAL,
)
from gpu_barrier.core import checks


@dataclass(frozen=True, kw_only=True)
class Everest(Contract):
    """An Everest pays `notional` times the worst of the assets' performances at maturity.

    A performance is a price divided by its `initial` price, and the notional defaults to 100. `initial`
    defaults to the spot. `maturity` is in years, and so is `payment_lag`, which delays the payment.
    """

    notional: float = NOTIONAL

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, notional=checks.number("notional", self.notional, above=0))

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        assets = fixing.model.assets
        worst = Basket(
            -np.inf, shares(None, assets, "assets"), self.notional / fixing.by_asset("initial", Relative(1))
        )
        return [
            Legs(
                without_barrier(self._maturity, np.array([self._maturity]), assets),
                (Leg("if not hit", asset=1.0),),
                worst,
            )
        ]
