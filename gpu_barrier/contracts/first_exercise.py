"""This module holds the option that is exercised on the first date that reaches its trigger."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from gpu_barrier.contracts.parts.base import OnBarrier
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.legs import Leg, Legs
from gpu_barrier.contracts.parts.levels import InitialFixing, Level
from gpu_barrier.contracts.parts.payments import check_strike
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True)
class FirstExercise(OnBarrier):
    """A first-exercise option pays the price less `strike` at the first hit of an upper barrier.

    It is also known as the rising-trigger gap option, and takes one asset. The barrier has upper levels only,
    usually ``Barrier(times=..., upper_by_date=...)``. The strike is a price or a `Relative` level. `maturity`
    is in years, and so is `payment_lag`, which delays each payment. `Relative` levels refer to `initial`,
    which defaults to the spot.
    """

    _: KW_ONLY
    strike: Level

    _for_one_asset: ClassVar[str] = "first-exercise"

    def __post_init__(self) -> None:
        super().__post_init__()
        check_strike(self, self.strike)
        if self.barrier.lower is not None or self.barrier.lower_by_date is not None:
            raise InputError(
                "first-exercise is triggered from below, so it has no lower level. Give upper_by_date or "
                "upper."
            )

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        strike = float(fixing.by_asset("strike", self.strike)[0])
        return [Legs(self._schedule(fixing), (Leg("at hit", -strike, 1.0),))]
