"""Runs a sweep from its source to its output."""

import gc
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gpu_barrier.cases import attachments, case_files
from gpu_barrier.cases.attachments import named_files
from gpu_barrier.cases.header import header_score
from gpu_barrier.cases.rows import open_table, records
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.extras import from_extra
from gpu_barrier.core.files import remove_stale_drafts, replacing, writable_file, writable_folder
from gpu_barrier.core.progress import Progress
from gpu_barrier.sweeps import sources
from gpu_barrier.sweeps.blocks import Block, answer_columns, file_reader
from gpu_barrier.sweeps.closed_form import answer_closed_forms
from gpu_barrier.sweeps.dispatch import Dispatcher
from gpu_barrier.sweeps.journal import Journal
from gpu_barrier.sweeps.picture import Picture
from gpu_barrier.sweeps.pools import Pools
from gpu_barrier.sweeps.records import key_of
from gpu_barrier.sweeps.writers import Columns, typed, writer_for

if TYPE_CHECKING:
    import pandas

MOST_FAILURES_KEPT = 100
FINE = 1000
"""Progress counts in this many parts of a row, since one row may be all the work."""


@dataclass(kw_only=True)
class SweepSummary:
    """What `sweep` returns.

    Attributes
    ----------
    rows, failed, warned, resumed
        How many rows there were, and how many had an error, had a warning, or were in the journal.
    failures
        The first hundred errors, each with its row number.
    passed_through
        The columns that are not keys, and so changed no answer.
    frame
        The results as a pandas data frame, if one was asked for.
    """

    rows: int = 0
    failed: int = 0
    warned: int = 0
    resumed: int = 0
    failures: list[str] = field(default_factory=list)
    passed_through: list[str] = field(default_factory=list)
    frame: "pandas.DataFrame | None" = field(default=None, repr=False)


def sweep(
    source: str | PathLike[str] | Mapping[str, Any] | Iterable[Mapping[str, Any]],
    out: str | PathLike[str] | None = None,
    *,
    frame: bool = False,
    plot: str | Path | None = None,
    workers: int | None = 1,
    devices: Sequence[int] | None = None,
    scheduler: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    progress: Progress | None = None,
    **overrides: Any,
) -> SweepSummary:
    """Answer a grid or a book of cases. A bad row is reported in its place, and stops no other.

    Parameters
    ----------
    source
        A TOML file with a ``[sweep]`` table, or a mapping like it; or a book, with a case to a row: a CSV,
        xlsx or Parquet file, a data frame, or a list of mappings.
    out
        A .csv, .jsonl, .parquet or .xlsx file. Finished work is kept in a journal beside it until it is
        whole, so that the same call resumes.
    frame
        Return the results as a data frame too. Without `out` that is done anyway.
    workers
        Processes on the CPU, or None for as many as pay. A script that starts any must do so under
        ``if __name__ == "__main__":``.
    devices
        The numbers of the GPUs to use. All of them, by default.
    scheduler
        The address of a Dask distributed cluster to use instead.
    encoding
        Of a text book that is neither UTF-8 nor marked.
    sheet
        Of an xlsx book. By default the one that the file opens on, if that holds a book.
    overrides
        Keys that hold for every row, such as ``paths=5e6`` or ``greeks=True``.
    """
    common = case_files.texts_of(overrides)
    rows = _open(source, common, encoding, sheet)
    columns, picture = answer_columns(rows), Picture(plot, rows) if plot else None
    pandas = from_extra("pandas", "tables", "A data frame") if frame or out is None else None
    path = None if out is None else _checked(Path(out), source, rows, common)
    write = path and writer_for(path, rows)
    summary, frames = SweepSummary(passed_through=rows.own_columns), []

    def finished(dispatcher: Dispatcher) -> Iterator[Columns]:
        for block in _answered(rows, columns, dispatcher, summary, progress):
            if picture:
                picture.add(block)
            if pandas:
                frames.append(pandas.DataFrame(typed(block.output())))
            yield block.output()

    journal, is_whole = Journal(path and path.with_name(f"{path.name}.journal"), like=path), False
    try:
        with ExitStack() as stack:
            # Every row is a list or two, and looking for cycles among them would take a third of a quick
            # sweep.
            stack.callback(gc.set_threshold, *gc.get_threshold())
            gc.set_threshold(10 * sources.BLOCK)
            blocks = finished(Dispatcher(journal, Pools(stack, workers, devices, scheduler)))
            if path and write:
                remove_stale_drafts(path)
                write(stack.enter_context(replacing(path)), blocks, rows)
            for _ in blocks:
                pass
        is_whole = not summary.failed
    finally:
        journal.close(keep=not is_whole)  # With bad rows it stays, so that mending them costs only those.
    if picture:
        picture.save()
    summary.frame = pandas.concat(frames, ignore_index=True).infer_objects() if pandas else None
    return summary


