"""This module describes what users' programs can rely on, in whichever release is imported.

To record a release, make a folder that holds its example files and a `book.csv` whose last row has more than
2**24 paths. Then run this module with that release first on the path, and the folder as its argument.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import os
import shlex
import sys
from pathlib import Path
from unittest import mock

import click

import gpu_barrier as gb
from gpu_barrier.cases.kinds import KINDS
from gpu_barrier.cli import main
from gpu_barrier.cli.app import app
from gpu_barrier.sweeps import worker
from gpu_barrier.sweeps.dispatch import Dispatcher

MODELS = ("BlackScholes", "Bachelier", "Displaced", "LocalVol", "CEV", "Heston")
"""A model's constructor arguments are promised. Its methods serve the engines, and are not."""

_TOUCH = "price touch --knock in --lower 90 --maturity 1 --spot 100 --vol 25% --rate 3%"
_NOTE = f"price note {KINDS['note'].example}".replace("252", "24")
_PAIR = "hit --spot 100,50 --vol 20% --correlation 0.5 --lower 90% --maturity 1 --dates 4"
_VANILLA = "price vanilla --option put --strike 95 --maturity 1 --spot 100"
_SMALL = "--backend cpu --paths 1e4"
COMMANDS = [
    *(f"{'price ' * kind.is_price}{kind.name} {kind.example}" for kind in KINDS.values()),
    f"{_TOUCH} --greeks",
    f"{_TOUCH} --dates 3 --compare --backend cpu --paths 1e4",
    f"{_TOUCH} --solve lower --target 0.5",
    f"{_TOUCH} --pay-at hit --method mc --backend cpu --paths 1e4 --greeks",
    f"passage {KINDS['passage'].example} --method mc --backend cpu --paths 1e4",
    f"{_NOTE} --method mc --backend cpu --paths 1e4 --sampler antithetic",
    "hit --spot 100 --vol 20% --lower 90 --valuation-date 2027-01-04 --maturity 2027-07-05 --dates monthly",
    f"{_TOUCH} --sensitivities --vol-curve 6M:24%,1Y:25%".replace(" --vol 25%", ""),
    f"{_PAIR} --sensitivities {_SMALL}",
    f"{_PAIR} --hit-needs all --greeks {_SMALL}",
    f"{_VANILLA} --vol-surface quotes.csv --sensitivities --method mc {_SMALL}",
    f"{_VANILLA} --vol-surface quotes.csv --model heston --sensitivities",
    f"{_NOTE} --explain",
    "passage --spot 100 --vol 20% --lower 90 --upper 115 --hit-side upper --maturity 1 --dates 4 "
    f"--method mc {_SMALL}",
    "fit quotes.csv --spot 100",
    "fit quotes.csv --spot 100 --model heston",
]
"""Each command is run in the folder of the release that is being recorded or checked."""


def parameters(function):
    """Each with its kind and its default, in order."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # The errors have none.
        return []
    return [
        [name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in signature.parameters.items()
    ]


def python_names():
    things = {name: getattr(gb, name) for name in gb.__all__ if name != "formulas"}
    things |= {f"formulas.{name}": getattr(gb.formulas, name) for name in gb.formulas.__all__}
    names = {}
    for name, thing in things.items():
        names[name] = parameters(thing) if callable(thing) and name != "Observations" else []
        if not inspect.isclass(thing):
            continue
        names |= {
            f"{name} is a {base.__name__}": [] for base in thing.__mro__ if base.__module__ == "builtins"
        }
        if dataclasses.is_dataclass(thing):
            names |= {f"{name}.{field.name}": [] for field in dataclasses.fields(thing) if field.init}
        for member, value in inspect.getmembers(thing):
            if not (member.startswith("_") or name in MODELS or issubclass(thing, BaseException)):
                names[f"{name}.{member}"] = parameters(value) if inspect.isfunction(value) else []
    return names


def flags(command=app, path="gpu-barrier"):
    """For each command, its flags and arguments."""
    found = {path: sorted(flag for each in command.params for flag in (*each.opts, *each.secondary_opts))}
    for name, inner in command.commands.items() if isinstance(command, click.Group) else ():
        found |= flags(inner, f"{path} {name}")
    return found


def output(command, form):
    with contextlib.redirect_stdout(text := io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        assert main([*shlex.split(command), "--format", form]) == 0
    return json.loads(text.getvalue()) if form == "json" else text.getvalue().split("\n")[0].split(",")


def case_result(path):
    """Return the fields of a case file's answer, on few paths."""
    return gb.read_case(path, backend="cpu", paths=20_000).evaluate().to_dict()


def record_sweeps():
    """Write the results of a whole sweep of the book, and the journal of one that stops in its last row."""
    gb.sweep("book.csv", "results.csv")
    sum_part = worker.sum_part

    def until_the_second_part(texts, paths):
        if paths.start:
            raise KeyboardInterrupt
        return sum_part(texts, paths)

    def small_rows_first(dispatcher, *arguments):
        return sorted(first_calls(dispatcher, *arguments), key=lambda call: call.function is worker.sum_part)

    first_calls = Dispatcher._first_calls
    with (
        mock.patch.object(worker, "sum_part", until_the_second_part),
        mock.patch.object(Dispatcher, "_first_calls", small_rows_first),
        contextlib.suppress(KeyboardInterrupt),
    ):
        gb.sweep("book.csv", "out.csv")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    cases = [path for path in sorted(Path().rglob("*.toml")) if "[sweep]" not in path.read_text()]
    record = {
        "cases": {path.as_posix(): case_result(path) for path in cases},
        "python": python_names(),
        "flags": flags(),
        "json": {command: output(command, "json") for command in COMMANDS},
        "csv": {command: output(command, "csv") for command in COMMANDS},
        "doctor": sorted(output("doctor", "json")["backends"][0]),
    }
    for part, content in record.items():
        entries = content.items() if isinstance(content, dict) else [("fields", content)]
        lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries)
        Path(f"{part}.json").write_text(f"{{\n{lines}\n}}\n")
    record_sweeps()
