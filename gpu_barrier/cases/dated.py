"""This module turns a case's calendar dates and rules into times in years, and keeps the dates to show."""

import datetime as dt
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from gpu_barrier.cases.surfaces import in_years
from gpu_barrier.cases.values import Points, Tenor
from gpu_barrier.core import checks
from gpu_barrier.core.calendars import Calendar, Every
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.market.curves import Curve
from gpu_barrier.market.quotes import Quotes

CALENDAR = [each.name for each in fields(Calendar)]
NEEDS_ITS_PAST = ("average", "binary", "range")
"""The kinds whose payoffs depend on past dates in ways that no key records."""


@dataclass
class Dating:
    """This class converts the dates of one case, and records each key's calendar dates in `schedule`."""

    kind: str
    values: dict[str, Any]
    schedule: dict[str, list[dt.date]] = field(default_factory=dict)

    def resolve(self) -> None:
        """Rewrite `values` in place, with times in years for dates and rules, and no calendar keys."""
        values = self.values
        self._terms = {name: values.pop(name) for name in CALENDAR if name in values}
        if self._terms and "valuation_date" not in self._terms:
            raise InputError(
                f"{next(iter(self._terms))} is given, but valuation_date is missing. Give today's date, as "
                "2027-03-04."
            )
        self._calendar = Calendar(**self._terms) if self._terms else None
        self._start, self._end = values.get("start"), values.get("maturity")
        if isinstance(self._end, Tenor) and self._calendar and self._counts_from_a_date():
            self._end = values["maturity"] = self._end.every.after(self._start or self._today("maturity"))

        if isinstance(self._start, dt.date):
            values["start"] = self._times("start", [self._start], roll=False)[0]
        if "maturity" in values:
            values["maturity"] = self._times("maturity", [values["maturity"]])[0]
            if isinstance(self._end, dt.date) and self.schedule["maturity"][0] < self._today("maturity"):
                raise InputError(
                    f"maturity is {self._end}, before valuation_date {self._today('maturity')}. The "
                    "contract has ended."
                )
        if isinstance(values.get("dates"), Every | tuple):
            if "times" in values:
                raise InputError("dates and times are both given. Keep one.")
            values["times"] = values.pop("dates")
        for key in ("times", "knock_in_dates", "call_dates"):
            if isinstance(values.get(key), Every | tuple):
                values[key] = self._listed(key, values[key])
        if "first_call" in values:
            values["first_call"] = self._first_call(values["first_call"])
        if isinstance(values.get("payment_lag"), Every):
            self._pay_after(values.pop("payment_lag").count)
        if "payment_dates" in values:
            values["payment_dates"] = self._times("payment_dates", list(values["payment_dates"]))
        if "times" in self.schedule and self.kind != "note":
            self._drop_the_past()
        for key in [name for name in values if name.endswith("_curve")]:
            curves = tuple(self._curve(key, points) for points in values[key])
            values[key] = curves[0] if len(curves) == 1 else curves
        if "cash_dividends" in values:
            values["cash_dividends"] = list(map(self._payments, values["cash_dividends"]))
        if "vol_surface" in values:
            times_of = partial(self._times, "vol_surface", roll=False, show=False)
            surfaces = [Quotes(raw.name, in_years(raw, times_of)) for raw in values["vol_surface"]]
            values["vol_surface"] = surfaces[0] if len(surfaces) == 1 else surfaces

    def _counts_from_a_date(self) -> bool:
        """Return whether a maturity such as 1Y is a calendar period, so that it falls on the schedule."""
        has_rule = any(
            isinstance(self.values.get(key), Every)
            for key in ("dates", "times", "knock_in_dates", "call_dates")
        )
        return isinstance(self._start, dt.date) or (has_rule and self._start is None)

    def _first_call(self, given: float | dt.date) -> float:
        """Return the time of the first call, counting a tenor on the calendar as for maturity.

        A date that rolls to an earlier business day moves there, as an observation on that date does.
        """
        if isinstance(given, Tenor) and self._calendar and "times" in self.schedule:
            start = self._start if isinstance(self._start, dt.date) else self._today("first_call")
            given = given.every.after(start)
        if isinstance(given, dt.date) and self._calendar:
            given = min(given, *self._calendar.rolled([given]))
        return self._times("first_call", [given], roll=False, show=False)[0]

    def _pay_after(self, business_days: int) -> None:
        """Apply a lag in business days: from each date for a note, and from maturity for other kinds."""
        due = sorted({*self.schedule.get("times", []), *self.schedule.get("maturity", [])})
        if self._calendar is None or not due or (self.kind == "note" and "times" not in self.schedule):
            raise InputError(
                "payment_lag is in business days, which needs valuation_date, and calendar dates to count "
                "from. Give those, or a lag such as 7D."
            )
        if "payment_dates" in self.values:
            raise InputError("payment_lag and payment_dates are both given. Keep one.")
        paid = self._calendar._business_days_after(due, business_days)
        if self.kind == "note":
            self.values["payment_dates"] = paid
        else:
            last, settled = self._calendar.times([due[-1], paid[-1]])
            self.values["payment_lag"] = settled - last

    def _today(self, key: str) -> dt.date:
        if self._calendar is None:
            raise InputError(
                f"{key} has calendar dates, but valuation_date is missing. Give today's date, as 2027-03-04."
            )
        assert isinstance(self._calendar.valuation_date, dt.date)
        return self._calendar.valuation_date

    def _times(self, key: str, given: list[Any], roll: bool = True, show: bool = True) -> list[float]:
        """Return a list of dates or times as times in years.

        `roll` moves dates to business days. `show` records them in `schedule`, and refuses a mixed list.
        """
        dates = [item for item in given if isinstance(item, dt.date)]
        if not dates:
            return [float(item) for item in given]
        today = self._today(key)
        assert self._calendar is not None
        if len(dates) < len(given) and show:
            raise InputError(f"{key} mixes calendar dates with times in years. Write them all one way.")
        rolled = self._calendar.rolled(dates) if roll else dates
        if moved := [
            (old, new) for old, new in zip(dates, rolled, strict=True) if old != new and new >= today
        ]:
            more = f" (one of {len(moved)} dates that roll)" if len(moved) > 1 else ""
            warn(
                f"In {key}, {moved[0][0]} is not a business day and rolls to {moved[0][1]}{more}. To keep "
                "it, set roll to none."
            )
        if show:
            self.schedule[key] = rolled
        times = iter(self._calendar.times(rolled))
        return [next(times) if isinstance(item, dt.date) else float(item) for item in given]

    def _listed(self, key: str, given: Every | tuple[Any, ...]) -> list[float]:
        """Return the times of a rule or a list, and refuse calendar dates that are out of order."""
        if not isinstance(given, Every):
            times = self._times(key, list(given))
        elif self._calendar is None:
            return self._by_rule_in_years(key, given)
        else:
            end = self._end or next(iter(self.schedule.get("times", [])[-1:]), None)
            if not isinstance(end, dt.date) or not isinstance(self._start, dt.date | None):
                raise InputError(
                    f"{key} is a rule on the calendar, so maturity and start must be dates too. Give "
                    "maturity as 2027-12-20 or 1Y."
                )
            times = self._times(key, self._calendar.schedule(given, end, self._start), roll=False)
        for earlier, later, first, second in zip(
            self.schedule.get(key, []), self.schedule.get(key, [])[1:], times, times[1:], strict=False
        ):
            if second <= first:
                raise InputError(
                    f"{key} must rise, but {later} does not come after {earlier} once the roll and the day "
                    "count are applied. Sort the dates, and give each once."
                )
        return times

    def _by_rule_in_years(self, key: str, rule: Every) -> list[float]:
        """Return a rule's times without a calendar, where a month is 1/12 of a year and a week 7/365."""
        if rule.unit == "d":
            raise InputError(
                f"{key} counts trading days, but valuation_date is missing. Give it, or a count of dates "
                "such as 252."
            )
        if "maturity" not in self.values and not (key != "times" and "times" in self.values):
            raise InputError(f"{key} is a rule, which needs maturity. Give a maturity such as 1Y.")
        start = self.values.get("start", 0.0)
        end = checks.years(
            "maturity", self.values["maturity"] if "maturity" in self.values else self.values["times"][-1]
        )
        step = rule.count * (7 / 365 if rule.unit == "w" else 1 / 12)
        count = int((end + checks.years("start", abs(start))) / step - 1e-9)
        return [*(round(start + index * step, 14) for index in range(1, count + 1)), end]

    def _drop_the_past(self) -> None:
        """Drop the dates that have passed, with their levels. Today has passed unless it is maturity."""
        values, times = self.values, self.values["times"]
        past = sum(time <= 0 for time in times) - (times[-1] == 0 == values.get("maturity", 0))
        if not past:
            return
        remedy = "Give only the dates after valuation_date."
        if past == len(times):
            raise InputError(f"All of the dates in times have passed. {remedy}")
        if self.kind in NEEDS_ITS_PAST:
            raise InputError(
                f"{past} of the dates in times {'has' if past == 1 else 'have'} passed, and the value of a "
                f"{self.kind} depends on the prices on past dates. {remedy}"
            )
        for key in ("lower_by_date", "upper_by_date"):
            if key in values:
                if len(values[key]) != len(times):
                    raise InputError(
                        f"{key} has {len(values[key])} levels for {len(times)} dates. Give one for each, "
                        "past ones too."
                    )
                values[key] = values[key][past:]
        values["times"], self.schedule["times"] = times[past:], self.schedule["times"][past:]

    def _payments(self, points: Points) -> list[tuple[float, float]]:
        times = self._times("cash_dividends", [time for time, _ in points], roll=False, show=False)
        return [(time, amount) for time, (_, amount) in zip(times, points, strict=True)]

    def _curve(self, key: str, points: Points) -> Curve:
        expiries, quotes = zip(*points, strict=True)
        try:
            return Curve(self._times(key, list(expiries), roll=False, show=False), quotes)
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
