"""This module turns the tables of keys into command-line flags, which the help lists under headings."""

from collections.abc import Iterable, Mapping
from itertools import groupby
from typing import Any

import click

from gpu_barrier.cases.key import Key
from gpu_barrier.cases.keys import (
    ANSWER_KEYS,
    CALENDAR_KEYS,
    CONTRACT_KEYS,
    KIND,
    MARKET_KEYS,
    METHOD_KEYS,
    VOL_MODEL_KEYS,
)
from gpu_barrier.cases.kinds import Kind
from gpu_barrier.cases.note_keys import NOTE_GROUPS
from gpu_barrier.cli import wording


class KeyOption(click.Option):
    """A key's flag passes its text on unparsed, so that flags, files and tables all use the same readers."""

    def __init__(self, key: Key, heading: str, kind: Kind | None) -> None:
        flag, key = key.name.replace("_", "-"), wording.for_kind(key, kind) if kind else key
        if key.looks:
            super().__init__([f"--{flag}"], metavar=key.looks, help=key.help)
        else:
            super().__init__([f"--{flag}/--no-{flag}"], default=None, help=key.help)
        self.heading, self.hidden = heading, kind is not None and wording.is_hidden(key.name, kind)


class SectionedCommand(click.Command):
    """This command's help lists its options in sections, under the heading that each option carries."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for heading, options in groupby(
            self.get_params(ctx), lambda option: getattr(option, "heading", "Options")
        ):
            records = [option.get_help_record(ctx) for option in options if isinstance(option, click.Option)]
            if any(records):
                with formatter.section(heading):
                    formatter.write_dl([record for record in records if record], col_max=26)


def key_options(heading: str, keys: Iterable[Key], kind: Kind | None = None) -> list[click.Parameter]:
    return [KeyOption(key, heading, kind) for key in keys]


def case_options(kind: Kind | None = None) -> list[click.Parameter]:
    """Return the flags of one kind of case, or those of every kind if `kind` is None."""
    groups = {
        "Model": MARKET_KEYS,
        "Volatility model": VOL_MODEL_KEYS,
        "Calendar": CALENDAR_KEYS,
        "Method": METHOD_KEYS,
        "Answer": ANSWER_KEYS,
    }
    keys = kind.contract_keys if kind else {"kind": KIND} | CONTRACT_KEYS
    clauses = NOTE_GROUPS if "call_level" in keys else {}
    headings = {name: heading for heading, names in clauses.items() for name in names}
    own = {
        heading: {name: key for name, key in keys.items() if headings.get(name, "Contract") == heading}
        for heading in ("Contract", *clauses)
    }
    return [
        option
        for heading, table in (own | groups).items()
        for option in key_options(heading, table.values(), kind)
    ]


def given(values: Mapping[str, Any]) -> dict[str, str]:
    """Return the text of each flag that the user gave, by key."""
    return {name: str(value) for name, value in values.items() if value is not None}


def format_option() -> click.Option:
    choices = click.Choice(["table", "json", "csv"], case_sensitive=False)
    return click.Option(
        ["--format", "form"], type=choices, default="table", help="How to print the result. Default table."
    )
