"""This module defines what a backend is given to differentiate, and how its answer is laid out.

A job's value depends on the market through its tables alone. The adjoint pass gives the derivative of each
path's value in each number of those tables, and a backend sums the derivatives over the paths.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Job, Role, State, Table

START = "start_"
"""The prefix that turns a state's name into the name of the fixed number that holds its first value."""
SEED = "value"
"""The name of the derivative that starts the adjoint pass at one. All the others start at zero."""
WHOLE_PATHS = 64
"""The multiple in which the adjoint takes paths: a whole vector or warp, and as many antithetic partners."""


class Entry(NamedTuple):
    """An entry names one array of numbers in a job's tables."""

    table: str
    """Either "steps" or "dates"."""
    place: str
    """Either "row" or "fixed"."""
    name: str


Numbers: TypeAlias = dict[Entry, Array]


def numbers_of(job: Job) -> Numbers:
    """Return every array in the job's tables, except the flags."""
    numbers: Numbers = {}
    for name, table, rows in (("steps", job.steps, job.step_count), ("dates", job.dates, len(job.fixings))):
        numbers |= {Entry(name, "row", key): each[:rows] for key, each in table.by_row.items()}
        numbers |= {Entry(name, "fixed", key): each for key, each in table.fixed.items()}
    return {entry: each for entry, each in numbers.items() if each.dtype != bool}


def role_of(job: Job, entry: Entry) -> Role | None:
    """Return the role that the job's table gives to one of its numbers, if it gives one."""
    return getattr(job, entry.table).roles.get(entry.name)


def with_numbers(job: Job, numbers: Numbers) -> Job:
    """Return the job with these numbers in place of its own, cast to its precision."""

    def changed(name: str) -> Table:
        table = getattr(job, name)
        places: dict[str, dict[str, Array]] = {"row": {}, "fixed": {}}
        for entry, each in numbers.items():
            if entry.table == name:
                places[entry.place][entry.name] = np.asarray(each, job.precision)
        return Table(table.by_row | places["row"], table.fixed | places["fixed"], table.roles)

    return replace(job, steps=changed("steps"), dates=changed("dates"))


@dataclass(frozen=True)
class Columns:
    """This class lays the sums of the derivatives out in one flat array.

    Column 0 is the sum of the value itself. The derivatives in the fixed numbers follow, then those of each
    time step, and then those of each fixing date.
    """

    shapes: tuple[tuple[Entry, tuple[int, ...]], ...]
    """Each entry whose derivatives are wanted, with its shape within one row."""

    @classmethod
    def of(cls, numbers: Mapping[Entry, Array], wanted: Iterable[Entry]) -> Self:
        return cls(tuple((each, numbers[each].shape[each.place == "row" :]) for each in sorted(wanted)))

    def __contains__(self, entry: Entry) -> bool:
        return entry in self._firsts[0]

    def first(self, entry: Entry) -> int:
        """Return an entry's first column, counted among the fixed columns or within the entry's row."""
        return self._firsts[0][entry]

    @property
    def widths(self) -> tuple[int, int, int]:
        """Return the numbers of fixed columns, of columns for each step, and of columns for each date."""
        ends = self._firsts[1]
        return ends["fixed"], ends["steps"], ends["dates"]

    @cached_property
    def _firsts(self) -> tuple[dict[Entry, int], dict[str, int]]:
        firsts, ends = {}, {"fixed": 1, "steps": 0, "dates": 0}
        for entry, shape in self.shapes:
            firsts[entry] = ends[_section(entry)]
            ends[_section(entry)] += math.prod(shape)
        return firsts, ends

    def count(self, job: Job) -> int:
        return int(np.dot(self.widths, (1, job.step_count, len(job.fixings))))

    def value(self, sums: Array) -> float:
        """Return the sum of the value itself."""
        return sums[0]

    def split(self, job: Job, sums: Array) -> Numbers:
        """Return a view of the flat sums for each entry, in the shape of the job's numbers."""
        fixed, step, date = self.widths
        dates = fixed + step * job.step_count
        sections = {
            "fixed": sums[:fixed],
            "steps": sums[fixed:dates].reshape(job.step_count, step),
            "dates": sums[dates:].reshape(len(job.fixings), date),
        }
        parts = {}
        for entry, shape in self.shapes:
            part = sections[_section(entry)][..., self.first(entry) :][..., : math.prod(shape)]
            parts[entry] = part.reshape(part.shape[:-1] + shape)
        return parts


def _section(entry: Entry) -> str:
    return entry.table if entry.place == "row" else "fixed"


class Sums(Protocol):
    """A backend supplies these sums, to which the adjoint adds its derivatives over the paths."""

    def add(self, entry: Entry | None, derivative: Value) -> None:
        """Add to the sums of an entry, or to the column of the value if `entry` is None."""

    def add_at(self, entry: Entry, place: Value, derivative: Value) -> None:
        """Add to the sums of a look-up table, at the index `place` that each path read."""

    def add_products(self, entry: Entry, derivative: Value, draws: Value) -> None:
        """Add derivatives times draws to the sums of the correlation factor, on and below its diagonal."""


class AdjointProgram(Protocol):
    @property
    def columns(self) -> Columns: ...

    def propagate(self, part: str, xp: Namespace, derivatives: State, sums: Sums, **places: Any) -> None:
        """Carry the derivatives in the states from after one part of the program to before it.

        Derivatives in the tables' numbers are added to `sums`. `part` is "stepping", "fixing", "last" (the
        last fixing with the finish) or "start". `places` are the `row`, the states as they were before the
        part, and a step's `draws` and `spare`.
        """


def events_of(job: Job) -> Array:
    """Return the time steps and all the fixings but the last, in the order in which they happen.

    Each event is coded as twice its row in its table, plus one if it is a fixing.
    """
    fixings = job.fixings[:-1]
    return np.insert(2 * np.arange(job.step_count), fixings + 1, 2 * np.arange(len(fixings)) + 1)
