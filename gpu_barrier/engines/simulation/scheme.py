"""A scheme fixes how a simulation walks its paths, whatever the trade and the model."""

from dataclasses import dataclass
from typing import Literal

from cpu_fallback.arrays import Array
from gpu_barrier.engines.simulation.tilts import Tilts
from gpu_barrier.models.step import TableFormat
from gpu_barrier.programs.bridges import Joint


@dataclass(frozen=True, eq=False, kw_only=True)
class Scheme:
    """A scheme has the steps, the draws and the treatment of a continuous barrier."""

    precision: str = "float32"
    correction: str = "bridge"
    steps: int
    """The least number of time steps. On monitoring dates, a Gaussian model needs only the dates."""
    seed: int = 0
    antithetic: bool = False
    sobol: tuple[int, int] | None = None
    """The number of scrambles of Sobol points, and the number of points in each."""
    smoothing: Literal["linear", "root"] | None = None
    """Whether to integrate over a factor that raises the path in proportion to time, or to its root."""
    tilts: Tilts | None = None
    """The changes of drift under importance sampling."""
    unit: Array | None = None
    """The unit of each asset's position, if it must stay the same under bumps. See `TableFormat`."""

    # The fields below are changed only in the pilot runs that measure a scheme's bias.

    joint: Joint = Joint.PRODUCT
    timing: float = 0.5
    """How far through its time step a hit or an extreme is taken to fall."""
    bent: bool = False
    """Whether to move each straight piece of a curved bound to where the curve is furthest from it."""
    thinned: int | None = None
    """Which steps of each period to leave unmonitored: 0 for the first of each two, or 1 for the second."""
    paired: bool = False
    """Whether each second step takes the draws of the step before it as well as its own."""

    @property
    def table_format(self) -> TableFormat:
        return TableFormat(self.precision, self.unit)

    @property
    def weight(self) -> float:
        """Return roughly the most that one path weighs, which is 1 except under importance sampling."""
        return self.tilts.weight if self.tilts else 1
