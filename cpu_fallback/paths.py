"""This module holds the state of many paths, and applies a program's functions to all of them at once."""

from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Self

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import NUMPY
from cpu_fallback.programs import ArrayRow, Job, Reports


class Paths:
    """A batch of paths is shared by several jobs, called cells, each of which has its own rule's state."""

    def __init__(
        self,
        jobs: Sequence[Job],
        numbers: Array,
        path: Mapping[str, Array],
        owns: Sequence[Mapping[str, Array]],
    ) -> None:
        self.jobs, self.numbers = jobs, numbers
        self.path, self.owns = SimpleNamespace(**path), [SimpleNamespace(**own) for own in owns]

    @classmethod
    def at_start(cls, jobs: Sequence[Job], paths: range) -> Self:
        numbers = np.arange(paths.start, paths.stop, dtype=np.uint64)
        return cls(jobs, numbers, jobs[0].first_path(), [job.first_own() for job in jobs])

    def step(self, first: int, draws: Array, spare: Array) -> None:
        """Take time steps from step `first` on, with draws of shape (steps, sets, assets, paths)."""
        job = self.jobs[0]
        for index, (its_draws, its_spare) in enumerate(zip(draws, spare, strict=True), first):
            job.program.step(NUMPY, self.path, list(its_draws), list(its_spare), ArrayRow(job.steps, index))

    def fix(self, cell: int, date: int) -> list[Array]:
        """Run one job's rule on a fixing date, and return its report columns, with a value for each path."""
        job = self.jobs[cell]
        return self._columns(job.program.fix(NUMPY, self.owns[cell], self.path, job.date(date)))

    def finish(self, cell: int) -> list[Array]:
        job = self.jobs[cell]
        last = job.date(len(job.fixings) - 1)
        return self._columns(job.program.finish(NUMPY, self.owns[cell], self.path, last))

    def going(self) -> Array:
        """Return a flag for each path that has not ended. The answer is the same for all the jobs."""
        going = self.jobs[0].program.goes_on(NUMPY, self.owns[0], self.path)
        return self._for_each_path(going)

    def take(self, places: Array) -> Self:
        """Return the paths at these indices as a new batch."""

        def taken(state: SimpleNamespace) -> dict[str, Array]:
            return {
                name: self._for_each_path(value).take(places, axis=-1, mode="clip")
                for name, value in vars(state).items()
            }

        numbers = self.numbers.take(places, mode="clip")
        return type(self)(self.jobs, numbers, taken(self.path), list(map(taken, self.owns)))

    def _columns(self, reports: Reports) -> list[Array]:
        whole = (self._for_each_path(value).reshape(-1, len(self.numbers)) for value in reports.values())
        return [column for columns in whole for column in columns]

    def _for_each_path(self, value: Array) -> Array:
        shape = np.shape(value)
        if shape[-1:] == self.numbers.shape:
            return value
        return np.broadcast_to(value, (*shape[:-1], len(self.numbers)))
