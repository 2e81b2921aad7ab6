"""This module traces the adjoint pass, for the backends that compile."""

from functools import lru_cache
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from cpu_fallback.adjoints import SEED, Columns, Entry
from cpu_fallback.programs import Job
from gpu_barrier.programs.adjoint.pruning import write
from gpu_barrier.programs.adjoint.replay import rereader
from gpu_barrier.programs.adjoint.reverse import Adjoint
from gpu_barrier.programs.code import Code, Nodes, Record, code_of
from gpu_barrier.programs.trace import BOOL, Node, Symbol, Trace

SUMS = ("row_sums", "fixed_sums", "sums_at", "products")
"""The places at which a write adds its value to a sum over the paths.

Such a write's detail names a column and, for "products", also the draws that the value multiplies. A write to
"sums_at" has the index into its look-up table as a second operand.
"""


class AdjointCode(NamedTuple):
    """This class holds a program's forward code, and the traced adjoint of each of its parts.

    Each adjoint reads the states as they were before that part ran, and updates the place "derivatives".
    """

    forward: Code
    derivatives: Record
    """The layout of the value's derivatives in the states."""
    stepping: Nodes
    fixing: Nodes
    last: Nodes
    start: Nodes


def adjoint_code(job: Job, adjoint: Adjoint) -> AdjointCode:
    return _traced(code_of(job), adjoint)


@lru_cache(maxsize=16)
def _traced(code: Code, adjoint: Adjoint) -> AdjointCode:
    shapes = {
        f"{place}_{name}": (dtype, shape)
        for place in ("path", "own")
        for name, dtype, shape in getattr(code, place).fields
        if dtype != BOOL
    }
    record = Record.of(shapes | {SEED: (np.dtype(code.precision), ())})

    def traced(part: str) -> Nodes:
        xp = Trace()
        before = {
            name: xp.read("derivatives", name, dtype, bool(shape)) for name, dtype, shape in record.fields
        }
        derivatives = SimpleNamespace(**before)
        adjoint.propagate_from(
            part, xp, derivatives, _Sums(xp, adjoint.columns), rereader(xp, code.precision)
        )
        for name, derivative in vars(derivatives).items():
            if derivative is not before[name]:
                write(xp, ("derivatives", name), derivative, before[name].node.per_asset)
        return xp.code()

    return AdjointCode(code, record, *map(traced, ("stepping", "fixing", "last", "start")))


class _Sums:
    """This class implements `cpu_fallback.adjoints.Sums` by adding writes to a trace."""

    def __init__(self, xp: Trace, columns: Columns) -> None:
        self._xp, self._columns = xp, columns

    def add(self, entry: Entry | None, derivative: Symbol) -> None:
        place, column = (entry.place, self._columns.first(entry)) if entry else ("fixed", 0)
        self._xp.write(f"{place}_sums", column, derivative, derivative.node.per_asset)

    def add_at(self, entry: Entry, place: Symbol, derivative: Symbol) -> None:
        self._add((derivative.number, place.number), derivative, ("sums_at", self._columns.first(entry)))

    def add_products(self, entry: Entry, derivative: Symbol, draws: Symbol) -> None:
        self._add(
            (derivative.number,), derivative, ("products", self._columns.first(entry), draws.node.detail[1])
        )

    def _add(self, operands: tuple[int, ...], derivative: Symbol, detail: tuple[object, ...]) -> None:
        self._xp.add(Node("write", operands, derivative.dtype, derivative.node.per_asset, detail))
