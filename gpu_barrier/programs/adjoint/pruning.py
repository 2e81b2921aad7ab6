"""Pruning cuts a job down to what its value needs, in one precision.

The first values of the states become numbers in the tables, so that the value depends on the market through
the tables alone.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from cpu_fallback import layout
from cpu_fallback.adjoints import START
from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Job, Reports, Row, State, Table
from gpu_barrier.programs.adjoint.replay import Replay, reader_of, rereader, shaped_like
from gpu_barrier.programs.code import Nodes, code_of
from gpu_barrier.programs.trace import Node, Trace

VALUE = ("report", 0)
"""The place to which a pruned program writes its only report, the value."""
STATES = ("path", "own")


@dataclass(frozen=True)
class PrunedProgram:
    """A pruned program implements `Program` by replaying traced code.

    `stepping` is one time step, and `fixing` is any fixing but the last. `last` is the last fixing and the
    finish in one, and reports the value.
    """

    draws: int
    spare_draws: int
    positions: tuple[str, ...]
    precision: str
    stepping: Nodes
    fixing: Nodes
    last: Nodes

    @property
    def walk_key(self) -> Hashable:
        return id(self)

    @property
    def states(self) -> dict[tuple[str, str], Node]:
        """Return a node that reads each state, keyed by the state's place and name."""
        nodes = (*self.stepping, *self.fixing, *self.last)
        return {node.detail: node for node in nodes if node.operation == "read" and node.detail[0] in STATES}

    def pruned(self) -> Self:
        """Return the program without the states that the value does not depend on."""
        kept: set[Any] = set()
        while True:
            pruned = replace(self, stepping=_writing(self.stepping, kept), fixing=_writing(self.fixing, kept))
            if kept == pruned.states.keys():
                return pruned
            kept = set(pruned.states)

    def start_path(self, xp: Namespace, path: State, row: Row) -> None:
        self._start("path", path, row)

    def start_own(self, xp: Namespace, own: State, date: Row) -> None:
        self._start("own", own, date)

    def _start(self, wanted: str, state: State, row: Row) -> None:
        for place, name in self.states:
            if place == wanted:
                setattr(state, name, getattr(row, START + name))

    def step(
        self, xp: Namespace, path: State, draws: Sequence[Value], spare: Sequence[Value], row: Row
    ) -> None:
        read = reader_of(row, path=path, draws=draws, spare=spare)
        store(path, Replay(xp, self.stepping, read, self.precision))

    def fix(self, xp: Namespace, own: State, path: State, date: Row) -> Reports:
        if not date.is_last:
            store(own, Replay(xp, self.fixing, reader_of(date, path=path, own=own), self.precision))
        return {}

    def goes_on(self, xp: Namespace, own: State, path: State) -> Value:
        return True

    def finish(self, xp: Namespace, own: State, path: State, date: Row) -> Reports:
        replay = Replay(xp, self.last, reader_of(date, path=path, own=own), self.precision)
        return {layout.VALUE: replay.written[VALUE]}


def store(state: State, replay: Replay) -> None:
    for (_, name), value in replay.written.items():
        setattr(state, name, value)


def with_starts(job: Job) -> Job:
    """Return the job with the first value of each state added to its tables as a fixed number."""

    def starts(first: Mapping[str, Array]) -> Table:
        return Table(fixed={START + name: each[:, 0] if each.ndim else each for name, each in first.items()})

    return replace(job, steps=job.steps | starts(job.first_path()), dates=job.dates | starts(job.first_own()))


def pruned_job(job: Job, precision: str) -> Job:
    """Return a job that computes this job's value and nothing else, with every number in `precision`."""
    code, job = code_of(job), with_starts(job)

    def changing(nodes: Nodes) -> Nodes:
        values = Replay(xp := Trace(), nodes, rereader(xp, precision), precision).values
        for node, value in zip(nodes, values, strict=True):
            if node.operation == "write" and node.detail[0] in STATES:
                write(xp, node.detail, value, node.per_asset)
        return xp.code()

    xp = Trace()
    read = rereader(xp, precision)
    fixed = Replay(xp, code.last_fix, read, precision).written
    final = Replay(xp, code.finish, lambda node: fixed.get(node.detail, read(node)), precision).written
    write(xp, VALUE, final["report", job.layout.final_column(layout.VALUE)], per_asset=False)
    program = PrunedProgram(
        code.draws,
        code.spare_draws,
        job.program.positions,
        precision,
        changing(code.step),
        changing(code.fix),
        xp.code(),
    )
    steps, dates = (_in_precision(table, precision) for table in (job.steps, job.dates))
    return replace(job, program=program.pruned(), steps=steps, dates=dates, precision=precision)


def write(xp: Trace, target: tuple[str, Any], value: Value, per_asset: bool) -> None:
    """Add a write to the trace, first repeating the value for each asset if the target needs that."""
    (place, name), value = target, xp.cast(value)
    if per_asset and not value.node.per_asset:
        value = shaped_like(xp, xp.read(place, name, value.dtype, per_asset), value)
    xp.write(place, name, value, per_asset)


def _writing(nodes: Nodes, kept: set[Any]) -> Nodes:
    """Return the code without its writes to targets outside `kept`, or the nodes that only those need."""
    xp = Trace()
    xp.nodes = [
        node._replace(operation="dropped") if node.operation == "write" and node.detail not in kept else node
        for node in nodes
    ]
    return xp.code()


@np.errstate(over="ignore")
def _in_precision(table: Table, precision: str) -> Table:
    def cast(numbers: Mapping[str, Array]) -> dict[str, Array]:
        return {
            name: each if each.dtype == bool else each.astype(precision) for name, each in numbers.items()
        }

    return Table(cast(table.by_row), cast(table.fixed), table.roles)
