"""This module runs the adjoint pass in vector code.

A tile of paths writes each new state beside the last, and so leaves a tape. The forward and adjoint passes
together are one list of calls with their addresses, which a small compiled loop works through.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from cpu_fallback.adjoint_runner import tile_size, tiles
from cpu_fallback.adjoints import SEED, events_of
from cpu_fallback.arrays import Array, aligned
from cpu_fallback.programs import Job, Table
from cpu_fallback.samplers import Generator
from gpu_barrier.backends.vector import compiler
from gpu_barrier.backends.vector.printer import ADJOINT_PLACES
from gpu_barrier.programs.adjoint.code import adjoint_code
from gpu_barrier.programs.adjoint.reverse import Adjoint
from gpu_barrier.programs.code import Layout, Record

TILE_DRAWS, MOST_PATHS = 2**18, 2**11
"""The draws to aim for in a tile, and the most paths in one. At this size the tape stays in the cache, and
Python takes little of the time."""


class Tape:
    """A tape differentiates jobs that differ only in the numbers in their tables."""

    def __init__(self, jobs: Sequence[Job], adjoint: Adjoint, generator: Generator) -> None:
        self._jobs, self._columns, self._generator = jobs, adjoint.columns, generator
        self._code = adjoint_code(jobs[0], adjoint)
        self._module, forward = compiler.adjoint(self._code), self._code.forward
        self._tables = [
            _packed(forward.steps, job.steps, job.step_count)
            + _packed(forward.dates, job.dates, len(job.fixings))
            for job in jobs
        ]
        self._records = forward.path, forward.own, self._code.derivatives
        seed = {name: np.full(shape, name == SEED) for name, _, shape in self._code.derivatives.fields}
        self._firsts = [(job.first_path(), job.first_own(), seed) for job in jobs]

    def derivatives(self, batch: range) -> Array:
        """Return each job's derivatives, summed over the batch, with shape (jobs, columns)."""
        job, plans, planned_for = self._jobs[0], [], None
        sums = np.zeros((len(self._jobs), self._columns.count(job)))
        for draws, spare in tiles(job, batch, tile_size(job, TILE_DRAWS, MOST_PATHS), self._generator):
            paths = draws.shape[-1]
            if planned_for != (draws.ctypes.data, spare.ctypes.data, paths):
                planned_for, states = (draws.ctypes.data, spare.ctypes.data, paths), self._states(paths)
                plans = [
                    (
                        self._calls(tables, its_sums, states, draws, spare),
                        _starts(self._records, firsts, paths),
                    )
                    for tables, its_sums, firsts in zip(self._tables, sums, self._firsts, strict=True)
                ]
            for calls, starts in plans:
                for state, start in zip(states, starts, strict=True):
                    state[0, : len(start)] = start
                compiler.caller()(calls.ctypes.data, len(calls), paths)
        return sums

    def _states(self, paths: int) -> list[Array]:
        """Allocate the path's state after each step, the rule's after each fixing, and the derivatives."""
        counts = self._jobs[0].step_count + 1, len(self._jobs[0].fixings), 1
        pairs = zip(self._records, counts, strict=True)
        return [aligned((count, record.dtype.itemsize * paths), np.uint8) for record, count in pairs]

    def _calls(
        self, tables: list[Array], sums: Array, states: list[Array], draws: Array, spare: Array
    ) -> Array:
        """Return a row for each call, in order: the function's address, and then those of ADJOINT_PLACES."""
        job, address, (path, own, derivatives) = self._jobs[0], self._module.address, states
        row, is_fixing = np.divmod(np.append(events_of(job), 2 * len(job.fixings) - 1), 2)
        steps, dates = np.cumsum(1 - is_fixing) - (1 - is_fixing), np.cumsum(is_fixing) - is_fixing
        fixed, step_width, date_width = self._columns.widths

        def at(array: Array, index: Array | int = 0) -> Array:
            return np.broadcast_to(array.ctypes.data + index * (array.nbytes // len(array)), row.shape)

        step_rows, step_fixed, date_rows, date_fixed = tables
        first_columns = np.where(is_fixing, job.step_count * step_width + row * date_width, row * step_width)
        places = {
            "row": np.where(is_fixing, at(date_rows, row), at(step_rows, row)),
            "fixed": np.where(is_fixing, at(date_fixed), at(step_fixed)),
            "path": at(path, steps),
            "own": at(own, dates),
            "draws": at(draws, steps),
            "spare": at(spare, steps),
            "next": np.where(is_fixing, at(own, dates + 1), at(path, steps + 1)),
            "derivatives": at(derivatives),
            "row_sums": at(sums, fixed + first_columns),
            "fixed_sums": at(sums),
        }
        addresses = [places[name] for name in ADJOINT_PLACES]
        forward = np.column_stack([np.where(is_fixing, address("fix"), address("step")), *addresses])
        adjoint = np.column_stack([np.where(is_fixing, address("fixing"), address("stepping")), *addresses])
        adjoint[-1, 0] = address("last")
        return np.vstack([forward[:-1], adjoint[::-1], [address("start"), *adjoint[0, 1:]]])


def _packed(layout: Layout, table: Table, rows: int) -> list[Array]:
    return [layout.row.pack(table.by_row, rows), layout.fixed.pack(table.fixed)[None]]


def _starts(records: Sequence[Record], firsts: Sequence[Mapping[str, Array]], paths: int) -> list[Array]:
    """Return each state's first values as bytes, repeated for every path."""
    return [
        np.frombuffer(
            b"".join(
                np.repeat(first[name].astype(dtype), paths).tobytes() for name, dtype, _ in record.fields
            ),
            np.uint8,
        )
        for record, first in zip(records, firsts, strict=True)
    ]
