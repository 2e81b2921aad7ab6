"""This module holds plain European calls and puts, and finds their implied vols."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from gpu_barrier.contracts.parts.base import Contract
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.dates import without_barrier
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.contracts.parts.levels import InitialFixing, Level
from gpu_barrier.contracts.parts.payments import check_strike, in_the_money
from gpu_barrier.core import checks
from gpu_barrier.core.errors import warn
from gpu_barrier.core.result import Result
from gpu_barrier.formulas.implied import implied_deviation
from gpu_barrier.models.base import Model

ROUNDING = 1e-15
"""The relative rounding error of a value, which counts towards the error of its implied vol."""


@dataclass(frozen=True, kw_only=True)
class Vanilla(Contract):
    """A vanilla is a European call or put on one asset. Its result includes the `implied_vol`.

    `option` is ``"call"`` or ``"put"``, and `strike` is a price or a `Relative` level. `maturity` is in
    years, and so is `payment_lag`, which delays each payment. `Relative` levels refer to `initial`, which
    defaults to the spot.
    """

    option: Literal["call", "put"]
    strike: Level

    _for_one_asset: ClassVar[str] = "A vanilla"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("option", self.option, ("call", "put"))
        check_strike(self, self.strike)

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        leg = in_the_money("if not hit", self.option, float(fixing.by_asset("strike", self.strike)[0]))
        return [European(without_barrier(self._maturity, np.array([self._maturity]), assets=1), (leg,))]


@dataclass(frozen=True, eq=False)
class European(Legs):
    """This claim has a single leg, which is a call or a put, and adds the implied vol to its result."""

    @property
    def strike(self) -> float:
        return -self.legs[0].cash / self.legs[0].asset

    def exercised(self, forward: float) -> float:
        """Return the option's undiscounted intrinsic value at this forward."""
        return float(self.legs[0].amount(np.array(forward)))

    def completed(self, result: Result, model: Model) -> Result:
        times, strike = self.schedule.times[-1:], self.strike
        forward, discount = model.forwards(times).item(), model.discount(times, self.schedule.lag).item()
        if not times[0] or min(forward, strike) <= 0:
            return result
        error = (result.error or 0) + (result.bias or 0) + ROUNDING * abs(result.value)
        values = (result.value + error * np.array([-1, 0, 1])) / discount - self.exercised(forward)
        low, vol, high = (implied_deviation(forward, strike, values) / math.sqrt(times[0])).tolist()
        if math.isnan(vol + high):
            warn("There is no implied_vol: the value, allowing for its error, may be one that no vol gives.")
            return result
        return replace(
            result, implied_vol=vol, implied_vol_error=max(high - vol, vol - np.nan_to_num(low).item())
        )
