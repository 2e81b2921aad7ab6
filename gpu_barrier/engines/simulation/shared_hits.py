"""This module estimates many hit probabilities from one set of random draws, as the study does.

With one asset and one barrier, all the walks (driftless Gaussian random walks) whose time steps have the same
proportions are multiples of one standard walk. Each question is then a row of bounds on that walk. Questions
whose rows differ only by a constant, as those for other levels or terminal prices do, share one row, and each
keeps its constant as its "end". See `Pins`.
"""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR, Pins, Steps
from cpu_fallback.layout import VALUE
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.core.methods import DEFAULT_PATHS
from gpu_barrier.engines.simulation.moments import Moments, batches_of
from gpu_barrier.engines.simulation.plan import Plan
from gpu_barrier.models.base import Model

FURTHEST = 50.0
"""The largest end that may share a row, in standard deviations. Beyond it, float32 would lose digits."""


@dataclass(eq=False)
class _Family:
    """A family holds the questions that share one standard walk, and so one set of draws."""

    backend: Backend
    seed: int
    paths: int
    deviation: Array
    leverage: Array
    rows: dict[bytes, list[tuple[float, int]]] = field(default_factory=dict)
    """For each row of bounds, the questions on it, each as its end and its index in the order of adding."""


class SharedHits:
    """This class collects hit probabilities that can share their draws, and simulates them together.

    Whether a question is accepted, and the standard form that it takes, depend on that question alone. Its
    answer is therefore the same whichever others are beside it.
    """

    def __init__(self) -> None:
        self._families: dict[object, _Family] = {}
        self._count = 0

    def add(self, plan: Plan) -> bool:
        """Add a plan's question if it is of a kind that can share draws, and return whether it was added."""
        method = plan.method
        if not plan.trade.is_probability:
            return False
        if (claim := plan.trade.claim).is_passage or not claim.schedule.counts_any_hit:
            return False
        is_plain = method.sampler == "philox" and plan.model.is_brownian and plan.model.assets == 1
        if not is_plain or (form := _standard_form(claim, plan.model)) is None:
            return False
        # Round to fewer digits first, so that rows that differ only by float64 rounding compare equal.
        deviation, leverage, bounds, end = (
            np.round(table, 10).astype(method.precision) + 0 for table in form
        )
        if not plan.backend.counts_pinned_hits(Steps(deviation[:, None])):
            return False
        paths = method.paths or DEFAULT_PATHS
        key = plan.backend.name, method.seed, paths, deviation.tobytes(), leverage.tobytes()
        family = self._families.setdefault(
            key, _Family(plan.backend, method.seed, paths, deviation, leverage)
        )
        family.rows.setdefault(bounds.tobytes(), []).append((end.item(), self._count))
        self._count += 1
        return True

    def run(self) -> list[Moments]:
        """Simulate all the questions, and return their moments in the order in which they were added."""
        answers: dict[int, Moments] = {}
        for family in self._families.values():
            asked, precision = [sorted(ends) for ends in family.rows.values()], family.deviation.dtype
            ends = np.full((len(asked), max(map(len, asked))), np.inf, precision)
            for row, questions in zip(ends, asked, strict=True):
                row[: len(questions)] = [end for end, _ in questions]
            bounds = np.array([np.frombuffer(row, precision) for row in family.rows])
            pins, backend = (
                Pins(Steps(family.deviation[:, None]), family.leverage, bounds, ends),
                family.backend,
            )
            batches = batches_of(range(family.paths), backend.batch_size(pins))
            counts = sum(
                backend.map(partial(backend.pinned_hits, pins, family.seed), batches),
                np.zeros(ends.shape, int),
            )
            for hits, questions in zip(counts, asked, strict=True):
                answers |= {
                    who: Moments.of_counts(hits[place : place + 1], family.paths, {VALUE: slice(1)})
                    for place, (_, who) in enumerate(questions)
                }
        return [answers[who] for who in range(self._count)]


def _standard_form(claim: Claim, model: Model) -> tuple[Array, Array, Array, Array] | None:
    """Return a claim's standard deviations, leverage, row of bounds and end as `Pins` takes them, or None.

    An upper barrier is treated as a lower barrier on the mirror image of the walk.
    """
    schedule = claim.schedule
    walk = model.walk(schedule)
    has_lower, has_upper = (walk.lower > -np.inf).any(), (walk.upper < np.inf).any()
    if schedule.continuous or schedule.touched or has_lower == has_upper or not walk.deviation.all():
        return None
    side, spread = 1.0 if has_lower else -1.0, np.sqrt(walk.variance[-1, 0])
    bounds = side * (walk.lower if has_lower else walk.upper)[:, 0] / spread
    if claim.terminal is None:
        end = -bounds[np.isfinite(bounds)][:1].sum(keepdims=True)
        form = walk.deviation[:, 0] / spread, np.full(len(walk), side), bounds + end, end
    else:
        # After the share u of the variance a path is at B + u * end. The bridge B is 1 - u times a free walk.
        end = side * model.price_map(schedule.times[-1:]).position(claim.terminal)[0] / spread
        if len(walk) == 1 or end <= bounds[-1]:
            return None
        share = walk.variance[:-1, 0] / spread**2
        form = (
            walk.pinned(np.zeros(1)).deviation[:-1, 0] / spread,
            side * (1 - share) / share,
            bounds[:-1] / share,
            end,
        )
    return (form[0], form[1], form[2].clip(-FAR, FAR), end) if abs(end.item()) < FURTHEST else None
