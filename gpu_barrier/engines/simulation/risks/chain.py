"""From slopes in the numbers of the tables to slopes in the inputs.

The code that builds the tables is differenced, which costs no paths. Each of their numbers belongs to one
asset, so one new build serves the same input of all the assets, and the work does not grow with them.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from cpu_fallback.adjoints import Entry, Numbers
from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR
from gpu_barrier.engines.risks.directions import Direction
from gpu_barrier.engines.risks.stencils import slope_weights
from gpu_barrier.engines.simulation.risks.smoothing import Smoothing
from gpu_barrier.market.correlation import lower_factor
from gpu_barrier.programs.adjoint.jumps import NotSmoothError


def in_groups(directions: Sequence[Direction]) -> list[list[Direction]]:
    """Those that can be bumped at once. The knots of a local vol can for all its expiries too."""
    groups = defaultdict(list)
    for direction in directions:
        groups[direction.key, direction.place[:1]].append(direction)
    return list(groups.values())


class Group:
    """How the numbers change with some inputs, as the polynomial through a few bumps of each."""

    def __init__(
        self,
        members: Sequence[Direction],
        offsets: Sequence[Array],
        smoothing: Smoothing,
        base: Numbers,
        assets: int,
    ) -> None:
        self.members, self.offsets, self._base = members, offsets, base
        self._changes: list[Numbers] = []
        for moves in np.transpose(offsets).tolist():
            bumps = [member.bump(by) for member, by in zip(members, moves, strict=True)]
            self._changes.append(_changes(base, smoothing.numbers(bumps)) if any(moves) else {})
        self.entries = sorted({entry for changes in self._changes for entry in changes})
        self._owners = {entry: self._owners_of(entry, smoothing.owners, assets) for entry in self.entries}

    def slopes(self, at: Sequence[float] | None = None) -> Numbers:
        """Those of the numbers, with each input moved so far."""
        places = [0.0] * len(self.members) if at is None else at
        return self._summed([slope_weights(*each) for each in zip(self.offsets, places, strict=True)])

    def settle(self) -> Numbers:
        """The slopes, for one that is not to be moved. It forgets its bumps, which are large."""
        slopes, self._changes = self.slopes(), []
        return slopes

    def moved(self, member: int, by: float) -> Numbers:
        weights = np.zeros(np.shape(self.offsets))
        weights[member] = slope_weights(self.offsets[member], by, order=0)
        return {entry: self._base[entry] + change for entry, change in self._summed(weights).items()}

    def risks(self, slopes: Numbers, sums: Numbers) -> Array:
        """For each member, from the value's slopes in the numbers."""
        total = np.zeros(len(self.members) + 1)
        for entry, owners in self._owners.items():
            terms = slopes[entry] * sums[entry]
            terms = terms.reshape(-1, *owners.shape).sum(axis=0)
            total += np.bincount(owners.ravel(), terms.ravel(), len(total))
        return total[:-1]

    def _summed(self, weights: Any) -> Numbers:
        by_point = np.vstack([weights, np.zeros(len(self._changes))]).T
        return {
            entry: sum(
                (
                    weight[owners] * changes[entry]
                    for weight, changes in zip(by_point, self._changes, strict=True)
                    if entry in changes
                ),
                start=np.zeros_like(self._base[entry]),
            )
            for entry, owners in self._owners.items()
        }

    def _owners_of(self, entry: Entry, in_tables: Array | None, assets: int) -> Array:
        """The member that moves each number, along its last axis. One past the last stands for none."""
        shape, first = self._base[entry].shape[entry.place == "row" :], self.members[0]
        if first.key in ("rate", "time") or (assets == 1 and len(shape) < 2):
            return np.array(0)
        if not shape:
            raise NotSmoothError("the value is not smooth in its inputs")
        # Of a table to look up in, each part belongs to one asset and one of its expiries.
        own, parts = in_tables if len(shape) == 2 and in_tables is not None else (np.arange(assets), 0)
        parts = parts if first.key == "knot" else 0
        members = np.full(
            (assets, max(np.max(parts), *(sum(each.place[1:]) for each in self.members)) + 1),
            len(self.members),
        )
        for number, member in enumerate(self.members):
            members[member.asset, sum(member.place[1:])] = number
        return members[own, parts]


def _changes(base: Numbers, bumped: Numbers) -> Numbers:
    changes = {}
    for entry, before in base.items():
        if entry not in bumped or bumped[entry].shape != before.shape:
            raise NotSmoothError("the value is not smooth in its inputs")
        with np.errstate(invalid="ignore"):
            is_near = np.maximum(np.abs(before), np.abs(bumped[entry])) < FAR / 2
            if (change := np.where(is_near, bumped[entry] - before, 0)).any():
                changes[entry] = change
    return changes


def correlation_risks(correlations: Array, sums: Numbers) -> Array:
    """For each pair in order, from the slopes in the factors, through the derivative of Cholesky's method."""
    factor = lower_factor(correlations)
    inner = np.tril(factor.T @ sum(sums.values()))
    inner -= np.diag(np.diag(inner)) / 2
    left = solve_triangular(factor, inner, trans="T", lower=True, check_finite=False)
    slopes = solve_triangular(factor, left.T, trans="T", lower=True, check_finite=False)
    return (slopes + slopes.T)[np.triu_indices(len(factor), 1)]
