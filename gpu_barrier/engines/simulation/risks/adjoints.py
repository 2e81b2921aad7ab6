"""One adjoint pass gives every first-order risk, and further passes at bumped spots give gamma."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from cpu_fallback.adjoints import Numbers, with_numbers
from cpu_fallback.arrays import Array
from cpu_fallback.programs import Job
from gpu_barrier.engines.risks.directions import GREEKS, Direction
from gpu_barrier.engines.risks.keys import Estimate, Risk, Risks
from gpu_barrier.engines.risks.stencils import derivative_weights
from gpu_barrier.engines.risks.through_fits import links_to_quotes
from gpu_barrier.engines.simulation.risks.blocks import BLOCKS, Blocks, Measured, settled, whole
from gpu_barrier.engines.simulation.risks.chain import ChainRule
from gpu_barrier.engines.simulation.risks.request import Request
from gpu_barrier.engines.simulation.risks.smoothing import Smoothing
from gpu_barrier.market.inputs import Kind
from gpu_barrier.programs.adjoint.jumps import NotSmoothError

NUDGE_ERROR = 1e-5
"""The relative error that differencing the tables may leave in a risk."""


def obstacle_to_adjoint(request: Request) -> str | None:
    """Return why the adjoint cannot give these risks, if that can be seen before the rule is traced."""
    trade, scheme = request.plan.trade, request.plan.scheme
    is_bridged = trade.timeline.continuous and scheme.correction == "bridge"
    if any(claim.array_payoff for claim in trade.claims):
        return "a Payoff is priced by array code, which has no adjoint"
    if any(claim.needs_definite_hits for claim in trade.claims):
        return "the contract may be ended early by choice, as in an issuer's call"
    if any(direction.is_sharp for direction in request.directions):
        return "there is too little vol or time left for a smoothing ramp to follow the value"
    if scheme.tilts:
        return "importance sampling has no adjoint"
    if not (trade.timeline.counts_any_hit or is_bridged):
        return "hit_side and hit_needs all have an adjoint only with bridges under continuous monitoring"
    return request.plan.model.obstacle_to_adjoint(trade.maturity)


class Adjoints:
    """This class finds risks by the adjoint, and raises `NotSmoothError` where they would be wrong."""

    def __init__(self, request: Request) -> None:
        if reason := obstacle_to_adjoint(request):
            raise NotSmoothError(reason)
        self._request, self._model = request, request.plan.model
        smoothing, self._blocks = Smoothing(request), Blocks(request, expected=3.75)
        self._job = smoothing.job(
            (BLOCKS, self._blocks.size) if request.plan.method.sampler == "sobol" else None
        )
        self._chain = ChainRule(request, smoothing, self._job)

    def first_order(self) -> Risks:
        chain, blocks = self._chain, self._blocks
        listed = [direction for group in chain.groups for direction in group]

        def risks_and_value(flat: Array) -> Array:
            return np.append(chain.risks(flat), chain.adjoint.columns.value(flat))

        def measure(narrowings: Sequence[float], numbers: range) -> Array:
            jobs, each_job = (
                list(map(self._varied, narrowings)),
                partial(np.apply_along_axis, risks_and_value, 1),
            )
            return blocks.means(jobs, chain.adjoint, each_job, numbers, blocks.size).swapaxes(0, 1)

        greeks = [np.flatnonzero([each.input.kind is kind for each in listed]) for kind in GREEKS]
        measured = settled(measure, greeks, has_width=bool(chain.narrowings))
        self._check_value(measured, column=len(listed))
        risks = self._risks([(each.input,) for each in listed], measured, list(map(self._gain, listed)))

        columns = {each.input: column for column, each in enumerate(listed)}
        for link in links_to_quotes(self._model, columns) if self._request.wanted == "sensitivities" else ():
            of_quotes = measured.only([columns[input] for input in link.sources]).times(link.matrix.T)
            risks |= self._risks([(input,) for input in link.targets], of_quotes, [0.0] * len(link.targets))
        return risks

    def second_order(self) -> Risks:
        """Return the gammas. Each asset takes its share of the paths, so the cost does not grow with them."""
        spots, count = self._chain.spots.members, self._model.assets
        rows, columns = (
            np.triu_indices(count) if self._request.wanted == "sensitivities" else np.diag_indices(count)
        )

        def measure(narrowings: Sequence[float], blocks: range) -> Array:
            matrix = np.stack(
                [self._changes_in_deltas(asset, narrowings, blocks) for asset in range(count)], axis=-1
            )
            return (matrix[..., rows, columns] + matrix[..., columns, rows]) / 2

        pairs = [(spots[row], spots[column]) for row, column in zip(rows, columns, strict=True)]
        gains = [count / one.scale / other.scale for one, other in pairs]
        measured = settled(measure, [np.flatnonzero(rows == columns)])
        return self._risks([(one.input, other.input) for one, other in pairs], measured, gains)

    def _changes_in_deltas(self, asset: int, narrowings: Sequence[float], blocks: range) -> Array:
        """Return the derivatives of all the deltas in one spot.

        They come from a bump to each side or, next to a barrier, from three points on one side.
        """
        spots = self._chain.spots
        adjoint, offsets = self._chain.adjoint_in(spots.entries), spots.offsets[asset]
        nearest = offsets[[1, 3]] if offsets[0] else offsets[:3]
        moves = [(narrowing, by / narrowing) for narrowing in narrowings for by in nearest.tolist()]
        jobs = [self._varied(narrowing, spots.moved(asset, by)) for narrowing, by in moves]
        derivatives = [spots.derivatives(by * np.eye(self._model.assets)[asset]) for _, by in moves]
        weights = np.kron(np.diag(narrowings), derivative_weights(nearest))

        def risks(by_job: Array) -> Array:
            pairs = zip(derivatives, by_job, strict=True)
            return weights @ [spots.risks(its, adjoint.columns.split(self._job, sums)) for its, sums in pairs]

        paths = whole(self._blocks.size / self._model.assets)
        return self._blocks.means(jobs, adjoint, risks, blocks, paths).swapaxes(0, 1)

    def _varied(self, narrowing: float, numbers: Numbers | None = None) -> Job:
        """Return the job with its ramps narrowed by a factor, and with some other numbers in its tables."""
        return with_numbers(
            self._job, dict.fromkeys(self._chain.narrowings, np.array(narrowing)) | (numbers or {})
        )

    def _gain(self, direction: Direction) -> float:
        """Return the error in a risk for each unit of error in the value."""
        if direction.input.kind is not Kind.TIME:
            return 1 / direction.scale
        # In time, the value varies no faster than the spot spreads over its own scale.
        year, scales = self._model.price_map(np.ones(1)), [each.scale for each in self._chain.spots.members]
        spreads = np.sqrt(year.variance[0]) * year.scale[0] / scales
        return min(1 / direction.scale, max(1 / self._request.plan.trade.maturity, (spreads**2).max()))

    def _risks(self, keys: Sequence[Risk], measured: Measured, gains: Sequence[float]) -> Risks:
        """Return the first columns of what was measured as risks, with every part of their errors."""
        values, noise = measured.value[: len(keys)], measured.error[: len(keys)]
        errors = np.linalg.norm([noise, NUDGE_ERROR * values, self._request.unseen * np.array(gains)], axis=0)
        return dict(zip(keys, map(Estimate, values.tolist(), errors.tolist()), strict=True))

    def _check_value(self, measured: Measured, column: int) -> None:
        """Refuse a smooth rule that has gone wrong in some way that shows in its value."""
        price, smoothing_gap = self._request.value, abs(measured.gaps[:, column].mean())
        allowed = 6 * (measured.error[column] + price.error + self._request.unseen) + smoothing_gap
        if abs(measured.value[column] - price.value) > allowed:
            raise NotSmoothError("smoothing the rule's jumps changes its value by more than the error")
