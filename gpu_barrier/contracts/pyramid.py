"""The pyramid of nested corridors, as Jäckel (2006) lists it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from gpu_barrier.contracts.parts.barrier import Barrier
from gpu_barrier.contracts.parts.base import Contract
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.dates import check_dates
from gpu_barrier.contracts.parts.legs import Leg, Legs
from gpu_barrier.contracts.parts.levels import Fixing, Levels
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Pyramid(Contract):
    """Pays ``payouts[k]`` at maturity, where k of the nested corridors were breached by any asset.

    Parameters
    ----------
    corridors
        Pairs of a lower and an upper level, as `Barrier` takes them.
    dates, times
        When they are watched. With neither, continuously.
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

    def _claims(self, fixing: Fixing) -> list[Claim]:
        """Surviving the k-th corridor from the inside means at most k breaches, so this is a sum of
        no-touches."""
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
