"""This module reads one value from text.

A reader's InputError is only a clause, such as "write true or false". `Key.read` adds the key's name.
"""

import datetime as dt
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any, TypeAlias, TypeVar

from gpu_barrier.cases import days
from gpu_barrier.cases.numerals import tidy
from gpu_barrier.contracts.parts.levels import Level, Relative
from gpu_barrier.core import checks
from gpu_barrier.core.calendars import Every
from gpu_barrier.core.errors import InputError

Item = TypeVar("Item")
Points: TypeAlias = tuple[tuple[float | dt.date, float], ...]

_DECIMAL = r"[-+]?(?:\d+(?:_\d+)*\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?"
_NUMBER = re.compile(rf"({_DECIMAL})\s*(%|bps?|)", re.ASCII)
_TIME = re.compile(rf"({_DECIMAL})\s*(?:([ymwd])|/\s*({_DECIMAL}))?", re.ASCII)
_EXPONENTS = {"": 0, "%": -2, "bp": -4, "bps": -4}
_YEARS = {None: (1, 1), "y": (1, 1), "m": (1, 12), "w": (7, 365), "d": (1, 365)}
"""The years in each unit of time, as a numerator and a denominator."""
_SWITCHES = dict.fromkeys(("true", "yes", "y", "1", "1.0"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "0.0"), False
)


def word(text: str) -> str:
    return tidy(text).lower()


def names(text: str) -> tuple[str, ...]:
    return tuple(tidy(name) for name in re.split("[,;]", text))


def number(text: str) -> float:
    return float(_decimal(text)[0])


def price(text: str) -> float:
    value, has_unit = _decimal(text, "a price, such as 100")
    if has_unit:
        raise InputError("write a price, such as 100, and not a percentage")
    return float(value)


def count(text: str) -> int:
    if re.fullmatch(r"\s*\d{1,3}(,\d{3})+\s*", text):
        raise InputError(f"write it without commas, as {text.strip().replace(',', '')}")
    match = _NUMBER.fullmatch(word(text))
    if (
        not match
        or match[2]
        or (value := Decimal(match[1])) != value.to_integral_value()
        or abs(value) > 1e30
    ):
        raise InputError("write a whole number, such as 252 or 5e6")
    return int(value)


class Tenor(float):
    """A tenor is a time in years that was written in whole years, months, weeks or days, such as 6M.

    `every` keeps that period, so that the time can also be counted on a calendar.
    """

    every: Every


def time(text: str) -> float:
    match = _TIME.fullmatch(word(text))
    if not match or (match[3] and not float(match[3])):
        raise InputError("write a time in years, such as 0.5, 1/12, 1Y, 6M, 2W or 30D")
    units, per_year = _YEARS[match[2]]
    years = float(match[1]) * units / per_year / float(match[3] or 1)
    if not match[2] or not match[1].isdigit():
        return years
    tenor = Tenor(years)
    tenor.every = Every(12 * int(match[1]), "m") if match[2] == "y" else Every(int(match[1]), match[2])
    return tenor


def time_or_day(text: str) -> float | dt.date:
    days.refuse_serial(text)
    return days.day_or_none(text) or time(text)


def times(text: str) -> Every | tuple[float | dt.date, ...]:
    return Every.read(text) or listed(time_or_day)(text)


def dates(text: str) -> int | Every | tuple[dt.date, ...]:
    """Read a count of dates, a rule such as monthly, or a list of calendar dates."""
    if rule := Every.read(text):
        return rule
    if days.day_or_none(text.split(",")[0]):
        return listed(days.day)(text)
    try:
        return count(text)
    except InputError:
        raise InputError(
            "write a whole number of dates, a rule such as monthly, or dates such as 2027-03-04; to list "
            "times in years, use the key times"
        ) from None


def knock_in_dates(text: str) -> Any:
    return word(text) if word(text) in ("maturity", "continuous") else any_dates(text)


def any_dates(text: str) -> Any:
    """Read a count of dates, a rule, a list of times or a list of calendar dates."""
    return times(text) if re.search(r"[,/ymwd]|^\s*0?\.\d", word(text)) else dates(text)


def matrix(text: str) -> float | tuple[tuple[float, ...], ...]:
    """Read one number, or a matrix whose rows are separated by semicolons."""
    return tuple(map(listed(number), text.split(";"))) if ";" in text or "," in text else number(text)


