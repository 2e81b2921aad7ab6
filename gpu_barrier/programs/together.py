"""This module joins several jobs into one, whose reports are the sums of theirs on the same draws."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add, or_
from typing import Any

from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Job, Program, Reports, Role, Row, State, Table


class Numbered:
    """This view picks out one job's names in a state or a row: `Numbered(row, 2).cash` is `row.cash_2`."""

    def __init__(self, whole: Any, number: int) -> None:
        vars(self).update(_whole=whole, _number=number)

    def __getattr__(self, name: str) -> Value:
        return getattr(self._whole, name if name == "is_last" else f"{name}_{self._number}")

    def __setattr__(self, name: str, value: Value) -> None:
        setattr(self._whole, f"{name}_{self._number}", value)


def numbered(tables: Iterable[Table]) -> Table:
    """Merge the tables into one, with each table's number added to its names as `Numbered` expects."""
    by_row: dict[str, Any] = {}
    fixed: dict[str, Any] = {}
    roles: dict[str, Role] = {}
    for number, table in enumerate(tables):
        by_row |= {f"{name}_{number}": value for name, value in table.by_row.items()}
        fixed |= {f"{name}_{number}": value for name, value in table.fixed.items()}
        roles |= {f"{name}_{number}": role for name, role in table.roles.items()}
    return Table(by_row, fixed, roles)


def together(jobs: Sequence[Job]) -> Job:
    """Return one job that runs all the jobs on the same draws and adds up their reports.

    Raises
    ------
    ValueError
        If the jobs differ in their steps, fixing dates, draws or reports. The sum would then be wrong.
    """
    if len(jobs) == 1:
        return jobs[0]
    first, *others = map(_shape, jobs)
    for other in others:
        if differences := [name for name in first if first[name] != other[name]]:
            raise ValueError(f"Jobs that differ in their {' and '.join(differences)} cannot run together.")
    return replace(
        jobs[0],
        program=_Together([job.program for job in jobs]),
        steps=numbered(job.steps for job in jobs),
        dates=numbered(job.dates for job in jobs),
        size=max(job.size for job in jobs),
    )


def _shape(job: Job) -> dict[str, object]:
    """Return what jobs must have in common to run together, under the names that an error gives."""
    program = job.program
    return {
        "steps": job.fixings.tolist(),
        "fixing dates": job.dates.by_row["time"].tolist(),
        "assets": job.assets,
        "precision": job.precision,
        "draws": (job.seed, job.antithetic, job.sobol is None, program.draws, program.spare_draws),
        "reports": (list(job.layout.by_date.items()), list(job.layout.final.items())),
    }


@dataclass(frozen=True, eq=False)
class _Together:
    """This program runs several programs side by side, each on its own numbered states and tables."""

    programs: Sequence[Program]

    @property
    def draws(self) -> int:
        return self.programs[0].draws

    @property
    def spare_draws(self) -> int:
        return self.programs[0].spare_draws

    @property
    def positions(self) -> tuple[str, ...]:
        return tuple(
            f"{name}_{number}" for number, program in enumerate(self.programs) for name in program.positions
        )

    @property
    def walk_key(self) -> Hashable:
        return tuple(program.walk_key for program in self.programs)

    def start_path(self, xp: Namespace, path: State, row: Row) -> None:
        for program, its in self._each(path, row):
            program.start_path(xp, *its)

    def step(
        self, xp: Namespace, path: State, draws: Sequence[Value], spare: Sequence[Value], row: Row
    ) -> None:
        for program, (its_path, its_row) in self._each(path, row):
            program.step(xp, its_path, draws, spare, its_row)

    def start_own(self, xp: Namespace, own: State, date: Row) -> None:
        for program, its in self._each(own, date):
            program.start_own(xp, *its)

    def fix(self, xp: Namespace, own: State, path: State, date: Row) -> Reports:
        return _added([program.fix(xp, *its) for program, its in self._each(own, path, date)])

    def goes_on(self, xp: Namespace, own: State, path: State) -> Value:
        return reduce(or_, (program.goes_on(xp, *its) for program, its in self._each(own, path)))

    def finish(self, xp: Namespace, own: State, path: State, date: Row) -> Reports:
        return _added([program.finish(xp, *its) for program, its in self._each(own, path, date)])

    def _each(self, *wholes: Any) -> Iterator[tuple[Program, list[Numbered]]]:
        for number, program in enumerate(self.programs):
            yield program, [Numbered(whole, number) for whole in wholes]


def _added(reports: Sequence[Reports]) -> Reports:
    return {name: reduce(add, (each[name] for each in reports)) for name in reports[0]}
