"""Flags from the table of keys, listed in help under headings."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

import click

from gpu_barrier.cases.key import Key
from gpu_barrier.cases.keys import ANSWER_KEYS, CALENDAR_KEYS, MARKET_KEYS, METHOD_KEYS, SMILE_KEYS
from gpu_barrier.cases.note_keys import NOTE_GROUPS


class KeyOption(click.Option):
    """Passes the text on unread, so that flags, files and tables all go through the same readers."""

    def __init__(self, key: Key, heading: str) -> None:
        flag = key.name.replace("_", "-")
        if key.looks:
            super().__init__([f"--{flag}"], metavar=key.looks, help=key.help)
        else:
            super().__init__([f"--{flag}/--no-{flag}"], default=None, help=key.help)
        self.heading = heading


class Headed(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, options in groupby(
            self.get_params(ctx), lambda option: getattr(option, "heading", "Options")
        ):
            records = [option.get_help_record(ctx) for option in options if isinstance(option, click.Option)]
            if any(records):
                with formatter.section(heading):
                    formatter.write_dl([record for record in records if record], col_max=26)


def key_options(heading: str, keys: Iterable[Key]) -> list[click.Parameter]:
    return [KeyOption(key, heading) for key in keys]


def case_options(contract_keys: Iterable[Key]) -> list[click.Parameter]:
    groups = {
        "Model": MARKET_KEYS,
        "Smile": SMILE_KEYS,
        "Calendar": CALENDAR_KEYS,
        "Method": METHOD_KEYS,
        "Answer": ANSWER_KEYS,
    }
    headings = {name: heading for heading, names in NOTE_GROUPS.items() for name in names}
    keys = list(contract_keys)
    if not any(key.name == "call_level" for key in keys):
        headings = {}
    options = [
        option
        for heading in ("Contract", *NOTE_GROUPS)
        for option in key_options(
            heading, [key for key in keys if headings.get(key.name, "Contract") == heading]
        )
    ]
    return options + [
        option for heading, table in groups.items() for option in key_options(heading, table.values())
    ]


def given(values: Mapping[str, Any]) -> dict[str, str]:
    """The text of the flags that were given."""
    return {name: str(value) for name, value in values.items() if value is not None}


def format_option() -> click.Option:
    choices = click.Choice(["table", "json", "csv"], case_sensitive=False)
    return click.Option(["--format", "form"], type=choices, default="table", help="Default table.")
