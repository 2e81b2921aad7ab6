"""A group is some inputs that are bumped at once, to learn how the numbers in a job's tables depend on each.

The code that builds the tables is differenced, which costs no paths. An input that moves a single asset can
change only that asset's numbers. So one new set of tables serves the same input of all the assets, and
the work does not grow with them. An input that moves several assets, or all, is a group by itself.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from cpu_fallback.adjoints import Entry, Numbers
from cpu_fallback.arrays import Array
from cpu_fallback.jobs import FAR
from gpu_barrier.engines.risks.directions import NUDGE, Direction
from gpu_barrier.engines.risks.stencils import derivative_weights
from gpu_barrier.engines.simulation.risks.smoothing import Smoothing
from gpu_barrier.market.inputs import Input, Kind
from gpu_barrier.programs.adjoint.jumps import NotSmoothError

SPOT_BUMP, MOST_SPOT_BUMP = 0.15, 0.3
"""The bump of a spot as a share of a ramp's half-width, and its limit as a share of its usual scale."""


def in_groups(directions: Sequence[Direction]) -> list[list[Direction]]:
    """Sort the directions into groups. One knot can be bumped in every expiry's spline at once, too."""
    groups: dict[Hashable, list[Direction]] = defaultdict(list)
    for direction in directions:
        input = direction.input
        groups[(input.kind, input.name, input.place[-1:]) if len(input.assets) == 1 else input].append(
            direction
        )
    return list(groups.values())


class Group:
    """A group knows each number of the tables as a polynomial in its own member, through a few bumps."""

    def __init__(
        self, members: Sequence[Direction], smoothing: Smoothing, base: Numbers, assets: int
    ) -> None:
        self.members, self._base = members, base
        self.offsets = [_offsets(member, smoothing.width) for member in members]
        self._changes: list[Numbers] = []
        for amounts in np.transpose(self.offsets).tolist():
            bump = tuple(
                move for member, by in zip(members, amounts, strict=True) for move in member.bump(by)
            )
            self._changes.append(_changes(base, smoothing.numbers(bump)) if bump else {})
        self.entries = sorted({entry for changes in self._changes for entry in changes})
        self._owners = {entry: self._owners_of(entry, smoothing, assets) for entry in self.entries}
        self._check_owners()

    def derivatives(self, at: Sequence[float] | None = None) -> Numbers:
        """Return each number's derivative in its own member, with each member moved by its entry in `at`."""
        places = [0.0] * len(self.members) if at is None else at
        return self._summed([derivative_weights(*each) for each in zip(self.offsets, places, strict=True)])

    def settle(self) -> Numbers:
        """Return the derivatives at the unbumped inputs, and free the bumped tables to save memory."""
        derivatives, self._changes = self.derivatives(), []
        return derivatives

    def moved(self, member: int, by: float) -> Numbers:
        """Return the numbers with one member moved, by interpolating between its bumps."""
        weights = np.zeros(np.shape(self.offsets))
        weights[member] = derivative_weights(self.offsets[member], by, order=0)
        return {entry: self._base[entry] + change for entry, change in self._summed(weights).items()}

    def risks(self, derivatives: Numbers, sums: Numbers) -> Array:
        """Return the risk to each member, from `sums`, which has the value's derivatives in the numbers."""
        total = np.zeros(len(self.members) + 1)
        for entry, owners in self._owners.items():
            terms = derivatives[entry] * sums[entry]
            terms = terms.reshape(-1, *owners.shape).sum(axis=0)
            total += np.bincount(owners.ravel(), terms.ravel(), len(total))
        return total[:-1]

    def _summed(self, weights: Any) -> Numbers:
        """Return the weighted sum of each number's changes, with the weights of the member that owns it."""
        by_bump = np.vstack([weights, np.zeros(len(self._changes))]).T
        return {
            entry: sum(
                (
                    weight[owners] * changes[entry]
                    for weight, changes in zip(by_bump, self._changes, strict=True)
                    if entry in changes
                ),
                start=np.zeros_like(self._base[entry]),
            )
            for entry, owners in self._owners.items()
        }

    def _owners_of(self, entry: Entry, smoothing: Smoothing, assets: int) -> Array:
        """Return the member that moves each number on an entry's last axis, or one past the last if none."""
        shape = self._base[entry].shape[entry.place == "row" :]
        inputs = [member.input for member in self.members]
        is_looked_up = len(shape) == 2 and smoothing.owners is not None
        if len(inputs[0].assets) != 1 or (assets == 1 and not is_looked_up):
            return np.array(0)
        if not shape:
            raise NotSmoothError("an input of one asset moves a number that all the assets share")

        own_assets, expiries = np.arange(assets), np.zeros(assets, int)
        if is_looked_up and smoothing.owners is not None:
            own_assets, expiries = smoothing.owners * [[1], [inputs[0].kind is Kind.KNOT]]
        members = np.full((assets, max(expiries.max(), *map(_expiry_of, inputs)) + 1), len(inputs))
        for number, input in enumerate(inputs):
            members[input.asset, _expiry_of(input)] = number
        return members[own_assets, expiries]

    def _check_owners(self) -> None:
        """Refuse to lose a derivative, as would happen if an input moved more assets than it says."""
        for entry, owners in self._owners.items():
            if (is_unowned := owners == len(self.members)).any() and any(
                changes[entry][..., is_unowned].any() for changes in self._changes if entry in changes
            ):
                raise NotSmoothError("an input of one asset moves the numbers of another")


def _expiry_of(input: Input) -> int:
    """Return which of its asset's look-up tables a knot lies in. Any other input may move them all."""
    return input.place[0] if input.kind is Kind.KNOT else 0


def _offsets(direction: Direction, width: float) -> Array:
    if direction.input.kind is Kind.SPOT:  # These bumps serve gamma too, at both widths of the ramps.
        return direction.offsets(
            min(SPOT_BUMP * width * direction.scale, MOST_SPOT_BUMP * direction.usual), 2
        )
    if (
        direction.input.kind is Kind.KNOT
    ):  # There are many, and no fit's noise stands in the way of a tiny move.
        return np.array([0, 1e-6])
    return direction.offsets(NUDGE * direction.scale, 1)


def _changes(base: Numbers, bumped: Numbers) -> Numbers:
    """Return the change in each entry that a bump changes. Numbers that stand for infinity do not count."""
    changes = {}
    for entry, before in base.items():
        if entry not in bumped or bumped[entry].shape != before.shape:
            raise NotSmoothError("a small bump changes the shape of the simulation's tables")
        with np.errstate(invalid="ignore"):
            is_near = np.maximum(np.abs(before), np.abs(bumped[entry])) < FAR / 2
            if (change := np.where(is_near, bumped[entry] - before, 0)).any():
                changes[entry] = change
    return changes
