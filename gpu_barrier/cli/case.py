"""The commands that answer one case."""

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
from gpu_barrier.cli.options import Headed, case_options, format_option, given
from gpu_barrier.cli.progress import progress_bar
from gpu_barrier.contracts.note.terms import Note
from gpu_barrier.core.errors import InputError, warn
from gpu_barrier.core.progress import reporting_to
from gpu_barrier.core.result import Result


def case_command(kind: Kind) -> click.Command:
    def callback(
        form: str, side_by_side: bool, plot: str | None = None, explains: bool = False, **flags: Any
    ) -> None:
        _answer({"kind": kind.name} | with_files(given(flags), Path()), form, side_by_side, plot, explains)

    command = f"gpu-barrier {'price ' * kind.is_price}{kind.name} {kind.example}"
    example = " \\\n    ".join(
        textwrap.wrap(
            command.replace(" --", "\0--").replace(" ", "~").replace("\0", " "), 70, break_on_hyphens=False
        )
    )
    return Headed(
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

    return Headed(
        "run",
        callback=callback,
        help="One case of any kind, from a TOML file whose keys are these flags. Flags override the file."
        "\n\n\b\ngpu-barrier run examples/snowball.toml --spot 95 --greeks",
        short_help="One case from a TOML file.",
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
        ["--compare", "side_by_side"], is_flag=True, help="Show every method and backend that applies."
    )
    explaining = click.Option(
        ["--explain", "explains"],
        is_flag=True,
        help="Show a note's schedule as it was understood, and price nothing.",
    )
    return [*[explaining] * (kind is None or kind.name == "note"), side_by_side, plot, format_option()]


def _answer(texts: dict[str, str], form: str, side_by_side: bool, plot: str | None, explains: bool) -> None:
    case, kind = case_from(texts), kind_of(texts)
    if explains:
        if not isinstance(case.contract, Note) or plot or side_by_side:
            raise InputError(
                "explain is for a note, and prices nothing. Leave it out, or leave out compare and plot."
            )
        if case.solve in vars(case.contract) and case.solve not in texts:
            warn(
                f"{case.solve} is still to be solved for, so the figures that depend on it mean nothing yet."
            )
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
    _warn_of_idle_settings(texts, result)
    click.echo(
        render.result(result, case.model, form, "value" if kind.is_price else "probability", case.schedule)
    )
    if plot and plots.draws_vega(case):
        canvas.save(vega.figure_of(case.model, result), path)
    elif plot:
        canvas.save(figure or course.figure_of(case, result), path)


def _warn_of_idle_settings(texts: dict[str, str], result: Result) -> None:
    used = {field.name for field in fields(METHODS[result.method])} | {"method"}
    if idle := [name for name in texts if name in METHOD_KEYS and name not in used]:
        meant = "pde" if set(idle) <= {"scheme", "nodes"} else "mc"
        warn(
            f"Method {result.method} answered, which has no use for {', '.join(idle)}. For those, set "
            f"method to {meant}."
        )
