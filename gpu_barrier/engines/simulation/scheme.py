"""All that fixes a simulation's paths, besides its claims and its model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from gpu_barrier.contracts.parts.claim import Claim, size_of
from gpu_barrier.engines.simulation.tilts import Tilts
from gpu_barrier.models.base import Model
from gpu_barrier.programs.bridges import Joint


@dataclass(frozen=True, kw_only=True)
class Plan:
    """`joint` and those after it are changed only in the control runs that measure its bias."""

    precision: str = "float32"
    correction: str = "bridge"
    steps: int
    """The least count. On dates a Gaussian model needs only the dates."""
    seed: int = 0
    antithetic: bool = False
    sobol: tuple[int, int] | None = None
    """The scrambles, and the points in each."""
    smoothing: Literal["linear", "root"] | None = None
    """Integrate over a factor that raises the path in proportion to time, or to its root."""
    tilts: Tilts | None = None
    joint: Joint = Joint.PRODUCT
    timing: float = 0.5
    """How far through its step a hit or an extreme is taken to fall."""
    bent: bool = False
    """Move each straight piece of a curved bound to where the curve is furthest from it."""
    thinned: int | None = None
    """Skip every second step within each of the contract's periods: the first, or with 1 the second."""
    paired: bool = False
    """Each second step takes the draws of the one before as well as its own."""

    def size(self, claims: Sequence[Claim], model: Model) -> float:
        """Roughly the most that one path's luck moves the sum over the paths by."""
        return size_of(claims, model) * (self.tilts.weight if self.tilts else 1)
