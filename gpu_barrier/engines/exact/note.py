"""This module prices a note on one asset by carrying the density of each layer from date to date.

`note_states` explains layers and pieces. If the issuer may call, a first pass from maturity back to today
finds where it does. The same convolution serves both passes, since a Gaussian step is symmetric.
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.contracts.parts.reports import ReportMeans
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.progress import tracked
from gpu_barrier.core.result import Result
from gpu_barrier.engines.exact.discrete import Start
from gpu_barrier.engines.exact.lattice import in_pieces
from gpu_barrier.engines.exact.outcome import quadrature_accuracy
from gpu_barrier.engines.exact.periods import Periods
from gpu_barrier.engines.note_states import PAID, REPORTS, NoteStates, Pieces, in_range
from gpu_barrier.models.base import Model

INDIFFERENT = 1e-10
"""The issuer does not call for a gain under this share of the notional."""


class LayeredDate(NamedTuple):
    """A layered date has a date's `Pieces` in terms of layers, and the positions at their edges."""

    edges: Array
    pieces: Pieces


def autocall(claim: Autocall, model: Model) -> Result:
    """Return the note's value with its reports, such as the probability that it ends on each date."""
    states = NoteStates(claim, model)
    periods = Periods(states)
    every_date = _in_layers(states, periods.edges, states.held)
    layered_dates = [
        LayeredDate(edges, Pieces(*each))
        for edges, *each in zip(periods.edges, *every_date.pieces, strict=True)
    ]
    if claim.is_callable:
        _decide(states, periods, layered_dates)
    layers: list[Any] = [Start(np.array([mass])) for mass in states.first]
    reports = np.zeros((len(claim.times), len(REPORTS)))
    for date in tracked(range(len(claim.times))):
        layers, floors = periods.forward(date, layers)
        prices, count = periods.prices(date, layers[0].nodes), len(layers)
        if isinstance(layers[0], Start):  # There has been no variance yet, so the price is known.
            known = _in_layers(states, np.empty(0), states.at_price(date, prices.item())).pieces
            masses = np.array(
                [each.within(floor, np.inf).total() for each, floor in zip(layers, floors, strict=True)]
            )
            sums = (masses @ np.concatenate(known, axis=-1)[0])[:, None]
            layers = list(map(Start, sums[:count]))
        else:
            edges, pieces = layered_dates[date]
            lows = np.maximum(edges[:-1], np.array(floors)[:, None])
            sums = in_pieces(layers, lows, np.concatenate(pieces, axis=-1).swapaxes(0, 1))
            layers = list(map(layers[0].holding, np.ascontiguousarray(sums[:count])))
        # The first `count` sums are the layers that go on. The rest are the two parts of each report.
        cash, asset = sums[count:].reshape(2, len(REPORTS), -1)
        reports[date] = cash.sum(axis=1) + asset @ prices.ravel()
    value, means = states.summary(dict(zip(REPORTS, reports.T, strict=True)))
    error = 2 * quadrature_accuracy(len(periods)) * max(claim.notional, abs(value))
    return claim.report(Result(value=float(value), error=error, method="exact"), ReportMeans(in_range(means)))


def _in_layers(states: NoteStates, edges: Array, pieces: Pieces) -> LayeredDate:
    moves, cash, asset = (states.to_layers @ each for each in pieces)
    return LayeredDate(edges, Pieces(moves @ states.to_states, cash, asset))


def _decide(states: NoteStates, periods: Periods, layered_dates: list[LayeredDate]) -> None:
    """Replace each of `layered_dates` on which the issuer may call by one that includes its choice.

    The pass goes back in time. It holds values as densities are held: at each node, times the node's weight.
    """
    claim = states.claim
    if not periods.always_move:
        raise UnsupportedError("needs some variance in every step for an issuer's call")
    layers = [periods.ones(len(claim.times) - 1) * 0.0] * len(states.first)
    for date in range(len(claim.times) - 1, int(claim.calls.issuer_may_call.argmax()) - 1, -1):
        ones = periods.ones(date)
        later, prices = np.array([each.masses for each in layers]), periods.prices(date, ones.nodes)
        money = states.discounts[date] * ones.masses
        if claim.calls.issuer_may_call[date]:
            layered_dates[date] = _choice(
                states, periods, date, np.tensordot(states.to_states, later, 1) / money
            )
        edges, (moves, cash, asset) = layered_dates[date]
        layers = [ones * 0.0] * len(layers)
        for piece, (low, high) in enumerate(pairwise(edges)):
            paid = cash[piece, :, PAID, None, None] + asset[piece, :, PAID, None, None] * prices
            worth = np.tensordot(moves[piece], later, 1) + paid * money
            layers = [
                each + ones.holding(more).within(low, high) for each, more in zip(layers, worth, strict=True)
            ]
        if date:
            layers = periods.backward(date, layers)


def _choice(states: NoteStates, periods: Periods, date: int, later: Array) -> LayeredDate:
    """Return a date's pieces with the issuer's choice made, given each state's value `later`, after the date.

    The pieces are cut again wherever the issuer's gain from calling a state changes its sign.
    """
    ones, levels = periods.ones(date), periods.edges[date]
    held, called, prices = (
        states.pieces(date),
        states.pieces(date, is_called=True),
        periods.prices(date, ones.nodes),
    )
    moves, cash, asset = (one - other for one, other in zip(held, called, strict=True))
    found = []
    for piece, (low, high) in enumerate(pairwise(levels)):
        gains = np.tensordot(moves[piece], later, 1) - INDIFFERENT * states.claim.notional
        gains += cash[piece, :, PAID, None, None] + asset[piece, :, PAID, None, None] * prices
        roots = [ones.roots_of(gain) for gain in gains]
        every = np.unique(np.concatenate(roots))
        for start, end in pairwise([low, *every[(low < every) & (every < high)], high]):
            flips = np.array([np.count_nonzero(each <= start) % 2 for each in roots], bool)
            found.append((end, piece, (gains[:, 0, 0] > 0) ^ flips))
    ends, parents, calls = map(np.array, zip(*found, strict=True))
    is_called = calls[..., None]
    chosen = (
        np.where(is_called, one[parents], other[parents]) for one, other in zip(called, held, strict=True)
    )
    return _in_layers(states, np.append(-np.inf, ends), Pieces(*chosen))
