"""This module runs a sweep, from reading its source to writing its output."""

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
from gpu_barrier.core.result import as_cell
from gpu_barrier.sweeps import sources
from gpu_barrier.sweeps.blocks import Block, file_reader
from gpu_barrier.sweeps.closed_form import answer_closed_forms
from gpu_barrier.sweeps.columns import answer_columns, fields_named
from gpu_barrier.sweeps.dispatch import Dispatcher
from gpu_barrier.sweeps.journal import Journal
from gpu_barrier.sweeps.picture import Picture
from gpu_barrier.sweeps.pools import Pools
from gpu_barrier.sweeps.records import key_of
from gpu_barrier.sweeps.writers import Columns, as_array, typed, writer_for

if TYPE_CHECKING:
    import pandas

MOST_FAILURES_KEPT = 100
PARTS_PER_ROW = 1000
"""The units of progress in one row. Progress is finer than rows because one row may be all the work."""


@dataclass(kw_only=True)
class SweepSummary:
    """`sweep` returns this summary of how its rows fared.

    Attributes
    ----------
    rows, failed, warned, resumed
        The number of rows, and how many of them had an error, had a warning, or came from the journal of an
        earlier run.
    failures
        The first hundred error messages, each with its row number.
    passed_through
        The names of the columns that are not keys, which were copied to the output and affected no answer.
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
    columns: str | Sequence[str] | None = None,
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
    """Evaluate a grid or a book of cases, and return a summary.

    A bad row gets an error message in place of its answer, and does not stop the others.

    Parameters
    ----------
    source
        A grid is a TOML file with a ``[sweep]`` table, or a mapping of the same form. A book has one case
        in each row, and is a CSV, xlsx or Parquet file, a data frame, or a list of mappings.
    out
        The file for the results: .csv, .jsonl, .parquet or .xlsx. Finished work is kept in a journal beside
        it until every row has succeeded, so that repeating the call resumes the sweep.
    columns
        The names of any further fields of `Result` to write, such as ``["knock_in", "life"]``. Each comes
        with its error, if it has one.
    frame
        Whether to put the results in the summary's data frame too. Without `out` that is always done. In the
        frame, a field with several numbers, such as the delta of several assets, is a numpy array.
    plot
        A .png, .pdf or .svg file in which to draw the value, or else the first of `columns`, against the
        one, two or three keys that vary.
    workers
        The number of CPU processes, or None to start one for each core once there is enough work. A script
        that starts any must call `sweep` under ``if __name__ == "__main__":``.
    devices
        The numbers of the GPUs to use. The default is all of them.
    scheduler
        The address of a Dask distributed cluster to use in place of `workers` and `devices`.
    encoding
        The encoding of a CSV book that is not in UTF-8 and has no byte order mark.
    sheet
        The sheet to read in an xlsx book. The default is the one that the file opens on, if it holds a book.
    progress
        A function that is called with the work done so far and the total expected.
    overrides
        Keys that apply to every row, such as ``paths=5e6`` or ``greeks=True``.
    """
    common = case_files.texts_of(overrides)
    rows = _open(source, common, encoding, sheet)
    asked = fields_named(columns)
    answers, picture = answer_columns(rows, asked), Picture(plot, rows, asked) if plot else None
    pandas = from_extra("pandas", "tables", "A data frame") if frame or out is None else None
    path = None if out is None else _checked(Path(out), source, rows, common)
    write = path and writer_for(path, rows, answers)
    summary, frames = SweepSummary(passed_through=rows.own_columns), []

    def finished(dispatcher: Dispatcher) -> Iterator[Columns]:
        for block in _answered(rows, answers, dispatcher, summary, progress):
            if picture:
                picture.add(block)
            if pandas:
                frames.append(pandas.DataFrame(typed(block.output(as_array), rows)))
            yield block.output(as_cell)

    journal, succeeded = Journal(path and path.with_name(f"{path.name}.journal"), like=path), False
    try:
        with ExitStack() as stack:
            # Run the garbage collector less often. Every row allocates a list or two, and searching those
            # for cycles would take a third of a quick sweep's time.
            stack.callback(gc.set_threshold, *gc.get_threshold())
            gc.set_threshold(10 * sources.BLOCK)
            blocks = finished(Dispatcher(journal, Pools(stack, workers, devices, scheduler), asked))
            if path and write:
                remove_stale_drafts(path)
                write(stack.enter_context(replacing(path)), blocks, rows)
            for _ in blocks:
                pass
        succeeded = not summary.failed
    finally:
        # If rows failed, keep the journal, so that a run after they are fixed evaluates only those rows.
        journal.close(keep=not succeeded)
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
    """Return `out`, after checking that it can be written and is not one of the sweep's input files."""
    writable_folder(out.parent)  # The journal goes here, even if `out` links to another folder.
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
    """Yield each block with its answers filled in, and add its counts to `summary`.

    Rows of a block that describe the same case are evaluated once.
    """
    read_file, done = file_reader(source), 0.0
    places: dict[bytes, list[int]] = {}

    def advance(key: bytes | None, share: float) -> None:
        nonlocal done
        done += share * (len(places[key]) if key else 1)
        if progress:
            progress(round(PARTS_PER_ROW * done), PARTS_PER_ROW * source.count)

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
