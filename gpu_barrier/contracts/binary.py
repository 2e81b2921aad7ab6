"""A higher-order binary is decided on a few dates, each with a level of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from gpu_barrier.contracts.parts.base import Contract
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.dates import check_dates, resolve_times, schedule_to
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.contracts.parts.levels import InitialFixing, Level, checked_list
from gpu_barrier.contracts.parts.payments import check_cash, payment
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Binary(Contract):
    """A binary pays at maturity if the price was on the required side of a level on every date.

    It takes one asset. `maturity` is in years, and so is `payment_lag`, which delays each payment. `Relative`
    levels refer to `initial`, which defaults to the spot.

    Parameters
    ----------
    times, dates
        The times in years, or a count of evenly spaced dates. With neither, the only date is maturity.
    levels, sides
        A level for each date, and whether the price must be strictly ``"above"`` or ``"below"`` it.
    pays, cash
        What it pays: ``"cash"`` (the default) or the ``"asset"``. `cash` defaults to 1.
    """

    levels: Sequence[Level]
    sides: Sequence[Literal["above", "below"]]
    times: Sequence[float] | None = None
    dates: int | None = None
    pays: Literal["cash", "asset"] = "cash"
    cash: float | None = None

    _for_one_asset: ClassVar[str] = "A binary"

    def __post_init__(self) -> None:
        check_dates(self, self.dates, self.times)
        super().__post_init__()
        check_cash(self, checks.choice("pays", self.pays, ("cash", "asset")), self.cash)
        levels, sides = (given if checks.is_list(given) else [given] for given in (self.levels, self.sides))
        checks.store(
            self,
            levels=checked_list("levels", levels),
            sides=tuple(checks.choice("sides", side, ("above", "below")) for side in sides),
        )
        count = self.dates or len(self.times or [self.maturity])
        for key in ("levels", "sides"):
            if (given := len(getattr(self, key))) != count:
                raise InputError(f"{key} has {given} entries for {count} times. Give one for each time.")

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        above = np.array(self.sides)[:, None] == "above"
        levels = fixing.by_date("levels", self.levels)
        given = ~np.isnan(levels)
        lower, upper = np.where(given & above, levels, -np.inf), np.where(given & ~above, levels, np.inf)
        times = resolve_times(self.dates, self.times, self._maturity)
        schedule = schedule_to(self._maturity, times, lower, upper, continuous=False)
        return [Legs(schedule, (payment("if not hit", self.pays, self.cash),))]
