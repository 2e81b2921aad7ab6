"""A pilot run walks a few paths under several schemes on the same draws, to measure the gaps between them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cpu_fallback.arrays import Array
from cpu_fallback.runner import sum_and_squares
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.contracts.parts.trade import Trade
from gpu_barrier.core.methods import MonteCarlo
from gpu_barrier.core.progress import Progress
from gpu_barrier.engines.simulation.launching import running_moments
from gpu_barrier.engines.simulation.moments import Moments
from gpu_barrier.engines.simulation.preparing.claims import PreparedClaim, prepared_claims
from gpu_barrier.engines.simulation.scheme import Scheme
from gpu_barrier.models.base import Model

FEWEST_PATHS = 2**12

Run = Sequence[PreparedClaim]
"""The claims of one trade under one scheme, whose values are added up on each path."""


@dataclass(frozen=True, eq=False)
class Pilot:
    """A pilot has what the pilot runs of one simulation share."""

    trade: Trade
    model: Model
    method: MonteCarlo
    backend: Backend
    progress: Progress | None
    known_error: float | None
    """The standard error of the whole simulation, if an earlier run has shown it."""

    def prepared(self, trade: Trade, scheme: Scheme) -> Run:
        return prepared_claims(trade, self.model, scheme, self.backend)

    def walk(
        self, runs: Sequence[Run], quantities: Callable[..., Mapping[str, Array]], paths: range
    ) -> Moments:
        """Return the moments of the named quantities that are made from each path's value in each run."""
        leader = runs[0][0]  # All the runs take its batches, so that they see the same paths.
        in_pairs = leader.scheme.antithetic

        def moments_of(batch: range) -> Moments:
            # This is done on the host, because a GPU would take longer to compile it than to run it.
            values = [np.sum([self._values(claim, batch) for claim in run], axis=0) for run in runs]
            with np.errstate(all="ignore"):
                named = quantities(*values)
                sums = np.transpose([sum_and_squares(each, in_pairs) for each in named.values()])
            places = {name: slice(place, place + 1) for place, name in enumerate(named)}
            return Moments.of_sums(sums, len(batch), 2 if in_pairs else 1, places)

        for moments in running_moments(self.backend, moments_of, paths, leader.batch_size):
            if self.progress:
                self.progress(moments.paths, len(paths))
        return moments

    def final_error(self, value: Moments, scheme: Scheme, paths: int) -> float:
        """Return the standard error that the whole simulation will have, from a pilot run's value."""
        size = self.trade.size(self.model) * scheme.weight
        return (
            self.known_error
            or self.method._target_error(value.mean.item())
            or value.error(size, paths).item()
        )

    def _values(self, claim: PreparedClaim, batch: range) -> Array:
        return self.backend.to_host(claim.values(batch)[claim.value_column, ...])


def share_of(paths: float, share: int, most: int) -> int:
    """Return about one in `share` of the paths, in whole pairs and within the limits of a pilot run."""
    return int(np.clip(paths // share // 2 * 2, FEWEST_PATHS, most))