def level(text: str) -> Level | None:
    if word(text) == "none":
        return None
    value, is_relative = _decimal(
        text, "a price such as 90, a share of the initial price such as 70%, or none"
    )
    return Relative(float(value)) if is_relative else float(value)


def call_level(text: str) -> Level | str | None:
    return "issuer" if word(text) == "issuer" else level(text)


def figure(text: str) -> float | None:
    return None if word(text) == "none" else number(text)


def lag(text: str) -> float | Every:
    """Read a time, or a count of business days such as 5BD."""
    days = re.fullmatch(r"(\d{1,3}) ?bd", word(text))
    return Every(int(days[1]), "d") if days else time(text)


def switch(text: str) -> bool:
    if word(text) not in _SWITCHES:
        raise InputError("write true or false")
    return _SWITCHES[word(text)]


def listed(read: Callable[[str], Item]) -> Callable[[str], tuple[Item, ...]]:
    def read_list(text: str) -> tuple[Item, ...]:
        items = text.split(",")
        values = []
        for place, item in enumerate(items, 1):
            try:
                values.append(read(item))
            except InputError as error:
                raise InputError(
                    f"entry {place} is {item!r}; {error}" if len(items) > 1 else str(error)
                ) from None
        return tuple(values)

    return read_list


def one_or_each(read: Callable[[str], Item]) -> Callable[[str], Item | tuple[Item, ...]]:
    """Return a reader of either one value or a list with a value for each asset."""

    def read_any(text: str) -> Item | tuple[Item, ...]:
        values = listed(read)(text)
        return values[0] if len(values) == 1 else values

    return read_any


def pair(
    first: Callable[[str], Any], second: Callable[[str], Any], example: str
) -> Callable[[str], tuple[Any, Any]]:
    def read_pair(text: str) -> tuple[Any, Any]:
        if text.count(":") != 1:
            raise InputError(f"write pairs such as {example}")
        left, right = text.split(":")
        return first(left), second(right)

    return read_pair


def curves(text: str) -> tuple[Points, ...]:
    """Read one curve, or one for each asset, separated by semicolons."""
    return tuple(listed(pair(time_or_day, number, "6M:20%,1Y:30%"))(part) for part in text.split(";"))


def payments(text: str) -> tuple[Points, ...]:
    """Read each asset's cash dividends, separated by semicolons. "none" or a blank means no dividends."""
    read = listed(pair(time_or_day, price, "6M:7,18M:7.5"))
    return tuple(() if word(part) in ("", "none") else read(part) for part in text.split(";"))


def axis(text: str) -> tuple[float, ...]:
    """Read a list of numbers, or a range written as FROM:TO:STEP."""
    if ":" not in text:
        return listed(number)(text)
    if text.count(":") != 2:
        raise InputError("write a list such as 5,12,21, or FROM:TO:STEP")
    start, stop, step = (_decimal(part)[0] for part in text.split(":"))
    return tuple(
        float(start + index * step) for index in range(count_of_steps(start, stop, step, most=10**6))
    )


def count_of_steps(start: Decimal, stop: Decimal, step: Decimal, most: int) -> int:
    """Count the values from `start` to `stop` inclusive, and refuse more than `most`."""
    if not step or (stop - start) / step < 0:
        raise InputError(f"steps of {step} never lead from {start} to {stop}")
    if (steps := (stop - start) / step) >= most:
        raise InputError(f"that makes {steps + 1:.3g} values, and the limit is {most:,}; use a larger step")
    return int(steps) + 1


def one_of(*choices: str) -> Callable[[str], str]:
    def read_choice(text: str) -> str:
        for choice in choices:
            if re.sub("[ _]", "-", word(text)) == choice.replace("_", "-"):
                return choice
        raise InputError(f"write {checks.either(choices)}")

    return read_choice


def _decimal(text: str, wanted: str = "a number such as 0.05, 5% or 500bp") -> tuple[Decimal, bool]:
    """Return the number, and whether it had a unit (% or bp). Decimal keeps 7% exactly equal to 0.07."""
    if not (match := _NUMBER.fullmatch(word(text))):
        raise InputError(f"write {wanted}")
    return Decimal(match[1]).scaleb(_EXPONENTS[match[2]]), bool(match[2])
