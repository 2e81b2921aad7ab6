"""The records in a journal, and how a damaged one is told.

A key is the SHA-256 of a case's sorted keys and text as JSON, with the content of any file that it names. The
fields are JSON: the answer, or the `sums` of one range of paths; the `release` that made it; and a `check`,
which is the start of the SHA-256 of the key and the other fields. The first release wrote no check.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

import numpy as np

UNCHECKED_TEXTS = {"release", "status", "message", "method", "backend", "generator"}
UNCHECKED_NUMBERS = {"value", "error", "paths", "seed", "bias"} | {
    name + suffix
    for name in ("solution", "delta", "gamma", "vega", "rho", "theta")
    for suffix in ("", "_error")
}


def key_of(texts: Mapping[str, str], paths: range | None = None) -> bytes:
    content = [sorted(texts.items()), *([paths.start, paths.stop] if paths else [])]
    return hashlib.sha256(json.dumps(content).encode()).digest()


def encoded(key: bytes, fields: Mapping[str, Any]) -> str:
    return json.dumps({**fields, "check": _check(key, fields)})


def decoded(key: bytes, record: Any) -> dict[str, Any] | None:
    """None if it is damaged."""
    try:
        fields = json.loads(record)
        is_sound = (
            fields.pop("check") == _check(key, fields) if "check" in fields else _is_well_formed(fields)
        )
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        return None
    return fields if is_sound else None


def _check(key: bytes, fields: Mapping[str, Any]) -> str:
    return hashlib.sha256(key + json.dumps(fields, sort_keys=True).encode()).hexdigest()[:16]


def _is_well_formed(fields: dict[str, Any]) -> bool:
    """All that can be asked of a record with no check."""
    if "sums" in fields:
        samples, total, scatter, paths_each = fields["sums"]
        is_whole = _are_numbers([total, scatter]) and len(total) > 0 and samples > 0 and paths_each in (1, 2)
    else:
        is_whole = fields["status"] in ("ok", "warning") and {"value", "error", "method"} <= fields.keys()
    given = {name: value for name, value in fields.items() if name != "sums"}
    return (
        is_whole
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
