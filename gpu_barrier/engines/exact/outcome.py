"""The solvers for one asset all take an `Ask` and return an `Outcome`, from which alone prices are built."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.schedule import Side
from gpu_barrier.engines.exact.resolution import rarity
from gpu_barrier.models.walk import Walk


@dataclass(frozen=True)
class Ask:
    """An ask has a walk, and says what will be read from its outcome, so that a solver can skip the rest."""

    walk: Walk
    lognormal: bool = False
    """Whether a moment is the mean of exp(position - variance / 2), and not of the position itself."""
    rare_hits: bool = True
    """Whether the probability of an unlikely hit must keep its significant digits."""
    after_hit: bool = False
    """Whether `Outcome.ending` will be asked about the paths that have hit."""
    at_hit: bool = False
    """Whether something is paid at the hit."""
    interest: Array | None = None
    """Minus the log of each step's discount factor, for a payment at a continuously monitored hit."""
    kinks: tuple[float, ...] = ()
    """The final positions, such as a strike's, that will be passed to `Outcome.ending`."""
    side: Side | None = None
    """The only side, if any, whose hits count in the outcome's `hits`, `sudden` and `gradual`."""

    @property
    def counted(self) -> Array:
        """Return two flags: whether a hit of the lower bound counts, and whether one of the upper does."""
        return np.array([self.side != "upper", self.side != "lower"])

    @property
    def rarity(self) -> float:
        return rarity(self.walk, self.rare_hits, self.counted)

    def moments(self, nodes: Array, masses: Array, variance: float) -> Array:
        return moments_of(nodes, masses, variance, self.lognormal)


def moments_of(nodes: Array, masses: Array, variance: float, lognormal: bool) -> Array:
    """Return the total of the masses, and their moment as `Ask.lognormal` defines it."""
    values = np.exp(np.minimum(nodes - variance / 2, 700)) if lognormal else nodes
    return np.array([masses.sum(), (masses * values).sum()])


@dataclass(frozen=True, eq=False)
class Outcome:
    """An outcome has the probabilities and moments that a solver found for one walk."""

    hits: Array
    """The probability of a first hit in each step."""
    survival: Array
    """The probability of no hit up to the end of each step."""
    ending: Callable[[float, float, bool], Array]
    """A function of (low, high, hit) for the probability and moment of ending in that range.

    It counts the paths that have hit if `hit` is true, and otherwise those that have not.
    """
    accuracy: float
    """The relative error to expect in a sum of the outcome's numbers. It is zero for a closed form."""
    sudden: Array
    """The probability and moment of being found already past a bound, in shape (steps, 2).

    That happens at the end of a discrete step, and at the start of a continuous one.
    """
    gradual: Array
    """The value at a continuous step's start of 1 paid on reaching each bound in it, in shape (steps, 2)."""


def quadrature_accuracy(steps: int) -> float:
    """Return the relative error from cutting panels and rounding. Tests check it on independent values."""
    return 2e-11 + 1e-14 * steps
