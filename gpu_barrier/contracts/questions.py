"""How likely a hit is, and when."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.base import OnBarrier, one_asset
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.levels import Fixing, Level, checked
from gpu_barrier.contracts.parts.observations import Observations
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError


@dataclass(frozen=True)
class Question(OnBarrier):
    _: KW_ONLY
    terminal: Level | None = None

    _is_price: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, terminal=checked("terminal", self.terminal))

    def _terminal(self, fixing: Fixing) -> Array | None:
        if self.terminal is None:
            return None
        one_asset("terminal", fixing)
        terminal = fixing.by_asset("terminal", self.terminal)
        at_maturity = fixing.model.price_map(np.array([self._maturity]))
        if np.isinf(at_maturity.position(terminal)).any():
            raise InputError(
                f"terminal must be above {at_maturity.offset.item() + 0:g}, not {terminal[0]:g}."
            )
        return terminal


@dataclass(frozen=True)
class Hit(Question):
    """The probability that the barrier is hit by maturity.

    Parameters
    ----------
    barrier
        Its levels and dates.
    terminal
        The known price at maturity, which pins the paths.
    maturity, initial
        As for every contract: the time in years, and the price to which `Relative` levels refer.
    """

    def _claims(self, fixing: Fixing) -> list[Claim]:
        return [Chance(self._schedule(fixing), self._terminal(fixing))]


@dataclass(frozen=True)
class Passage(Question):
    """The distribution of the first hit over the barrier's dates, or over its periods if it is continuous.

    It takes the same parameters as `Hit`.
    """

    def _claims(self, fixing: Fixing) -> list[Claim]:
        return [Chance(self._schedule(fixing), self._terminal(fixing), by_date=True)]


@dataclass(frozen=True, eq=False)
class Chance(Claim):
    """The probability of a hit, in all or for each date."""

    terminal: Array | None = None
    by_date: bool = False

    ends_at_hit = True
    edges = None

    @property
    def dates(self) -> Array:
        """The times up to which hits are counted."""
        return self.schedule.times[self.schedule.monitored] if self.by_date else super().fixings

    @property
    def fixings(self) -> Array:
        return np.union1d(self.dates, super().fixings)

    def payoff(self, paths: Observations) -> Any:
        """A hit so far, for each of the dates."""
        return 1 - paths.survival[: len(self.dates), ...]

    def size(self, spots: Array) -> float:
        return 1.0
