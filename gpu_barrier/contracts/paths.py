"""Contracts on the whole path: its extreme, its time in a range, or any function of it."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import numpy as np

from gpu_barrier.contracts.parts.barrier import Barrier
from gpu_barrier.contracts.parts.base import Contract, OnBarrier, one_asset
from gpu_barrier.contracts.parts.claim import Bespoke, Claim, Extreme, Occupation
from gpu_barrier.contracts.parts.dates import check_dates, resolve_maturity, resolve_times, without_barrier
from gpu_barrier.contracts.parts.levels import Fixing, Level, checked
from gpu_barrier.contracts.parts.observations import STATISTICS, Observations
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Lookback(Contract):
    """A floating lookback or, with a `strike`, a hindsight option.

    A floating call pays the final price less the minimum, and a put the maximum less the final price.
    A hindsight call pays the maximum less the strike, and a put the strike less the minimum, if positive.

    Parameters
    ----------
    extreme
        The minimum or maximum so far, whichever the payoff uses. It defaults to the spot.
    dates, times
        When the extreme is sampled. With neither, continuously.
    """

    option: Literal["call", "put"]
    strike: Level | None = None
    extreme: Level | None = None
    dates: int | None = None
    times: Sequence[float] | None = None

    def __post_init__(self) -> None:
        check_dates(self, self.dates, self.times)
        super().__post_init__()
        checks.choice("option", self.option, ("call", "put"))
        checks.store(self, strike=checked("strike", self.strike), extreme=checked("extreme", self.extreme))

    def _claims(self, fixing: Fixing) -> list[Claim]:
        one_asset("A lookback", fixing)
        continuous = self.dates is None and self.times is None
        times = resolve_times(self.dates, self.times, self._maturity)
        if self.strike is None and times[-1] < self._maturity:
            raise InputError(
                "A floating lookback samples its final price too. End times at maturity, or leave maturity "
                "out."
            )
        spot = float(fixing.model.spots[0])
        strike = None if self.strike is None else float(fixing.by_asset("strike", self.strike)[0])
        side: Literal[1, -1] = 1 if (self.option == "call") == (strike is not None) else -1
        levels = [
            float(fixing.by_asset("extreme", self.extreme, spot)[0]),
            strike,
            spot if continuous else None,
        ]
        so_far = side * max(side * level for level in levels if level is not None)
        return [Extreme(without_barrier(self._maturity, times, 1, continuous), side, so_far, strike)]


@dataclass(frozen=True)
class Range(OnBarrier):
    """Pays at maturity `cash` times the share of the dates on which every asset is strictly inside its
    levels.

    Under continuous monitoring it is the share of the time. A date whose levels are None counts as inside.
    """

    _: KW_ONLY
    cash: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, cash=checks.number("cash", self.cash))
        if self.barrier.touched:
            raise InputError("touched means nothing to a range, which no hit ends. Leave it out.")

    def _claims(self, fixing: Fixing) -> list[Claim]:
        return [Occupation(self._schedule(fixing), self.cash)]


@dataclass(frozen=True)
class Payoff(Contract):
    """A payoff of your own, simulated on either backend.

    Parameters
    ----------
    function
        Takes `Observations` and returns what each path pays at maturity. Write it with the functions of
        ``paths.xp``. It is called on many batches, from several threads.
    dates, times
        The fixings at which it reads prices. Maturity is always the last.
    barrier
        What ``survival`` and the optional observations watch. Without one, extremes are over the fixings.
    observe
        Which of ``"low"``, ``"high"``, ``"share_inside"``, ``"hit_discount"`` and ``"hit_price"`` it reads.
    """

    function: Callable[[Observations], Any]
    _: KW_ONLY
    dates: int | None = None
    times: Sequence[float] | None = None
    barrier: Barrier | None = None
    observe: Collection[str] = ()

    def __post_init__(self) -> None:
        check_dates(self, self.dates, self.times)
        if not callable(self.function):
            raise InputError(f"function must be a function of the observations, not {self.function!r}.")
        if not isinstance(self.barrier, Barrier | None):
            raise InputError(f"barrier must be a Barrier, such as Barrier(lower=90), not {self.barrier!r}.")
        super().__post_init__()
        names = [self.observe] if isinstance(self.observe, str) else self.observe
        checks.store(self, observe=frozenset(checks.choice("observe", name, STATISTICS) for name in names))

    @property
    def _times(self) -> Sequence[float] | None:
        given = [times for times in (self.times, getattr(self.barrier, "times", None)) if times]
        return max(given, key=lambda times: times[-1], default=None)

    def _claims(self, fixing: Fixing) -> list[Claim]:
        maturity = resolve_maturity(self.maturity, self._times)
        times = np.unique(resolve_times(self.dates, self.times, maturity))
        if self.barrier is None:
            schedule = without_barrier(maturity, times, fixing.model.assets)
        else:
            schedule = self.barrier._schedule(maturity, fixing)
        return [Bespoke(schedule, self.function, np.union1d(times, [maturity]), frozenset(self.observe))]
