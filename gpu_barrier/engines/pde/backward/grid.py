"""This module puts a claim's events on a grid, and marches values back or masses forward through them."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.methods import FiniteDifferences
from gpu_barrier.core.progress import tracked
from gpu_barrier.engines.pde.backward.events import CLEAN, Event, Events, Nodes
from gpu_barrier.engines.pde.backward.mesh import PriceMesh
from gpu_barrier.models.base import Model
from gpu_barrier.models.pde.equation import Discretisation, Equation
from gpu_barrier.models.pde.interpolation import interpolation
from gpu_barrier.models.pde.operators import Operator

STEPS, GRADED_STEPS = 32, 48
"""By default, no coarse time step is longer than the time from today to its period's end divided by this."""
FEWEST_STEPS = 3
"""The fewest coarse time steps between two events.

With two, the error in time happens to be about the same as with four, so refinement would not show it.
"""
ARRAYS = 40
"""The rough number of copies of the values that a time step holds in memory."""


def refinements(events: Events, model: Model, method: FiniteDifferences) -> Iterator["BackwardGrid"]:
    """Yield the ever finer grids that `richardson` takes, and report progress in proportion to their work."""
    pde, breakpoints = model.pde(), model.breakpoints(events.schedule.lag)
    schedule = events.schedule.including(np.append(events.dates, breakpoints))
    times = schedule.times
    nodes = method.nodes or pde.default_nodes(len(times))
    lines = pde.variance_lines(nodes)
    checks.fits_in_memory("nodes", nodes, 8 * ARRAYS * len(events.first) * nodes * lines)

    shares = 1 - schedule.starts / times
    is_graded = pde.has_mixed_term and schedule.continuous
    usual = GRADED_STEPS if is_graded else STEPS
    counts = np.ceil(shares * (method.steps / 2 / shares.sum() if method.steps else usual) - 1e-9)
    mesh = _mesh(events, model)
    _check_drift(model, mesh.nodes(nodes // 2), times[-1])
    for in_time, in_price, in_variance in tracked(pde.refinements, list(map(math.prod, pde.refinements))):
        firsts = np.append(0, in_time * counts.clip(FEWEST_STEPS).cumsum()).astype(int)
        steps, prices = _step_times(times, firsts, is_graded), mesh.nodes(nodes // 2, in_price)
        yield BackwardGrid(events, model, times, firsts, steps, prices, in_variance * max(lines // 2, 4))


def _step_times(ends: Array, firsts: Array, is_graded: bool) -> Array:
    """Return today and the end of each time step. Graded steps shrink towards the end of their period.

    An equation with a mixed derivative needs that to keep its order where a payoff jumps at a continuous
    barrier.
    """
    periods = np.arange(len(firsts))
    places = np.interp(np.arange(firsts[-1] + 1), firsts, periods)
    if is_graded:
        places = np.ceil(places) - (np.ceil(places) - places) ** 1.5
    return np.interp(places, periods, np.append(0, ends))


def _mesh(events: Events, model: Model) -> PriceMesh:
    schedule, bounds = events.schedule, (-np.inf, np.inf)
    barrier = np.concatenate([schedule.lower[:, 0], schedule.upper[:, 0]])
    if schedule.continuous and events.is_monitored.all():
        bounds = schedule.lower.min(), schedule.upper.max()
    walls, levels = (
        (barrier, events.levels) if schedule.continuous else (barrier[:0], [*barrier, *events.levels])
    )
    times = np.union1d(schedule.times, events.dates)
    return PriceMesh.of(model, times, np.unique(walls), np.array(list(dict.fromkeys(levels))), bounds)


def _check_drift(model: Model, prices: Array, maturity: float) -> None:
    """Refuse a grid whose cells the drift crosses before the noise, as central differences then oscillate."""
    end, cell = np.array([maturity]), min(prices.searchsorted(model.spots[0]), len(prices) - 1)
    spacing = (prices[cell] - prices[cell - 1]) / (abs(prices[cell]) if model.lognormal else 1)
    if abs(model.growth(end).item()) * spacing > model.variance(end).item():
        raise UnsupportedError("cannot resolve so little volatility against the drift; give more nodes")


@dataclass(eq=False)
class BackwardGrid:
    """A backward grid solves a claim's events at one fineness. Values are (states, variances, prices)."""

    events: Events
    model: Model
    ends: Array
    """The time at which each period ends. Each has an event at its end, if only an empty one."""
    firsts: Array
    """The index of each period's first time step, followed by the number of steps."""
    times: Array
    prices: Array
    variance_intervals: int

    def __post_init__(self) -> None:
        self._schedule = self.events.schedule.including(self.ends)
        self._dividends = self.model.market.dividend_schedules[0].at(self.ends)
        self._periods = self._schedule.index(self.events.dates).tolist()
        self._dates = {period: date for date, period in enumerate(self._periods)}
        self._event = lru_cache(maxsize=4)(self._event_of)
        self._chosen: dict[int, Event] = {}

    def value(self, kept: list[Array] | None = None) -> float:
        """March back from maturity, and return the value today.

        If `kept` is given, the values at the end of each time step are appended to it, from the last step to
        the first.
        """
        equation = self._equation(self.events.discounts)
        start = self._start(equation)
        values = np.zeros_like(start)
        for period in tracked(range(len(self.ends))[::-1]):
            if self._dividends[period]:
                values = _along_prices(self._across_dividend(period), values)
            if self.events.has_choice(date := self._dates.get(period)):
                self._chosen[period] = self.events.on(date, self._nodes(self._dividends[period]), (), values)
            event, after, values = self._event_at(period), values, np.zeros_like(values)
            for (source, target), share in event.moves.items():
                values[source] += share * after[target]
            for state, amount in event.reports.get("paid", {}).items():
                values[state] += amount

            moves = self._moves(period)
            values = np.where(moves, values, self._paid_past_walls(period))
            for operator in equation.operators(self._steps(period)[::-1], moves):
                if kept is not None:
                    kept.append(values)
                values = operator.backward(values)
        return float((start * values).sum())

    def reports(self) -> dict[str, Array]:
        """Return each report's mean on each date that has it, with no discounting but the events' own."""
        found = defaultdict(list)
        if any(map(self.events.has_choice, self._dates.values())):
            self.value()  # The march back records the issuer's choices.
        paid: list[float] = []
        for date, _, masses in self.masses(paid=paid):
            found["paid so far"].append(sum(paid))
            for name, amounts in self._event_at(self._periods[date]).reports.items():
                found[name].append(sum((masses[state] * amount).sum() for state, amount in amounts.items()))
        return {name: np.array(each) for name, each in found.items()}

    def vol_derivatives(self) -> Array:
        """Return the value's derivatives in the log of the local vol, in shape (time steps, prices).

        They take one march back for the values, and one forward for the masses.
        """
        values: list[Array] = []
        self.value(values)
        equation, derivatives = (
            self._equation(self.events.discounts),
            np.zeros((len(values), len(self.prices))),
        )

        def visit(step: int, operator: Operator, moves: Array, masses: Array) -> None:
            derivatives[step] = operator.node_derivatives(
                masses, values.pop(), equation.in_log_vol(step, moves)
            ).sum(axis=(0, 1))

        list(self.masses(equation, visit))
        return derivatives

    def masses(
        self,
        equation: Equation | None = None,
        visit: Callable[..., None] | None = None,
        paid: list[float] | None = None,
    ) -> Iterator[tuple[int, Nodes, Array]]:
        """March forward, and yield each of the claim's dates with its nodes and the masses before its event.

        Nothing is discounted unless `equation` does so. `visit` is called before each time step. If `paid` is
        given, what each period pays on the CLEAN state, its event included, is appended to it.
        """
        equation = equation or self._equation(discounts=False)
        masses = self._start(equation)
        for period in tracked(range(len(self.ends))):
            moves = self._moves(period)
            for step, operator in enumerate(
                equation.operators(self._steps(period), moves), self.firsts[period]
            ):
                if visit:
                    visit(step, operator, moves, masses)
                masses = operator.forward(masses)
            if paid is not None:
                due = self._event_at(period).reports.get("paid", {}).get(CLEAN, 0)
                paid.append(
                    float((masses * np.where(moves, due, self._paid_past_walls(period)))[CLEAN].sum())
                )
            before, masses = masses * moves, np.zeros_like(masses)
            if period in self._dates:
                yield self._dates[period], self._nodes(self._dividends[period]), before
            for (source, target), share in self._event_at(period).moves.items():
                masses[target] += share * before[source]
            if self._dividends[period]:
                masses = _along_prices(self._across_dividend(period).T, masses)

    def _nodes(self, dividend: float) -> Nodes:
        return Nodes(self.prices, dividend, has_atom=self.prices[0] == 0)

    def _equation(self, discounts: bool) -> Equation:
        model, times = self.model, self.times
        growth = np.diff(model.growth(times)[:, 0])
        interest = -np.diff(np.log(model.discount(times, self._schedule.lag))) * discounts
        grid = Discretisation(self.prices, times, self.variance_intervals, growth, interest, model.lognormal)
        return model.pde().on(grid)

    def _start(self, equation: Equation) -> Array:
        """Return the weights that read today's value off the nodes. They never reach across a barrier."""
        along, spot = np.zeros((len(self.events.first), len(self.prices))), self.model.spots
        along[:] = interpolation(self.prices, spot).toarray()
        if self._schedule.continuous and not self._schedule.has_hit(spot):
            is_open = (self._schedule.lower[0] <= self.prices) & (self.prices <= self._schedule.upper[0])
            inside = np.zeros(len(self.prices))
            inside[is_open] = interpolation(self.prices[is_open], spot).toarray()[0]
            along[self.events.is_monitored] = inside
        return np.einsum("s,v,sp->svp", self.events.first, equation.variance_weights, along)

    def _steps(self, period: int) -> range:
        return range(*self.firsts[period : period + 2])

    def _moves(self, period: int) -> Array:
        """Return where the equation applies in a period: not on or past a barrier that ends the state."""
        moves = np.ones((len(self.events.first), 1, len(self.prices)), bool)
        if self._schedule.continuous:
            moves[self.events.is_monitored] = (self._schedule.lower[period] < self.prices) & (
                self.prices < self._schedule.upper[period]
            )
        return moves

    def _paid_past_walls(self, period: int) -> Array:
        """Return what a hit pays at each price, for the nodes on or past a continuous barrier."""
        return self.events.at_hit(self.prices) * self._schedule.counts(self.prices, period)

    def _event_at(self, period: int) -> Event:
        barrier = self.events.barrier_at(self._schedule, period)
        return self._chosen.get(period) or self._event(
            self._dates.get(period), self._dividends[period], barrier
        )

    def _event_of(self, date: int | None, dividend: float, barrier: tuple[float, ...]) -> Event:
        return self.events.on(date, self._nodes(dividend), barrier)

    def _across_dividend(self, period: int) -> Any:
        """Return the matrix from the values after a cash dividend to those before it."""
        nodes = self._nodes(self._dividends[period])
        if not (nodes.has_atom and (self._schedule.lower == 0).any()):
            return interpolation(self.prices, nodes.prices)
        # The value jumps at zero, which the next few nodes feel too. So nothing is interpolated from those.
        left, skipped = nodes.above(0)[:, None], len(self.prices) // 32 + 1
        above = interpolation(self.prices[skipped:], nodes.prices).multiply(left)
        return hstack([csr_array((1 - left) * np.eye(1, skipped)), above]).tocsr()


def _along_prices(matrix: Any, values: Array) -> Array:
    return (matrix @ values.reshape(-1, values.shape[-1]).T).T.reshape(values.shape)
