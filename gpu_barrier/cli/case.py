"""The commands that answer one case."""

from dataclasses import fields
from typing import Any

import click

from gpu_barrier.cases.build import build_case
from gpu_barrier.cases.keys import METHOD_KEYS, METHODS, MODEL_KEYS
from gpu_barrier.cases.kinds import Kind
from gpu_barrier.cli import render
from gpu_barrier.cli.options import Headed, format_option, given, key_options
from gpu_barrier.cli.progress import progress_bar
from gpu_barrier.comparison import compare
from gpu_barrier.errors import warn
from gpu_barrier.front import evaluate
from gpu_barrier.result import Result


def case_command(kind: Kind) -> click.Command:
    def run(form: str, side_by_side: bool, **flags: Any) -> None:
        answer(kind, given(flags), form, side_by_side)

    name = f"price {kind.name}" if kind.is_price else kind.name
    return Headed(
        kind.name,
        callback=run,
        help=f"{kind.summary}\n\n\b\ngpu-barrier {name} {kind.example}",
        short_help=kind.summary,
        params=[
            *key_options("Contract", kind.contract_keys.values()),
            *key_options("Model", MODEL_KEYS.values()),
            *key_options("Method", METHOD_KEYS.values()),
            click.Option(
                ["--compare", "side_by_side"],
                is_flag=True,
                help="Show every method and backend that applies.",
            ),
            format_option(),
        ],
    )


def answer(kind: Kind, texts: dict[str, str], form: str, side_by_side: bool) -> None:
    case = build_case(kind, texts)
    with progress_bar("Simulating") as progress:
        if side_by_side:
            text = render.comparison(
                compare(case.contract, case.model, case.settings, progress=progress), form
            )
        else:
            result = evaluate(case.contract, case.model, case.method, progress=progress)
            _warn_of_idle_settings(texts, result)
            text = render.result(result, form, "value" if kind.is_price else "probability")
    click.echo(text)


def _warn_of_idle_settings(texts: dict[str, str], result: Result) -> None:
    used = {field.name for field in fields(METHODS[result.method])} | {"method"}
    if idle := [name for name in texts if name in METHOD_KEYS and name not in used]:
        warn(
            f"Method {result.method} answered, which has no use for {', '.join(idle)}. To simulate, set "
            "method to mc."
        )
