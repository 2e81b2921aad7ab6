"""This module reads case files, which are TOML with the same keys as the flags.

Every value is first turned into the text that its flag would take, so one reader serves both.
"""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from gpu_barrier.cases import attachments
from gpu_barrier.cases.build import Case, build_case, kind_of
from gpu_barrier.cases.cells import cell_text
from gpu_barrier.cases.key import BY_ASSET, PAIRS, decimal_mark
from gpu_barrier.cases.keys import KEYS
from gpu_barrier.cases.matrices import Matrix
from gpu_barrier.cases.names import key_form, nearest
from gpu_barrier.cases.numerals import Mark, bracketed, may_be_thousands, tidy
from gpu_barrier.cases.surfaces import surfaces_text
from gpu_barrier.cases.text_files import read_text
from gpu_barrier.contracts.parts.levels import Relative
from gpu_barrier.core.errors import InputError
from gpu_barrier.market.correlation import of_frame
from gpu_barrier.market.curves import Curve
from gpu_barrier.market.quotes import Quotes

Source: TypeAlias = str | PathLike[str] | Mapping[str, Any]

ALTERNATIVES = (
    ("dates", "times"),
    *((f"{term}_level", f"{term}_by_date") for term in ("call", "knock_in", "participation")),
    *((term, f"{term}_by_date") for term in ("coupon", "coupon_level")),
    ("payment_lag", "payment_dates"),
    *((side, f"{side}_by_date") for side in ("lower", "upper")),
    *((flat, f"{flat}_curve") for flat in ("rate", "dividend")),
    ("vol", "vol_curve", "vol_surface"),
)
"""Groups of keys that state the same term. An override of one key replaces its whole group."""


class Verbatim(str):
    """This string came from a flag, so a comma in it always separates the entries of a list."""


@dataclass(frozen=True)
class CaseFile:
    texts: dict[str, str]
    sweep: dict[str, Any]
    folder: Path
    """The folder in which to look for the files that the case names."""


def read_case(source: Source, /, **overrides: Any) -> Case:
    """Read a case from a TOML file or a mapping of its keys, and override some of the keys.

    Values may be text, as on the command line: ``read_case("note.toml", spot=95, vol="31%")``.
    """
    return case_from(read_texts(source, texts_of(overrides)))


def read_texts(source: Source, overrides: Mapping[str, str]) -> dict[str, str]:
    file = load(source)
    if file.sweep:
        raise InputError("This case has a [sweep] table. Run it with sweep, or take the table out.")
    return overridden(with_files(file.texts, file.folder), with_files(overrides, Path()))


def case_from(texts: Mapping[str, str]) -> Case:
    return build_case(kind_of(texts), attachments.with_assets_picked(texts))


def load(source: Source) -> CaseFile:
    terms, folder = (
        (dict(source), Path()) if isinstance(source, Mapping) else (_parse(Path(source)), Path(source).parent)
    )
    tables = [name for name in terms if key_form(str(name)) == "sweep"]
    sweep = terms.pop(tables[0]) if tables else {}
    if not isinstance(sweep, Mapping):
        raise InputError("sweep must be a table: a line [sweep], and then each key with its values.")
    return CaseFile(texts_of(terms), _by_key(sweep), folder)


def texts_of(terms: Mapping[str, Any]) -> dict[str, str]:
    """Return each term as the text that its flag would take, and leave out those that are None."""
    named = {key: value for key, value in _by_key(terms).items() if value is not None}
    mark = decimal_mark((key, value) for key, value in named.items() if isinstance(value, str))
    refuse_thousands(named)
    return {key: text_of(key, value, "correlation" in named, mark) for key, value in named.items()}


def refuse_thousands(terms: Mapping[str, Any]) -> None:
    """Refuse a value such as 4,512.30 where it could be either one price or two.

    That is so when the case has a correlation, and no other key shows that there are several assets.
    """
    texts = {
        key: cell_text(terms[key])
        for key in (*BY_ASSET, "correlation", "weights", "asset_names")
        if key in terms
    }
    ambiguous = [key for key in BY_ASSET if type(terms.get(key)) is str and may_be_thousands(terms[key])]
    others = [text for key, text in texts.items() if key not in ambiguous]
    is_matrix = re.search("[a-df-z]", texts.get("correlation", ""), re.IGNORECASE)
    if (
        ambiguous
        and texts.get("correlation")
        and not is_matrix
        and not any(re.search("[,;]", text) for text in others)
    ):
        text = texts[ambiguous[0]].strip()
        raise InputError(
            f"{ambiguous[0]} is {text!r}: that is ambiguous; write {text.replace(',', '')} for one asset, or "
            f"{text.replace(',', ', ')} for two."
        )


