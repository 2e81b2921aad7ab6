"""This module traces each function of a job's path program, for the backends that compile.

The code holds no number from the tables, so jobs of one shape give equal code and share one compilation.
"""

from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.programs import Job, Reports, Table
from gpu_barrier.programs.trace import Node, Symbol, Trace

Nodes = tuple[Node, ...]

MATRIX_PITCH = 4
"""The multiple to which the rows of a matrix are padded with zeros, so that they load in whole vectors."""


class Record(NamedTuple):
    """A record lays named numbers out in memory, like a C struct, for compiled code to read."""

    fields: tuple[tuple[str, np.dtype[Any], tuple[int, ...]], ...]

    @classmethod
    def of(cls, shapes: Mapping[str, tuple[np.dtype[Any], tuple[int, ...]]]) -> "Record":
        """Order the fields with matrices first and then the widest dtypes, which aligns all with no gaps."""
        fields = [(name, dtype, _padded(shape)) for name, (dtype, shape) in shapes.items()]
        return cls(tuple(sorted(fields, key=lambda field: (len(field[2]) < 2, -field[1].itemsize, field[0]))))

    @property
    def dtype(self) -> np.dtype[Any]:
        """Return the record's numpy dtype, padded to 8 bytes if it fits and otherwise to a multiple of 16."""
        tight = np.dtype(list(self.fields))
        size = 8 if tight.itemsize <= 8 else tight.itemsize + -tight.itemsize % 16
        formats = [(dtype, shape) for _, dtype, shape in self.fields]
        return np.dtype({"names": tight.names or (), "formats": formats, "itemsize": size})

    def pack(self, numbers: Mapping[str, Any], rows: int | None = None) -> Array:
        """Return the numbers as one record, or as a record for each of their first `rows` rows."""
        packed = np.zeros(() if rows is None else rows, self.dtype)
        for name, _, shape in self.fields:
            if len(shape) == 2:
                packed[name][:, : numbers[name].shape[1]] = numbers[name]
            else:
                packed[name] = numbers[name] if rows is None else numbers[name][:rows]
        return packed


class Layout(NamedTuple):
    """A layout holds the part of a table that the code reads: the numbers by row, and the fixed ones."""

    row: Record
    fixed: Record


class Code(NamedTuple):
    """This class holds the traced functions of a path program, and the layouts of the memory that they use.

    Nodes read and write these places:

    - "path" and "own" are the states of the path and of the rule.
    - "row" and "fixed" lie in the table of time steps or in that of fixing dates.
    - "draws" and "spare" are the normal draws, indexed by number.
    - "report" is indexed by column.
    """

    assets: int
    precision: str
    draws: int
    spare_draws: int
    path: Record
    own: Record
    steps: Layout
    dates: Layout
    step: Nodes
    fix: Nodes
    last_fix: Nodes
    goes_on: Nodes
    finish: Nodes


def code_of(job: Job) -> Code:
    program, path, own = job.program, job.first_path(), job.first_own()

    xp = Trace()
    state = _read_state(xp, "path", path)
    draws = [xp.read("draws", each, job.precision, True) for each in range(program.draws)]
    spare = [xp.read("spare", each, job.precision, True) for each in range(program.spare_draws)]
    program.step(xp, state, draws, spare, _Row(xp, job.steps))
    _write_state(xp, "path", path, state)
    step = xp.code()

    def at_date(function: Any, is_last: bool) -> Nodes:
        xp = Trace()
        state = _read_state(xp, "own", own)
        reports = function(xp, state, _read_state(xp, "path", path), _Row(xp, job.dates, is_last))
        _write_state(xp, "own", own, state)
        _write_reports(xp, reports, job.assets)
        return xp.code()

    def going(xp: Trace, own: Any, path: Any, _date: Any) -> Reports:
        return {"going": program.goes_on(xp, own, path)}

    fix, last_fix, finish = (
        at_date(program.fix, False),
        at_date(program.fix, True),
        at_date(program.finish, True),
    )
    return Code(
        assets=job.assets,
        precision=job.precision,
        draws=program.draws,
        spare_draws=program.spare_draws,
        path=_state_record(path, job.assets),
        own=_state_record(own, job.assets),
        steps=_layout(job.steps, step),
        dates=_layout(job.dates, fix + last_fix + finish),
        step=step,
        fix=fix,
        last_fix=last_fix,
        goes_on=at_date(going, False),
        finish=finish,
    )


class _Row:
    """This row gives a symbol for each number that a program reads from a table."""

    def __init__(self, xp: Trace, table: Table, is_last: bool = False) -> None:
        self._xp, self._table, self.is_last = xp, table, is_last

    def __getattr__(self, name: str) -> Symbol:
        place = "row" if name in self._table.by_row else "fixed"
        dtype, shape = _shape_in(self._table, place, name)
        return self._xp.read(place, name, dtype, per_asset=bool(shape))


def _shape_in(table: Table, place: str, name: str) -> tuple[np.dtype[Any], tuple[int, ...]]:
    one = table.by_row[name][0] if place == "row" else np.asarray(table.fixed[name])
    return one.dtype, one.shape


def _read_state(xp: Trace, place: str, first: Mapping[str, Array]) -> SimpleNamespace:
    return SimpleNamespace(
        **{name: xp.read(place, name, value.dtype, value.ndim == 2) for name, value in first.items()}
    )


def _write_state(xp: Trace, place: str, first: Mapping[str, Array], state: SimpleNamespace) -> None:
    """Add a write for each member of the state that has changed, after checking its dtype and shape."""
    for name, given in vars(state).items():
        value = xp.cast(given)
        if name not in first:
            raise TypeError(f"{name} is set along the path, but was never started. Set it in start as well.")
        per_asset = first[name].ndim == 2
        if (value.dtype, value.node.per_asset) != (first[name].dtype, per_asset):
            raise TypeError(f"{name} must keep the dtype and the shape that it starts with.")
        if (value.node.operation, value.node.detail) != ("read", (place, name)):
            xp.write(place, name, value, per_asset)


def _write_reports(xp: Trace, reports: Reports, assets: int) -> None:
    column = 0
    for value in map(xp.cast, reports.values()):
        xp.write("report", column, value, value.node.per_asset)
        column += assets if value.node.per_asset else 1


def _state_record(first: Mapping[str, Array], assets: int) -> Record:
    return Record.of(
        {name: (value.dtype, (assets,) if value.ndim == 2 else ()) for name, value in first.items()}
    )


def _layout(table: Table, nodes: Iterable[Node]) -> Layout:
    """Return the layout of just those numbers in the table that the nodes read."""
    read: dict[str, set[str]] = {"row": set(), "fixed": set()}
    for node in nodes:
        if node.operation == "read" and node.detail[0] in read:
            read[node.detail[0]].add(node.detail[1])
        elif node.operation in ("correlate", "look_up"):
            read["fixed"].add(node.detail[-1])
    return Layout(
        *(Record.of({name: _shape_in(table, place, name) for name in read[place]}) for place in read)
    )


def _padded(shape: tuple[int, ...]) -> tuple[int, ...]:
    return (shape[0], shape[1] + -shape[1] % MATRIX_PITCH) if len(shape) == 2 else shape
