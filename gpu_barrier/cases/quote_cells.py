"""This module turns the cells of a surface into numbers, and names the row of any cell that is wrong."""

import datetime as dt
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from gpu_barrier.cases import values
from gpu_barrier.cases.numerals import Mark, plain_number
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.market.quotes import VOLS

GAPS = ("", "-", "--", "n/a", "na", "nan", "none", "null", "#n/a", "#n/a n/a", "#div/0!", "#num!", "#value!")
"""The texts that stand for a missing value."""
AMBIGUOUS_VOL = 2.0
"""The median vol above which, up to MOST_VOL, a file's vols could be either decimals or percentages."""
MOST_MONEYNESS = 5.0
"""The median above which a column of moneyness is read as percentages."""


class RawQuotes(NamedTuple):
    """Raw quotes have the columns of `Quotes`, except that a maturity may still be an ISO date."""

    name: str
    columns: dict[str, list[Any]]


def is_gap(text: str) -> bool:
    return text.lower() in GAPS


def is_value(text: str) -> bool:
    """Return whether the text looks like a number, perhaps with a unit such as %, bp or M."""
    return bool(
        re.fullmatch(r"\s*[-+]?\.?\d[\d.,' ]*(e[-+]?\d+)?\s*(%|bps?|[ymwd])?\s*", text, re.IGNORECASE)
    )


@dataclass
class QuoteCells:
    """This class collects one surface's quotes, and settles their scale once it has seen them all."""

    name: str
    mark: Mark
    quotes: list[dict[str, Any]] = field(default_factory=list)
    bare: list[tuple[dict[str, Any], str]] = field(default_factory=list)
    """The quote and key of each vol or moneyness that has no % or bp to show its scale."""

    def __post_init__(self) -> None:
        self._read = cache(self._value)

    def add(self, row: int, cells: Mapping[str, tuple[str, bool]]) -> None:
        """Add one quote. `cells` maps each key to its text and to whether its column is in percent."""
        quote: dict[str, Any] = {"row": row, "is_relative": "moneyness" in cells}
        for key, (text, in_percent) in cells.items():
            try:
                value, has_unit = self._read(key, text, in_percent)
            except InputError as error:
                raise InputError(f"{self.name}, row {row}: {key} is {text[:40]!r}: {error}.") from None
            quote[{"expiry": "maturity", "moneyness": "strike"}.get(key, key)] = value
            quote["is_relative"] |= key == "strike" and has_unit
            if key in (*VOLS, "moneyness") and value > 0 and not has_unit:
                self.bare.append((quote, key))
        self.quotes.append(quote)

    def finished(self) -> RawQuotes:
        if not self.quotes:
            raise InputError(f"{self.name} has no quotes under its header.")
        self._scale_vols([(quote, key) for quote, key in self.bare if key in VOLS])
        shares = [quote for quote, key in self.bare if key == "moneyness"]
        if shares and np.median([quote["strike"] for quote in shares]) > MOST_MONEYNESS:
            for quote in shares:
                quote["strike"] = _percent(quote["strike"])
        return RawQuotes(self.name, {key: [quote[key] for quote in self.quotes] for key in self.quotes[0]})

    def _scale_vols(self, bare: list[tuple[dict[str, Any], str]]) -> None:
        """Read vols without a unit as decimals or percentages, by their median, and refuse a mixture."""
        median = np.median([quote[key] for quote, key in bare] or [0])
        if AMBIGUOUS_VOL < median <= checks.MOST_VOL:
            raise InputError(
                f"{self.name} has vols around {median:.3g}, which could be {median:.3g}% or {median:.0%}. "
                "Write them with a % sign."
            )
        in_percent = median > checks.MOST_VOL
        for quote, key in bare:
            if quote[key] < 1 and key != "bid_vol" if in_percent else quote[key] > checks.MOST_VOL:
                raise InputError(
                    f"{self.name}, row {quote['row']}: {key} is {quote[key]:g}, and most are around "
                    f"{median:.3g}. Write them all on one scale, or with a % sign."
                )
            if in_percent:
                quote[key] = _percent(quote[key])
        if in_percent:
            warn(f"{self.name} has vols around {median:.3g}, so they were read as percentages.")

    def _value(self, key: str, text: str, in_percent: bool) -> tuple[Any, bool]:
        """Return a cell's value, and whether it was in percent or basis points."""
        is_needed = key in ("maturity", "expiry", "strike", "moneyness")
        if is_gap(text):
            if is_needed:
                raise InputError("fill it in")
            return math.nan, False
        if key in ("maturity", "expiry"):
            return _maturity(text, self.mark), False
        text = plain_number(text, self.mark)
        has_unit = text.lower().endswith(("%", "bp", "bps"))
        value = values.number(text if has_unit or not in_percent else f"{text}%")
        if key == "rate" and abs(value) >= 1:
            raise InputError(f"write {value:g}% or {value / 100:g}")
        if key == "discount" and value > 2:
            raise InputError("write the value today of 1 paid at the expiry")
        if not math.isfinite(value) or (key != "rate" and value < 0):
            raise InputError("write a finite number, of 0 or more")
        if not value and (is_needed or key in ("forward", "discount")):
            raise InputError("write a number above 0")
        if (has_unit or in_percent) and key not in (*VOLS, "strike", "moneyness", "rate", "discount"):
            raise InputError("write a price, and not a percentage")
        if (has_unit or in_percent) and key in VOLS and value > checks.MOST_VOL:
            raise InputError(f"the limit is {checks.MOST_VOL:.0%}")
        return value, has_unit or in_percent


def _maturity(text: str, mark: Mark) -> float | str:
    found = values.time_or_day(plain_number(text, mark) if is_value(text) else text)
    if isinstance(found, dt.date):
        return found.isoformat()
    if found > 100:
        raise InputError(f"a plain number is in years; for days write {found:g}D")
    return float(found)


def _percent(value: float) -> float:
    return values.number(f"{value!r}%")
