"""This module plots a note or a first passage date by date, and what a note pays at maturity."""

from collections.abc import Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import DateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from cpu_fallback.arrays import Array
from cpu_fallback.operations import NUMPY
from cpu_fallback.programs import ArrayRow
from gpu_barrier.answers.explanation import dates_of
from gpu_barrier.answers.solving import solved
from gpu_barrier.cases.build import Case
from gpu_barrier.contracts.note.rule import Autocall
from gpu_barrier.contracts.note.upside import Upside
from gpu_barrier.contracts.parts.base import resolve
from gpu_barrier.core.result import Result, significant
from gpu_barrier.models.base import Model
from gpu_barrier.plots.canvas import COLOURS, new_figure, style_axes


def figure_of(case: Case, result: Result) -> Figure:
    assert result.times is not None
    value = significant(result.value, max(result.error or 0, 1e-4))
    if result.cash_flows is None:
        figure = new_figure()
        days = case.schedule.get("times", ())
        _probabilities(
            figure.add_subplot(),
            f"{_event_of(case.contract)}: probability {value} in all",
            result,
            days if len(days) == len(result.times) else None,
        )
        return figure

    figure, dates = new_figure(7.2, 8.6), dates_of(result.times, case.schedule)
    top, middle, bottom = figure.subplots(3)
    figure.suptitle(
        f"Value {value}    knock-in {result.knock_in:.1%}    loss {result.loss:.1%}    expected life "
        f"{result.life:.2f} years",
        fontsize=11,
    )
    middle.sharex(top)
    places = _probabilities(top, "Probability of an early end", result, dates)
    _bars(
        style_axes(middle, "Expected cash flow, undiscounted", top.get_xlabel(), "Amount"),
        places,
        result.cash_flows,
        COLOURS[2],
    )
    top.set_xlabel("")
    contract, model = case.contract, case.model
    if case.solve and result.solution is not None:
        contract, model = solved(contract, model, case.solve, result.solution)
    claim = resolve(contract, model).claim
    assert isinstance(claim, Autocall)
    _payoff(bottom, claim, model)
    return figure


def _event_of(passage: Any) -> str:
    if passage.hit_side:
        return f"The {passage.hit_side} level first"
    return "All assets hit" if passage.hit_needs == "all" else "First hit"


def _probabilities(axes: Axes, title: str, result: Result, dates: Sequence[Any] | None) -> Array:
    """Draw the probabilities on and by each date, and return the x coordinates, starting with today's."""
    places, probabilities = np.append(0, result.times or ()), np.array(result.by_date)
    if dates:
        places = np.append(date2num(dates[0]) - 365 * places[1], date2num(dates))  # type: ignore[no-untyped-call]
        axes.xaxis_date()
        axes.xaxis.set_major_formatter(DateFormatter("%d %b\n%Y"))  # type: ignore[no-untyped-call]
    _bars(
        style_axes(axes, title, "" if dates else "Years", "Probability"),
        places,
        probabilities,
        COLOURS[0],
        "on the date",
    )
    axes.step(
        places, np.append(0, probabilities.cumsum()), where="post", color=COLOURS[1], label="by the date"
    )
    if probabilities.sum() > 1e-3:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(frameon=False, loc="upper left")
    return places


def _bars(axes: Axes, places: Array, heights: Sequence[float] | Array, colour: str, label: str = "") -> None:
    if len(places) > 150:
        axes.plot(places[1:], heights, color=colour, label=label)
    else:
        axes.bar(places[1:], heights, 0.6 * np.median(np.diff(places)) or 0.1, color=colour, label=label)


def _payoff(axes: Axes, claim: Autocall, model: Model) -> None:
    """Draw the payment at maturity, with every asset at the same performance and no coupon owed."""
    scales, schedule = claim.performance.basket.scales, claim.schedule
    upside = claim.find(Upside)
    marks = np.append(claim.calls.levels[-1] * scales, [upside.levels[-1], upside.cap] if upside else [])
    performances = np.linspace(1e-6, 0.3 + marks[np.isfinite(marks)].max(initial=1.2), 1201)
    prices = performances / scales[:, None]
    is_above = (prices > schedule.lower[-1][:, None]).all(axis=0)
    could_have_hit = schedule.touched or schedule.continuous or np.isfinite(schedule.lower[:-1]).any()
    style_axes(axes, "Paid at maturity, if it has not ended before", "Performance", "Amount")
    if could_have_hit:
        axes.plot(
            performances,
            _paid(claim, model, prices, 0 * performances),
            "--",
            color=COLOURS[3],
            label="knocked in before",
        )
    if not schedule.touched:
        paid = _paid(claim, model, prices, 1.0 * is_above)
        axes.plot(performances, paid, color=COLOURS[0], label="not knocked in before", zorder=1.9)
    if could_have_hit:
        axes.legend(frameon=False, loc="lower right")
    axes.xaxis.set_major_formatter(PercentFormatter(1))


def _paid(claim: Autocall, model: Model, prices: Array, survival: Array) -> Array:
    """Return the note's cash flow on its last date at each of the prices, by running its own rule."""
    dates = replace(
        model.fixing_dates(claim.times, claim.schedule.lag, np.ones(model.assets), "float64"),
        positions=lambda levels: levels,
    )
    row, own = ArrayRow(dates.table | claim.table(dates), -1, is_last=True), SimpleNamespace()
    path: Any = SimpleNamespace(
        position=prices, prices=prices, survival=survival, low=0 * prices, lowest=0 * survival
    )
    claim.start(NUMPY, own, row)
    own.owed = 0.0
    return claim.fix(NUMPY, own, path, row)["cash_flow"]
