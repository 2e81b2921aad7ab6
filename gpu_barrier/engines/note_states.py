"""This module reduces a note on one asset to a few states, for the engines that work on prices, not paths.

A live note's state is its rung and its balance, both of which the note's clauses declare. Rung 0 has knocked
in, rung 1 has not, and each higher rung has also stayed above one more of the clauses' `lowest_levels`, such
as a lizard's. The balance is an amount that the note owes, such as missed coupons.

On each date, the clauses' `price_levels` and the rungs' levels cut the price into pieces. Within a piece each
state moves on in one way, and pays a straight line in the price. So running the note's rule at two prices in
each piece tells all that it does.

The engines hold layers in place of states. Going back in time, a layer is what a state is worth over the one
a rung below. Going forward, it is the probability mass on that rung and all above. A fall in the price then
moves nothing between layers. It only ends a layer, as a knock-out barrier does.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.operations import NUMPY
from cpu_fallback.programs import Table
from gpu_barrier.contracts.note.clause import Balance, Clause
from gpu_barrier.contracts.note.issuer import Policy
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.models.base import Model

REPORTS = ("end", "paid", "knock_in", "loss")
"""The reports of each date: whether the note ends, what it pays, and whether it ends knocked in or loses."""
PAID = REPORTS.index("paid")
MOST_STATES = 128


class Pieces(NamedTuple):
    """Pieces say what happens to each state in each range of prices. An axis of dates may come first."""

    moves: Array
    """The weight with which each state goes on as each other, in shape (pieces, states, next states)."""
    cash: Array
    asset: Array
    """Each report is `cash` plus `asset` times the price. Both have shape (pieces, states, REPORTS)."""


@dataclass(frozen=True, eq=False)
class NoteStates:
    """The states of one note under one model are numbered by rung, and within a rung by amount owed."""

    claim: Autocall
    model: Model

    @cached_property
    def schedule(self) -> Schedule:
        """Return the knock-in schedule, with a row added for every observation date."""
        schedule = self.claim.schedule
        return replace(schedule, monitored=schedule.monitored | schedule.continuous).including(
            self.claim.times
        )

    @cached_property
    def rows(self) -> list[int]:
        """Return the schedule's row for each observation date."""
        return [*self.schedule.index(self.claim.times[:-1]).tolist(), len(self.schedule.times) - 1]

    @cached_property
    def discounts(self) -> Array:
        return self.model.discount(self.claim.payment_times, self.schedule.lag)

    @cached_property
    def _rung_levels(self) -> Array:
        """Return the prices with which any clause compares the lowest price so far, in rising order."""
        levels = np.unique(np.concatenate([clause.lowest_levels for clause in self.claim.clauses]))
        return levels / self.claim.performance.basket.scales

    @cached_property
    def _balances(self) -> list[tuple[Balance, float]]:
        """Return each balance that a clause keeps, with its amount today. The states can hold only one."""
        clauses = self.claim.clauses
        return [(each, clause.state[each.name]) for clause in clauses if (each := clause.balance) is not None]

    @property
    def _carries_a_balance(self) -> bool:
        return any(balance.is_carried for balance, _ in self._balances)

    @cached_property
    def _clause_levels(self) -> list[Any]:
        scale = self.claim.performance.basket.scales[0]
        return [clause.price_levels(scale) for clause in self.claim.clauses]

    @cached_property
    def floors(self) -> Array:
        """Return the price at or below which a path leaves each rung, in shape (schedule's rows, rungs)."""
        knock_in = self.schedule.lower
        higher = np.where(self.schedule.monitored[:, None], self._rung_levels, -np.inf)
        return np.hstack([np.full_like(knock_in, -np.inf), knock_in, np.maximum(higher, knock_in)])

    @cached_property
    def _next_floors(self) -> Array:
        """Return the floors that hold just after each date, when a continuous level may step up."""
        return self.floors[np.minimum(np.add(self.rows, int(self.schedule.continuous)), len(self.floors) - 1)]

    def check(self) -> None:
        """Refuse a note whose clauses have not declared all that they do, or that has too many states."""
        is_declared = all(levels is not None for levels in self._clause_levels)
        # A continuous barrier ends one rung only, so there can be no higher ones.
        has_room = len(self._balances) <= 1 and not (self.schedule.continuous and len(self._rung_levels))
        if not (is_declared and has_room and all(map(_fits_in_states, self.claim.clauses))):
            raise UnsupportedError("cannot hold what a clause of this note depends on")
        amounts = len(self.claim.times) + 1 if self.claim.is_callable and self._carries_a_balance else 1
        if (2 + len(self._rung_levels)) * amounts > MOST_STATES:
            raise UnsupportedError(
                "cannot tell apart so many lizard levels, or amounts that an issuer may owe"
            )

    @cached_property
    def _owed(self) -> Array:
        """Return the balances that tell the states apart, before each date and after the last.

        A value is a straight line in the balance, so 0 and 1 are enough. But an issuer's call breaks that,
        and then every amount that may be owed needs its own state.
        """
        dates = len(self.claim.times)
        if not self._carries_a_balance:
            return np.zeros((dates + 1, 1))
        if not self.claim.is_callable:
            return np.tile([0.0, 1.0], (dates + 1, 1))
        ((balance, today),) = self._balances
        first = np.append(0, np.full(dates, today))
        return np.array(
            list(
                accumulate(
                    balance.additions, lambda owed, more: np.append(0, owed[:-1] + more), initial=first
                )
            )
        )

    def _as_states(self, dates: Array, owed: Array) -> Array:
        """Return the weights that make each amount owed from the amounts of its date's states."""
        amounts = self._owed[dates]
        if amounts.shape[-1] == 2 and not self.claim.is_callable:
            return np.stack([1 - owed, owed], axis=-1)
        return np.eye(amounts.shape[-1])[np.abs(owed[..., None] - amounts).argmin(axis=-1)]

    @cached_property
    def _layering(self) -> tuple[Array, Array]:
        """Return the matrix from all the layers' values to the states', and the indices of the needed layers.

        Unless the issuer may call, a balance is worth the same on every rung, so only rung 0 needs a layer
        for it.
        """
        rungs, amounts = 2 + len(self._rung_levels), self._owed.shape[1]
        within = np.eye(amounts) if self.claim.is_callable else np.tri(amounts)
        is_needed = np.ones((rungs, amounts), bool)
        is_needed[1:, 1:] = self.claim.is_callable
        return np.kron(np.tri(rungs), within), np.flatnonzero(is_needed)

    @cached_property
    def to_states(self) -> Array:
        """Return the matrix that turns the values of the layers into those of the states."""
        return self._layering[0][:, self._layering[1]]

    @cached_property
    def to_layers(self) -> Array:
        """Return the matrix that turns the values of the states into those of the layers."""
        return np.linalg.inv(self._layering[0]).round()[self._layering[1]]

    @cached_property
    def rungs(self) -> Array:
        """Return the rung of each layer."""
        return self._layering[1] // self._owed.shape[1]

    @property
    def first(self) -> Array:
        """Return the mass in each layer today."""
        rungs = np.eye(2 + len(self._rung_levels))[0 if self.schedule.has_hit(self.model.spots) else -1]
        owed = sum((today for _, today in self._balances), 0.0)
        return np.kron(rungs, self._as_states(np.array(0), np.array(owed))) @ self.to_states

    @cached_property
    def levels(self) -> Array:
        """Return each date's edges of the pieces, as prices from -inf to inf. Some may be equal."""
        columns = [self.floors[self.rows], *self._clause_levels, np.full(len(self.claim.times), np.inf)]
        if self.schedule.continuous:
            columns.append(self._next_floors[:, 1])
        return np.sort(np.column_stack(columns))

    def pieces(self, date: int, is_called: bool = False) -> Pieces:
        """Return one date's pieces, given whether the issuer calls on that date."""
        return Pieces(*(each[date] for each in (self._called if is_called else self.held)))

    @cached_property
    def held(self) -> Pieces:
        """Return the pieces of all the dates, given that the issuer does not call."""
        return self._on_all_dates(is_called=False)

    @cached_property
    def _called(self) -> Pieces:
        return self._on_all_dates(is_called=True)

    def _on_all_dates(self, is_called: bool) -> Pieces:
        """Run the rule at two prices inside each piece, and draw a straight line through each report."""
        furthest = 2 * np.abs(self.levels[np.isfinite(self.levels)]).max() + 1
        ends, dates = self.levels.clip(-furthest, furthest), np.arange(len(self.levels))
        near, far = ends[:, :-1] + np.diff(ends) / 3, ends[:, 1:] - np.diff(ends) / 3
        prices = np.hstack([near, far])
        found = [self._at(each, prices[each], is_called) for each in (dates[:-1], dates[-1:]) if len(each)]
        moves, reports = map(np.concatenate, zip(*found, strict=True))
        at_near, at_far = np.split(reports, 2, axis=1)
        asset = (at_far - at_near) / np.where(far > near, far - near, 1)[..., None, None]
        return Pieces(moves[:, : near.shape[1]], at_near - asset * near[..., None, None], asset)

    def at_price(self, date: int, price: float) -> Pieces:
        """Return what happens on a date at a price that is known, as a single piece."""
        (moves,), (reports,) = self._at(np.array([date]), np.array([[price]]), is_called=False)
        return Pieces(moves, reports, np.zeros_like(reports))

    def _at(self, dates: Array, prices: Array, is_called: bool) -> tuple[Array, Array]:
        """Run the note's rule at prices of shape (dates, points), and return its moves and reports.

        Each state at each price is one path. `dates` must be either the last date alone, or earlier ones
        only.
        """
        count, amounts = self.floors.shape[1], self._owed.shape[1]
        place, point, rung, amount = np.indices((*prices.shape, count, amounts)).reshape(4, -1)
        date, price = dates[place], prices[place, point]
        rung = np.minimum(rung, (self.floors[self.rows][date] < price[:, None]).sum(axis=1) - 1)
        # A rung's lowest price so far is put just under the first level that it has not stayed above.
        lowest = np.concatenate([self._rung_levels[:1], self._rung_levels, [np.inf] * 2]) * (1 - 1e-13)
        path: Any = SimpleNamespace(
            position=price[None], prices=price[None], low=lowest[rung][None], survival=1.0 * (rung > 0)
        )

        (claim, table), own = self._rules[is_called], SimpleNamespace()
        by_path = {name: column[date].T for name, column in table.by_row.items()}
        row = SimpleNamespace(**by_path, **table.fixed, is_last=bool(dates[0] == len(claim.times) - 1))
        claim.start(NUMPY, own, row)
        owed = self._owed[date, amount]
        for balance, _ in self._balances:
            setattr(own, balance.name, owed)
        fixed = claim.fix(NUMPY, own, path, row)
        for balance, _ in self._balances:
            owed = getattr(own, balance.name)
        ends = ~own.is_live | row.is_last
        reports = np.broadcast_arrays(fixed["end"], fixed["cash_flow"], ends * (1 - path.survival), own.loss)

        rung = np.minimum(rung, (self._next_floors[date] < price[:, None]).sum(axis=1) - 1)
        moves = (~ends[:, None] * np.eye(count)[rung])[:, :, None] * self._as_states(date + 1, owed)[:, None]
        shape = (*prices.shape, count * amounts, -1)
        return moves.reshape(shape), np.transpose(reports).reshape(shape)

    @cached_property
    def _rules(self) -> dict[bool, tuple[Autocall, Table]]:
        """Return the rule and its table, keyed by whether the issuer calls whenever it may, or never.

        The tables keep their levels as prices, so `_at` gives the rule prices in place of positions.
        """
        dates = replace(
            self.model.fixing_dates(self.claim.times, self.schedule.lag, np.ones(1), "float64"),
            positions=lambda levels: levels,
        )
        claims = {False: self.claim}
        if self.claim.is_callable:
            claims[True] = self.claim.with_policy(Policy.calling_on(self.claim.calls.issuer_may_call))
        return {key: (claim, dates.table | claim.table(dates)) for key, claim in claims.items()}

    def summary(self, by_date: Mapping[str, Array]) -> tuple[float, dict[str, Array]]:
        """Return the value and the means of the rule's own reports, from those of REPORTS on each date."""
        times, ends, flows = self.claim.times, by_date["end"], by_date["paid"]
        finals = {name: by_date[name].sum() for name in ("knock_in", "loss")}
        life = times[-1] - ends @ (times[-1] - times)
        return self.discounts @ flows + self.due, {"end": ends, "cash_flow": flows, "life": life, **finals}

    @property
    def due(self) -> float:
        """Return the value today of the amount that is already fixed."""
        return (
            self.claim.amount_due
            * self.model.discount(np.array([self.claim.due_time]), self.schedule.lag).item()
        )


def in_range(means: Mapping[str, Array]) -> dict[str, Array]:
    """Return the means of a note's reports with each probability held between 0 and 1."""
    return {**means, **{name: means[name].clip(0, 1) for name in ("end", "knock_in", "loss")}}


def _fits_in_states(clause: Clause) -> bool:
    """Return whether all that a clause remembers or reads of the past is a balance or the lowest price."""
    remembered = {clause.balance.name} if clause.balance else set()
    statistics = {"low"} if len(clause.lowest_levels) else set()
    return clause.state.keys() <= remembered and clause.statistics <= statistics