def _open(source: Any, overrides: dict[str, str], encoding: str | None, sheet: str | None) -> sources.Source:
    is_file = isinstance(source, str | PathLike)
    if is_file and Path(source).suffix.lower() != ".toml":
        table = open_table(Path(source), header_score, encoding, sheet=sheet, text_matters=True)
        return sources.book(table, overrides, Path(source).parent)
    if sheet:
        raise InputError(f"sheet is {sheet!r}, but only an xlsx book has sheets. Leave it out.")
    if is_file or isinstance(source, Mapping):
        return sources.grid(case_files.load(source), overrides, str(source) if is_file else "The grid")
    refusal = "A sweep takes a file, a mapping with a sweep table, a data frame, or a list of mappings."
    return sources.book(records(source, refusal), overrides, Path())


def _checked(out: Path, source: Any, rows: sources.Source, overrides: Mapping[str, str]) -> Path:
    writable_folder(out.parent)  # For the journal.
    if out.exists():
        inputs = [Path(source) if isinstance(source, str | PathLike) else None]
        inputs += [
            path for key in attachments.KEYS for path in named_files(key, overrides.get(key, ""), Path())
        ]
        for column in [place for place, name in enumerate(rows.columns) if name in attachments.KEYS]:
            texts = {
                cell
                for _, cells in rows.rows()
                for cell in cells[column : column + 1]
                if isinstance(cell, str)
            }
            inputs += [
                path for text in texts for path in named_files(rows.columns[column], text, rows.folder)
            ]
        if any(path and path.exists() and out.samefile(path) for path in inputs):
            raise InputError(f"out is {str(out)!r}, which is one of the inputs. Choose another name.")
    return writable_file(out)


def _answered(
    source: sources.Source,
    columns: Sequence[str],
    dispatcher: Dispatcher,
    summary: SweepSummary,
    progress: Progress | None,
) -> Iterator[Block]:
    read_file, done = file_reader(source), 0.0
    places: dict[bytes, list[int]] = {}

    def advance(key: bytes | None, share: float) -> None:
        nonlocal done
        done += share * (len(places[key]) if key else 1)
        if progress:
            progress(round(FINE * done), FINE * source.count)

    for rows in source.blocks():
        block, cases = Block(source, rows, columns), {}
        answer_closed_forms(block)
        places.clear()
        for index, texts in block.unanswered(read_file):
            cases[key := key_of(texts)] = texts
            places.setdefault(key, []).append(index)
        advance(None, block.size - sum(map(len, places.values())))
        answers = dispatcher.answer(cases, advance)
        for key, indices in places.items():
            for index in indices:
                if answers[key]["status"] == "error":
                    block.fail(index, answers[key]["message"])
                else:
                    block.answer(index, answers[key])

        statuses = block.answers["status"]
        summary.rows += block.size
        summary.failed, summary.warned = (
            summary.failed + statuses.count("error"),
            summary.warned + statuses.count("warning"),
        )
        summary.resumed += sum(len(places[key]) for key in dispatcher.resumed)
        failures = [
            message
            for status, message in zip(statuses, block.answers["message"], strict=True)
            if status == "error"
        ]
        summary.failures = (summary.failures + failures)[:MOST_FAILURES_KEPT]
        yield block
