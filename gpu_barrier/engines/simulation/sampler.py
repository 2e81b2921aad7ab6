"""One claim made ready for a backend: its steps, what to record, and how to read the record."""

import hashlib
import pickle
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.jobs import Extremes, Joint, Observed, Watch
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.observations import Lens, Observations
from gpu_barrier.contracts.questions import Chance
from gpu_barrier.engines.simulation import tables
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.quasi import sobol_points
from gpu_barrier.engines.simulation.strata import Strata
from gpu_barrier.formulas.corrections import BETA
from gpu_barrier.models.base import Model
from gpu_barrier.models.walk import Walk

Records: TypeAlias = dict[tuple[int, bytes], Observed]
RECORDS_KEPT = 4


@dataclass(frozen=True)
class Plan:
    """How continuous time is cut into steps. The four fields after `steps` make the rivals that measure
    its bias."""

    precision: str
    correction: str
    steps: int
    joint: Joint = Joint.PRODUCT
    timing: float = 0.5
    """How far through its step a hit or an extreme is taken to fall."""
    bent: bool = False
    """Move each straight piece of a curved bound to where the curve is furthest from it."""
    thinned: int | None = None
    """Skip every second step, from this one on."""
    antithetic: bool = False
    sobol: tuple[int, int, int] | None = None
    """The seed, the scrambles, and the points in each."""
    smoothing: Literal["linear", "root"] | None = None
    """Integrate over a factor that raises the path in proportion to time, or to its root."""


