"""Reads a date in the forms that people and spreadsheets write, unless it could be two different days."""

import datetime as dt
import re

from gpu_barrier.core.errors import InputError

MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905

_MIDNIGHT = r"(?:[t ]0?0:00(?::00(?:\.0+)?)?)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})([-/.])(\d\d?)\2(\d\d?){_MIDNIGHT}", re.ASCII)
_YEAR_LAST = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d){_MIDNIGHT}", re.ASCII)
_DAY_MONTH = re.compile(r"(?P<day>\d\d?)[- ]?(?P<month>[a-z]{3,9})\.?[- ]?(?P<year>\d{4})", re.ASCII)
_MONTH_DAY = re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})", re.ASCII)


def day_or_none(text: str) -> dt.date | None:
    """None if the text does not look like a date at all."""
    text = text.strip().lower()
    if match := _YEAR_FIRST.fullmatch(text):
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
        for number, name in enumerate(MONTHS, 1):
            if name.startswith(match["month"]):
                return _date(int(match["year"]), number, int(match["day"]))
    return None


def day(text: str) -> dt.date:
    if found := day_or_none(text):
        return found
    refuse_serial(text)
    raise InputError("write a date such as 2027-03-04")


def refuse_serial(text: str) -> None:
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
