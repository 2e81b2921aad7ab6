"""The chain rule takes a value's derivatives in the numbers of a job's tables on to the model's inputs."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from cpu_fallback.adjoints import START, Columns, Entry, numbers_of, role_of
from cpu_fallback.arrays import Array
from cpu_fallback.programs import Job, Role
from gpu_barrier.engines.risks.directions import Direction
from gpu_barrier.engines.simulation.risks.groups import Group, in_groups
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.engines.simulation.risks.smoothing import Smoothing
from gpu_barrier.market.correlation import lower_factor
from gpu_barrier.market.inputs import Kind
from gpu_barrier.programs.adjoint.pruning import PrunedProgram
from gpu_barrier.programs.adjoint.reverse import Adjoint, infinite_in
from gpu_barrier.programs.code import code_of


class ChainRule:
    """A chain rule turns the sums that the adjoint of a smooth job returns into every first-order risk.

    Attributes
    ----------
    groups
        The directions in the order of their risks, in the groups that are bumped together. The spots come
        first, and the correlations last.
    spots
        The group of the spots, which keeps its bumps for gamma.
    narrowings
        The entries that narrow the job's ramps.
    """

    def __init__(self, request: Request, smoothing: Smoothing, job: Job) -> None:
        self._job, self._correlations = job, request.plan.model.correlations
        roles, numbers = {entry: role_of(job, entry) for entry in _entries_read(job)}, smoothing.numbers()
        self.narrowings = [entry for entry, role in roles.items() if role is Role.RAMP_NARROWING]
        base = {entry: numbers[entry] for entry, role in roles.items() if entry in numbers and role is None}

        def group_of(members: Sequence[Direction]) -> Group:
            return Group(members, smoothing, base, job.assets)

        pairs = [each for each in request.directions if each.input.kind is Kind.CORRELATION]
        spots, *others = in_groups(
            [each for each in request.directions if each.input.kind is not Kind.CORRELATION]
        )
        self.spots = group_of(spots)
        self._derivatives = [(self.spots, self.spots.derivatives())]
        self._derivatives += [(group, group.settle()) for group in map(group_of, others)]
        self.groups = [spots, *others, pairs] if pairs else [spots, *others]

        # The correlations reach the job through their factor alone, whose derivative has a formula.
        self._factors = [entry for entry, role in roles.items() if role is Role.CORRELATION_FACTOR and pairs]
        moved = {entry for group, _ in self._derivatives for entry in group.entries}
        self.adjoint = self.adjoint_in(moved | set(self._factors))

    def adjoint_in(self, entries: Iterable[Entry]) -> Adjoint:
        """Return the adjoint that sums the value's derivatives in these entries of the job's tables."""
        assert isinstance(self._job.program, PrunedProgram)
        numbers = numbers_of(self._job)
        return Adjoint(self._job.program, Columns.of(numbers, entries), infinite_in(numbers))

    def risks(self, flat: Array) -> Array:
        """Return the risk to each direction of `groups` in turn, from the sums of `adjoint`."""
        sums = self.adjoint.columns.split(self._job, flat)
        found = [group.risks(derivatives, sums) for group, derivatives in self._derivatives]
        if self._factors:
            found.append(_correlation_risks(self._correlations, sum(sums[entry] for entry in self._factors)))
        return np.concatenate(found)


def _entries_read(job: Job) -> list[Entry]:
    """Return the entries of the job's tables that its code reads, or that its states start from."""
    code = code_of(job)
    read = {
        Entry(table, place, name)
        for table in ("steps", "dates")
        for place in ("row", "fixed")
        for name, *_ in getattr(getattr(code, table), place).fields
    }
    starts = {
        Entry(table, "fixed", START + name)
        for table, state in (("steps", code.path), ("dates", code.own))
        for name, *_ in state.fields
    }
    return [entry for entry in numbers_of(job) if entry in read | starts]


def _correlation_risks(correlations: Array, in_factor: Any) -> Array:
    """Return the risk to each pair in order, through the derivative of Cholesky's factorisation."""
    factor = lower_factor(correlations)
    inner = np.tril(factor.T @ in_factor)
    inner -= np.diag(np.diag(inner)) / 2
    left = solve_triangular(factor, inner, trans="T", lower=True, check_finite=False)
    derivatives = solve_triangular(factor, left.T, trans="T", lower=True, check_finite=False)
    return (derivatives + derivatives.T)[np.triu_indices(len(factor), 1)]
