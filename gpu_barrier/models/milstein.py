"""This module has the time step of every model whose vol is a function of time and price."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State
from gpu_barrier.models.step import Step
from gpu_barrier.programs.parts import Spread

MOST_SKEW = 0.05
"""The cap on Milstein's correction, for where the vol changes too fast for its derivative to be of use."""


class MilsteinStep(Step):
    """This step is Milstein's scheme in the log price, with a drift that keeps the forward.

    It gives each step the skew that Euler's scheme lacks. A path then hardly changes when its steps are
    halved, so a short pilot run can tell the time-stepping bias from noise.
    """

    @abstractmethod
    def deviation_at(self, xp: Namespace, position: Value, row: Row) -> tuple[Value, Value]:
        """Return the step's standard deviation from a position, and half its derivative in the position."""

    def move(self, xp: Namespace, path: State, normals: Sequence[Value], row: Row) -> Spread:
        (normal,), start = normals, path.position
        deviation, half_derivative = self.deviation_at(xp, start, row)
        skew = xp.minimum(xp.maximum(deviation * half_derivative, -MOST_SKEW), MOST_SKEW)
        plain = start + deviation * (normal - deviation * (0.5 + skew))
        path.position = plain + skew * (normal * normal - 1 - skew)
        return LocalVolSpread(deviation, half_derivative, start, path.position)


@dataclass
class LocalVolSpread(Spread):
    """This spread allows for the change in the vol as the price moves towards a level."""

    half_derivative: Value
    start: Value
    end: Value

    def towards(self, xp: Namespace, side: int, start: Value, end: Value) -> Value:
        """Return the bridge's variance, at the vol halfway between the step's midpoint and the level."""
        offset = self.end - self.start + side * 0.5 * (start + end)
        deviation = self.deviation + self.half_derivative * offset
        deviation = xp.minimum(xp.maximum(deviation, 0.5 * self.deviation), 2 * self.deviation)
        return deviation * deviation
