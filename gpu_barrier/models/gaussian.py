"""The step of every model whose position is a Brownian motion."""

from collections.abc import Sequence

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.models.correlation import lower_factor
from gpu_barrier.programs.parts import Dynamics
from gpu_barrier.programs.prices import in_units


class GaussianStep(Dynamics):
    """`deviation` has a row for each step and a column for each asset."""

    def __init__(self, deviation: Array, correlation: Array, precision: str) -> None:
        self.unit = unit_of(deviation)
        self.table = Table(
            by_row={"deviation": in_units(deviation, self.unit, precision)},
            fixed={
                "origin": np.zeros(len(self.unit), precision),
                "factor": lower_factor(correlation).astype(precision),
            },
        )

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        path.position = row.origin

    def step(self, xp: Namespace, path: State, draws: Sequence[Value], row: Row) -> Value:
        (normal,) = draws
        if len(self.unit) > 1:
            normal = xp.correlate(row.factor, normal)
        path.position = path.position + row.deviation * normal
        return row.deviation


def unit_of(deviation: Array) -> Array:
    """For each asset, a power of two near its usual step. Dividing by it is exact, and keeps float32 in
    range."""
    moving = [np.sort(column[column > 0]) for column in deviation.T]
    usual = [moves[(len(moves) - 1) // 2] if len(moves) else 1 for moves in moving]
    return 2.0 ** np.round(np.log2(usual))
