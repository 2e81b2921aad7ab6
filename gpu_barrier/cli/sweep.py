"""The sweep command evaluates a grid or a book of cases, and writes the results to a file."""

from typing import Any

import click

from gpu_barrier.cases import values
from gpu_barrier.cases.case_files import Verbatim
from gpu_barrier.cases.key import Key
from gpu_barrier.cli.options import SectionedCommand, case_options, given, key_options
from gpu_barrier.cli.progress import progress_bar
from gpu_barrier.core.errors import warn

SHOWN_FAILURES = 20

SWEEP_KEYS = (
    Key(
        "columns",
        str,
        "FIELDS",
        "Write these further fields of each result, with their errors, such as knock_in,loss,life.",
    ),
    Key(
        "plot",
        str,
        "FILE",
        "Draw the value, or the first of --columns, against the keys that vary: up to three of them.",
    ),
    Key(
        "workers",
        values.count,
        "COUNT",
        "The number of CPU processes. Default: one for each core, once there is enough work.",
    ),
    Key(
        "devices",
        lambda text: None if values.word(text) == "all" else values.listed(values.count)(text),
        "NUMBERS",
        "The GPUs to use, such as 0,1. Default: all.",
    ),
    Key("scheduler", str, "ADDRESS", "Run on the Dask cluster at this address, such as tcp://host:8786."),
    Key("encoding", str, "NAME", "The encoding of a CSV book that is not in UTF-8, such as cp1251."),
    Key("sheet", str, "NAME", "The sheet to read in an xlsx book. Default: the one that the file opens on."),
)


def sweep_command() -> click.Command:
    out = click.Option(
        ["--out"],
        required=True,
        metavar="FILE",
        help="The file for the results: .csv, .jsonl, .parquet or .xlsx.",
    )
    return SectionedCommand(
        "sweep",
        callback=_sweep,
        help="Evaluate many cases at once. FILE is either a grid (a TOML file whose [sweep] table lists the "
        "values to combine) or a book (a CSV, xlsx or Parquet file with one case in each row). Flags that "
        "describe a case apply to every row. After an interruption, run the same command to resume."
        "\n\n\b\ngpu-barrier sweep examples/grid.toml --out grid.csv --plot grid.png",
        short_help="Evaluate a grid or a book of cases, on CPUs, GPUs or a cluster.",
        params=[
            click.Argument(["file"]),
            out,
            *key_options("Sweep", SWEEP_KEYS),
            *case_options(),
        ],
    )


def _sweep(file: str, out: str, **flags: Any) -> int:
    from gpu_barrier.sweeps.run import sweep

    texts = given(flags)
    options = {key.name: key.read(texts.pop(key.name)) if key.name in texts else None for key in SWEEP_KEYS}
    arguments: dict[str, Any] = options | {key: Verbatim(text) for key, text in texts.items()}
    try:
        with progress_bar("Sweeping") as progress:
            summary = sweep(file, out, progress=progress, **arguments)
    except KeyboardInterrupt:
        click.echo("Interrupted. Finished work is kept: run the same command to resume.", err=True)
        return 1
    for failure in summary.failures[:SHOWN_FAILURES]:
        click.echo(f"Error: {failure}", err=True)
    if summary.warned:
        warn(f"{summary.warned:,} of the rows have a warning. See the message column.")
    notes = [
        f"{count:,} {what}"
        for count, what in ((summary.failed, "failed"), (summary.resumed, "from the journal"))
        if count
    ]
    if summary.passed_through:
        click.echo(f"Columns copied to the output but not used: {', '.join(summary.passed_through)}")
    click.echo("; ".join([f"Wrote {summary.rows:,} row{'s' * (summary.rows > 1)} to {out}", *notes]))
    return int(summary.failed > 0)
