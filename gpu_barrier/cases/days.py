"""This module reads a date as people and spreadsheets write it, unless it could mean two different days."""

import datetime as dt
import re

from gpu_barrier.core.errors import InputError

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905

WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday".split()  # noqa: SIM905

_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6}\.?,? +", re.ASCII)
_TIME_OF_DAY = re.compile(
    r"[t ][012]?\d:[0-5]\d(:[0-6]\d(\.\d+)?)?( ?[ap]m)?( ?(z|utc|gmt|[-+]\d\d(:?\d\d)?))?$", re.ASCII
)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)", re.ASCII)
_DIGITS_ONLY = re.compile(r"((?:19|2\d)\d\d)()([01]\d)([0-3]\d)(?:\.0)?", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)", re.ASCII)
_DAY_MONTH = re.compile(r"(?P<day>\d\d?)[- ]?(?P<month>[a-z]{3,9})\.?[- ]?(?P<year>\d{4}|\d\d)", re.ASCII)
_MONTH_DAY = re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})", re.ASCII)


def day_or_none(text: str) -> dt.date | None:
    """Return the date that the text gives, or None if it does not look like a date at all.

    A time of day and a time zone are dropped, which leaves the date as written. A wrong date is an error.
    """
    text = _TIME_OF_DAY.sub("", text.strip().lower())
    if not (weekday := _WEEKDAY.match(text)):
        return _bare_day(text)
    found = _bare_day(text[weekday.end() :])
    if found and not WEEKDAYS[found.weekday()].startswith(weekday[1]):
        raise InputError(f"{found} is a {WEEKDAYS[found.weekday()].title()}")
    return found


def _bare_day(text: str) -> dt.date | None:
    if match := _YEAR_FIRST.fullmatch(text) or _DIGITS_ONLY.fullmatch(text):
        return _date(int(match[1]), int(match[3]), int(match[4]))
    if match := _YEAR_LAST.fullmatch(text):
        first, second = int(match[1]), int(match[3])
        if len(match[4]) == 2:
            raise InputError(
                "that date is ambiguous; write it with the year first and in full, as 2027-03-04"
            )
        if match[2] == "." or first > 12 or first == second:  # Those who write dots put the day first.
            return _date(int(match[4]), second, first)
        if second > 12:
            return _date(int(match[4]), first, second)
        raise InputError(
            f"that date is ambiguous; write {match[4]}-{second:02}-{first:02} or "
            f"{match[4]}-{first:02}-{second:02}"
        )
    if match := _DAY_MONTH.fullmatch(text) or _MONTH_DAY.fullmatch(text):
        year = int(match["year"])
        if len(match["year"]) == 2:
            year += 2000 if year < 80 else 1900
        for number, name in enumerate(MONTHS, 1):
            if name.startswith(match["month"]):
                return _date(year, number, int(match["day"]))
    return None


def day(text: str) -> dt.date:
    if found := day_or_none(text):
        return found
    refuse_serial(text)
    raise InputError("write a date such as 2027-03-04")


def refuse_serial(text: str) -> None:
    """Refuse a number such as 46450, which looks like a spreadsheet's serial number for a date."""
    if re.fullmatch(r"\s*[3-7]\d{4}(\.0*)?\s*", text, re.ASCII):
        guess = dt.date(1899, 12, 30) + dt.timedelta(float(text))
        raise InputError(
            f"that looks like a spreadsheet's number for a date, perhaps {guess}; format the cell as a date"
        )


def _date(year: int, month: int, day: int) -> dt.date:
    if not 1900 <= year <= 3000:
        raise InputError(f"the year {year} is not from 1900 to 3000")
    try:
        return dt.date(year, month, day)
    except ValueError:
        raise InputError("there is no such day") from None
