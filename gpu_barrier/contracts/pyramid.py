"""This module holds the pyramid of nested corridors, as Jäckel (2006) lists it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from gpu_barrier.contracts.parts.barrier import Barrier
from gpu_barrier.contracts.parts.base import Contract
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.dates import check_dates
from gpu_barrier.contracts.parts.legs import Leg, Legs
from gpu_barrier.contracts.parts.levels import InitialFixing, Levels
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Pyramid(Contract):
    """A pyramid pays ``payouts[k]`` at maturity if k of its nested corridors were breached by any asset.

    `maturity` is in years, and so is `payment_lag`, which delays each payment. `Relative` levels refer to
    `initial`, which defaults to the spot.

    Parameters
    ----------
    corridors
        Pairs of a lower and an upper level, as `Barrier` takes them. They must nest, and may be in any order.
    payouts
        The amounts for no breach, one breach, and so on. There is one more than there are corridors.
    dates, times
        The monitoring dates, as in `Barrier`. With neither, the corridors are monitored continuously.
    """

    corridors: Sequence[tuple[Levels, Levels]]
    payouts: Sequence[float]
    dates: int | None = None
    times: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_dates(self, self.dates, self.times)
        super().__post_init__()
        pairs = self.corridors if checks.is_list(self.corridors) else ()
        if not len(pairs) or not all(checks.is_list(pair) and len(pair) == 2 for pair in pairs):
            raise InputError(f"corridors must be a list of pairs of levels, not {self.corridors!r}.")
        payouts = tuple(checks.numbers("payouts", self.payouts).ravel().tolist())
        if len(payouts) != len(pairs) + 1:
            raise InputError(
                f"payouts has {len(payouts)} amounts for {len(pairs)} corridors. Give {len(pairs) + 1}: the "
                "first is for no breach."
            )
        checks.store(
            self, payouts=payouts, corridors=tuple((each.lower, each.upper) for each in self._barriers())
        )

    def _barriers(self) -> list[Barrier]:
        return [
            Barrier(lower=lower, upper=upper, dates=self.dates, times=self.times)
            for lower, upper in self.corridors
        ]

    def _claims(self, fixing: InitialFixing) -> list[Claim]:
        """Return a no-touch for each corridor, and with the outermost the payout for breaching them all.

        A path that stays in corridor k, counted from 0 at the innermost, has at most k breaches. So that
        corridor's no-touch pays the difference between payouts k and k + 1.
        """
        schedules = [barrier._schedule(self._maturity, fixing) for barrier in self._barriers()]
        schedules.sort(key=lambda each: (*-each.lower[0], *each.upper[0]))
        for inner, outer in pairwise(schedules):
            if (outer.lower > inner.lower).any() or (outer.upper < inner.upper).any():
                raise InputError("corridors must be nested, each inside the next, but two of them overlap.")
        *inside, last, breached = self.payouts
        legs: list[tuple[Leg, ...]] = [
            (Leg("if not hit", more - less),) for more, less in pairwise([*inside, last])
        ]
        legs.append((Leg("if not hit", last), Leg("if hit", breached)))
        return [Legs(schedule, each) for schedule, each in zip(schedules, legs, strict=True)]