class Sampler:
    """The claim must be `on_steps` already."""

    def __init__(self, claim: Claim, model: Model, plan: Plan, backend: Backend) -> None:
        self.claim, self.model, self.plan, self.backend = claim, model, plan, backend
        self.schedule = schedule = claim.schedule
        self.fixings = schedule.index(claim.fixings)
        if isinstance(claim, Chance):  # By flag, not by time: at expiry all the dates are today.
            dates = np.flatnonzero(schedule.monitored) if claim.by_date else self.fixings[:0]
            self.fixings = np.union1d(dates, [len(schedule.times) - 1]).astype(int)
        self.fixings[-1] = len(schedule.times) - 1
        self.watched = np.ones(len(schedule.times), bool)
        if plan.thinned is not None:
            self.watched[plan.thinned :: 2] = False
            self.watched |= schedule.monitored | (schedule.times == schedule.starts)
            self.watched[self.fixings] = True

        self.walk = Walk.of(schedule, model)
        self.strata: Strata | None = None
        self.watch, self.lens = self._job()

    def values(self, seed: int, batch: range, records: Records | None = None) -> Any:
        """What each path gives, with shape (quantities, paths). The last quantity is the answer.

        A first passage has a hit on each date, and then a hit by each date. `records` holds
        what other samplers have observed of this batch.
        """
        xp = self.backend.xp
        seen = self._observed(seed, batch, records)
        if self.strata is None:
            values = self.claim.payoff(Observations(seen, self.lens))
        else:
            values = self.strata.payoff(self.claim, seen, self.lens, self.backend)
        values = xp.reshape(values, (-1, len(batch)))
        if isinstance(self.claim, Chance) and self.claim.by_date:
            return xp.concat([values[:1, ...], values[1:, ...] - values[:-1, ...], values])
        return values

    def _observed(self, seed: int, batch: range, records: Records | None) -> Observed:
        if records is None:
            return self.backend.observe(self.watch, seed, batch)
        if (key := (seed, self.fingerprint)) not in records:
            if len(records) == RECORDS_KEPT:
                del records[next(iter(records))]
            records[key] = self.backend.observe(self.watch, seed, batch)
        return records[key]

    @cached_property
    def fingerprint(self) -> bytes:
        """The same for samplers that ask the backend the same."""
        return hashlib.sha256(pickle.dumps(astuple(self.watch))).digest()

    @property
    def only_counts(self) -> bool:
        return isinstance(self.claim, Chance) and not (
            self.watch.bridge or self.plan.antithetic or self.plan.sobol or self.strata
        )

    def counted(self, seed: int, batch: range) -> Moments:
        """The moments of `values` for a probability, from hit counts alone."""
        assert isinstance(self.claim, Chance)
        hits = self.backend.first_hits(self.watch.steps, seed, batch)
        so_far = hits.cumsum()[self.fixings[: len(self.claim.dates)]]
        counts = np.concatenate([np.diff(so_far, prepend=0), so_far]) if self.claim.by_date else so_far
        return Moments.of_counts(counts, len(batch))

    def _job(self) -> tuple[Watch, Lens]:
        schedule, model, plan, wanted = self.schedule, self.model, self.plan, self.claim.statistics
        walk = self._hitting_walk()
        unit = tables.unit_of(walk)
        if self._weighs_hits and plan.correction == "bridge" and len(schedule.barrier_assets):
            steps, bridge = tables.bridged(walk, unit, plan.precision, plan.joint)
        else:
            steps, bridge = tables.steps_of(walk, unit, plan.precision), None

        within = schedule.times
        if schedule.continuous:
            within = schedule.starts + plan.timing * (schedule.times - schedule.starts)
        has_extremes = bool(wanted & {"low", "high"})
        at_hit = model.discount(within) if "hit_discount" in wanted else None
        shares = self._shares() if "share_inside" in wanted else None
        if plan.smoothing and not (bridge or has_extremes):
            self.strata = Strata.of(walk, unit, plan.smoothing, at_hit, shares)
        every_step = (
            "hit_price" in wanted or (has_extremes and model.has_moving_map) or bool(self.strata and wanted)
        )
        rows = np.arange(len(walk)) if every_step else self.fixings
        watch = Watch(
            steps,
            rows,
            bridge,
            self._extremes(unit) if has_extremes else None,
            antithetic=plan.antithetic,
            sobol=plan.sobol and sobol_points(walk, *plan.sobol, plan.precision),
        )
        if self.strata:
            watch = replace(watch, lever=self.strata.lever(plan.precision))
        else:
            watch = replace(
                watch,
                at_hit=at_hit,
                when_inside=shares,
                ends_at_hit=self.claim.ends_at_hit,
                stops=self._stops(unit),
            )
        lens = Lens(
            xp=self.backend.xp,
            to_device=self.backend.to_device,
            statistics=wanted,
            steps=rows,
            times=schedule.times[rows],
            fixings=np.searchsorted(rows, self.fixings),
            discounts=model.discount(schedule.times[rows]),
            unit=unit,
            prices=model.price_map(schedule.times[rows]),
            within=model.price_map(within[rows]),
            within_discounts=model.discount(within[rows]),
            touched=schedule.touched,
        )
        return watch, lens

    @property
    def _weighs_hits(self) -> bool:
        """Whether hits between the steps matter. Time spent inside does not depend on them."""
        return self.schedule.continuous and "share_inside" not in self.claim.statistics

    def _hitting_walk(self) -> Walk:
        walk, schedule = self.walk, self.schedule
        if self.plan.bent:
            middle = self.model.price_map((schedule.starts + schedule.times) / 2)
            lower = _sag(middle.position(schedule.lower), walk.lower_start, walk.lower)
            upper = _sag(middle.position(schedule.upper), walk.upper_start, walk.upper)
            walk = walk.moved(lower, upper, lower, upper)
        if self._weighs_hits and self.plan.correction != "bridge":
            walk = walk.widened(-self._reverse_shift())
            walk.lower[~self.watched], walk.upper[~self.watched] = -np.inf, np.inf
            walk = replace(walk, continuous=False)
        if isinstance(self.claim, Chance) and self.claim.terminal is not None:
            end = self.model.price_map(schedule.times[-1:]).position(self.claim.terminal)[0]
            walk = walk.pinned(end, tables.ENDLESS)
        if schedule.touched and isinstance(self.claim, Chance):
            walk = replace(walk, lower=np.vstack([np.full_like(walk.lower[0], np.inf), walk.lower[1:]]))
        return walk

    def _reverse_shift(self) -> Array:
        """Jäckel's (2006) equation 12, over the time since the step last watched."""
        shift = np.zeros_like(self.walk.deviation)
        if self.schedule.continuous and self.plan.correction == "bgk":
            shift[self.watched] = BETA * np.sqrt(np.diff(self.walk.variance[self.watched], axis=0, prepend=0))
        return shift

    def _extremes(self, unit: Array) -> Extremes:
        schedule, shift = self.schedule, self._reverse_shift()
        mean = self.model.price_map(schedule.times).mean
        sampled = (self.watched if schedule.continuous else schedule.monitored)[:, None]
        return Extremes(
            (np.where(sampled, mean - shift, np.inf) / unit).astype(self.plan.precision),
            (np.where(sampled, mean + shift, -np.inf) / unit).astype(self.plan.precision),
            between_steps=schedule.continuous and self.plan.correction == "bridge",
        )

    def _stops(self, unit: Array) -> Array | None:
        if self.claim.stops is None:
            return None
        positions = self.model.price_map(self.schedule.times[self.fixings]).position(self.claim.stops)
        # Rounded up, so that the payoff agrees that every path that was stopped had ended.
        return np.nextafter(tables.table(positions, unit, self.plan.precision), np.inf)

    def _shares(self) -> Array:
        """The weight of each step: equal on dates, and the trapezium rule in continuous time."""
        schedule = self.schedule
        if not (schedule.continuous and schedule.maturity):
            return schedule.monitored / schedule.monitored.sum()
        lengths = np.diff(schedule.times[self.watched], prepend=0) / schedule.maturity
        shares = np.zeros(len(schedule.times))
        shares[self.watched] = (lengths + np.append(lengths[1:], 0)) / 2
        return shares


def on_steps(claim: Claim, model: Model, steps: int) -> Claim:
    """The claim with a row in its schedule for every step of the simulation."""
    schedule = claim.schedule.including(claim.fixings)
    # A bridge needs constant coefficients, and so does the correlation of two assets' steps.
    if schedule.continuous:
        even = schedule.maturity * np.arange(1, steps) / steps
        schedule = schedule.including(np.append(even, model.bends)).with_openings()
    elif model.assets > 1:
        schedule = schedule.including(model.bends)
    return replace(claim, schedule=schedule)


def _sag(middle: Array, start: Array, end: Array) -> Array:
    finite = np.isfinite(middle) & np.isfinite(start) & np.isfinite(end)
    middle, start, end = np.where(finite, [middle, start, end], 0)
    return middle - (start + end) / 2
