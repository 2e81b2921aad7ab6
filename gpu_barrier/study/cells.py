"""This module calculates the columns of Zou's study of hit probabilities given the final price.

Each column is an array with axes (vol, terminal price, number of dates), and each entry is one cell.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Pins, Steps
from gpu_barrier.answers.evaluation import evaluate
from gpu_barrier.backends.choose import choose
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.barrier import Barrier
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.contracts.questions import Hit
from gpu_barrier.core.methods import Exact, MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.engines.exact.discrete import pinned_hit
from gpu_barrier.engines.simulation.launching import running_moments
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.formulas.bridge import bridge_hit
from gpu_barrier.formulas.corrections import BETA, overshoot
from gpu_barrier.models.bachelier import Bachelier
from gpu_barrier.models.walk import Walk

STANDARD = Bachelier(spot=0, vol=1)
"""The model of every cell, which is a standard Brownian bridge in standard deviations to maturity."""


@dataclass(frozen=True, eq=False)
class StudyGrid:
    """A study grid holds the values along the study's three axes, and the terms that all its cells share."""

    vols: Array
    terminals: Array
    dates: Array
    spot: float
    lower: float
    maturity: float

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.vols), len(self.terminals), len(self.dates)

    @property
    def barriers(self) -> Array:
        """Return the log of the barrier over the spot for each vol, in standard deviations to maturity."""
        return np.log(self.lower / self.spot) / (self.vols * np.sqrt(self.maturity))

    @property
    def ends(self) -> Array:
        """Return the final log return for each vol and terminal price, in standard deviations to maturity."""
        return np.log(self.terminals / self.spot) / (self.vols[:, None] * np.sqrt(self.maturity))

    def settled(self, column: Array) -> Array:
        """Return the column with a probability of 1 wherever the terminal price is itself a hit."""
        return np.where((self.terminals <= self.lower)[:, None], 1.0, np.broadcast_to(column, self.shape))


def formulas(grid: StudyGrid) -> dict[str, Array]:
    """Return the columns of Zou's equations 3 and 4, and of the overshoot correction.

    Distances here are in standard deviations of one time step.
    """
    start = -grid.barriers[:, None, None] * np.sqrt(grid.dates)
    end = start + grid.ends[:, :, None] * np.sqrt(grid.dates)
    shifts = {"continuous": (0, 0), "bgk": (BETA, BETA), "overshoot": (overshoot(start), overshoot(end))}
    return {
        name: grid.settled(bridge_hit(start + first, end + last, np.inf, np.inf, grid.dates))
        for name, (first, last) in shifts.items()
    }


def exact(grid: StudyGrid) -> Array:
    """Return the column of exact probabilities.

    For one vol and one number of dates, all the terminal prices share one pass, unless they lie very far out.
    """
    column = np.ones(grid.shape)
    for row, layer in np.ndindex(len(grid.vols), len(grid.dates)):
        barrier, dates = float(grid.barriers[row]), int(grid.dates[layer])
        walk = _walk(barrier, dates)
        for place, end in enumerate(grid.ends[row].tolist()):
            if (hit := pinned_hit(walk, end)) is None:
                hit = evaluate(_question(barrier, dates, end), STANDARD, Exact()).value
            column[row, place, layer] = hit
    return grid.settled(column)


def simulated(
    grid: StudyGrid, method: MonteCarlo, progress: Progress | None
) -> tuple[dict[str, Array], Backend]:
    """Return the simulated columns, "mc" and "mc_error", and the backend that made them."""
    assert method.paths is not None
    backend = choose(method.backend, method.threads)
    mean, error = np.zeros((2, *grid.shape))
    for layer, dates in enumerate(grid.dates):
        if dates == 1:
            continue
        pins = _pins(grid, dates, method.precision)
        work = partial(_count, backend, pins, method.seed)
        for moments in running_moments(backend, work, range(method.paths), backend.batch_size(pins)):
            if progress:
                progress(
                    int(method.paths * grid.dates[:layer].sum() + moments.paths * dates),
                    int(method.paths * grid.dates.sum()),
                )
        mean[:, :, layer], error[:, :, layer] = moments.mean, moments.error(1.0)
    mean = grid.settled(mean)
    return {"mc": mean, "mc_error": np.maximum(np.where(mean < 1, error, 0), 1 / method.paths)}, backend


def _count(backend: Backend, pins: Pins, seed: int, batch: range) -> Moments:
    return Moments.of_counts(backend.pinned_hits(pins, seed, batch), len(batch))


def _pins(grid: StudyGrid, dates: int, precision: str) -> Pins:
    """Return the tables with which a backend counts the hits of all the cells that have so many dates.

    At the share u of the way to maturity a path is at B + u * end, so it hits when end <= (barrier - B) / u.
    The Brownian bridge B is 1 - u times the free walk that a single `Hit` with a terminal price simulates, so
    the study and that question see the same paths.
    """
    share = np.arange(1, dates) / dates
    deviation = _walk(-1.0, dates).pinned(np.zeros(1)).deviation[:-1]
    tables = (1 - share) / share, grid.barriers[:, None] / share, grid.ends
    return Pins(Steps(deviation.astype(precision)), *(table.astype(precision) for table in tables))


def _question(barrier: float, dates: int, end: float | None = None) -> Hit:
    return Hit(Barrier(lower=barrier, dates=dates), maturity=1, terminal=end)


def _walk(barrier: float, dates: int) -> Walk:
    return STANDARD.walk(resolve(_question(barrier, dates), STANDARD).claim.schedule)
