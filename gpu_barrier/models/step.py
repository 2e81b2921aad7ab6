"""This module has the base of every model's time step, which correlates the draws and then moves the path."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Role, Row, State, Table
from gpu_barrier.market.correlation import lower_factor
from gpu_barrier.programs.parts import Dynamics, Spread


@dataclass(frozen=True, eq=False)
class TableFormat:
    """A table format tells a model how to store the numbers that its step reads."""

    precision: str
    unit: Array | None = None
    """The unit that each asset's position must have, or None if the model may choose it.

    The adjoint subtracts the tables of one model from those of a bumped one, and so fixes the unit. Each
    number must then keep its meaning under a bump, and no two assets may share a look-up table.
    """


class Step(Dynamics):
    """A step is a model's part of a path program. Subclasses add numbers to `table` and define `move`."""

    def __init__(self, correlation: Array, precision: str) -> None:
        self.unit = np.ones(len(correlation))
        origin, factor = np.zeros(len(correlation), precision), lower_factor(correlation).astype(precision)
        self.table = Table(
            fixed={"origin": origin, "factor": factor}, roles={"factor": Role.CORRELATION_FACTOR}
        )

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        path.position = row.origin

    def step(self, xp: Namespace, path: State, draws: Sequence[Value], row: Row) -> Spread:
        return self.move(xp, path, self.normals(xp, path, draws, row), row)

    def normals(self, xp: Namespace, path: State, draws: Sequence[Value], row: Row) -> Sequence[Value]:
        """Return the step's normals. The first drives the price, and is correlated between the assets."""
        return [xp.correlate(row.factor, draws[0]), *draws[1:]] if len(self.unit) > 1 else draws

    def relative_vol(self, xp: Namespace, path: State, row: Row) -> Value:
        """Return a number in proportion to the coming step's vol, or 1 if the vol is not random.

        Importance sampling scales its shift of the draws by this, since a shift does most good at a high vol.
        """
        return 1.0

    @abstractmethod
    def move(self, xp: Namespace, path: State, normals: Sequence[Value], row: Row) -> Spread:
        """Advance the path by one time step, and return how widely it may have strayed on the way."""


class Amended(Step):
    """An amended step wraps another step, and adds to its table and to its `move`."""

    def __init__(self, inner: Step, table: Table) -> None:
        self.inner, self.table, self.unit, self.draws = inner, inner.table | table, inner.unit, inner.draws
        self.owners = inner.owners

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        self.inner.start(xp, path, row)

    def normals(self, xp: Namespace, path: State, draws: Sequence[Value], row: Row) -> Sequence[Value]:
        return self.inner.normals(xp, path, draws, row)

    def relative_vol(self, xp: Namespace, path: State, row: Row) -> Value:
        return self.inner.relative_vol(xp, path, row)


def in_precision(numbers: Mapping[str, ArrayLike], precision: str) -> dict[str, Array]:
    """Return each of the named numbers as an array of the given precision."""
    return {name: np.asarray(each, precision) for name, each in numbers.items()}
