"""This module shows how a note was understood: its schedule with levels as prices, and its terms in words."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.contracts.note.coupons import Coupons
from gpu_barrier.contracts.note.downside import Repayment
from gpu_barrier.contracts.note.lizard import Lizard
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.contracts.note.terms import Note
from gpu_barrier.contracts.note.upside import Upside
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.models.base import Model


class Explanation(NamedTuple):
    """An explanation is what `--explain` prints for a note: a table of dates, and sentences on its terms."""

    rows: list[dict[str, Any]]
    """One row for each future date. A level is a price for each asset, "always", "issuer" or None."""
    words: list[str]


def explain(note: Note, model: Model, schedule: Mapping[str, Sequence[dt.date]]) -> Explanation:
    """Return the explanation of a note. `schedule` holds its calendar dates by key, if it has any."""
    claim = resolve(note, model).claim
    assert isinstance(claim, Autocall)
    columns = {
        name: column
        for name, column in _columns(note, claim, schedule)
        if any(each is not None for each in column)
    }
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return Explanation(rows, list(_words(note, claim, model)))


def dates_of(
    times: Sequence[float] | Array, schedule: Mapping[str, Sequence[dt.date]]
) -> list[dt.date] | None:
    """Return the calendar dates of a note's future observations and of any later maturity, if known."""
    known = sorted({*schedule.get("times", []), *schedule.get("maturity", [])})
    return known[-len(times) :] if "times" in schedule and len(known) >= len(times) else None


def _columns(
    note: Note, claim: Autocall, schedule: Mapping[str, Sequence[dt.date]]
) -> Iterator[tuple[str, list[Any]]]:
    """Yield the name and the entries of each column that the table may have."""
    initial, count = 1 / claim.performance.basket.scales, len(claim.times)
    yield "date", [day.isoformat() for day in dates_of(claim.times, schedule) or ()]
    yield "time", claim.times.tolist()
    yield "payment_date", [day.isoformat() for day in schedule.get("payment_dates", ())][-count:]
    yield "payment_time", claim.payment_times.tolist()

    calls = [
        "issuer" if issuer_may_call else level
        for level, issuer_may_call in zip(
            _levels(claim.calls.levels), claim.calls.issuer_may_call, strict=True
        )
    ]
    yield "call_level", calls
    yield "call_pays", _where(calls, claim.calls.amounts)
    if coupons := claim.find(Coupons):
        yield "coupon_level", (levels := _levels(coupons.levels))
        yield "coupon", _where(levels, coupons.amounts)
    if lizard := claim.find(Lizard):
        yield "lizard_level", (levels := _levels(np.outer(lizard.levels, initial)))
        yield "lizard_pays", _where(levels, lizard.amounts)
    if upside := claim.find(Upside):
        yield "participation_level", _levels(np.outer(upside.levels, initial))
    barrier = claim.schedule
    periods = claim.times.searchsorted(barrier.times * (1 - 1e-12))
    if barrier.continuous:
        highest = barrier.lower[barrier.index(claim.times)]
    else:
        highest = np.array(
            [barrier.lower[periods == date].max(axis=0, initial=-np.inf) for date in range(count)]
        )
    yield "knock_in_level", [None if level == "always" else level for level in _levels(highest)]


def _levels(levels: Array) -> list[Any]:
    """Return each row of levels as a list, as None if any is +inf, or as "always" if all are -inf."""
    return [
        None if (row == np.inf).any() else "always" if (row == -np.inf).all() else
        [float(f"{level:.10g}") if np.isfinite(level) else None for level in row]
        for row in levels
    ]  # fmt: skip


def _where(levels: list[Any], amounts: Array) -> list[float | None]:
    """Return the amounts, with None on the dates that have no level."""
    return [
        None if level is None else round(amount, 10)
        for level, amount in zip(levels, amounts.tolist(), strict=True)
    ]


def _words(note: Note, claim: Autocall, model: Model) -> Iterator[str]:
    initial = ", ".join(f"{1 / scale:.6g}" for scale in claim.performance.basket.scales)
    if model.assets == 1:
        yield f"The performance P is the price over {initial}."
    else:
        kind = note.basket if note.basket in ("worst", "best") else f"{note.basket} mean"
        weights = (
            f", with weights {', '.join(f'{each:.4g}' for each in claim.performance.basket.weights)}"
            * bool(note.weights)
        )
        yield f"The performance P is the {kind} of the prices over {initial}{weights}."
    if (claim.calls.levels < np.inf).any():
        yield "With P at or above a call level, the note pays that call and ends."
    if claim.is_callable:
        yield "Where the call is the issuer's, it calls if that makes the note worth less."
    if coupons := claim.find(Coupons):
        owed = f", of which {coupons.owed:.6g} is owed now" * bool(coupons.owed)
        memory = f", and so are those that were missed{owed}" * coupons.memory
        yield f"With P at or above a coupon level, that coupon is paid{memory}, even with a call."
    if claim.find(Lizard):
        yield "With no call it also ends if P has been above the lizard level on all knock-in dates so far."
    if repayment := claim.find(Repayment):
        yield from _downside(note, claim, repayment)
    if upside := claim.find(Upside):
        cap = f", up to a P of {100 * upside.cap:.6g}%" * (upside.cap < np.inf)
        each = f"{upside.amount / 100:.6g} for each point of P above the participation level"
        yield f"However it ends, it also pays {each}{cap}."
    if claim.amount_due:
        yield f"{claim.amount_due:.6g} is already fixed, and is paid in {claim.due_time:.4g} years."


def _downside(note: Note, claim: Autocall, repayment: Repayment) -> Iterator[str]:
    """Yield the sentences on the knock-in, and on the repayment at maturity."""
    clean_amount, strikes, floor = repayment.clean_amount, repayment.strikes, repayment.floor
    if note.touched:
        yield "It has knocked in."
    elif len(claim.schedule.barrier_assets):
        count = np.isfinite(claim.schedule.lower).any(axis=1).sum()
        when = {"maturity": "at maturity", "continuous": "at any time"}.get(
            str(note.knock_in_dates), f"on any of {count:,} dates to come"
        )
        side = "below" if note.strict_knock_in else "at or below"
        yield f"It knocks in if P is {side} the knock-in level {when}."
        yield f"If it runs to maturity and has not knocked in, it repays {clean_amount:.6g}."
    else:
        yield f"It cannot knock in. If it runs to maturity, it repays {clean_amount:.6g}."
        return
    levels = strikes * claim.performance.basket.scales
    if np.ptp(levels) > 1e-12:
        listed = ", ".join(f"{each:.6g}" for each in strikes)
        lost = f"times the least of the prices over {listed}, if that is under 1"
    else:
        loss = claim.notional * repayment.slope / levels[0] / 100
        lost = f"less {loss:.6g} for each point of P below {100 * levels[0]:.6g}%"
    least = f", and at least {claim.notional * floor:.6g}" * (floor > 0)
    yield f"If it runs to maturity and has knocked in, it repays {claim.notional:.6g} {lost}{least}."
