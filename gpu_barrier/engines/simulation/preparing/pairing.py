"""This module couples two simulations on one Brownian motion, so that a pilot run can measure step bias.

One simulation takes each time step whole, and the other takes it in two halves.
"""

import math
from collections.abc import Sequence

from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State, Table
from gpu_barrier.models.step import Amended, Step
from gpu_barrier.programs.parts import Spread


class Paired(Amended):
    """A paired step takes each time step whole, on the combined draws of its two halves.

    The schedule must put a step of zero length before each whole one, to collect the first half's draws.
    """

    def __init__(self, inner: Step) -> None:
        super().__init__(inner, Table())

    def start(self, xp: Namespace, path: State, row: Row) -> None:
        super().start(xp, path, row)
        for number in range(self.draws):
            setattr(path, f"held_{number}", row.origin)

    def move(self, xp: Namespace, path: State, normals: Sequence[Value], row: Row) -> Spread:
        whole = []
        for number, normal in enumerate(normals):
            whole.append((getattr(path, f"held_{number}") + normal) * math.sqrt(0.5))
            setattr(path, f"held_{number}", 1.0 * normal)  # A copy, since a sampler reuses its arrays.
        return self.inner.move(xp, path, whole, row)
