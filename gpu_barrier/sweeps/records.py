"""This module encodes the records in a journal, and detects damaged ones.

A record's key is the SHA-256 of a case's sorted keys and their text as JSON, including the content of any
file that the case names. Its fields are a JSON object. They hold the answer, or the `sums` over one range of
paths; the names of any further `columns` that were asked for; the `release` that computed it; and a `check`,
which is the start of the SHA-256 of the key and the other fields. Records from the first release have no
check.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

# A record with no check may have only these fields, besides `sums`.
UNCHECKED_TEXTS = {"release", "status", "message", "method", "backend", "generator"}
UNCHECKED_NUMBERS = {"value", "error", "paths", "seed", "bias"} | {
    name + suffix
    for name in ("solution", "delta", "gamma", "vega", "rho", "theta")
    for suffix in ("", "_error")
}


def key_of(texts: Mapping[str, str], paths: range | None = None) -> bytes:
    """Return the journal's key for a case, or for one range of its paths."""
    content = [sorted(texts.items()), *([paths.start, paths.stop] if paths else [])]
    return hashlib.sha256(json.dumps(content).encode()).digest()


def encoded(key: bytes, fields: Mapping[str, Any]) -> str:
    return json.dumps({**fields, "check": _check(key, fields)})


def decoded(key: bytes, record: Any) -> dict[str, Any] | None:
    """Return a record's fields, or None if the record is damaged."""
    try:
        fields = json.loads(record)
        is_valid = (
            fields.pop("check") == _check(key, fields) if "check" in fields else _is_well_formed(fields)
        )
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return None
    return fields if is_valid else None


def _check(key: bytes, fields: Mapping[str, Any]) -> str:
    return hashlib.sha256(key + json.dumps(fields, sort_keys=True).encode()).hexdigest()[:16]


def _is_well_formed(fields: dict[str, Any]) -> bool:
    """Return whether the fields have the right names and types, which is the only test without a check."""
    if "sums" in fields:
        samples, total, squared_deviations, paths_each = fields["sums"]
        is_complete = (
            _are_numbers([total, squared_deviations])
            and len(total) > 0
            and samples > 0
            and paths_each in (1, 2)
        )
    else:
        is_complete = fields["status"] in ("ok", "warning") and {"value", "error", "method"} <= fields.keys()
    given = {name: value for name, value in fields.items() if name != "sums"}
    return (
        is_complete
        and isinstance(fields["release"], str)
        and given.keys() <= UNCHECKED_TEXTS | UNCHECKED_NUMBERS
        and all(
            (value is None and name != "value")
            or (
                isinstance(value, str) and value.isprintable()
                if name in UNCHECKED_TEXTS
                else _are_numbers(value)
            )
            for name, value in given.items()
        )
    )


def _are_numbers(values: Any) -> bool:
    return np.asarray(values).dtype.kind in "iuf"
