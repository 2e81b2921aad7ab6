"""This module defines a key, which is one named input of a case, and how its text is read."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from gpu_barrier.cases import numerals
from gpu_barrier.cases.values import one_of
from gpu_barrier.core.errors import InputError
from gpu_barrier.formulas.heston import Parameters

BY_ASSET = (
    "spot",
    "vol",
    "dividend",
    "drift",
    "shift",
    "initial",
    "lower",
    "upper",
    "call_level",
    "coupon_level",
    "knock_in_level",
    "quoted_spot",
    "elasticity",
    *Parameters._fields,
)
"""The keys that hold one value for one asset, and may hold a list for several."""
PAIRS = ("vol_curve", "rate_curve", "dividend_curve", "cash_dividends")
"""The keys that hold pairs of a time and a number, perhaps with a list of pairs for each asset."""
LISTS = (
    "times",
    "levels",
    "sides",
    "payment_dates",
    "weights",
    "payouts",
    "corridors",
    "holidays",
)
"""The keys that always hold a list, besides those whose names end in _by_date."""


@dataclass(frozen=True)
class Key:
    """A key is one named input, which serves as a flag, a TOML key and a column of a table."""

    name: str
    reader: Callable[[str], Any]
    looks: str
    """The placeholder that help shows for the value, such as LEVEL or in|out. It is empty for a switch."""
    help: str
    """The key's help, which is also the advice in the error for a required key that is missing."""

    @property
    def is_level(self) -> bool:
        return self.looks.startswith("LEVEL")

    def read(self, text: str) -> Any:
        try:
            return self.reader(text)
        except InputError as error:
            raise self._named(text, error) from None

    def plain(self, text: str, mark: numerals.Mark, is_list: bool) -> str:
        """Return a cell's text without decimal commas or thousands separators.

        `is_list` says that the case has several assets, so that commas in a BY_ASSET key separate them.
        """
        if self.name in ("asset_names", "vol_surface"):
            return text
        try:
            if _is_list(self.name) or (is_list and self.name in BY_ASSET):
                return numerals.plain_list(text, mark)
            if (
                self.name in BY_ASSET
                and mark != ","
                and (two := re.fullmatch(r"\s*(-?[1-9]\d*),(\d\d?|\d{4,})\s*", text))
            ):
                raise InputError(
                    f"that is ambiguous; write {two[1]}.{two[2]} for one asset, or give correlation for two"
                )
            if self.name in PAIRS and mark == ",":
                return re.sub(r"(:\s*-?\d+),(\d+\s*(?:%|bp)?\s*(?:[,;]|$))", r"\1.\2", numerals.tidy(text))
            return numerals.plain_number(text, mark)
        except InputError as error:
            raise self._named(text, error) from None

    def _named(self, text: str, error: InputError) -> InputError:
        """Return a reader's error as a whole message, which names the key and quotes its text."""
        if text.startswith("="):
            error = InputError(
                "that formula was never calculated; open the file in a spreadsheet, and save it"
            )
        shown = text if len(text) <= 60 else text[:57] + "..."
        return InputError(f"{self.name} is {shown!r}: {str(error).rstrip('.')}.")


def choice(name: str, choices: str, help: str) -> Key:
    return Key(name, one_of(*choices.split("|")), choices, help)


def table(*keys: Key) -> dict[str, Key]:
    return {key.name: key for key in keys}


def decimal_mark(cells: Iterable[tuple[str, str]]) -> numerals.Mark:
    """Return the decimal mark that these pairs of a key and its text show, if any.

    A comma in what may be a list is no evidence, unless it follows a lone zero, as in 0,25.
    """
    return numerals.decimal_mark(
        text
        for key, text in cells
        if not (_is_list(key) or key in BY_ASSET) or not re.search(r"[1-9]\d*,", text)
    )


def _is_list(name: str) -> bool:
    return name in LISTS or name.endswith("_by_date")
