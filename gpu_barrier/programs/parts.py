"""A path program is made of three kinds of part: `Dynamics`, `Monitor` and `Rule`.

Each part is written for one path, and reads every number from a table, so that new numbers need no new code.
A part may branch on its own attributes, which gives other code, but never on a path's numbers.

In the methods, `xp` holds the operations that a part may use, `path` is the state of the model and the
monitors, and `row` and `date` hold the table's numbers for one time step and for one fixing date.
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
    """A spread says how widely a path may have strayed within a time step, for Brownian bridges across it."""

    deviation: Value
    """The standard deviation of the position's move over the step."""

    def towards(self, xp: Namespace, side: int, start: Value, end: Value) -> Value:
        """Return the variance of the Brownian bridge that is as likely as the model to reach a level.

        The level lies at the distances `start` and `end` from the step's two ends: below them if `side` is
        -1, and above if it is 1. A model whose vol depends on the way that the price goes overrides this.
        """
        return self.deviation * self.deviation


class Dynamics(ABC):
    """The dynamics move a path through one time step of a model.

    They keep `path.position`, the coordinate that the model steps in place of the price. It has a value for
    each asset and starts at zero.
    """

    draws = 1
    """The number of normal draws that each asset takes in each time step."""
    unit: Array
    """The move in the model's coordinate that counts as a position of 1, for each asset."""
    table: Table
    owners: Array | None = None
    """The asset that owns each entry of the look-up tables, and which of that asset's tables holds the
    entry."""

    @abstractmethod
    def start(self, xp: Namespace, path: State, row: Row) -> None: ...

    @abstractmethod
    def step(self, xp: Namespace, path: State, draws: Sequence[Value], row: Row) -> Spread: ...


@dataclass
class Move:
    """A move describes the time step just taken, as the monitors see it.

    The barrier's monitor runs first, and fills in `survival`, `inside` and `sides` for the others.
    """

    start: Value
    end: Value
    """The positions at the start and at the end of the step."""
    spread: Spread
    spare: Sequence[Value]
    """The normal draws that are set aside for the monitors."""
    survival: Value = None
    """The path's survival before the step."""
    inside: Value = None
    """Whether the step ended inside a barrier on dates: a flag, or a weight if the barrier is smoothed."""
    sides: tuple[Value, Value] | None = None
    """The shares of the step's hit that fall on the lower and the upper side, if the barrier tracks them."""
    hit: Value = None
    """The weight of the step's hit, where that differs from the survival that the step lost."""


class Monitor(ABC):
    """A monitor carries one statistic from step to step, which a rule reads as `path.<statistic>`."""

    @property
    def spare_draws(self) -> int:
        return 0

    @property
    @abstractmethod
    def statistic(self) -> str: ...

    @property
    @abstractmethod
    def table(self) -> Table:
        """Return the numbers that `start` and `step` read."""

    @property
    def date_table(self) -> Table:
        """Return the numbers that `read` needs on a fixing date."""
        return Table()

    @abstractmethod
    def start(self, xp: Namespace, path: State, row: Row) -> None: ...

    @abstractmethod
    def step(self, xp: Namespace, path: State, move: Move, row: Row) -> None: ...

    def read(self, xp: Namespace, path: State, date: Row) -> Value:
        return xp.double(getattr(path, self.statistic))


class OnDates(Monitor):
    """A barrier on dates compares a quantity with `row.lower` or `row.upper` at the end of each step."""

    statistic = "survival"
    is_by_asset = True
    """Whether the monitored quantity has a value for each asset, or one for the whole basket."""

    @property
    @abstractmethod
    def sides(self) -> list[str]:
        """Return the sides that the barrier has: "lower", "upper" or both."""

    def monitored(self, xp: Namespace, position: Value, row: Row) -> Value:
        """Return the monitored quantity, which is compared with the bounds."""
        return position


class Observed:
    """A rule sees a path on a fixing date through this view: `prices`, `position` and each statistic."""

    def __init__(
        self, xp: Namespace, path: State, date: Row, prices: Prices, monitors: Mapping[str, Monitor]
    ) -> None:
        self._xp, self._path, self._date, self._prices, self._monitors = xp, path, date, prices, monitors

    @cached_property
    def prices(self) -> Value:
        return self._prices.at(self._xp, self._path.position, self._date)

    @cached_property
    def hit(self) -> Value:
        """Return the path's contribution to the probability of a hit by this date."""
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
    """This class describes the market on the fixing dates, when a rule looks at the path."""

    times: Array
    discount_at: Callable[[Array], Array]
    prices: Prices
    positions: Callable[[Array], Array]
    """A function from price levels, which broadcast to (dates, assets), to the positions that reach them.
    Comparing those with `path.position` is quicker than comparing prices."""

    @property
    def discounts(self) -> Array:
        return self.discount_at(self.times)

    @property
    def table(self) -> Table:
        """Return the numbers that every rule may read, such as `date.time` and `date.discount`."""
        return Table(by_row={"time": self.times, "discount": self.discounts}) | self.prices.table


class Rule:
    """A rule says what a contract pays, reports and remembers along one path.

    `own` is the rule's memory, and amounts are in float64. A report is a named number that the rule gives out
    for each path, and that a backend sums over the paths.
    """

    def table(self, dates: FixingDates) -> Table:
        """Return the numbers that the rule's other methods read from `date`."""
        return Table()

    def start(self, xp: Namespace, own: State, date: Row) -> None:
        """Set the first value of everything that the rule remembers in `own`."""

    def fix(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        """Update the rule's memory on a fixing date, and return the reports for that date."""
        return {}

    def goes_on(self, xp: Namespace, own: State, may_survive: Value) -> Value:
        """Return false once nothing more can change, so that the rest of the path need not be simulated.

        `may_survive` is false once the barrier has surely been hit.
        """
        return True

    @property
    def ending(self) -> Hashable:
        """Return a key that rules share if they end the same paths at the same times.

        Rules with equal keys may read one simulation of the paths.
        """
        return id(self)

    def finish(self, xp: Namespace, own: State, path: Observed, date: Row) -> Reports:
        """Return the final reports, with the discounted payoff under the name "value"."""
        return {}
