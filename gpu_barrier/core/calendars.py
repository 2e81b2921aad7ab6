"""This module handles calendar dates: business days, schedules made by rule, and day counts."""

import datetime as dt
import difflib
import re
from calendar import monthrange
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn

Day: TypeAlias = dt.date | str

DAY_COUNTS = ("act/365f", "act/360", "business/252")
ROLLS = {
    "following": "following",
    "modified-following": "modifiedfollowing",
    "preceding": "preceding",
    "none": None,
}
"""numpy's name for each business-day convention."""

_WORDS = {
    "daily": "1d",
    "weekly": "1w",
    "monthly": "1m",
    "quarterly": "3m",
    "semiannually": "6m",
    "yearly": "1y",
    "annually": "1y",
}
_UNITS = {
    "d": "d",
    "day": "d",
    "trading day": "d",
    "business day": "d",
    "w": "w",
    "week": "w",
    "m": "m",
    "month": "m",
    "quarter": "q",
    "y": "y",
    "year": "y",
}


@dataclass(frozen=True)
class Every:
    """A rule that spaces dates `count` units apart, in business days (d), weeks (w) or months (m)."""

    count: int
    unit: str

    @classmethod
    def read(cls, text: str) -> "Every | None":
        """Parse a rule such as ``monthly``, ``every 3M`` or ``every trading day``, or return None."""
        words = " ".join(text.lower().replace("-", " ").replace("_", " ").split())
        match = re.fullmatch(
            r"every ([1-9]\d{0,3})? ?([a-z ]+?)s?",
            f"every {_WORDS[words]}" if words in _WORDS else words,
            re.ASCII,
        )
        if not match or match[2] not in _UNITS:
            return None
        count, unit = int(match[1] or 1), _UNITS[match[2]]
        return cls(count * {"q": 3, "y": 12}.get(unit, 1), "m" if unit in "qy" else unit)

    def after(self, day: dt.date, periods: int = 1) -> dt.date:
        """Return the date that lies `periods` periods after `day`, counting calendar days, weeks or months.

        A day that the month lacks becomes the month's last day. A date out of range becomes `date.max`.
        """
        try:
            if self.unit != "m":
                return day + dt.timedelta(periods * self.count * (7 if self.unit == "w" else 1))
            year, month = divmod(12 * day.year + day.month - 1 + periods * self.count, 12)
            return dt.date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))
        except (ValueError, OverflowError):
            return dt.date.max


