"""This module makes a note's events from its `NoteStates`. The events discount their payments to today."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.note_states import PAID, REPORTS, NoteStates, Pieces
from gpu_barrier.engines.pde.backward.events import Event, Events, Nodes


@dataclass(frozen=True, eq=False)
class NoteEvents(Events):
    """A note's events act on its layers (see `note_states`), which serve as the grid's states."""

    states: NoteStates

    @property
    def first(self) -> Sequence[float]:
        return self.states.first.tolist()

    @property
    def is_monitored(self) -> Array:
        return self.states.rungs > 0

    @property
    def dates(self) -> Array:
        return self.states.claim.times

    @property
    def levels(self) -> Array:
        return self.states.levels[::-1].ravel()

    def has_choice(self, date: int | None) -> bool:
        return date is not None and bool(self.states.claim.calls.issuer_may_call[date])

    def barrier_at(self, schedule: Schedule, period: int) -> tuple[float, ...]:
        """Return each layer's floor: the price at or below which that layer ends."""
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
        states, held = self.states, self.states.pieces(date)
        shares = -np.diff([nodes.above(level) for level in states.levels[date]], axis=0)
        moves: dict[tuple[int, int], Any] = defaultdict(float)
        reports = np.zeros(())
        for piece in np.flatnonzero(shares.any(axis=1)).tolist():
            paid = self._reports(held, date, piece, nodes)
            going_on = np.ones((len(paid), 1, 1))
            if later is not None:  # The issuer chooses in each piece, since its gain jumps between them.
                change = self._reports(states.pieces(date, is_called=True), date, piece, nodes) - paid
                gain = np.tensordot(held.moves[piece] @ states.to_states, later, 1) - change[:, PAID]
                # Where the gain changes its sign within a node's cell, that share of the cell is called.
                is_called = np.clip(0.5 + (gain - 1e-9) / (np.abs(np.gradient(gain, axis=-1)) + 1e-12), 0, 1)
                paid, going_on = paid + is_called[:, None] * change, 1 - is_called
            reports = reports + shares[piece] * paid
            to_layers = held.moves[piece] @ states.to_states
            for state, target in np.argwhere(to_layers).tolist():
                for layer in np.flatnonzero(states.to_layers[:, state]).tolist():
                    weight = states.to_layers[layer, state] * to_layers[state, target]
                    moves[layer, target] = moves[layer, target] + weight * shares[piece] * going_on[state]
        layered = np.tensordot(states.to_layers, reports, 1)
        return Event(
            dict(moves), {name: dict(enumerate(layered[:, place])) for place, name in enumerate(REPORTS)}
        )

    def _reports(self, pieces: Pieces, date: int, piece: int, nodes: Nodes) -> Array:
        """Return the reports in one piece, in shape (states, REPORTS, 1, prices). The 1 is for variances."""
        reports = pieces.cash[piece, ..., None, None] + pieces.asset[piece, ..., None, None] * nodes.prices
        reports[:, PAID] *= self.states.discounts[date]
        return reports
