"""This module chooses the forward grids' nodes and times, within the limits of memory and stability."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, UnsupportedError
from gpu_barrier.core.methods import FiniteDifferences
from gpu_barrier.core.progress import tracked
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.pde.forward.box import Box
from gpu_barrier.engines.pde.forward.schemes import SCHEMES
from gpu_barrier.models.base import Model

STABILITY = 0.9
"""The share of Jäckel's stability bound that the explicit schemes use."""
FEWEST_STEPS = 64
"""The fewest time steps by default, so that the damped steps are a small part even of the coarse grid's."""
MOST_STEPS = 2_000_000


@dataclass(frozen=True, eq=False)
class ForwardGrid:
    intervals: int
    times: Array
    box: Box


def refinements(
    schedule: Schedule, model: Model, method: FiniteDifferences, dates: Array, tilted: bool
) -> list[ForwardGrid]:
    """Return three grids: a coarse one, one with shorter time steps, and one that also halves the spacing.

    Each refinement divides its own part of the error by four. Every grid has a time at each of `dates`.
    """
    scheme = SCHEMES[method.scheme]
    nodes = method.nodes or scheme.nodes[model.assets - 1]
    intervals = nodes // 2
    checks.fits_in_memory("nodes", nodes, 8 * scheme.arrays * (2 * intervals + 1) ** model.assets)
    breaks = np.append(0, schedule.including(np.append(dates, model.breakpoints(schedule.lag))).times)

    sample = _times(breaks, np.ceil(16 * np.diff(breaks) / breaks[-1]), graded=False)
    box = Box.of(schedule, model, sample, tilted)
    if not np.isfinite(box.high - box.low).all():
        raise UnsupportedError("cannot follow a barrier that crosses the lowest possible price")
    if (peclet := box.peclet(intervals)) > 1:
        remedy = f"; it would take {2 * peclet * intervals + 2:.0f} nodes" if math.isfinite(peclet) else ""
        raise UnsupportedError(
            f"cannot resolve so little volatility against the drift on {nodes} nodes{remedy}"
        )

    if scheme.is_explicit:
        fastest = (box.diffusion(intervals).sum(axis=1) / np.diff(sample, prepend=0)).max() * breaks[-1]
        least = 4 * math.ceil(fastest / STABILITY)
        if method.steps and method.steps < least:
            raise InputError(
                f"steps is {method.steps:,}, but {method.scheme} is stable on {nodes} nodes only from "
                f"{least:,}. Give that many, or use scheme adi."
            )
        if least > MOST_STEPS:
            raise InputError(
                f"scheme {method.scheme} would need {least:,} steps to be stable. Give fewer nodes, or use "
                "scheme adi."
            )
        counts, finer = (
            np.ceil((method.steps or max(least, FEWEST_STEPS)) / 4 * np.diff(breaks) / breaks[-1]),
            4,
        )
    else:
        # The mixed terms are explicit, and the error of that grows with the correlation.
        steps = method.steps or max(intervals, FEWEST_STEPS) * float(
            np.clip(0.6 / max(np.linalg.eigvalsh(model.correlations)[0], 0.01), 1, 6)
        )
        counts, finer = np.ceil(steps / 2 * np.diff(np.sqrt(breaks / breaks[-1])) - 1e-9), 2
    each = (
        (intervals * size, _times(breaks, counts.clip(1) * more, not scheme.is_explicit))
        for size, more in ((1, 1), (1, finer), (2, finer))
    )
    return [ForwardGrid(size, times, Box.of(schedule, model, times, tilted)) for size, times in each]


def in_turn(grids: Sequence[ForwardGrid]) -> Iterator[ForwardGrid]:
    """Yield the grids, and report progress in proportion to their work."""
    return tracked(grids, [len(grid.times) * grid.intervals ** len(grid.box.correlation) for grid in grids])


def _times(breaks: Array, counts: Array, graded: bool) -> Array:
    """Return the ends of the time steps, with `counts` steps between each two breaks.

    Graded steps are even in the square root of time, which is how the initial spike spreads.
    """
    power = 2 if graded else 1
    ends = np.append(0, counts.cumsum())
    times = np.interp(np.arange(1, ends[-1] + 1), ends, breaks ** (1 / power)) ** power
    times[ends[1:].astype(int) - 1] = breaks[1:]
    return times
