"""The sweep command."""

from typing import Any

import click

from gpu_barrier.cases import values
from gpu_barrier.cases.case_files import Verbatim
from gpu_barrier.cases.key import Key
from gpu_barrier.cli.options import Headed, case_options, given, key_options
from gpu_barrier.cli.progress import progress_bar
from gpu_barrier.core.errors import warn

SHOWN_FAILURES = 20

SWEEP_KEYS = (
    Key("plot", str, "FILE", "Draw the values over the one or two keys that vary: lines, or a heat map."),
    Key("workers", values.count, "COUNT", "Processes on the CPU. Default: as many as pay."),
    Key(
        "devices",
        lambda text: None if values.word(text) == "all" else values.listed(values.count)(text),
        "NUMBERS",
        "Which GPUs, as 0,1. Default: all.",
    ),
    Key("scheduler", str, "ADDRESS", "An existing Dask cluster to run on, as tcp://host:8786."),
    Key("encoding", str, "NAME", "Of a text book that is not UTF-8, as cp1251."),
    Key("sheet", str, "NAME", "Of an xlsx book. Default: the one that the file opens on."),
)


def sweep_command() -> click.Command:
    out = click.Option(
        ["--out"], required=True, metavar="FILE", help="Results: .csv, .jsonl, .parquet or .xlsx."
    )
    return Headed(
        "sweep",
        callback=_sweep,
        help="A grid (TOML with a [sweep] table) or a book (CSV, xlsx or Parquet, a case to a row). "
        "The keys below hold for every row. After an interruption, the same command resumes."
        "\n\n\b\ngpu-barrier sweep examples/grid.toml --out grid.csv --plot grid.png",
        short_help="A grid or a book of cases, on every core, GPU or a cluster.",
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
        click.echo(f"Columns that only passed through: {', '.join(summary.passed_through)}")
    click.echo("; ".join([f"Wrote {summary.rows:,} row{'s' * (summary.rows > 1)} to {out}", *notes]))
    return int(summary.failed > 0)
