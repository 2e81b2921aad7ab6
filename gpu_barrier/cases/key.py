"""What a key is, and how the text of a cell is made plain for it."""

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
"""These hold a list only if there are several assets."""
PAIRS = ("vol_curve", "rate_curve", "dividend_curve", "cash_dividends")
"""These hold pairs of a time and a number, perhaps for each asset."""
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
"""These always hold a list, as does each key that ends in _by_date."""


@dataclass(frozen=True)
class Key:
    name: str
    reader: Callable[[str], Any]
    looks: str
    """What a value looks like, for help."""
    help: str

    @property
    def is_level(self) -> bool:
        return self.looks.startswith("LEVEL")

    def read(self, text: str) -> Any:
        try:
            return self.reader(text)
        except InputError as error:
            raise self._named(text, error) from None

    def plain(self, text: str, mark: numerals.Mark, is_list: bool) -> str:
        """The text of a cell, without decimal commas or thousands marks. `is_list` is for keys by asset."""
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
    """From keys and their text. A comma in what may be a list shows nothing, unless it follows a lone
    zero."""
    return numerals.decimal_mark(
        text
        for key, text in cells
        if not (_is_list(key) or key in BY_ASSET) or not re.search(r"[1-9]\d*,", text)
    )


def _is_list(name: str) -> bool:
    return name in LISTS or name.endswith("_by_date")
