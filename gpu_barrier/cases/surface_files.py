"""This module reads a table of option quotes into columns, and leaves any expiry dates as text.

A long table has one quote in each row. A grid has expiries along one side and strikes along the other.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import Any, NamedTuple

from gpu_barrier.cases import days
from gpu_barrier.cases.cells import Row, cell_text, warn_of_rows
from gpu_barrier.cases.names import key_form
from gpu_barrier.cases.numerals import decimal_mark, tidy
from gpu_barrier.cases.quote_cells import QuoteCells, RawQuotes, is_gap, is_value
from gpu_barrier.cases.rows import SAMPLE, Table
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.market.quotes import CURVES, PRICES, VOLS

MOST_ROWS = 100_000
COLUMNS = ("maturity", "expiry", "strike", "moneyness", *VOLS, *PRICES, *CURVES)
OTHER_NAMES = {
    other: name
    for name, others in {
        "expiry": "expiration expiration_date expiry_date maturity_date tenor",
        "strike": "strike_price",
        "moneyness": "strike_pct",
        "vol": "implied_vol implied_volatility iv mid_vol vol_mid volatility",
        "bid_vol": "bid_iv iv_bid vol_bid",
        "ask_vol": "ask_iv iv_ask vol_ask",
        "discount": "df discount_factor",
        "forward": "fwd",
    }.items()
    for other in others.split()
}


class _Heading(NamedTuple):
    name: str | None
    is_percent: bool


def quotes_score(cells: Sequence[Any]) -> int:
    """Score a row: 1,000 for each heading of a long table, and 1 for each number, as in a row of a grid."""
    texts = [cell_text(cell) for cell in cells[:500]]
    return 1000 * sum(_heading(text).name is not None for text in texts) + sum(map(is_value, texts))


def read_quotes(table: Table) -> RawQuotes:
    rows: list[Row] = [
        (number, [tidy(cell_text(cell)) for cell in cells])
        for number, cells in islice(table.rows(), MOST_ROWS + 1)
    ]
    if len(rows) > MOST_ROWS:
        raise InputError(f"{table.name} has more than the {MOST_ROWS:,} rows that a surface may have.")
    mark = decimal_mark(cell for _, cells in rows for cell in cells) or (
        "," if table.separator == ";" else None
    )
    cells = QuoteCells(table.name, mark)
    for top, (_, header) in enumerate(rows[:SAMPLE]):
        names = {_heading(text).name for text in header}
        if (
            names & {"maturity", "expiry"}
            and names & {"strike", "moneyness"}
            and not any(map(is_value, header))
        ):
            _read_long(cells, rows, top, is_text=bool(table.separator))
            return cells.finished()
    _read_grid(cells, rows)
    return cells.finished()


def _heading(text: str) -> _Heading:
    bare = re.sub(r"\(.*\)|\[.*\]|[%#:*]", "", text[:60])
    name = OTHER_NAMES.get(key_form(bare), key_form(bare))
    return _Heading(name if name in COLUMNS else None, "%" in text or key_form(bare) == "strike_pct")


def _read_long(cells: QuoteCells, rows: list[Row], top: int, is_text: bool) -> None:
    header, name = rows[top][1], cells.name
    headings, places = list(map(_heading, header)), {}
    for place, heading in enumerate(headings):
        if heading.name in places:
            raise InputError(f"{name} has two columns for {heading.name}. Rename one.")
        if heading.name:
            places[heading.name] = place
    for kept, other in (("maturity", "expiry"), ("strike", "moneyness")):
        if kept in places:
            places.pop(other, None)
    if not any(set(each) <= places.keys() for each in (VOLS[:1], VOLS[1:], PRICES[:2], PRICES[2:])):
        raise InputError(
            f"{name} has no quotes. It needs the column vol, or bid_vol and ask_vol, or call_bid, call_ask, "
            "put_bid and put_ask."
        )

    warn_of_rows(name, rows[:top], "they stand above the header")
    remarks, unused = [], set()
    for number, texts in rows[top + 1 :]:
        if texts == header or (sum(map(bool, texts)) == 1 and not any(map(is_value, texts))):
            remarks.append((number, texts))
            continue
        if is_text and (
            any(texts[len(header) :]) or len(texts) <= max(places.values()) * (number == rows[-1][0])
        ):
            raise InputError(
                f"{name}, row {number} has {len(texts)} cells, but the header has {len(header)}. Check "
                "whether the row is cut off, or has a comma that needs quotes."
            )
        unused |= {place for place, text in enumerate(texts) if text} - set(places.values())
        cells.add(
            number, {key: (_at(texts, place), headings[place].is_percent) for key, place in places.items()}
        )
    warn_of_rows(name, remarks, "they hold no quote")
    _warn_of_columns(name, header, sorted(unused))


def _read_grid(cells: QuoteCells, rows: list[Row]) -> None:
    name, (top, side, across) = cells.name, _corner(cells.name, rows)
    header = rows[top][1]
    body = [
        row
        for row in rows[top + 1 :]
        if _is_label(_at(row[1], side)) or any(map(is_value, row[1][side + 1 :]))
    ]
    has_strikes_across = _has_strikes_across(
        name, _at(header, side), [header[place] for place in across], [texts[side] for _, texts in body]
    )
    curves = {
        heading.name: (place, heading.is_percent)
        for place, heading in enumerate(map(_heading, header))
        if heading.name in CURVES and has_strikes_across
    }
    strike = "moneyness" if "moneyness" in _at(header, side).lower() else "strike"
    for number, texts in body:
        shared = {key: (_at(texts, place), is_percent) for key, (place, is_percent) in curves.items()}
        for place in [place for place in across if _at(texts, place)]:
            labels = (texts[side], header[place]) if has_strikes_across else (header[place], texts[side])
            quote = dict(zip(("expiry", strike, "vol"), (*labels, texts[place]), strict=True))
            cells.add(number, {key: (text, False) for key, text in quote.items()} | shared)
    warn_of_rows(
        name,
        [row for row in rows if row is not rows[top] and row not in body],
        "they are no part of the grid",
    )
    used = {side, *across, *(place for place, _ in curves.values())}
    _warn_of_columns(name, header, sorted({*_filled(body)} - used))


def _corner(name: str, rows: list[Row]) -> tuple[int, int, list[int]]:
    """Return the indices of a grid's header row, of its column of labels, and of its columns of vols."""
    for top, ((_, header), (_, below)) in enumerate(pairwise(rows[:SAMPLE])):
        side = next((place for place, text in enumerate(below) if text), 0)
        across = [place for place, text in enumerate(header) if place > side and _is_label(text)]
        if across and not is_value(_at(header, side)) and _is_label(below[side]):
            return top, side, across
    raise InputError(
        f"{name} has no header. A surface has columns such as maturity, strike and vol, or is a grid with "
        "expiries down one side and strikes along the other."
    )