@dataclass(frozen=True)
class Calendar:
    """A calendar turns dates into the times, in years from today, that contracts take.

    Parameters
    ----------
    valuation_date
        Today, as a date or as ISO text such as ``"2027-03-04"``.
    holidays
        The days with no trading, besides weekends. The list is taken as complete for the years that it spans.
    exchange
        The code of an exchange whose holidays are added, such as ``"XNYS"``. This needs the calendars extra.
    day_count
        The day-count convention: ``"act/365f"``, ``"act/360"`` or ``"business/252"``.
    roll
        How a date that is not a business day is moved: ``"following"``, ``"modified-following"``,
        ``"preceding"`` or ``"none"``.
    """

    valuation_date: Day
    _: KW_ONLY
    holidays: Sequence[Day] = ()
    exchange: str | None = None
    day_count: Literal["act/365f", "act/360", "business/252"] = "act/365f"
    roll: Literal["following", "modified-following", "preceding", "none"] = "following"

    def __post_init__(self) -> None:
        checks.choice("day_count", self.day_count, DAY_COUNTS)
        checks.choice("roll", self.roll, tuple(ROLLS))
        holidays = tuple(sorted({_day("holidays", day) for day in self.holidays}))
        checks.store(self, valuation_date=_day("valuation_date", self.valuation_date), holidays=holidays)

    def rolled(self, dates: Iterable[Day]) -> list[dt.date]:
        """Return the dates, with any that is not a business day moved by the `roll` convention."""
        days = _days(dates)
        if (roll := ROLLS[self.roll]) and len(days):
            days = np.busday_offset(days, 0, roll, holidays=self._holidays_over(days))  # type: ignore[call-overload]
        return days.tolist()

    def times(self, dates: Iterable[Day]) -> list[float]:
        """Return the years from today to each date, without rolling it. Past dates give negative times."""
        days, today = _days(dates), np.datetime64(self.valuation_date, "D")
        if self.day_count == "business/252":  # Count the business days after today, up to the date itself.
            holidays = self._holidays_over(np.append(days, today))
            count = np.busday_count(
                np.minimum(days, today) + 1, np.maximum(days, today) + 1, holidays=holidays
            )
            return (np.where(days < today, -count, count) / 252).tolist()
        return ((days - today).astype(int) / (360 if self.day_count == "act/360" else 365)).tolist()

    def schedule(self, rule: str | Every, end: Day, start: Day | None = None) -> list[dt.date]:
        """Return the rolled dates of a rule such as ``"every month"`` or ``"every trading day"``.

        The periods are counted from `start` (today by default), which is not itself in the schedule. The last
        date is always `end`, rolled.
        """
        every = Every.read(rule) if isinstance(rule, str) else rule
        if every is None:
            raise InputError(
                f"The rule {rule!r} is not understood. Write one such as monthly, every 3M, every 2W or "
                "every trading day."
            )
        first, last = _day("start", start or self.valuation_date), _day("maturity", end)
        if every.unit == "d":
            span = np.arange(np.datetime64(first) + 1, np.datetime64(last))
            days = span[np.is_busday(span, holidays=self._holidays_over(_days([first, last])))][
                every.count - 1 :: every.count
            ].tolist()
        else:
            days = []
            while (day := every.after(first, len(days) + 1)) < last:
                days.append(day)
        *earlier, final = self.rolled([*days, last])
        return [*sorted({day for day in earlier if first < day < final}), final]

    def _business_days_after(self, dates: Iterable[Day], count: int) -> list[dt.date]:
        days = _days(dates)
        holidays = self._holidays_over(np.append(days, days.max() + 2 * count))
        return np.busday_offset(
            days, count, "preceding" if count else "following", holidays=holidays
        ).tolist()

    def _holidays_over(self, days: Array) -> Array:
        """Return the known holidays, and warn if `days` reach into years that they do not cover."""
        first, last = days.min().item().year, days.max().item().year
        holidays = [_day("holidays", day) for day in self.holidays]
        known = set(range(holidays[0].year, holidays[-1].year + 1)) if holidays else set()
        if self.exchange:
            closed, years = _exchange_holidays(self.exchange, first - 1, last + 1)
            holidays, known = [*holidays, *closed], known | set(years)
        if (self.holidays or self.exchange) and (unknown := sorted(set(range(first, last + 1)) - known)):
            span = str(unknown[0]) if len(unknown) == 1 else f"{unknown[0]} to {unknown[-1]}"
            warn(
                f"The schedule runs past the known holidays: in {span} only weekends are skipped. Give "
                "holidays for those years."
            )
        return np.array(holidays, "datetime64[D]")


@lru_cache(maxsize=32)
def _exchange_holidays(name: str, first: int, last: int) -> tuple[list[dt.date], range]:
    """Return the weekdays on which an exchange is closed, and the years for which they are known."""
    try:
        import exchange_calendars
    except ImportError:
        raise InputError(
            f"exchange is {name}, which needs the calendars extra: pip install '.[calendars]'"
        ) from None
    names = exchange_calendars.get_calendar_names()
    if name.upper() not in names:
        near = difflib.get_close_matches(name.upper(), names, 3, 0.5) or ["XNYS", "XLON", "XSHG"]
        raise InputError(
            f"exchange is {name!r}, which is not known. Give a market identifier code, such as "
            f"{checks.either(near)}."
        )
    kind = type(exchange_calendars.get_calendar(name.upper()))
    earliest, latest = kind.bound_min(), kind.bound_max()
    # exchange_calendars applies its holiday rules only from 1970 to 2200.
    years = range(
        max(
            first,
            1970 if earliest is None else earliest.year + (earliest.date() > dt.date(earliest.year, 1, 7)),
        ),
        min(last, 2199 if latest is None else latest.year) + 1,
    )
    if not years:
        return [], years
    start = max(dt.date(years[0], 1, 1), dt.date.min if earliest is None else earliest.date())
    span = np.arange(np.datetime64(start), np.datetime64(f"{years[-1] + 1}-01-01"))
    sessions = kind(start=str(span[0]), end=str(span[-1])).sessions.to_numpy().astype("datetime64[D]")
    if (~np.is_busday(sessions)).mean() > 0.05:
        raise InputError(
            f"exchange is {name}, which trades at weekends, and only Monday to Friday weeks are supported. "
            "List the dates."
        )
    return np.setdiff1d(span[np.is_busday(span)], sessions).tolist(), years


def _day(key: str, day: Any) -> dt.date:
    try:
        return dt.date.fromisoformat(str(day)[:10] if isinstance(day, dt.date | np.datetime64) else day)
    except (TypeError, ValueError):
        raise InputError(f"{key} must be a date such as 2027-03-04, not {day!r}.") from None


def _days(dates: Iterable[Day]) -> Array:
    return np.array([_day("Each date", day) for day in dates], "datetime64[D]")
