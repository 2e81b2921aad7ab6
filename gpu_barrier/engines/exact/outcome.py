"""What the solvers for one asset are asked, and what they answer. Prices are built from that alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.schedule import Side
from gpu_barrier.engines.exact.resolution import rarity
from gpu_barrier.models.walk import Walk


@dataclass(frozen=True)
class Ask:
    walk: Walk
    lognormal: bool = False
    """Moments are of exp(position - variance / 2) if so, and of the position otherwise."""
    rare_hits: bool = True
    """Keep the digits of an unlikely hit."""
    after_hit: bool = False
    """Paths that have hit will be asked about."""
    at_hit: bool = False
    """Something is paid at the hit."""
    interest: Array | None = None
    """The interest in each step, for that payment."""
    kinks: tuple[float, ...] = ()
    """The positions at maturity that will be asked about."""
    side: Side | None = None
    """The only one whose hits count in `hits`, `sudden` and `gradual`."""

    @property
    def counted(self) -> Array:
        """Whether a hit of the lower bound counts, and one of the upper."""
        return np.array([self.side != "upper", self.side != "lower"])

    @property
    def rarity(self) -> float:
        return rarity(self.walk, self.rare_hits, self.counted)

    def moments(self, nodes: Array, masses: Array, variance: float) -> Array:
        return moments_of(nodes, masses, variance, self.lognormal)


def moments_of(nodes: Array, masses: Array, variance: float, lognormal: bool) -> Array:
    """The total of the masses, and their moment."""
    values = np.exp(np.minimum(nodes - variance / 2, 700)) if lognormal else nodes
    return np.array([masses.sum(), (masses * values).sum()])


@dataclass(frozen=True, eq=False)
class Outcome:
    hits: Array
    """The probability of a first hit in each step."""
    survival: Array
    """The probability of none up to the end of each step."""
    ending: Callable[[float, float, bool], Array]
    """The probability and the moment of ending between two positions, with a hit or without."""
    accuracy: float
    """The relative error to expect in a sum of these. Zero for a closed form."""
    sudden: Array
    """Shape (steps, 2): the probability and moment of being found past a bound. That happens at the end of
    a discrete step, and at the start of a continuous one."""
    gradual: Array
    """Shape (steps, 2): the value, at the start of a continuous step, of 1 paid on reaching each bound."""


def quadrature_accuracy(steps: int) -> float:
    """What cutting panels and rounding leave. The tests hold it against independent values."""
    return 2e-11 + 1e-14 * steps
