"""How likely a hit is, and when."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Reports, Row, State
from gpu_barrier.contracts.parts.base import one_asset
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.counting import OnHits
from gpu_barrier.contracts.parts.levels import Fixing, Level, checked
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.programs.parts import Observed


@dataclass(frozen=True)
class Question(OnHits):
    _: KW_ONLY
    terminal: Level | None = None

    _is_price: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.store(self, terminal=checked("terminal", self.terminal))

    def _terminal(self, fixing: Fixing) -> Array | None:
        if self.terminal is None:
            return None
        one_asset("terminal", fixing.model)
        if (schedule := self._schedule(fixing)).side and schedule.continuous:
            raise InputError(
                "hit_side with terminal needs monitoring dates. Give dates, or leave one of them out."
            )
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
    hit_side
        ``"lower"`` or ``"upper"``: only a first hit on that side counts, and one on the other ends the path.
    hit_needs
        With several assets, ``"any"`` of them or ``"all"``, each at its own time.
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

    is_unbounded = False
    needs_a_hit = True
    edges = None

    @property
    def dates(self) -> Array:
        """The times up to which hits are counted."""
        return self.schedule.times[self.schedule.monitored] if self.by_date else super().fixings

    @property
    def fixings(self) -> Array:
        return np.union1d(self.dates, super().fixings)

    @property
    def statistics(self) -> frozenset[str]:
        return frozenset({"ended"} if self.by_date and self.schedule.side else ())

    @property
    def fixing_rows(self) -> Array:
        """By flag, not by time: at expiry all the dates are today."""
        return np.flatnonzero(self.schedule.monitored) if self.by_date else super().fixing_rows[-1:]

    def start(self, xp: Namespace, own: State, date: Row) -> None:
        if self.by_date:
            own.hit = own.ended = 0.0

    def fix(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        """With a side, the error of a conditional chance needs two more reports."""
        if not self.by_date:
            return {}
        reports = {"first_hit": path.hit - own.hit}
        if self.schedule.side:
            reports |= {"ended": path.ended, "hit_or_ended_before": reports["first_hit"] + own.ended}
            own.ended = path.ended
        own.hit = path.hit
        return reports | {"hit_so_far": path.hit}

    def goes_on(self, xp: Namespace, own: State, may_survive: Value) -> Value:
        return True if self.by_date else may_survive

    @property
    def ending(self) -> Hashable:
        return "never" if self.by_date else "at the hit"

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        return {} if self.by_date else {"value": path.hit}

    def size(self, spots: Array) -> float:
        return 1.0
