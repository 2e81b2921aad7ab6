"""A note's events, from its states. Amounts are paid in today's money."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.note_states import PAID, REPORTS, NoteStates
from gpu_barrier.engines.pde.backward.events import Event, Events, Nodes


@dataclass(frozen=True, eq=False)
class NoteEvents(Events):
    """The grid's states are the note's layers."""

    states: NoteStates

    @property
    def first(self) -> Sequence[float]:
        return self.states.first.tolist()

    @property
    def is_watched(self) -> Array:
        return self.states.rungs > 0

    @property
    def dates(self) -> Array:
        return self.states.claim.times

    @property
    def levels(self) -> Array:
        return self.states.levels[::-1].ravel()

    def has_choice(self, date: int | None) -> bool:
        return date is not None and bool(self.states.claim.calls.is_issuers[date])

    def barrier_at(self, schedule: Schedule, period: int) -> tuple[float, ...]:
        time = schedule.times[period : period + 1]
        row = self.states.schedule.index(time).item()
        is_own = schedule.continuous or schedule.monitored[period]
        return tuple(
            self.states.floors[row, self.states.rungs] if is_own else np.full(len(self.first), -np.inf)
        )

    def on(
        self, date: int | None, nodes: Nodes, barrier: tuple[float, ...], later: Array | None = None
    ) -> Event:
        if date is None:
            return Event({(layer, layer): nodes.above(floor) for layer, floor in enumerate(barrier)}, {})
        states = self.states
        moves, reports = self._at_nodes(date, nodes, is_called=False)
        if later is not None:
            called_moves, called = self._at_nodes(date, nodes, is_called=True)
            gain = np.einsum("stvx,tvx->svx", moves - called_moves, np.tensordot(states.to_states, later, 1))
            gain += (reports - called)[:, PAID]
            # Where the gain changes its sign within a node's cell, that share of the cell is called.
            share = np.clip(0.5 + (gain - 1e-9) / (np.abs(np.gradient(gain, axis=-1)) + 1e-12), 0, 1)[:, None]
            reports = reports + share * (called - reports)
            return self._event(moves, reports, 1 - share[:, 0])
        return self._event(moves, reports, np.ones((len(moves), 1, 1)))

    def _at_nodes(self, date: int, nodes: Nodes, is_called: bool) -> tuple[Array, Array]:
        """Each state's moves and reports, with axes for the variances and the prices."""
        moves, cash, asset = self.states.pieces(date, is_called)
        shares = -np.diff([nodes.above(level) for level in self.states.levels[date]], axis=0)
        reports = np.tensordot(cash, shares, (0, 0)) + np.tensordot(asset, shares, (0, 0)) * nodes.prices
        reports[:, PAID] *= self.states.discounts[date]
        return np.tensordot(moves, shares, (0, 0))[:, :, None], reports[:, :, None]

    def _event(self, moves: Array, reports: Array, going_on: Array) -> Event:
        """In layers. Few moves are not zero, and only those are kept."""
        to_layers, found = self.states.to_layers, {}
        moves = np.einsum("stvx,tl->slvx", moves, self.states.to_states, optimize=True)
        for layer, weights in enumerate(to_layers):
            for target in np.flatnonzero(moves[weights != 0].any(axis=(0, 2, 3))).tolist():
                found[layer, target] = sum(
                    weights[state] * going_on[state] * moves[state, target]
                    for state in np.flatnonzero(weights)
                )
        layered = np.tensordot(to_layers, reports, 1)
        return Event(found, {name: dict(enumerate(layered[:, place])) for place, name in enumerate(REPORTS)})
