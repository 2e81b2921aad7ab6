"""This module defines the job that a backend runs: a path program, and the tables of numbers that it reads.

A path program says what happens to one path, in functions that never branch on a price. This package calls
them on arrays of paths. The compiled backends call them once, on symbols.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from types import SimpleNamespace
from typing import Any, Protocol, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Sobol
from cpu_fallback.layout import ReportLayout
from cpu_fallback.operations import NUMPY, Namespace, Value

State: TypeAlias = Any
"""The values that a path remembers, as attributes. Each keeps the dtype that it starts with, and has either
one value or one for each asset."""

Row: TypeAlias = Any
"""A table's numbers for one time step or one fixing, as attributes. `is_last` is a plain bool."""

Reports: TypeAlias = dict[str, Value]
"""The named numbers that a rule gives out, which a backend sums over the paths or returns for each path."""


class Program(Protocol):
    """A path program updates two states along a path.

    `path` is the state of the model and the monitors, which only time steps change. `own` is the state of the
    contract's rule, which only fixings change.
    """

    @property
    def draws(self) -> int:
        """Return the number of normals that the sampler supplies for each asset and time step."""

    @property
    def spare_draws(self) -> int:
        """Return the number of further normals for each asset and step, always plain and independent."""

    @property
    def positions(self) -> tuple[str, ...]:
        """Return the names of the states that hold the assets' positions, one for each model in the job."""

    @property
    def walk_key(self) -> Hashable:
        """Return a key that is equal for programs whose steps are the same and whose paths end together."""

    def start_path(self, xp: Namespace, path: State, row: Row) -> None: ...

    def step(
        self, xp: Namespace, path: State, draws: Sequence[Value], spare: Sequence[Value], row: Row
    ) -> None: ...

    def start_own(self, xp: Namespace, own: State, date: Row) -> None: ...

    def fix(self, xp: Namespace, own: State, path: State, date: Row) -> Reports: ...

    def goes_on(self, xp: Namespace, own: State, path: State) -> Value:
        """Return false once a backend may skip the rest of the path.

        From then on the path's reports by date must be zero, and its final reports must not change.
        """

    def finish(self, xp: Namespace, own: State, path: State, date: Row) -> Reports: ...


class Role(Enum):
    """A role marks a number in a table that the risk engine must treat specially."""

    CORRELATION_FACTOR = "the lower-triangular factor that correlates the assets' draws"
    RAMP_SHARPNESS = "one over the half-width of a ramp that smooths a jump"
    RAMP_NARROWING = "the factor by which every ramp is narrowed"


@dataclass(frozen=True, eq=False)
class Table:
    """A table holds named numbers, each in the dtype in which it is to be used. `|` merges two tables."""

    by_row: Mapping[str, Any] = field(default_factory=dict)
    """The numbers that vary by time step or by date, each of shape (rows,) or (rows, assets)."""
    fixed: Mapping[str, Any] = field(default_factory=dict)
    """The numbers that all rows share, each of shape (), (assets,), (assets, assets) or, for a look-up table,
    (1, entries). Plain Python numbers become float64."""
    roles: Mapping[str, Role] = field(default_factory=dict)
    """The roles of the few numbers that have one, by name."""

    def __post_init__(self) -> None:
        plain = {
            name: np.asarray(each, float) for name, each in self.fixed.items() if type(each) in (int, float)
        }
        object.__setattr__(self, "fixed", {**self.fixed, **plain})

    def __or__(self, other: "Table") -> "Table":
        if twice := {*self.by_row, *self.fixed} & {*other.by_row, *other.fixed}:
            raise ValueError(f"Two parts of a program both have a number called {twice.pop()}. Rename one.")
        return Table(
            {**self.by_row, **other.by_row}, {**self.fixed, **other.fixed}, {**self.roles, **other.roles}
        )


class ArrayRow:
    """This view gives one row of a table as attributes, shaped to broadcast against arrays of paths."""

    def __init__(self, table: Table, index: int = 0, is_last: bool = False) -> None:
        self._table, self._index, self.is_last = table, index, is_last

    def __getattr__(self, name: str) -> Value:
        table = self._table
        value = table.by_row[name][self._index, ...] if name in table.by_row else table.fixed[name]
        return value[:, None] if value.ndim == 1 else value


@dataclass(frozen=True, eq=False, kw_only=True)
class Job:
    """A job is a path program with its tables of numbers for the time steps and the fixing dates.

    Its reports are laid out in columns: those of each fixing in turn, and then the final ones. A report with
    a value for each asset takes a column for each.
    """

    program: Program
    steps: Table
    dates: Table
    fixings: Array
    """The index of the time step that each row of `dates` follows. The path ends with the last fixing."""
    assets: int
    precision: str
    seed: int
    antithetic: bool = False
    """Whether paths 2n and 2n + 1 take opposite draws, in which case their mean counts as one sample."""
    sobol: Sobol | None = None
    size: float = 1.0
    """The rough magnitude of the reports."""

    @property
    def step_count(self) -> int:
        return int(self.fixings[-1]) + 1

    def date(self, index: int) -> Row:
        return ArrayRow(self.dates, index, is_last=index == len(self.fixings) - 1)

    def first_path(self) -> dict[str, Array]:
        """Return the state in which every path starts."""
        path = SimpleNamespace()
        self.program.start_path(NUMPY, path, ArrayRow(self.steps))
        return {name: np.asarray(value) for name, value in vars(path).items()}

    def first_own(self) -> dict[str, Array]:
        own = SimpleNamespace()
        self.program.start_own(NUMPY, own, self.date(0))
        return {name: np.asarray(value) for name, value in vars(own).items()}

    @cached_property
    def layout(self) -> ReportLayout:
        """Find the names and the widths of the reports, by running the rule on a path that has not moved."""
        own, path, date = (
            SimpleNamespace(**self.first_own()),
            SimpleNamespace(**self.first_path()),
            self.date(0),
        )
        with np.errstate(all="ignore"):
            dated, final = (
                self.program.fix(NUMPY, own, path, date),
                self.program.finish(NUMPY, own, path, date),
            )
        widths = ({name: np.size(value) for name, value in reports.items()} for reports in (dated, final))
        return ReportLayout(len(self.fixings), *widths)

    @cached_property
    def widths(self) -> tuple[int, int]:
        """Return the number of columns that each fixing date takes, and the number of final columns."""
        return self.layout.widths

    @property
    def columns(self) -> int:
        dated, final = self.widths
        return dated * len(self.fixings) + final
