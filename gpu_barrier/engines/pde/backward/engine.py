"""Probabilities, options, touches and notes on one asset, from the backward equation."""

from dataclasses import replace

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.contracts.parts.claim import Claim
from gpu_barrier.contracts.parts.dates import without_barrier
from gpu_barrier.contracts.parts.legs import Legs
from gpu_barrier.contracts.questions import Chance
from gpu_barrier.core.errors import UnsupportedError
from gpu_barrier.core.methods import FiniteDifferences
from gpu_barrier.core.result import Result
from gpu_barrier.engines.note_states import PAID, REPORTS, NoteStates
from gpu_barrier.engines.passage import with_dates
from gpu_barrier.engines.pde import richardson
from gpu_barrier.engines.pde.backward.events import CLEAN, Events, LegEvents, Survival
from gpu_barrier.engines.pde.backward.grid import refinements
from gpu_barrier.engines.pde.backward.note import NoteEvents
from gpu_barrier.models.base import Model
from gpu_barrier.models.heston import Heston
from gpu_barrier.models.local_vol import LocalVol
from gpu_barrier.models.vol_fields import FittedVol

EDGES = 1e-8
"""What the ends of the grid may cost, as a share of the contract's size."""


def check(claim: Claim, model: Model, method: FiniteDifferences) -> None:
    if not isinstance(claim, Chance | Legs | Autocall):
        raise UnsupportedError("has no equation for this payoff")
    if isinstance(claim, Chance) and claim.terminal is not None:
        raise UnsupportedError("cannot pin the final price")
    if claim.schedule.side and isinstance(claim, Legs) and claim.pays_price_if_hit:
        raise UnsupportedError("cannot pay the asset at maturity after a hit on one side")
    if not model.variance(np.minimum(claim.schedule.times[:1], claim.fixings[:1])).all():
        raise UnsupportedError("needs some volatility and some time")
    if isinstance(claim, Autocall):
        NoteStates(claim, model).check()
    if not isinstance(model, Heston):
        model.diffusion(np.array([0, claim.schedule.maturity]), model.spots)  # A model may have none.
    if method.scheme != "adi":
        raise UnsupportedError(f"has only scheme adi for this case, and not {method.scheme}")


def solve(claim: Chance | Legs | Autocall, model: Model, method: FiniteDifferences) -> Result:
    if isinstance(claim, Chance) and claim.by_date:
        return _passage(claim, model, method)
    if isinstance(claim, Autocall):
        return _note(claim, model, method)
    result = _result(_values(claim, model, method), claim, model)
    if isinstance(claim, Chance):
        return replace(result, value=float(np.clip(result.value, 0, 1)))
    return replace(result, value=max(result.value, 0.0)) if claim.is_never_negative else result


def value_and_errors(claim: Chance | Legs | Autocall, model: Model, method: FiniteDifferences) -> Array:
    values = _values(claim, model, method)
    return np.append(richardson.extrapolated(values), richardson.signed_errors(values, _order(claim, model)))


def knot_slopes(claim: Chance | Legs | Autocall, model: LocalVol, method: FiniteDifferences) -> Array:
    """The slopes of those in each of the model's `knots`, with a row for each."""
    (field,), knots = model.fields, model.knots(0, claim.schedule.maturity)
    assert isinstance(field, FittedVol)
    slopes = np.zeros((3, len(knots)))
    if not (isinstance(claim, Chance) and claim.schedule.has_hit(model.spots)):
        for row, grid in enumerate(refinements(_events(_from_today(claim, model), model), model, method)):
            slopes[row] = field.at_knots(
                (grid.times[:-1] + grid.times[1:]) / 2, grid.prices, grid.vol_slopes()
            )
    slopes *= _discount(claim, model)
    return np.vstack(
        [richardson.extrapolated(slopes), richardson.signed_errors(slopes, _order(claim, model))]
    ).T


def _from_today(claim: Chance | Legs | Autocall, model: Model) -> Chance | Legs | Autocall:
    if isinstance(claim, Legs) and claim.schedule.has_hit(model.spots):
        claim = claim if claim.schedule.counts(model.spots).all() else replace(claim, legs=())
        return replace(claim, schedule=replace(claim.schedule, touched=True)).from_today()
    return claim


