"""The risks to a local vol's quotes need shorter time steps than the value does, above all early on.

Steps that are short enough for the value still misplace risk among neighbouring quotes and earlier expiries.
That error cancels in the sum of the risks. It falls as the length of a step over the time at which it
is taken.
"""

import math
from collections.abc import Iterator

import numpy as np

from gpu_barrier.core.schedule import Schedule
from gpu_barrier.engines.risks.keys import Estimate, Risks
from gpu_barrier.market.inputs import Input
from gpu_barrier.models.base import Model

MISPLACED = 0.3
"""The risk that one step to an expiry misplaces, as a share of the largest risk from that expiry on.

With more steps the share is divided by their number. It was measured against the grid.
"""


def with_early_steps(schedule: Schedule, model: Model, paths: int) -> Schedule:
    """Give a million paths eight steps to the first expiry. Later steps may grow in proportion to time."""
    if not model.knots(schedule.maturity):
        return schedule
    first = min(schedule.maturity, *(expiries[0] for expiries in model.vol_expiries))
    count = np.clip(math.sqrt(paths) / 128, 6, 32)
    return schedule.in_steps(count * schedule.maturity / np.maximum(schedule.starts, first or 1))


def with_errors_of_the_steps(risks: Risks, schedule: Schedule, model: Model) -> Risks:
    """Widen the errors of the risks to quotes and to expiries by what the steps may still misplace."""
    return risks | {
        (input,): Estimate(risks[input,].value, math.hypot(risks[input,].error, misplaced))
        for input, misplaced in _misplaced(risks, schedule, model)
    }


def _misplaced(risks: Risks, schedule: Schedule, model: Model) -> Iterator[tuple[Input, float]]:
    for asset, smiles in enumerate(model.market.smiles if model.knots(schedule.maturity) else ()):
        quotes = [Input.quote(asset, number) for number in range(len(smiles.times))]
        sizes = np.abs([risks[quote,].value for quote in quotes])
        for pillar, expiry in enumerate(np.unique(smiles.times)):
            longest = (schedule.times - schedule.starts)[schedule.starts < expiry].max()
            largest = sizes[smiles.times >= expiry].max()
            misplaced = MISPLACED * longest / (min(expiry, schedule.maturity) or 1) * largest
            yield Input.vol_pillar(asset, pillar), misplaced / 2  # Some of it cancels within the expiry.
            yield from ((quotes[number], misplaced) for number in np.flatnonzero(smiles.times == expiry))
