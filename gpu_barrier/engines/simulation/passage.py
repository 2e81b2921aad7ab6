"""A simulated passage's figures by date, with their errors."""

from dataclasses import replace

import numpy as np

from gpu_barrier.contracts.questions import Chance
from gpu_barrier.core.result import Result
from gpu_barrier.engines.passage import where_known, with_dates
from gpu_barrier.engines.simulation.moments import Moments


def with_passage(result: Result, claim: Chance, moments: Moments, size: float) -> Result:
    """The reports are those of `Chance.fix`. Without a side, the last serves for the two before it."""
    means, variances = (each.reshape(-1, len(claim.dates)) for each in (moments.mean, moments.variance))
    survival = (1 - means[1]).clip(0)
    result = with_dates(result, claim, means[0], survival, least=0.5 / moments.paths)
    assert result.conditional is not None
    known = np.array([share is not None for share in result.conditional])
    share = np.array([share or 0.0 for share in result.conditional])

    # The delta method for hits over survivors, whose covariance follows from three variances.
    own, before, both = (
        variances[0],
        np.append(0, variances[1, :-1]),
        variances[2 if claim.schedule.side else 1],
    )
    variance = own + share**2 * before - share * (before + own - both)
    survivors = np.where(known, np.append(1, survival[:-1]), 1)
    error = np.maximum(np.sqrt(variance.clip(0) / moments.paths), size / moments.paths) / survivors
    by_date_error = moments.error(size)[: len(claim.dates)]
    return replace(
        result, by_date_error=tuple(by_date_error.tolist()), conditional_error=where_known(error, known)
    )
