"""These functions check input, and raise an `InputError` that names the key, the value and the remedy.

Most take the key's name and the user's value, and return the value converted to a standard type.
"""

import os
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core.errors import InputError

Choice = TypeVar("Choice")

MOST_DATES = 100_000
MOST_ASSETS = 64
MOST_PATHS = 10**13
MOST_VOL = 5.0
MOST_YEARS = 1000.0


def numbers(
    key: str, value: Any, *, above: float | None = None, at_least: float | None = None, infinite: bool = False
) -> Array:
    """Return the value as an array of floats, refusing NaN, and infinities too unless `infinite` is set."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind == "O" and all(
        isinstance(item, int | Fraction | Decimal | float) and _fits(item) for item in array.flat
    ):
        array = array.astype(float)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{key} must be a number or numbers, not {value!r}.")
    array = array.astype(float)
    _refuse(key, array, np.isnan(array) if infinite else ~np.isfinite(array), "a finite number")
    if above is not None:
        _refuse(key, array, array <= above, f"above {above:g}")
    if at_least is not None:
        _refuse(key, array, array < at_least, f"{at_least:g} or more")
    return array


def number(key: str, value: Any, *, above: float | None = None, at_least: float | None = None) -> float:
    array = numbers(key, value, above=above, at_least=at_least)
    if array.ndim:
        raise InputError(f"{key} must be one number, not {value!r}.")
    return float(array)


def count(key: str, value: Any, most: int, least: int = 1) -> int:
    """Return the value as a whole number from `least` to `most`. It may be given as a float, such as 5e6."""
    whole = (
        value if isinstance(value, int | np.integer) and not isinstance(value, bool) else number(key, value)
    )
    if whole != int(whole) or not least <= whole <= most:
        raise InputError(f"{key} must be a whole number from {least} to {most:,}, not {value}.")
    return int(whole)


def choice(key: str, value: Choice, choices: Sequence[str]) -> Choice:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{key} must be {either(choices)}, not {value!r}.")
    return value


def switch(key: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key} must be true or false, not {value!r}.")
    return bool(value)


def years(key: str, value: Any) -> float:
    time = number(key, value, at_least=0)
    if time > MOST_YEARS:
        raise InputError(f"{key} is {time:g} years, and the limit is {MOST_YEARS:g}. For days write 30D.")
    return time


def rising_times(key: str, values: Any, past: bool = False) -> tuple[float, ...]:
    """Return the values as strictly increasing times in years, which may be negative if `past` is set."""
    times = np.atleast_1d(numbers(key, values, at_least=None if past else 0))
    if times.ndim > 1 or not 1 <= len(times) <= MOST_DATES:
        raise InputError(f"{key} must be a list of 1 to {MOST_DATES:,} times, not {times.size:,}.")
    for index in np.flatnonzero(np.diff(times) <= 0)[:1]:
        raise InputError(
            f"{key} must rise, but {times[index + 1]:g} follows {times[index]:g}. Sort them, and give each "
            "once."
        )
    if times[0] == 0 and len(times) > 1 and not past:
        raise InputError(f"{key} starts with 0, but today is not a monitoring date. Leave it out.")
    years(key, abs(times[-1]))
    return tuple(times.tolist())


def lognormal_vol(vol: Array) -> Array:
    """Return the vols, refusing any so large that it was probably meant as a percentage."""
    for value in vol[vol > MOST_VOL][:1]:
        raise InputError(
            f"vol is {value:g}, and the limit is {MOST_VOL:g}. Write {value:g}% or {value / 100:g}."
        )
    return vol


def ordered(lower: Array, upper: Array, may_meet: bool = False) -> None:
    """Check that each lower level is below its upper level.

    `may_meet` allows equal levels, which make sense on a monitoring date: every path then hits.
    """
    lower, upper = np.broadcast_arrays(lower, upper)
    crossed = lower > upper if may_meet else lower >= upper
    if crossed.any():
        raise InputError(
            f"lower ({lower[crossed][0]:g}) must be below upper ({upper[crossed][0]:g}). Swap them?"
        )


def fits_in_memory(key: str, value: int, size: float) -> None:
    """Refuse, before anything is allocated, a setting whose `size` in bytes is over half of the memory."""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else 2**34
    with suppress(OSError, ValueError):  # A container may have less.
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    if size > memory / 2:
        raise InputError(
            f"{key} is {value:,}, which needs {size / 1e9:,.1f} GB, and this machine has {memory / 1e9:.1f} "
            "GB. Give a smaller number."
        )


def is_list(value: Any) -> bool:
    return np.ndim(value) > 0 if hasattr(value, "ndim") else isinstance(value, list | tuple | range)


def per_asset(key: str, value: Any, assets: int) -> tuple[Any, ...]:
    """Return one value for each asset, given either a list of them or a single value that they all share."""
    values = tuple(value) if is_list(value) else (value,)
    if len(values) not in (1, assets):
        raise InputError(
            f"{key} has {len(values)} values, but spot has {assets}. Give one value, or one for each asset."
        )
    return values * (assets // len(values))


def store(frozen: object, **fields: Any) -> None:
    """Replace fields of a frozen dataclass with their checked values, while it is being built."""
    for name, value in fields.items():
        object.__setattr__(frozen, name, value)


def either(words: Sequence[str]) -> str:
    """Join the words for a message, as in "a, b or c"."""
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} or {words[-1]}"


def _fits(item: Any) -> bool:
    """Return whether a number converts to a float without overflow. NaN passes, to be refused later."""
    return item != item or abs(item) < 1e308


def _refuse(key: str, array: Array, wrong: Array, wanted: str) -> None:
    if wrong.any():
        raise InputError(f"{key} must be {wanted}, not {array[wrong].flat[0]:g}.")
