"""The steps that the risks to a local vol's quotes need, and what is allowed for those that are missing.

Steps that are short enough for the value still misplace risk among neighbouring quotes and earlier expiries.
That cancels in their sum, and falls as the length of a step over the time at which it is taken.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.risks.directions import Risk
from gpu_barrier.engines.risks.fields import Found
from gpu_barrier.models.base import Model
from gpu_barrier.models.local_vol import LocalVol

MISPLACED = 0.3
"""Over the steps to an expiry: the share of the largest risk from there on, as measured against the grid."""


def with_early_steps(schedule: Schedule, model: Model, paths: int) -> Schedule:
    """A million paths get eight steps to the first expiry. Later steps may be longer in proportion."""
    if not _has_knots(model):
        return schedule
    first = min(schedule.maturity, *(expiries[0] for expiries in model.vol_expiries))
    count = np.clip(math.sqrt(paths) / 128, 6, 32)
    return schedule.in_steps(count * schedule.maturity / np.maximum(schedule.starts, first or 1))


def with_doubts_of_the_steps(found: Found, schedule: Schedule, model: Model) -> Found:
    return found | {
        risk: (found[risk][0], math.hypot(found[risk][1], doubt))
        for risk, doubt in _doubts(found, schedule, model)
    }


def _doubts(found: Found, schedule: Schedule, model: Model) -> Iterator[tuple[Risk, float]]:
    for asset, expiries in enumerate(model.vol_expiries if _has_knots(model) else ()):
        assert isinstance(model, LocalVol)
        times = model.smiles[asset].times
        sizes = np.abs([found["vega_by_quote", asset, place][0] for place in range(len(times))])
        for number, expiry in enumerate(expiries):
            longest = (schedule.times - schedule.starts)[schedule.starts < expiry].max()
            doubt = MISPLACED * longest / (min(expiry, schedule.maturity) or 1) * sizes[times >= expiry].max()
            yield ("vega_by_expiry", asset, number), doubt / 2  # Some of it cancels within the expiry.
            yield from (
                (("vega_by_quote", asset, place), doubt) for place in np.flatnonzero(times == expiry).tolist()
            )


def _has_knots(model: Model) -> bool:
    return isinstance(model, LocalVol) and model.is_fitted
