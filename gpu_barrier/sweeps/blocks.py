"""This module holds a sweep's rows while they are being answered."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any

from gpu_barrier.cases import attachments, surfaces
from gpu_barrier.cases.case_files import Verbatim, overridden, refuse_thousands, text_of
from gpu_barrier.cases.cells import Row
from gpu_barrier.cases.header import refuse_other_header
from gpu_barrier.cases.keys import CONTRACT_KEYS, KEYS, LATER_KEYS, VOL_MODEL_KEYS
from gpu_barrier.cases.kinds import KINDS
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.sweeps.columns import ANSWER
from gpu_barrier.sweeps.sources import Source

LATER_TERMS = LATER_KEYS.intersection(CONTRACT_KEYS)
"""The contract terms that are newer than some books, which may have their own columns of those names."""


def file_reader(source: Source) -> Callable[[str, str], str]:
    """Return a function that replaces the file names in a key's text by their content, with a cache."""
    return cache(lambda key, text: attachments.inline(key, text, source.folder))


class Block:
    """A block holds consecutive rows of a sweep, column by column.

    `inputs` has the cells as they came, and `texts` has the keys' cells as they would be written in flags.
    `answers` has the output columns, in which a row's status is None until it is answered or fails.
    """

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
        self.texts = {key: self._as_flag_texts(key) for key in source.columns if key in KEYS}

    def fail(self, index: int, message: str) -> None:
        """Record an error for the row at `index`, unless it already has an answer or an error."""
        if self.answers["status"][index] is None:
            row = self._rows[index]
            if not self.source.is_plain:  # A second header always fails as a case, so look for one here.
                refuse_other_header(self.source.name, self.source.columns, row)
            self.answer(index, {"status": "error", "message": f"Row {row[0]}: {message}"})

    def answer(self, index: int, fields: dict[str, Any]) -> None:
        for name, column in self.answers.items():
            column[index] = fields.get(name)

    def unanswered(self, read_file: Callable[[str, str], str]) -> Iterator[tuple[int, dict[str, str]]]:
        """Yield the index and all the keys of each unanswered row, with the content of any files it names."""
        for index in [index for index, status in enumerate(self.answers["status"]) if status is None]:
            texts = {key: column[index] for key, column in self.texts.items() if column[index]}
            texts = {key: text for key, text in texts.items() if key not in self.source.common}
            if not self.source.is_plain and not texts.keys().isdisjoint(VOL_MODEL_KEYS):
                texts = self._without_unused_model_keys(texts)
            if not self.source.is_plain and not texts.keys().isdisjoint(LATER_TERMS):
                texts = self._without_unused_terms(texts)
            try:
                texts |= {key: read_file(key, texts[key]) for key in attachments.KEYS if key in texts}
                texts = overridden(texts, self.source.common)
                if "correlation" in texts:
                    texts = self._with_assets(texts, index)
            except InputError as error:
                self.fail(index, str(error))
            else:
                # A sweep's results do not name the assets, and a book's column may be the user's own.
                if not self.source.is_plain:
                    texts.pop("asset_names", None)
                yield index, texts

    def _without_unused_model_keys(self, texts: dict[str, str]) -> dict[str, str]:
        """Return the row without the keys of a volatility model, if it has a vol or vol curve and is not CEV.

        Such a row is complete without them, and a book may be using their names for columns of its own.
        """
        whole = overridden(texts, self.source.common)
        has_vol = "vol" in whole or "vol_curve" in whole
        if not has_vol or whole.get("model", "black-scholes").lower() == "cev":
            return texts
        unused = ", ".join(key for key in texts if key in VOL_MODEL_KEYS)
        self._warn_once(
            f"{self.source.name}: in rows that give vol, these columns are not used and only pass through: "
            f"{unused}."
        )
        return {key: text for key, text in texts.items() if key not in VOL_MODEL_KEYS}

    def _without_unused_terms(self, texts: dict[str, str]) -> dict[str, str]:
        """Return the row without any LATER_TERMS that its kind lacks, which may be the user's columns."""
        kind = KINDS.get((texts | dict(self.source.common)).get("kind", "").strip().lower())
        if unused := [key for key in texts if key in LATER_TERMS and not (kind and key in kind.keys)]:
            self._warn_once(
                f"{self.source.name}: in rows whose kind has no such terms, these columns are not used and "
                f"only pass through: {', '.join(unused)}."
            )
        return {key: text for key, text in texts.items() if key not in unused}

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def _with_assets(self, texts: dict[str, str], index: int) -> dict[str, str]:
        """Return the row with its correlation matrix cut down and ordered to match `asset_names`."""
        if not self.source.is_plain:
            cells = {key: self.inputs[key][index] for key in self.texts if key in texts}
            refuse_thousands({key: Verbatim(text) for key, text in texts.items()} | cells)
        picked = attachments.with_assets_picked(texts)
        if "asset_names" in picked and "asset_names" not in texts:
            taken = picked.pop("asset_names").replace(",", ", ")
            self._warn_once(
                f"The assets are taken in the order of the correlation matrix: {taken}. For another order, "
                "give asset_names."
            )
        return picked

    def output(self, as_cell: Callable[[Any], Any]) -> dict[str, Sequence[Any]]:
        """Return the columns to write: the keys as read, the user's own columns, and the answers.

        `as_cell` converts each answer that may be a list, such as a delta for each asset.
        """
        inputs = {
            name: self.texts.get(name, cells)
            for name, cells in self.inputs.items()
            if name not in self.answers
        }
        if "vol_surface" in inputs:
            inputs["vol_surface"] = list(map(surfaces.names_in, inputs["vol_surface"]))
        lists = {
            name: list(map(as_cell, cells)) for name, cells in self.answers.items() if name not in ANSWER
        }
        return inputs | self.answers | lists

    def _as_flag_texts(self, key: str) -> Sequence[str]:
        """Return a key's column as it would be written in flags, and fail the rows that cannot be read."""
        cells, source = self.inputs[key], self.source
        if source.is_plain:
            return cells
        try:
            joined = "".join(cells)
            needs_care = " \t\r\n,;'[(" + "." * (source.mark == ",")
            if joined.isascii() and not any(mark in joined for mark in needs_care):
                return cells
        except TypeError:
            pass  # The column holds a spreadsheet's numbers or dates, not only text.

        correlations, texts = self.inputs.get("correlation"), []
        for index, cell in enumerate(cells):
            several = "correlation" in source.common or (
                correlations is not None and correlations[index] not in (None, "")
            )
            try:
                texts.append(text_of(key, cell, several, source.mark))
            except InputError as error:
                if key not in VOL_MODEL_KEYS:  # Such a key may go unused. If it is used, the case refuses it.
                    self.fail(index, str(error))
                texts.append(str(cell))
        return texts
