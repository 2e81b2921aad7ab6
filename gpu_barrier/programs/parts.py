"""The three kinds of part from which a path program is made.

Each part is written for one path, and reads every number from a table, so that new numbers need no new code.
A part may branch on its own attributes, which gives other code, but never on a path's numbers.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Reports, Row, State, Table
from gpu_barrier.programs.prices import Prices


@dataclass
class Spread:
    """How widely a path may have strayed within a step, for bridges across it."""

    deviation: Value

    def towards(self, xp: Namespace, side: int, start: Value, end: Value) -> Value:
        """The variance of the Brownian bridge that is as likely to reach a level. That lies at these
        distances from the step's two ends: below them if `side` is -1, and above if it is 1. A model whose
        vol depends on the way that the price goes allows for that here."""
        return self.deviation * self.deviation


class Dynamics(ABC):
    """A model's step. It keeps `path.position`, which has a value for each asset and starts at zero."""

    draws = 1
    """Normals for each asset and step."""
    unit: Array
    """For each asset, the move in the model's coordinate that counts as a position of 1."""
    table: Table
    owners: Array | None = None
    """For each entry of its tables to look up in: the asset, and which of that asset's tables it lies in."""

    @abstractmethod
    def start(self, xp: Namespace, path: State, row: Row) -> None: ...

    @abstractmethod
    def step(self, xp: Namespace, path: State, draws: Sequence[Value], row: Row) -> Spread: ...


@dataclass
class Move:
    """The step just taken, as monitors see it."""

    start: Value
    end: Value
    spread: Spread
    spare: Sequence[Value]
    survival: Value = None
    """As it was before the step. This and `inside` are filled in by the barrier, which comes first."""
    inside: Value = None
    sides: tuple[Value, Value] | None = None
    """If the barrier tells them apart: how much of the step's hit is a lower one, and how much an upper."""
    hit: Value = None
    """What the step's hit counts for, where that is not just the survival that it cost."""


class Monitor(ABC):
    """Carries one statistic from step to step, which a rule reads as `path.<statistic>`."""

    @property
    def spare_draws(self) -> int:
        return 0

    @property
    @abstractmethod
    def statistic(self) -> str: ...

    @property
    @abstractmethod
    def table(self) -> Table:
        """What `start` and `step` read."""

    @property
    def date_table(self) -> Table:
        """What `read` does."""
        return Table()

    @abstractmethod
    def start(self, xp: Namespace, path: State, row: Row) -> None: ...

    @abstractmethod
    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None: ...

    def read(self, xp: Namespace, path: State, date: Row) -> Value:
        return xp.double(getattr(path, self.statistic))


class OnDates(Monitor):
    """A barrier that compares something with `row.lower` or `row.upper` at the end of each step."""

    statistic = "survival"
    is_by_asset = True

    @property
    @abstractmethod
    def sides(self) -> list[str]:
        """Which of those two it has."""

    def watched(self, xp: Namespace, position: Value, row: Row) -> Value:
        return position


class Observed:
    """A path on a fixing date, as a rule sees it: `prices`, `position`, and each monitor's statistic."""

    def __init__(
        self, xp: Namespace, path: State, date: Row, prices: Prices, monitors: Mapping[str, Monitor]
    ) -> None:
        self._xp, self._path, self._date, self._prices, self._monitors = xp, path, date, prices, monitors

    @cached_property
    def prices(self) -> Value:
        return self._prices.at(self._xp, self._path.position, self._date)

    @cached_property
    def hit(self) -> Value:
        """What the path counts for in the chance of a hit so far."""
        return self._read("hit") if "hit" in self._monitors else 1 - self.survival

    @property
    def not_hit(self) -> Value:
        return 1 - self.hit if "hit" in self._monitors else self.survival

    def __getattr__(self, name: str) -> Value:
        return self._read(name) if name in self._monitors else getattr(self._path, name)

    def _read(self, statistic: str) -> Value:
        return self._monitors[statistic].read(self._xp, self._path, self._date)


@dataclass(frozen=True, eq=False, kw_only=True)
class FixingDates:
    """The market on the dates at which a rule looks at the path."""

    times: Array
    discount_at: Callable[[Array], Array]
    prices: Prices
    positions: Callable[[Array], Array]
    """Turns levels that broadcast to (dates, assets) into the positions at which they are reached. Comparing
    those with `path.position` is quicker than comparing prices."""

    @property
    def discounts(self) -> Array:
        return self.discount_at(self.times)

    @property
    def table(self) -> Table:
        """What every rule may read: `date.time` and `date.discount`."""
        return Table(by_row={"time": self.times, "discount": self.discounts}) | self.prices.table


class Rule:
    """What a contract does with one path. `own` is its memory, and amounts are in float64."""

    def table(self, dates: FixingDates) -> Table:
        """The numbers that the functions below read from `date`."""
        return Table()

    def start(self, xp: Namespace, own: State, date: Row) -> None:
        """Give each thing that is to be remembered its first value."""

    def fix(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        """On each fixing. It returns what is to be reported by date."""
        return {}

    def goes_on(self, xp: Namespace, own: State, may_survive: Value) -> Value:
        """False once nothing more can change, so that the rest of the path need not be walked.
        `may_survive` is false once the barrier has surely been hit."""
        return True

    @property
    def ending(self) -> Hashable:
        """Equal for rules that end the same paths at the same times, which may then share a walk."""
        return id(self)

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        """Return the final reports, with the discounted payoff under the name "value"."""
        return {}