def _has_strikes_across(name: str, corner: str, across: list[str], down: list[str]) -> bool:
    """Return whether strikes run along the top. The labels decide, or failing that the corner cell."""
    signs = [sum(map(_sign_of_strike, labels)) for labels in (across, down)]
    if signs[0] != signs[1] and signs[0] * signs[1] <= 0:
        return signs[0] > signs[1]
    if named := re.search(r"(strike|moneyness)|matur|expir|tenor", corner.lower()):
        return not named[1]
    raise InputError(
        f"{name} is a grid, but nothing shows which side has the expiries. Write expiry or strike in its "
        "corner, for what runs down the side."
    )


def _sign_of_strike(label: str) -> int:
    """Return 1 for a label that looks like a strike, -1 for an expiry, and 0 if it could be either."""
    if not is_value(label) or re.search(r"[ymwd]$", label.lower()) or re.fullmatch(r"(19|20)\d{6}", label):
        return -1
    return int(label.endswith("%") or bool(re.match(r"([5-9]\d|\d{3,})\b", label)))


def _is_label(text: str) -> bool:
    try:
        return is_value(text) or bool(days.day_or_none(text))
    except InputError:  # The text is meant as a date, though a wrong or ambiguous one.
        return True


def _filled(rows: list[Row]) -> Iterator[int]:
    return (place for _, texts in rows for place, text in enumerate(texts) if not is_gap(text))


def _warn_of_columns(name: str, header: Sequence[str], places: list[int]) -> None:
    if places:
        titles = [_at(header, place)[:30] or f"column {place + 1}" for place in places]
        warn(f"{name}: these columns were not read: {', '.join(titles)}.")


def _at(texts: Sequence[str], place: int) -> str:
    return texts[place] if place < len(texts) else ""
