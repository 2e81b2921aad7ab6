"""This module builds the commands that evaluate a single case: hit, passage, price KIND and run."""

import textwrap
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from gpu_barrier.answers.comparison import compare
from gpu_barrier.answers.explanation import explain
from gpu_barrier.cases.build import kind_of
from gpu_barrier.cases.case_files import case_from, read_texts, with_files
from gpu_barrier.cases.keys import METHOD_KEYS, METHODS
from gpu_barrier.cases.kinds import Kind
from gpu_barrier.cli import render, wording
from gpu_barrier.cli.options import SectionedCommand, case_options, format_option, given
from gpu_barrier.cli.progress import progress_bar
from gpu_barrier.contracts.note.terms import Note
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.progress import reporting_to
from gpu_barrier.core.result import Result


def case_command(kind: Kind) -> click.Command:
    """Return the command for one kind of case, such as ``hit`` or ``price barrier``."""

    def callback(
        form: str, side_by_side: bool, plot: str | None = None, explains: bool = False, **flags: Any
    ) -> None:
        _answer({"kind": kind.name} | with_files(given(flags), Path()), form, side_by_side, plot, explains)

    command = f"gpu-barrier {'price ' * kind.is_price}{kind.name} {kind.example}"
    # While the example is wrapped, ~ stands for the space after a flag, so that no line breaks there.
    example = " \\\n    ".join(
        textwrap.wrap(
            command.replace(" --", "\0--").replace(" ", "~").replace("\0", " "), 70, break_on_hyphens=False
        )
    )
    return SectionedCommand(
        kind.name,
        callback=callback,
        help=f"{kind.summary}\n\n\b\n{example.replace('~', ' ')}",
        short_help=kind.summary,
        params=[
            *case_options(kind),
            *_output_options(kind),
        ],
    )


def run_command() -> click.Command:
    def callback(
        file: str, form: str, side_by_side: bool, plot: str | None, explains: bool, **flags: Any
    ) -> None:
        _answer(read_texts(file, given(flags)), form, side_by_side, plot, explains)

    return SectionedCommand(
        "run",
        callback=callback,
        help="Evaluate one case of any kind from a TOML file. The file's keys have the names of the flags "
        "below, and a flag overrides the file."
        "\n\n\b\ngpu-barrier run examples/snowball.toml --spot 95 --greeks",
        short_help="Evaluate one case from a TOML file.",
        params=[
            click.Argument(["file"]),
            *case_options(),
            *_output_options(),
        ],
    )


def _output_options(kind: Kind | None = None) -> list[click.Parameter]:
    plot = click.Option(
        ["--plot"],
        metavar="FILE",
        help=wording.plot_help(kind),
    )
    side_by_side = click.Option(
        ["--compare", "side_by_side"],
        is_flag=True,
        help="Compare the values from every method and backend that applies.",
    )
    explaining = click.Option(
        ["--explain", "explains"],
        is_flag=True,
        help="Print the schedule that a note's terms were read as, without pricing the note.",
    )
    return [*[explaining] * (kind is None or kind.name == "note"), side_by_side, plot, format_option()]


def _answer(texts: dict[str, str], form: str, side_by_side: bool, plot: str | None, explains: bool) -> None:
    """Explain, compare or evaluate the case whose keys are in `texts`, and print or plot the outcome."""
    case, kind = case_from(texts), kind_of(texts)
    if explains:
        if not isinstance(case.contract, Note) or plot or side_by_side:
            raise InputError(
                "explain is for a note, and cannot be combined with compare or plot because it prices "
                "nothing. Leave it out, or leave out compare and plot."
            )
        if case.solve in vars(case.contract) and case.solve not in texts:
            warn(f"explain does not solve for {case.solve}, so ignore the figures that depend on it.")
        click.echo(render.explanation(explain(case.contract, case.model, case.schedule), form))
        return
    if side_by_side:
        if plot or case.greeks or case.sensitivities or case.solve:
            raise InputError("compare shows values only. Leave out greeks, sensitivities, solve and plot.")
        with progress_bar("Working") as progress:
            rows = compare(case.contract, case.model, case.settings, progress=progress)
        click.echo(render.comparison(rows, form))
        return

    if plot:
        from gpu_barrier.plots import canvas, case as plots, course, density, vega

        path = plots.check_plot(case, kind.name, plot)
        with progress_bar("Drawing") as progress, reporting_to(progress):
            figure = density.figure_of(case) if kind.name == "hit" and not plots.draws_vega(case) else None
    with progress_bar("Working") as progress:
        result = case.evaluate(progress=progress)
    _warn_of_unused_settings(texts, result)
    click.echo(
        render.result(result, case.model, form, "value" if kind.is_price else "probability", case.schedule)
    )
    if plot and plots.draws_vega(case):
        canvas.save(vega.figure_of(case.model, result), path)
    elif plot:
        canvas.save(figure or course.figure_of(case, result), path)


def _warn_of_unused_settings(texts: dict[str, str], result: Result) -> None:
    """Warn if settings such as `paths` were given that the method which answered does not use."""
    used = {field.name for field in fields(METHODS[result.method])} | {"method"}
    if unused := [name for name in texts if name in METHOD_KEYS and name not in used]:
        meant = "pde" if set(unused) <= {"scheme", "nodes"} else "mc"
        warn(
            f"The answer came from method {result.method}, which ignores {', '.join(unused)}. To use such "
            f"settings, set method to {meant}."
        )