def text_of(key: str, value: Any, several: bool = False, mark: Mark = None) -> str:
    """Return a value as the text that its flag would take. With `several` assets, "100,40" is two prices."""
    if isinstance(value, Verbatim):
        return str(value)
    if key == "vol_surface":
        return _surfaces_text(value)
    if isinstance(value, str) and (entries := bracketed(value)):
        value = entries
    if key == "correlation" and hasattr(value, "columns"):
        numbers, names = of_frame(value)
        return attachments.MatrixText(Matrix(numbers.tolist(), names))
    if isinstance(value, Relative):
        return f"{Decimal(repr(value.fraction)).scaleb(2):f}%"
    if isinstance(value, Curve):
        value = dict(zip(value.times, value.values, strict=True))
    if isinstance(value, Mapping):
        if key not in PAIRS:
            raise InputError(f"{key} is a table, but it takes a value or a list. Ranges go under [sweep].")
        value = list(value.items())
    if not isinstance(value, list | tuple):
        return KEYS[key].plain(value, mark, several) if isinstance(value, str) else cell_text(value)
    if key == "correlation":
        return cell_text(value)
    if key in PAIRS and any(map(_is_whole_curve, value)):
        return ";".join(text_of(key, item) for item in value)
    items = (
        ":".join(text_of(key, side) or "none" for side in item)
        if isinstance(item, list | tuple)
        else text_of(key, item)
        for item in value
    )
    return ",".join(item or "none" for item in items)


def _is_whole_curve(item: Any) -> bool:
    """Return whether a list's entry is one asset's whole curve or schedule, rather than a single pair."""
    if isinstance(item, list | tuple):
        return not item or isinstance(item[0], list | tuple) or ":" in str(item[0]) * isinstance(item[0], str)
    return isinstance(item, Mapping | Curve) or (isinstance(item, str) and ("," in item or item == "none"))


def _surfaces_text(value: Any) -> str:
    """Return the text of `vol_surface`. If it only names files, the names are kept, to be read later."""
    sources = (
        value
        if isinstance(value, list | tuple) and not any(isinstance(each, Mapping) for each in value)
        else [value]
    )
    if all(isinstance(each, str | PathLike) for each in sources):
        return ",".join(map(str, sources)).strip()
    is_table = [
        isinstance(each, Quotes | PathLike | str | list) or hasattr(each, "columns") for each in sources
    ]
    return surfaces_text(sources) if any(is_table) else cell_text(value)


def with_files(texts: Mapping[str, str], folder: Path) -> dict[str, str]:
    """Return the texts with each file's name replaced by its content."""
    return {
        key: attachments.inline(key, text, folder) if key in attachments.KEYS else text
        for key, text in texts.items()
    }


def overridden(texts: Mapping[str, str], overrides: Mapping[str, str]) -> dict[str, str]:
    displaced = {
        key for pair in ALTERNATIVES if overrides.keys() & set(pair) for key in pair
    } - overrides.keys()
    return {key: text for key, text in texts.items() if key not in displaced} | dict(overrides)


def _by_key(terms: Mapping[str, Any]) -> dict[str, Any]:
    """Return the terms under their keys' standard names, and refuse an unknown or repeated key."""
    named: dict[str, Any] = {}
    for name, value in terms.items():
        if (key := key_form(str(name))) not in KEYS:
            near = nearest(key, [*KEYS, "sweep"])
            remedy = (
                f"Did you mean {near}?"
                if near
                else "The keys are the flags that gpu-barrier run --help lists."
            )
            raise InputError(f"{name} is not a key. {remedy}")
        if key in named:
            raise InputError(f"{key} is given twice. Keep one.")
        named[key] = value
    return named


def _parse(path: Path) -> dict[str, Any]:
    lines = [_repaired(line) for line in read_text(path).split("\n")]
    try:
        return tomllib.loads("\n".join(lines), parse_float=Decimal)
    except (ValueError, ArithmeticError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = lines[int(place[1]) - 1].strip()[:60] if place else ""
        shown = f", line {place[1]}: {line!r}" if place else ""
        raise InputError(
            f"{path}{shown} is not valid TOML ({error}). Put text in quotes, and lists in brackets."
        ) from None


def _repaired(line: str) -> str:
    """Repair a line of TOML that was pasted from a word processor or a chat window, or slightly mistyped.

    Only common mistakes that can mean one thing are repaired, such as ``vol = 31%`` without its quotes.
    """
    line = line.translate({0xA0: " ", 0x201C: '"', 0x201D: '"'})
    if line.startswith("```"):
        return ""
    if not (match := re.fullmatch(r"(\s*[A-Za-z][\w -]*?)\s*=\s*(.*?)\s*(#[^\"']*)?", line)):
        return line
    key, value = match[1].strip().replace(" ", "_"), match[2]
    is_unquoted = re.fullmatch(r"-?[\d.,]+ ?(%|bps?|[YMWDymwd])|-?\d+,\d+|[A-Za-z][A-Za-z -]*", tidy(value))
    return f'{key} = "{value}"' if is_unquoted and value not in ("true", "false") else f"{key} = {value}"
