"""The step of every model whose vol is a function of time and price."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from cpu_fallback.operations import Namespace, Value
from cpu_fallback.programs import Row, State
from gpu_barrier.models.step import Step
from gpu_barrier.programs.parts import Spread

MOST_SKEW = 0.05
"""Where the vol changes so much within a step that its slope means nothing, the correction is held to
this."""


class MilsteinStep(Step):
    """Milstein's step in the log price, with a drift that keeps the forward.

    It gives each step the skew that Euler's lacks. A path then hardly moves when its steps are halved, so a
    short pilot run can tell the bias from noise.
    """

    @abstractmethod
    def deviation_at(self, xp: Namespace, position: Value, row: Row) -> tuple[Value, Value]:
        """That of the step, and half its slope in the position."""

    def move(self, xp: Namespace, path: State, normals: Sequence[Value], row: Row) -> Spread:
        (normal,), start = normals, path.position
        deviation, half_slope = self.deviation_at(xp, start, row)
        skew = xp.minimum(xp.maximum(deviation * half_slope, -MOST_SKEW), MOST_SKEW)
        plain = start + deviation * (normal - deviation * (0.5 + skew))
        path.position = plain + skew * (normal * normal - 1 - skew)
        return SlopedSpread(deviation, half_slope, start, path.position)


@dataclass
class SlopedSpread(Spread):
    half_slope: Value
    start: Value
    end: Value

    def towards(self, xp: Namespace, side: int, start: Value, end: Value) -> Value:
        """From the vol halfway between the middle of the step and the level."""
        offset = self.end - self.start + side * 0.5 * (start + end)
        deviation = self.deviation + self.half_slope * offset
        deviation = xp.minimum(xp.maximum(deviation, 0.5 * self.deviation), 2 * self.deviation)
        return deviation * deviation
