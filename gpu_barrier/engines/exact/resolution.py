"""This module chooses how far and how finely a quadrature must look for its answer to keep its digits."""

from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.models.walk import Walk

TAIL = 8.3
"""The number of standard deviations beyond which a Gaussian tail holds under 1e-16."""

UNDERFLOW = 38.5
"""The number of standard deviations beyond which a Gaussian tail underflows a float."""

MOST_TILT = 20.0
"""The largest standard deviation of the final log price that a lognormal payoff may have."""
MOST_PANELS = 250_000


@dataclass(frozen=True, eq=False)
class Resolution:
    """A resolution has the extent and the fineness of the quadrature, with an entry for each time step."""

    window: Array
    """How far from zero the paths that matter lie at the end of the step."""
    band: Array
    """How far the paths that matter move in the step, in the step's own standard deviations."""
    width: Array
    """The widest panel at the step's end. Widths differ by powers of two, so that most steps share one."""

    @classmethod
    def of(cls, deviation: Array, rarity: float, lognormal: bool) -> "Resolution":
        """Return the resolution that steps of these standard deviations need, for an event `rarity` out.

        `rarity` is in standard deviations too. A `lognormal` payoff draws the paths that matter further out.
        """
        spread = np.sqrt(np.cumsum(deviation**2))
        tilt = spread[-1] if lognormal else 0.0
        if tilt > MOST_TILT:
            raise UnsupportedError(
                f"cannot take a vol times root of time of {tilt:.3g}; the limit is {MOST_TILT:g}"
            )
        moves = deviation > 0
        steepness = np.divide(rarity, spread, out=np.zeros_like(spread), where=spread > 0) + lognormal

        # A panel must resolve the step that made the density, the next step that moves it, and the
        # exponential rise of either towards a rare event.
        moving = np.append(deviation[moves], np.inf)
        following = moving[np.cumsum(moves)]
        widest = np.minimum(2 * np.minimum(deviation, following), 6 / np.maximum(steepness, 1e-300))
        usual = 2 * np.sort(moving)[(len(moving) - 2) // 2] if moves.any() else 1.0
        width = usual * 2 ** np.floor(np.log2(np.where(moves, widest, usual) / usual) + 1e-6)
        window = (np.hypot(TAIL, rarity) + tilt) * spread
        if (2 * window / width)[moves].max(initial=0) > MOST_PANELS:
            ratio = (spread[-1] / moving.min()) ** 2
            raise UnsupportedError(
                f"cannot resolve a step with {ratio:.1e} times less variance than the whole; merge dates "
                "that nearly coincide"
            )
        return cls(window, np.maximum(8 - 1e-6, 7 + steepness * deviation), width)


def rarity(walk: Walk, of_hit: bool, counted: Array | bool = True) -> float:
    """Return how many standard deviations out the rare event lies, or zero if there is none.

    The event is survival, where that is unlikely, or with `of_hit` a hit on one of the `counted` sides.
    """
    spread = np.sqrt(walk.variance)
    rooms = np.array([-walk.lower, walk.upper])[:, spread > 0] / spread[spread > 0]
    nearest = rooms.min(axis=1, initial=np.inf)
    hit = float(nearest.min(where=counted, initial=np.inf))
    return max(min(-float(nearest.min()), TAIL), hit if of_hit and hit < UNDERFLOW else 0.0, 0.0)
