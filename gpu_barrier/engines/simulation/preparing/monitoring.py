"""This module builds the monitors that a claim needs under a scheme.

A monitor is the part of a path program that follows the barrier, or a statistic, at every time step.
"""

from dataclasses import replace
from functools import cached_property
from typing import Literal

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.engines.simulation.preparing import bounds
from gpu_barrier.engines.simulation.preparing.steps import period_ends
from gpu_barrier.engines.simulation.scheme import Scheme
from gpu_barrier.formulas.corrections import BETA
from gpu_barrier.models.base import Model
from gpu_barrier.models.price_map import PriceMap
from gpu_barrier.models.walk import Walk
from gpu_barrier.programs.barriers import AtStepEnds, EveryAsset
from gpu_barrier.programs.bridges import Bridged
from gpu_barrier.programs.parts import FixingDates, Monitor, OnDates
from gpu_barrier.programs.prices import Prices
from gpu_barrier.programs.ramps import Clearance
from gpu_barrier.programs.statistics import Extremum, HitDiscount, HitPrice, Hits, ShareInside

ENDLESS = 1e12
"""The stand-in for the infinite last step of a pinned walk, which is as long as float32 has room for."""


class Monitoring:
    """This class supplies one claim's walk, its monitors and their tables of numbers.

    The claim must have a row for every time step, as `on_steps` gives it. `widths` are the half-widths of the
    smoothing ramps that replace a barrier's sharp test on dates, for the adjoint.
    """

    def __init__(self, claim: Claim, model: Model, scheme: Scheme, widths: Array | None = None) -> None:
        self.claim, self.model, self.scheme, self.schedule = claim, model, scheme, claim.schedule
        self.free_walk, self._widths = model.walk(self.schedule), widths

    @property
    def is_bridged(self) -> bool:
        """Return whether a Brownian bridge accounts for the hits between the time steps."""
        return (
            self._weighs_hits and self.scheme.correction == "bridge" and len(self.schedule.barrier_assets) > 0
        )

    @cached_property
    def walk(self) -> Walk:
        """Return the Gaussian walk whose hits are the claim's.

        Where needed, its bounds are moved as `Scheme.bent` asks, shifted by the continuity correction, or
        transformed to pin the path to a terminal price.
        """
        walk, schedule, claim = self.free_walk, self.schedule, self.claim
        if self.scheme.bent:
            middle = self.model.price_map((schedule.starts + schedule.times) / 2)
            lower = _sag(middle.position(schedule.lower), walk.lower_start, walk.lower)
            upper = _sag(middle.position(schedule.upper), walk.upper_start, walk.upper)
            walk = walk.moved(lower, upper, lower, upper)
        if self._weighs_hits and self.scheme.correction != "bridge":
            walk = walk.widened(-self._bgk_shift())
            walk.lower[~self._kept_steps], walk.upper[~self._kept_steps] = -np.inf, np.inf
            walk = replace(walk, continuous=False)
        if claim.terminal is not None:
            end = self.model.price_map(schedule.times[-1:]).position(claim.terminal)[0]
            walk = walk.pinned(end, ENDLESS)
        return walk

    def barrier(self, unit: Array) -> Monitor:
        barrier, can_hit = self._sharp_barrier(unit), any(self.walk.sides) and not self.schedule.touched
        if self._widths is not None and isinstance(barrier, OnDates) and can_hit:
            return Clearance(barrier, self._widths.astype(self.scheme.precision))
        return barrier

    def _sharp_barrier(self, unit: Array) -> Monitor:
        schedule, precision = self.schedule, self.scheme.precision
        if own := self.own_barrier(unit):
            return own
        barrier: AtStepEnds | Bridged
        if self.is_bridged:
            # A tilted path that is paid on its final price must know whether its tilt has ended, so its hit
            # is drawn at random and not left as a probability.
            goes_on = bool(self.scheme.tilts) and self.claim.pays_price_if_hit
            barrier = bounds.bridged(self.walk, unit, precision, schedule, self.scheme.joint)
            barrier = replace(barrier, is_drawn=self.claim.needs_definite_hits or goes_on)
        else:
            barrier = bounds.at_step_ends(self.walk, unit, precision, schedule)
        return EveryAsset(barrier) if schedule.needs_all else barrier

    def own_barrier(self, unit: Array) -> Monitor | None:
        """Return the claim's own monitor for its barrier, if it needs one in place of the usual bounds."""
        return self.claim.own_barrier(self._prices_at_steps.prices("watched", unit, self.scheme.precision))

    def fixing_dates(self, rows: Array, unit: Array, precision: str) -> FixingDates:
        """Return the prices and the discount factors at the ends of some of the time steps."""
        return self.model.fixing_dates(self.schedule.times[rows], self.schedule.lag, unit, precision)

    @cached_property
    def _prices_at_steps(self) -> PriceMap:
        return self.model.price_map(self.schedule.times)

    def statistics(self, unit: Array) -> list[Monitor]:
        """Return the monitors of the path's statistics, which run after the barrier's monitor."""
        counted = ["hit"] if self.schedule.side or self.scheme.tilts else []
        return [self._monitor(name, unit) for name in (*counted, *sorted(self.claim.statistics))]

    def _monitor(self, statistic: str, unit: Array) -> Monitor:
        match statistic:
            case "hit" | "ended":
                side = self.schedule.side if statistic == "hit" else None
                return Hits(statistic, side, bool(self.scheme.tilts), self.scheme.precision)
            case "hit_discount":
                return HitDiscount(self.hit_discounts)
            case "hit_price":
                return self.hit_price(unit, self.scheme.precision)
            case "share_inside":
                return ShareInside(self.shares, is_count=self._widths is None)
        return self._extremum("low" if statistic == "low" else "high", unit)

    @property
    def hit_discounts(self) -> Array:
        return self.model.discount(self._within, self.schedule.lag)

    @property
    def shares(self) -> Array:
        """Return each time step's weight in the time spent inside the barrier.

        Dates have equal weights, and continuous time follows the trapezium rule.
        """
        schedule = self.schedule
        if not (schedule.continuous and schedule.maturity):
            return schedule.monitored / schedule.monitored.sum()
        lengths = np.diff(schedule.times[self._kept_steps], prepend=0) / schedule.maturity
        shares = np.zeros(len(schedule.times))
        shares[self._kept_steps] = (lengths + np.append(lengths[1:], 0)) / 2
        return shares

    def hit_price(self, unit: Array, precision: str) -> HitPrice:
        """Return the monitor of the discounted price at the hit.

        Prices are martingales apart from their drift. The price at the end of a time step, with that drift
        removed, therefore stands in for the price at a hit within the step.
        """
        within = self.model.price_map(self._within)
        if within.lognormal and self.model.is_gaussian:
            convexity = (self.model.variance(self.schedule.times) - within.variance) / 2
            within = replace(within, mean=within.mean - convexity)
        prices, discounts = within.prices("delivered", unit, precision), self.hit_discounts[:, None]
        return HitPrice(replace(prices, offset=discounts * prices.offset, scale=discounts * prices.scale))

    def _extremum(self, side: Literal["low", "high"], unit: Array) -> Extremum:
        schedule, outwards = self.schedule, -1 if side == "low" else 1
        drift = self.model.price_map(schedule.times).mean + outwards * self._bgk_shift()
        sampled = self._kept_steps if schedule.continuous else schedule.monitored
        within = self.model.price_map(self._within)
        rows = slice(None) if self.model.has_moving_map else -1
        return Extremum(
            side=side,
            drift=(np.where(sampled[:, None], drift, -outwards * np.inf) / unit).astype(
                self.scheme.precision
            ),
            between_steps=schedule.continuous and self.scheme.correction == "bridge",
            prices=Prices(side, within.offset[rows], within.scale[rows], unit, within.lognormal),
        )

    @property
    def _weighs_hits(self) -> bool:
        """Return whether hits between the time steps matter. They do not for the time spent inside."""
        return self.schedule.continuous and "share_inside" not in self.claim.statistics

    @cached_property
    def _kept_steps(self) -> Array:
        """Return a flag for each time step that is monitored. All are, unless the scheme is thinned."""
        rows = np.arange(len(self.schedule.times))
        if self.scheme.thinned is None:
            return np.ones(len(rows), bool)
        ends = period_ends(self.claim)
        place_in_period = rows - np.maximum.accumulate(np.where(ends, rows, -1)) - 1
        return ends | (place_in_period % 2 != self.scheme.thinned)

    @property
    def _within(self) -> Array:
        """Return the moment in each time step at which a hit or an extreme is taken to fall."""
        schedule = self.schedule
        if not schedule.continuous:
            return schedule.times
        return schedule.starts + self.scheme.timing * (schedule.times - schedule.starts)

    def _bgk_shift(self) -> Array:
        """Return how far to move the barrier inwards, so that checks at the time steps mimic continuous ones.

        This is Jäckel's (2006) equation 12, over the time since the last monitored step. It is zero unless
        the scheme's correction is "bgk".
        """
        shift = np.zeros_like(self.free_walk.deviation)
        if self.schedule.continuous and self.scheme.correction == "bgk":
            variance = np.diff(self.free_walk.variance[self._kept_steps], axis=0, prepend=0)
            shift[self._kept_steps] = BETA * np.sqrt(variance)
        return shift


def _sag(middle: Array, start: Array, end: Array) -> Array:
    """Return how far a curved bound lies above its chord, at the middle of each time step."""
    finite = np.isfinite(middle) & np.isfinite(start) & np.isfinite(end)
    middle, start, end = np.where(finite, [middle, start, end], 0)
    return middle - (start + end) / 2
