"""A block of rows, by column: the text of each key, and the answers as they come."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

from gpu_barrier.cases import attachments, surfaces
from gpu_barrier.cases.case_files import Verbatim, overridden, refuse_thousands, text_of
from gpu_barrier.cases.cells import Row
from gpu_barrier.cases.header import refuse_other_header
from gpu_barrier.cases.keys import CONTRACT_KEYS, KEYS, LATER_KEYS, SMILE_KEYS
from gpu_barrier.cases.kinds import KINDS
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.result import IN_TABLES, as_cell
from gpu_barrier.sweeps.sources import Source

ANSWER = ("value", "error", "method", "backend", "paths", "seed", "status", "message")
SETTINGS = ("method", "backend", "paths", "seed")
GREEKS = tuple(
    f"{greek}{suffix}" for greek in ("delta", "gamma", "vega", "rho", "theta") for suffix in ("", "_error")
)
SENSITIVITIES = tuple(
    f"{name}{suffix}" for name in ("dividend_risk", *IN_TABLES) for suffix in ("", "_error")
)
SOLUTION = ("solution", "solution_error")
IMPLIED_VOL = ("implied_vol", "implied_vol_error")
LATER_TERMS = LATER_KEYS.intersection(CONTRACT_KEYS)


def answer_columns(source: Source) -> list[str]:
    keys = {*source.columns, *source.common}

    def wants(key: str) -> bool:
        return key in source.columns or (key in keys and KEYS[key].read(source.common[key]))

    wants_greeks = wants("greeks") or wants("sensitivities")
    columns = [
        *ANSWER,
        *IMPLIED_VOL * source.has_vanillas,
        *SOLUTION * ("solve" in keys),
        *GREEKS * wants_greeks,
        *SENSITIVITIES * wants("sensitivities"),
        *["sticky"] * (wants_greeks and "vol_surface" in keys and "sticky" not in source.columns),
    ]
    for name in source.columns:
        if name.lower() in columns and name not in SETTINGS:
            raise InputError(
                f"{source.name} has a column {name}, which the results would overwrite. Rename it."
            )
    return columns


def file_reader(source: Source) -> Callable[[str, str], str]:
    """Reads each file that the rows name once."""
    return cache(lambda key, text: attachments.inline(key, text, source.folder))


class Block:
    def __init__(self, source: Source, rows: Sequence[Row], answers: Sequence[str]) -> None:
        self.source, self.size, self._rows = source, len(rows), rows
        self.answers: dict[str, list[Any]] = {name: [None] * self.size for name in answers}
        self._warned: set[str] = set()
        width, whole = len(source.columns), [cells for _, cells in rows]
        for index in [index for index, cells in enumerate(whole) if len(cells) != width]:
            self.fail(
                index,
                f"The row has {len(whole[index])} cells and the header {width}. Put lists and decimal "
                "commas in quotes.",
            )
            whole[index] = [*whole[index], *[""] * width][:width]
        self.inputs: dict[str, Sequence[Any]] = dict(
            zip(source.columns, zip(*whole, strict=True), strict=True)
        )
        self.texts = {key: self._plain(key) for key in source.columns if key in KEYS}

    def fail(self, index: int, message: str) -> None:
        if self.answers["status"][index] is None:
            row = self._rows[index]
            if not self.source.is_plain:  # A header always fails as a case.
                refuse_other_header(self.source.name, self.source.columns, row)
            self.answer(index, {"status": "error", "message": f"Row {row[0]}: {message}"})

    def answer(self, index: int, fields: dict[str, Any]) -> None:
        for name, column in self.answers.items():
            column[index] = as_cell(fields.get(name))

    def unanswered(self, read_file: Callable[[str, str], str]) -> Iterator[tuple[int, dict[str, str]]]:
        """Each case whole, with the content of the files that it names."""
        for index in [index for index, status in enumerate(self.answers["status"]) if status is None]:
            texts = {key: column[index] for key, column in self.texts.items() if column[index]}
            texts = {key: text for key, text in texts.items() if key not in self.source.common}
            if not self.source.is_plain and not texts.keys().isdisjoint(SMILE_KEYS):
                texts = self._without_idle_smile(texts)
            if not self.source.is_plain and not texts.keys().isdisjoint(LATER_TERMS):
                texts = self._without_idle_terms(texts)
            try:
                texts |= {key: read_file(key, texts[key]) for key in attachments.KEYS if key in texts}
                texts = overridden(texts, self.source.common)
                if "correlation" in texts:
                    texts = self._with_assets(texts, index)
            except InputError as error:
                self.fail(index, str(error))
            else:
                if not self.source.is_plain:  # Results have no labels, and the column may be the user's own.
                    texts.pop("asset_names", None)
                yield index, texts

    def _without_idle_smile(self, texts: dict[str, str]) -> dict[str, str]:
        """A row that has a flat vol is whole without the keys of a smile, whose names a book may have been
        using for columns of its own."""
        whole = overridden(texts, self.source.common)
        has_vol = "vol" in whole or "vol_curve" in whole
        if not has_vol or whole.get("model", "black-scholes").lower() == "cev":
            return texts
        idle = ", ".join(key for key in texts if key in SMILE_KEYS)
        self._warn_once(
            f"{self.source.name}: in rows that give vol, these columns only pass through: {idle}."
        )
        return {key: text for key, text in texts.items() if key not in SMILE_KEYS}

    def _without_idle_terms(self, texts: dict[str, str]) -> dict[str, str]:
        """Likewise without the later terms of other kinds than its own."""
        kind = KINDS.get((texts | dict(self.source.common)).get("kind", "").strip().lower())
        if idle := [key for key in texts if key in LATER_TERMS and not (kind and key in kind.keys)]:
            self._warn_once(
                f"{self.source.name}: in rows of a kind that has no such terms, these columns only pass "
                f"through: {', '.join(idle)}."
            )
        return {key: text for key, text in texts.items() if key not in idle}

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def _with_assets(self, texts: dict[str, str], index: int) -> dict[str, str]:
        if not self.source.is_plain:
            cells = {key: self.inputs[key][index] for key in self.texts if key in texts}
            refuse_thousands({key: Verbatim(text) for key, text in texts.items()} | cells)
        picked = attachments.with_assets_picked(texts)
        if "asset_names" in picked and "asset_names" not in texts:
            taken = picked.pop("asset_names").replace(",", ", ")
            self._warn_once(
                f"The assets are taken in the order of correlation: {taken}. For another, give asset_names."
            )
        return picked

    def output(self) -> dict[str, Sequence[Any]]:
        """Keys as they were read, the user's own columns as they came, and the answers."""
        inputs = {
            name: self.texts.get(name, cells) for name, cells in self.inputs.items() if name not in SETTINGS
        }
        if "vol_surface" in inputs:
            inputs["vol_surface"] = list(map(surfaces.names_in, inputs["vol_surface"]))
        return inputs | self.answers

    def _plain(self, key: str) -> Sequence[str]:
        cells, source = self.inputs[key], self.source
        if source.is_plain:
            return cells
        try:
            joined = "".join(cells)
            needs_care = " \t\r\n,;'[(" + "." * (source.mark == ",")
            if joined.isascii() and not any(mark in joined for mark in needs_care):
                return cells
        except TypeError:
            pass  # A spreadsheet's numbers and dates.

        correlations, texts = self.inputs.get("correlation"), []
        for index, cell in enumerate(cells):
            several = "correlation" in source.common or (
                correlations is not None and correlations[index] not in (None, "")
            )
            try:
                texts.append(text_of(key, cell, several, source.mark))
            except InputError as error:
                if key not in SMILE_KEYS:  # It may be idle. If not, the case refuses it.
                    self.fail(index, str(error))
                texts.append(str(cell))
        return texts
