"""A note on one asset as a few states, for the engines that work on prices and not on paths.

A live note's state is its rung and the coupons that it is owed. Rung 0 has knocked in, rung 1 has not, and
each higher one has also stayed above one more lizard level. Between its own levels the note moves from state
to state in one way, and pays a straight line in the price. So running its rule at two prices in each such
piece tells all about it.

Engines hold layers: what a state is worth over the one a rung below or, going forward, the mass on that rung
and all above. A fall then moves nothing between them. It only ends a layer, as a barrier does.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import NUMPY
from cpu_fallback.programs import ArrayRow, Table
from gpu_barrier.contracts.note.issuer import Policy
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.models.base import Model

REPORTS = ("call", "paid", "knock_in", "loss")
PAID = REPORTS.index("paid")


class Pieces(NamedTuple):
    """What happens to each state on one date, in each piece between the levels."""

    moves: Array
    """Of shape (pieces, states, next states)."""
    cash: Array
    asset: Array
    """Of shape (pieces, states, REPORTS): each is the cash, plus the asset times the price."""


@dataclass(frozen=True, eq=False)
class NoteStates:
    claim: Autocall
    model: Model

    @cached_property
    def schedule(self) -> Schedule:
        """With a row for every observation."""
        schedule = self.claim.schedule
        return replace(schedule, monitored=schedule.monitored | schedule.continuous).including(
            self.claim.times
        )

    @cached_property
    def rows(self) -> list[int]:
        return [*self.schedule.index(self.claim.times[:-1]).tolist(), len(self.schedule.times) - 1]

    @cached_property
    def discounts(self) -> Array:
        return self.model.discount(self.claim.payment_times)

    @cached_property
    def _lizard_levels(self) -> Array:
        """As prices, rising."""
        levels = np.unique(self.claim.lizard.levels if self.claim.lizard else [])
        return levels[np.isfinite(levels)] / self.claim.performance.basket.scales

    def floors(self, row: int) -> Array:
        """For each rung, the price at or below which a path leaves it on a row of the schedule."""
        knock_in = self.schedule.lower[row, 0]
        lizard = np.where(self.schedule.monitored[row], self._lizard_levels, -np.inf)
        return np.array([-np.inf, knock_in, *np.maximum(lizard, knock_in)])

    @cached_property
    def _owed(self) -> Array:
        """The amounts that tell the states apart, before each date and after the last. A value is a straight
        line in them, so two will do, unless the issuer may call."""
        coupons, dates = self.claim.coupons, len(self.claim.times)
        if coupons is None or not coupons.memory:
            return np.zeros((dates + 1, 1))
        if not self.claim.is_callable:
            return np.tile([0.0, 1.0], (dates + 1, 1))
        first = np.append(0, np.full(dates, coupons.owed))
        return np.array(
            list(
                accumulate(coupons.amounts, lambda owed, more: np.append(0, owed[:-1] + more), initial=first)
            )
        )

    def _as_states(self, date: int, owed: Array) -> Array:
        """The weights that make each amount from those of a date."""
        amounts = self._owed[date]
        if len(amounts) == 2 and not self.claim.is_callable:
            return np.stack([1 - owed, owed], axis=-1)
        return np.eye(len(amounts))[np.abs(owed[..., None] - amounts).argmin(axis=-1)]

    @cached_property
    def _layering(self) -> tuple[Array, Array]:
        """The matrix from all the layers' values to the states', and the layers that are needed. Unless the
        issuer may call, what is owed is worth the same on every rung."""
        rungs, amounts = 2 + len(self._lizard_levels), self._owed.shape[1]
        within = np.eye(amounts) if self.claim.is_callable else np.tri(amounts)
        is_needed = np.ones((rungs, amounts), bool)
        is_needed[1:, 1:] = self.claim.is_callable
        return np.kron(np.tri(rungs), within), np.flatnonzero(is_needed)

    @cached_property
    def to_states(self) -> Array:
        """From the values of the layers."""
        return self._layering[0][:, self._layering[1]]

    @cached_property
    def to_layers(self) -> Array:
        """From the values of the states."""
        return np.linalg.inv(self._layering[0]).round()[self._layering[1]]

    @cached_property
    def rungs(self) -> Array:
        """Of each layer."""
        return self._layering[1] // self._owed.shape[1]

    @property
    def first(self) -> Array:
        """The mass in each layer today."""
        rungs = np.eye(2 + len(self._lizard_levels))[0 if self.schedule.has_hit(self.model.spots) else -1]
        owed = self.claim.coupons.owed if self.claim.coupons else 0.0
        return np.kron(rungs, self._as_states(0, np.array(owed))) @ self.to_states

    def levels(self, date: int) -> Array:
        """The prices that part the pieces, from minus to plus infinity."""
        claim, row, scale = self.claim, self.rows[date], self.claim.performance.basket.scales[0]
        levels = [-np.inf, np.inf, claim.calls.levels[date, 0], *self.floors(row), *self._next_floors(date)]
        if claim.coupons:
            levels.append(claim.coupons.levels[date, 0])
        if claim.upside:
            levels += [claim.upside.levels[date] / scale, claim.upside.cap / scale]
        if date == len(claim.times) - 1:
            _, (strike,), slope, floor = claim.repayment
            levels += [strike, strike * (1 - (1 - floor) / slope) if slope else strike]
        return np.unique(levels)

    def pieces(self, date: int, is_called: bool = False) -> Pieces:
        """If the issuer calls on this date, or if it does not."""
        levels = self.levels(date)
        room = np.abs(self.model.spots[0]) + 1
        ends = np.clip(levels, levels[1:-1].min(initial=0) - room, levels[1:-1].max(initial=0) + room)
        near, far = ends[:-1] + np.diff(ends) / 3, ends[1:] - np.diff(ends) / 3
        moves, reports = self._at(date, np.append(near, far), is_called)
        at_near, at_far = np.split(reports, 2)
        asset = (at_far - at_near) / np.where(far > near, far - near, 1)[:, None, None]
        return Pieces(moves[: len(near)], at_near - asset * near[:, None, None], asset)

    def at_price(self, date: int, price: float) -> Pieces:
        """One piece, for a price that is known."""
        moves, reports = self._at(date, np.array([price]), is_called=False)
        return Pieces(moves, reports, np.zeros_like(reports))

    def _next_floors(self, date: int) -> Array:
        """A continuous level may rise as soon as a date has passed."""
        row = self.rows[date]
        return self.floors(
            row + 1 if self.schedule.continuous and row + 1 < len(self.schedule.times) else row
        )

    def _at(self, date: int, prices: Array, is_called: bool) -> tuple[Array, Array]:
        """The rule's moves and reports, with a row for each price."""
        count, is_last = 2 + len(self._lizard_levels), date == len(self.claim.times) - 1
        price, rung, owed = (
            each.ravel() for each in np.meshgrid(prices, range(count), self._owed[date], indexing="ij")
        )
        rung = np.minimum(rung, self.floors(self.rows[date]).searchsorted(price) - 1)
        lowest = np.concatenate([self._lizard_levels[:1], self._lizard_levels, [np.inf] * 2]) * (1 - 1e-13)
        path = SimpleNamespace(
            position=price[None], prices=price[None], low=lowest[rung][None], survival=1.0 * (rung > 0)
        )

        (claim, table), own = self._rules[is_called], SimpleNamespace()
        row = ArrayRow(table, date, is_last)
        claim.start(NUMPY, own, row)
        own.owed = owed
        fixed = claim.fix(NUMPY, own, path, row)  # type: ignore[arg-type]
        ends = ~own.is_live | is_last
        reports = np.broadcast_arrays(fixed["call"], fixed["cash_flow"], ends * (1 - path.survival), own.loss)

        rung = np.minimum(rung, self._next_floors(date).searchsorted(price) - 1)
        moves = np.einsum("p,pr,po->pro", ~ends, np.eye(count)[rung], self._as_states(date + 1, own.owed))
        states = len(price) // len(prices)
        return moves.reshape(len(prices), states, states), np.transpose(reports).reshape(
            len(prices), states, -1
        )

    @cached_property
    def _rules(self) -> dict[bool, tuple[Autocall, Table]]:
        """With the issuer always calling, and never. Their positions are prices."""
        dates = replace(
            self.model.fixing_dates(self.claim.times, np.ones(1), "float64"), positions=lambda levels: levels
        )
        claims = {
            True: replace(self.claim, policy=Policy.calling_on(self.claim.calls.is_issuers)),
            False: self.claim,
        }
        return {key: (claim, dates.table | claim.table(dates)) for key, claim in claims.items()}

    def summary(self, reports: Array) -> tuple[float, Array]:
        """The value and what `Autocall.report` takes, from the means of REPORTS on each date."""
        claim, (calls, flows, knock_in, loss) = self.claim, reports.T
        life = claim.times[-1] - calls @ (claim.times[-1] - claim.times)
        return self.discounts @ flows + self.due, np.array([*calls, *flows, knock_in.sum(), loss.sum(), life])

    @property
    def due(self) -> float:
        return self.claim.amount_due * self.model.discount(np.array([self.claim.due_time])).item()

    def in_range(self, means: Array) -> Array:
        """With each chance of a summary between 0 and 1."""
        chances, means = np.r_[: len(self.claim.times), -3, -2], means.copy()
        means[chances] = means[chances].clip(0, 1)
        return means