def time_values(model: Model, maturities: Array, strikes: Array) -> Array:
    """Of many vanillas at once: the calls above the forward and the puts below it, undiscounted. One grid
    serves them all, so their maturities should be within a factor of ten or so."""
    times, is_put = np.unique(maturities), strikes < model.forwards(maturities)[:, 0]
    events, values = Survival(without_barrier(times[-1], times, assets=1), times), []
    for grid in refinements(events, model, FiniteDifferences()):
        values.append(found := np.empty(len(strikes)))
        for date, nodes, masses in grid.masses():
            for quote in np.flatnonzero(maturities == times[date]):
                signed = nodes.above(strikes[quote]) - is_put[quote]
                found[quote] = signed * (nodes.prices - strikes[quote]) @ masses[CLEAN].sum(axis=0)
    return richardson.extrapolated(np.array(values))


def _order(claim: Claim, model: Model) -> float:
    """Where the variance or the price is zero, a jump is not smoothed, and the error falls more slowly."""
    return 1 if isinstance(model, Heston) or (claim.schedule.lower == 0).any() else 2


def _result(values: Array, claim: Claim, model: Model) -> Result:
    error = float(richardson.errors(values, _order(claim, model)).max()) + EDGES * claim.size(model.spots)
    return Result(value=float(np.ravel(richardson.extrapolated(values))[-1]), error=error, method="pde")


def _values(claim: Chance | Legs | Autocall, model: Model, method: FiniteDifferences) -> Array:
    """On each grid."""
    schedule, now, counts = claim.schedule, 0.0, claim.schedule.counts(model.spots).item()
    if isinstance(claim, Chance) and schedule.has_hit(model.spots):
        return np.full(
            4 if isinstance(model, Heston) else 3, float(counts and not (claim.by_date and schedule.touched))
        )
    if isinstance(claim, Legs) and schedule.has_hit(model.spots) and not schedule.touched:
        now = counts * float(np.sum(LegEvents(schedule, claim).at_hit(model.spots)))
    claim = _from_today(claim, model)
    values = now + np.array([grid.value() for grid in refinements(_events(claim, model), model, method)])
    return (
        values + NoteStates(claim, model).due
        if isinstance(claim, Autocall)
        else values * _discount(claim, model)
    )


def _is_deferred(claim: Claim) -> bool:
    """A hit on one side that pays at maturity is valued as if it paid at once, with no interest."""
    return isinstance(claim, Legs) and bool(claim.schedule.side) and not claim.statistics


def _discount(claim: Claim, model: Model) -> float:
    """The equation discounts to when a payment falls due, as seen from today's own payment date."""
    time = claim.schedule.maturity if _is_deferred(claim) else 0.0
    return model.discount(np.array([time])).item() if isinstance(claim, Legs) else 1.0


def _events(claim: Chance | Legs | Autocall, model: Model) -> Events:
    schedule = claim.schedule.merged() if claim.schedule.continuous else claim.schedule
    if isinstance(claim, Chance):
        return Survival(schedule, claim.dates, discounts=False)
    if isinstance(claim, Legs) and _is_deferred(claim):
        at_once = tuple(replace(leg, when="at hit") for leg in claim.legs)
        return LegEvents(schedule, replace(claim, legs=at_once), discounts=False)
    if isinstance(claim, Legs):
        return LegEvents(schedule, claim)
    return NoteEvents(schedule, NoteStates(claim, model), discounts=False)


def _passage(claim: Chance, model: Model, method: FiniteDifferences) -> Result:
    found = np.tile([[0.0], claim.schedule.counts(model.spots)], (3, 1, len(claim.dates)))
    if not claim.schedule.has_hit(model.spots):
        reports = (grid.reports() for grid in refinements(_events(claim, model), model, method))
        found = np.array([(each["survival"], each["paid so far"]) for each in reports])
    alive, hit = richardson.extrapolated(found).clip(0, 1)
    survival = np.minimum.accumulate(alive)
    so_far = np.maximum.accumulate(hit) if claim.schedule.side else 1 - survival
    result = replace(_result(found, claim, model), value=float(so_far[-1]))
    return with_dates(result, claim, np.diff(so_far, prepend=0), survival, least=100 * (result.error or 0))


def _note(claim: Autocall, model: Model, method: FiniteDifferences) -> Result:
    states, summaries = NoteStates(claim, model), []
    for grid in refinements(_events(claim, model), model, method):
        found = grid.reports()
        reports = np.transpose([found[name] for name in REPORTS])
        reports[:, PAID] /= states.discounts
        summaries.append(states.summary(reports))
    values, means = map(np.array, zip(*summaries, strict=True))
    errors = richardson.errors(means, _order(claim, model)) + EDGES
    return claim.report(
        _result(values, claim, model), states.in_range(richardson.extrapolated(means)), errors
    )
