"""What a backend is given to differentiate, and how its answer is laid out.

A job's value depends on the market through its tables alone. A backward walk gives the slope of each path's
value in each of those numbers, and a backend sums them over the paths.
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
"""Before the name of a state, this names the fixed number that it starts from."""
SEED = "value"
"""The slope that starts at one. All the others start at zero."""
WHOLE_PATHS = 64
"""A backward walk takes paths in multiples of this: a whole vector or warp, and as many mirror images."""


class Entry(NamedTuple):
    table: str
    """"steps" or "dates"."""
    place: str
    """"row" or "fixed"."""
    name: str


Numbers: TypeAlias = dict[Entry, Array]


def numbers_of(job: Job) -> Numbers:
    """All but the flags."""
    numbers: Numbers = {}
    for name, table, rows in (("steps", job.steps, job.step_count), ("dates", job.dates, len(job.fixings))):
        numbers |= {Entry(name, "row", key): each[:rows] for key, each in table.by_row.items()}
        numbers |= {Entry(name, "fixed", key): each for key, each in table.fixed.items()}
    return {entry: each for entry, each in numbers.items() if each.dtype != bool}


def role_of(job: Job, entry: Entry) -> Role | None:
    """Return the role that the job's table gives to one of its numbers, if it gives one."""
    return getattr(job, entry.table).roles.get(entry.name)


def with_numbers(job: Job, numbers: Numbers) -> Job:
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
    """The sums are those of the value and the fixed numbers, then each step's, and then each date's."""

    shapes: tuple[tuple[Entry, tuple[int, ...]], ...]
    """Of each entry that is wanted, within one row."""

    @classmethod
    def of(cls, numbers: Mapping[Entry, Array], wanted: Iterable[Entry]) -> Self:
        return cls(tuple((each, numbers[each].shape[each.place == "row" :]) for each in sorted(wanted)))

    def __contains__(self, entry: Entry) -> bool:
        return entry in self._firsts[0]

    def first(self, entry: Entry) -> int:
        """Among the fixed ones, or within its row."""
        return self._firsts[0][entry]

    @property
    def widths(self) -> tuple[int, int, int]:
        """The fixed columns, and those of a step and of a date."""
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
        """As views, in the shapes of the job's numbers."""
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
    """Adds slopes over the paths."""

    def add(self, entry: Entry | None, slope: Value) -> None:
        """None is the column of the value."""

    def add_at(self, entry: Entry, place: Value, slope: Value) -> None:
        """Of a table to look up in."""

    def add_products(self, entry: Entry, slope: Value, draws: Value) -> None:
        """Of the factor that correlates the draws, on and below its diagonal."""


class AdjointProgram(Protocol):
    @property
    def columns(self) -> Columns: ...

    def back(self, part: str, xp: Namespace, slopes: State, sums: Sums, **places: Any) -> None:
        """Takes the slopes back through a "stepping", a "fixing", the "last" one with the finish, or the
        "start". `places` are the `row`, the states as they were before it, and a step's `draws` and
        `spare`."""


def events_of(job: Job) -> Array:
    """The steps and the fixings but the last, in order. Each is twice its row, plus one for a fixing."""
    fixings = job.fixings[:-1]
    return np.insert(2 * np.arange(job.step_count), fixings + 1, 2 * np.arange(len(fixings)) + 1)
