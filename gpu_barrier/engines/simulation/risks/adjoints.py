"""Every first-order risk from one backward walk, and gamma from more of them at bumped spots."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from cpu_fallback.adjoints import START, Columns, Entry, Numbers, numbers_of, role_of, with_numbers
from cpu_fallback.arrays import Array
from cpu_fallback.programs import Job, Role
from gpu_barrier.contracts.payoff import Bespoke
from gpu_barrier.engines.risks.directions import NUDGE, Direction, Risk
from gpu_barrier.engines.risks.fields import Found
from gpu_barrier.engines.risks.quotes import links_to_quotes
from gpu_barrier.engines.risks.stencils import slope_weights
from gpu_barrier.engines.simulation.risks.blocks import BLOCKS, Blocks, Measured, settled, whole
from gpu_barrier.engines.simulation.risks.chain import Group, correlation_risks, in_groups
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.engines.simulation.risks.smoothing import Smoothing
from gpu_barrier.programs.adjoint.jumps import NotSmoothError
from gpu_barrier.programs.adjoint.pruning import PrunedProgram
from gpu_barrier.programs.adjoint.reverse import Adjoint, infinite_in
from gpu_barrier.programs.code import code_of

NUDGE_ERROR = 1e-5
"""The share of a risk that the differences of the tables may cost."""
SPOT_BUMP, MOST_SPOT_BUMP = 0.15, 0.3
"""For gamma: as a share of a ramp's half-width, and of the spot's usual scale."""


class Adjoints:
    """It raises NotSmoothError wherever it finds that it would be wrong."""

    def __init__(self, request: Request) -> None:
        self._request, self._model, claim = request, request.model, request.claims[0]
        if (
            isinstance(claim, Bespoke)
            or claim.needs_definite_hits
            or any(each.is_sharp for each in request.directions)
        ):
            raise NotSmoothError("the value is not smooth in its inputs")
        is_bridged = claim.schedule.continuous and request.plan.correction == "bridge"
        if request.plan.tilts or not (claim.schedule.counts_any_hit or is_bridged):
            raise NotSmoothError("the value is not smooth in its inputs")
        if not self._model.has_smooth_paths(claim.schedule.maturity):
            raise NotSmoothError("the value is not smooth in its inputs")
        self._smoothing, self._blocks = Smoothing(request), Blocks(request, expected=3.75)
        self._job = self._smoothing.job(
            (BLOCKS, self._blocks.size) if request.method.sampler == "sobol" else None
        )
        read, numbers = _entries_read(self._job), self._smoothing.numbers()
        roles = {entry: role_of(self._job, entry) for entry in read}
        self._narrowings = [entry for entry in read if roles[entry] is Role.RAMP_NARROWING]
        self._factors = [entry for entry in read if roles[entry] is Role.CORRELATION_FACTOR]
        self._base = {entry: numbers[entry] for entry in read if entry in numbers and roles[entry] is None}
        self._spots = self._group([each for each in request.directions if each.key == "spot"])

    def first_order(self) -> Found:
        pairs = [each for each in self._request.directions if each.key == "correlation"]
        others = [each for each in self._request.directions if each.key not in ("spot", "correlation")]
        groups = [(self._spots, self._spots.slopes())]
        for group in map(self._group, in_groups(others)):
            groups.append((group, group.settle()))
        inputs = [*(member for group, _ in groups for member in group.members), *pairs]
        adjoint = self._adjoint(
            {entry for group, _ in groups for entry in group.entries} | set(self._factors if pairs else ())
        )

        def risks(flat: Array) -> Array:
            sums = adjoint.columns.split(self._job, flat)
            found = [group.risks(slopes, sums) for group, slopes in groups]
            if pairs:
                found.append(
                    correlation_risks(
                        self._model.correlations, {entry: sums[entry] for entry in self._factors}
                    )
                )
            return np.concatenate([*found, flat[:1]])

        def measure(narrowings: Sequence[float], blocks: range) -> Array:
            jobs = [self._varied(narrowing) for narrowing in narrowings]
            each_job = partial(np.apply_along_axis, risks, 1)
            return self._blocks.means(jobs, adjoint, each_job, blocks, self._blocks.size).swapaxes(0, 1)

        fields = np.array([each.risk[0] for each in inputs])
        watched = [np.flatnonzero(fields == greek) for greek in ("delta", "vega", "rho", "theta")]
        measured = settled(measure, watched, has_width=bool(self._narrowings))
        self._check_value(measured)
        found = self._found([each.risk for each in inputs], measured, [*map(self._gain, inputs)])
        places = {each.risk: place for place, each in enumerate(inputs)}
        for link in links_to_quotes(self._model, places) if self._request.wanted == "sensitivities" else ():
            sources = Measured(*(each[:, [places[risk] for risk in link.sources]] for each in measured))
            found |= self._found(link.targets, sources.times(link.matrix.T), [0.0] * len(link.targets))
        return found

    def second_order(self) -> Found:
        """Each asset takes its share of the paths, so that the cost does not grow with them."""
        spots, count = self._spots, self._model.assets
        rows, columns = (
            np.triu_indices(count) if self._request.wanted == "sensitivities" else np.diag_indices(count)
        )

        def measure(narrowings: Sequence[float], blocks: range) -> Array:
            matrix = np.stack(
                [self._delta_slopes(asset, narrowings, blocks) for asset in range(count)], axis=-1
            )
            return (matrix[..., rows, columns] + matrix[..., columns, rows]) / 2

        pairs = list(zip(rows.tolist(), columns.tolist(), strict=True))
        risks: list[Risk] = [
            ("gamma", one) if one == other else ("cross_gamma", one, other) for one, other in pairs
        ]
        gains = [count / spots.members[one].scale / spots.members[other].scale for one, other in pairs]
        return self._found(risks, settled(measure, [np.flatnonzero(rows == columns)]), gains)

    def _delta_slopes(self, asset: int, narrowings: Sequence[float], blocks: range) -> Array:
        """Those of all the deltas in one spot, from two bumps of it, or next to a barrier from three on one
        side."""
        spots, adjoint, offsets = (
            self._spots,
            self._adjoint(set(self._spots.entries)),
            self._spots.offsets[asset],
        )
        nearest = offsets[[1, 3]] if offsets[0] else offsets[:3]
        moves = [(narrowing, by / narrowing) for narrowing in narrowings for by in nearest.tolist()]
        jobs = [self._varied(narrowing, spots.moved(asset, by)) for narrowing, by in moves]
        slopes = [spots.slopes(by * np.eye(self._model.assets)[asset]) for _, by in moves]
        weights = np.kron(np.diag(narrowings), slope_weights(nearest))

        def risks(flat: Array) -> Array:
            pairs = zip(slopes, flat, strict=True)
            return weights @ [spots.risks(its, adjoint.columns.split(self._job, sums)) for its, sums in pairs]

        paths = whole(self._blocks.size / self._model.assets)
        return self._blocks.means(jobs, adjoint, risks, blocks, paths).swapaxes(0, 1)

    def _group(self, members: Sequence[Direction]) -> Group:
        return Group(
            members, list(map(self._offsets, members)), self._smoothing, self._base, self._model.assets
        )

    def _offsets(self, direction: Direction) -> Array:
        if direction.key == "spot":  # These serve gamma too, at both widths.
            step = min(SPOT_BUMP * self._smoothing.width * direction.scale, MOST_SPOT_BUMP * direction.usual)
            return direction.offsets(step, 2)
        if direction.key == "knot":  # There are many, and no fit's noise stands in the way of a tiny move.
            return np.array([0, 1e-6])
        return direction.offsets(NUDGE * direction.scale, 1)

    def _adjoint(self, wanted: set[Entry]) -> Adjoint:
        assert isinstance(self._job.program, PrunedProgram)
        numbers = numbers_of(self._job)
        return Adjoint(self._job.program, Columns.of(numbers, wanted), infinite_in(numbers))

    def _varied(self, narrowing: float, numbers: Numbers | None = None) -> Job:
        return with_numbers(self._job, dict.fromkeys(self._narrowings, np.array(narrowing)) | (numbers or {}))

    def _gain(self, direction: Direction) -> float:
        """What becomes of a unit error in the value. In time it varies no faster than the spot spreads."""
        if direction.key != "time":
            return 1 / direction.scale
        year, maturity = self._model.price_map(np.ones(1)), self._request.claims[0].schedule.maturity
        spreads = np.sqrt(year.variance[0]) * year.scale[0] / [each.scale for each in self._spots.members]
        return min(1 / direction.scale, max(1 / maturity, (spreads**2).max()))

    def _found(self, risks: Sequence[Risk], measured: Measured, gains: Sequence[float]) -> Found:
        values, errors = measured.value[: len(risks)], measured.error[: len(risks)]
        errors = np.linalg.norm(
            [errors, NUDGE_ERROR * values, self._request.unseen * np.array(gains)], axis=0
        )
        return dict(zip(risks, zip(values.tolist(), errors.tolist(), strict=True), strict=True))

    def _check_value(self, measured: Measured) -> None:
        """A smooth rule that has gone wrong in some way that its pilot could not see has another value."""
        request = self._request
        allowed = 6 * (measured.error[-1] + (request.result.error or 0) + request.unseen) + abs(
            measured.gaps[:, -1].mean()
        )
        if abs(measured.value[-1] - request.result.value) > allowed:
            raise NotSmoothError("the value is not smooth in its inputs")


def _entries_read(job: Job) -> list[Entry]:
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
