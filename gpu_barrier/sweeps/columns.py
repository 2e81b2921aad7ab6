"""This module decides which fields of each result a sweep writes as columns, and what type each one has."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any, get_args, get_origin, get_type_hints

from gpu_barrier.cases.keys import KEYS
from gpu_barrier.cases.names import key_form, nearest
from gpu_barrier.core.errors import InputError
from gpu_barrier.core.result import IN_TABLES, Result
from gpu_barrier.sweeps.sources import Source

ANSWER = ("value", "error", "method", "backend", "paths", "seed", "status", "message")
"""The columns that every sweep writes."""

SETTINGS = ("method", "backend", "paths", "seed", "steps")
"""The keys that are also fields of a result. If one is written, the value used replaces the input column."""

GREEKS = ("delta", "gamma", "vega", "rho", "theta")
SENSITIVITIES = ("dividend_risk", *IN_TABLES)

KEPT = (
    *ANSWER,
    "generator",
    "bias",
    "implied_vol",
    "solution",
    *GREEKS,
    "sticky",
    *SENSITIVITIES,
)
"""The fields that a journal keeps for every case, each with its error. It keeps others only on request."""


def fields_named(columns: str | Iterable[str] | None) -> tuple[str, ...]:
    """Return the fields of `Result` that the user asked for, in order. An error stands for its own field."""
    names = columns.split(",") if isinstance(columns, str) else columns or ()
    known = [name for name in _field_types() if not name.endswith("_error")]
    fields = [key_form(str(name)).removesuffix("_error") for name in names]
    for name in [name for name in fields if name not in known]:
        meant = nearest(name, known)
        advice = f"Did you mean {meant}?" if meant else f"The fields are {', '.join(known)}."
        raise InputError(f"columns has {name!r}, which is not a field of a result. {advice}")
    return tuple(dict.fromkeys(fields))


def answer_columns(source: Source, asked: Sequence[str]) -> list[str]:
    """Return the names of the columns that the sweep adds, refusing any input column that clashes."""
    usual = _usual_fields(source)
    for needed, fields in (("greeks", GREEKS), ("sensitivities", SENSITIVITIES), ("solve", ("solution",))):
        for name in [name for name in asked if name in fields and name not in usual]:
            raise InputError(f"columns has {name}, which is found only with {needed}. Give {needed} too.")

    columns = _with_errors(dict.fromkeys([*usual, *asked]))
    for name in [name for name in source.columns if name.lower() in columns and name not in SETTINGS]:
        field = name.lower().removesuffix("_error")
        remedies = ["rename it"] * (name not in KEYS) + [f"leave {field} out of columns"] * (
            field not in usual
        )
        raise InputError(
            f"{source.name} has a column {name}, which the results would overwrite. "
            f"{', or '.join(remedies).capitalize()}."
        )
    return columns


def _usual_fields(source: Source) -> list[str]:
    """Return the fields that the sweep writes unasked, which depend on what its cases compute."""
    keys = {*source.columns, *source.common}

    def wants(key: str) -> bool:
        return key in source.columns or (key in keys and KEYS[key].read(source.common[key]))

    wants_greeks = wants("greeks") or wants("sensitivities")
    return [
        *ANSWER,
        *["implied_vol"] * source.has_vanillas,
        *["solution"] * ("solve" in keys),
        *GREEKS * wants_greeks,
        *SENSITIVITIES * wants("sensitivities"),
        *["sticky"] * (wants_greeks and "vol_surface" in keys and "sticky" not in source.columns),
    ]


def _with_errors(fields: Iterable[str]) -> list[str]:
    """Return the fields, each followed by its error if a result has one."""
    return [
        name
        for field in fields
        for name in (field, f"{field}_error")
        if name == field or name in _field_types()
    ]


def kept(result: Result, asked: Sequence[str]) -> dict[str, Any]:
    """Return the fields of a result that a sweep stores, with the names of any that are there on request.

    A field that does not apply is left out, so those names are what tell it from one that was not asked for.
    """
    extra = [name for name in asked if name not in KEPT]
    wanted = {*KEPT, *extra}
    fields = {
        name: value for name, value in result.to_dict().items() if name.removesuffix("_error") in wanted
    }
    return fields | {"columns": extra} if extra else fields


def has_all(fields: Mapping[str, Any], asked: Sequence[str]) -> bool:
    """Return whether stored fields can supply all the columns that are asked for."""
    return all(name in KEPT or name in fields.get("columns", ()) for name in asked)


def scalar_type(column: str, source: Source) -> type | None:
    """Return the type of an answer's cells, such as float or int, or None if a cell may hold a list.

    A field that has an entry for each asset holds one number, unless some case may have several assets.
    """
    kinds = get_args(hint := _field_types().get(column, str)) or (hint,)
    may_be_list = any(map(get_origin, kinds))
    if get_origin(kinds[0]) or (may_be_list and "correlation" in {*source.columns, *source.common}):
        return None
    return kinds[0]


@cache
def _field_types() -> dict[str, type]:
    return get_type_hints(Result)
