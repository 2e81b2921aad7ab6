"""This module rewrites numbers that have decimal commas or thousands separators in the one plain form."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

from gpu_barrier.core.errors import InputError

Mark: TypeAlias = Literal[".", ","] | None
"""A file's decimal mark, or None if nothing in it shows which."""

_NUMBER = re.compile(r"([-+]?)(\d[\d.,' ]*?)((?:e[-+]?\d+)?\s*(?:%|bps?|[ymwd])?)", re.ASCII | re.IGNORECASE)
_ONE_MARK = re.compile(r"(\d+)([.,])(\d+)")
_GROUPED = re.compile(r"([1-9]\d{0,2}(?P<group>[.,' ])\d{3}(?:(?P=group)\d{3})*)(?:(?!(?P=group))[.,](\d+))?")


def tidy(text: str) -> str:
    """Strip the text, and make full-width letters, no-break spaces and typographic minus signs plain."""
    if not text.isascii():
        text = (
            unicodedata.normalize("NFKC", text)
            .replace("\N{MINUS SIGN}", "-")
            .replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
        )
    return text.strip()


def decimal_mark(single_numbers: Iterable[str]) -> Mark:
    """Return the decimal mark of cells that each hold one number. 0,25 and 12,5 show it; 1,250 does not."""
    marks = set()
    for text in single_numbers:
        number = _NUMBER.fullmatch(tidy(text))
        if number and (match := _ONE_MARK.fullmatch(number[2])) and not _GROUPED.fullmatch(number[2]):
            marks.add(match[2])
    return None if len(marks) != 1 else "," if "," in marks else "."


def plain_number(text: str, mark: Mark) -> str:
    """Return a cell's one number in plain form. Other text is left for the key's reader to judge."""
    text = tidy(text)
    if not (number := _NUMBER.fullmatch(text)):
        return text
    sign, digits, unit = number.groups()
    one, grouped = _ONE_MARK.fullmatch(digits), _GROUPED.fullmatch(digits)
    if one and grouped and one[2] != (mark or "."):
        if mark is None or (one[2] == "." and mark == ","):
            decimals = one[3].rstrip("0").ljust(1, "0") if one[3].endswith("0") else f"{one[3]}0"
            raise InputError(f"that is ambiguous; write {one[1]}{one[3]} or {one[1]}{mark or '.'}{decimals}")
    elif one:
        return f"{sign}{one[1]}.{one[3]}{unit}"
    if grouped:
        return sign + re.sub(r"\D", "", grouped[1]) + (f".{grouped[3]}" if grouped[3] else "") + unit
    return text


def plain_list(text: str, mark: Mark) -> str:
    """Return a cell's list in plain form. Where commas are decimal marks, semicolons separate the entries."""
    text = tidy(text)
    if ";" in text:
        return ",".join(
            ":".join(plain_number(side, mark or ",") for side in item.split(":"))
            for item in text.rstrip(";").split(";")
        )
    if re.fullmatch(r"-?0,\d+\s*\D{0,3}", text):
        return plain_number(text, ",")
    if mark == "," and "." not in text and re.search(r"\d,\d", text):
        items = re.split(r",\s+", text)
        if len(items) > 1:
            return plain_list(";".join(items), mark)
        if not re.search(r"\d{4}-\d", text):
            raise InputError(
                "that is ambiguous in a file with decimal commas; separate the entries with semicolons, "
                "or put a semicolon after a single entry"
            )
    return text


def bracketed(text: str) -> list[Any] | None:
    """Return the entries of a list or a list of lists as Python or numpy prints it, or else None."""
    text = tidy(text).replace("(", "[").replace(")", "]")
    if not (text.startswith("[") and text.endswith("]")):
        return None
    if re.fullmatch(r"\[(\s*\[[^][]*\]\s*,?)+\s*\]", text):
        return [bracketed(row) for row in re.findall(r"\[[^][]*\]", text)]
    inside = text[1:-1].strip().removesuffix(",")
    entries = inside.split(",") if "," in inside else re.findall(r"'[^']*'|\S+", inside)
    return [entry.strip(" '\"") for entry in entries]


def may_be_thousands(text: str) -> bool:
    """Return whether a list of two, such as 4,512.30, is as likely to be one number. 40,100 is not."""
    match = re.fullmatch(r"\s*([1-9]\d{0,2}),(\d{3})(\.\d+)?\s*", text, re.ASCII)
    return bool(match and (match[3] or match[2].startswith("0") or int(match[2]) > 10 * int(match[1])))
