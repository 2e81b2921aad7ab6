"""This module answers the rows that have a Black-Scholes closed form, a whole column at a time.

Whether a row qualifies depends on that row alone. A row with anything unusual, such as input that deserves an
error or a warning, is left to be evaluated as a single case, which supplies the message.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier import formulas
from gpu_barrier.cases.keys import KEYS
from gpu_barrier.contracts.parts.levels import Relative
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError
from gpu_barrier.sweeps.blocks import Block

WORDS = ("kind", "knock", "option", "pay_at")
"""The keys whose values are words that select a formula."""
DEFAULTS = {
    "method": ("auto", "exact"),
    "model": ("black-scholes",),
    "greeks": ("false",),
    "sensitivities": ("false",),
    "touched": ("false",),
}
"""The values that other keys may have without ruling out the closed form."""
UNUSED = ("backend", "paths", "seed", "threads")
"""The simulation settings, which a closed form ignores as long as they are valid."""
MARKET = ("spot", "vol", "maturity")

# Each kind maps to its keys from WORDS, its required numeric keys and its optional numeric keys.
TERMS = {
    "hit": ((), MARKET, ("rate", "dividend", "drift", "lower", "upper", "terminal")),
    "barrier": (("knock", "option"), (*MARKET, "strike"), ("rate", "dividend", "lower", "upper", "rebate")),
    "touch": (("knock", "pay_at"), MARKET, ("rate", "dividend", "lower", "upper", "cash")),
    "lookback": (("option",), MARKET, ("rate", "dividend", "strike", "extreme")),
}
NUMBERS = {key for _, needed, optional in TERMS.values() for key in (*needed, *optional)}
CHOICES = ("", *TERMS, "in", "out", "call", "put", "maturity")


def answer_closed_forms(block: Block) -> None:
    """Fill in the answers of the block's rows that have a closed form, and leave the others as they are."""
    texts = block.texts | {key: [text] * block.size for key, text in block.source.common.items()}
    eligible = np.array([status is None for status in block.answers["status"]])
    for key in texts.keys() - NUMBERS - set(WORDS):
        harmless = {text for text in set(texts[key]) if _is_harmless(key, text)}
        eligible &= np.array([text in harmless for text in texts[key]])
    if not eligible.any() or not set(MARKET) <= texts.keys():
        return

    numbers = {key: np.full(block.size, np.nan) for key in NUMBERS}
    for key in ["spot", *(NUMBERS & texts.keys() - {"spot"})]:
        numbers[key] = _numbers(key, texts[key], numbers["spot"])
    eligible &= _is_ordinary(numbers)

    # Rows share one call of a formula if they have the same words, and have numbers in the same columns.
    words = {key: texts[key] for key in WORDS if key in texts}
    codes = [~np.isnan(column) for column in numbers.values()] + [_codes(column) for column in words.values()]
    groups = reduce(
        lambda so_far, code: so_far * (int(code.max()) + 1) + code, codes, np.zeros(block.size, np.int64)
    )
    answers = np.full(block.size, np.nan)
    for group in np.unique(groups[eligible]):
        rows = np.flatnonzero(eligible & (groups == group))
        given = {key: column[rows] for key, column in numbers.items() if not np.isnan(column[rows[0]])}
        if (
            values := _values(
                {key: word.lower() for key, column in words.items() if (word := column[rows[0]])}, given
            )
        ) is not None:
            answers[rows] = values
    alike = {"error": 0.0, "method": "exact", "status": "ok"}
    columns = {"value": answers.tolist()} | {name: [value] * block.size for name, value in alike.items()}
    left = np.flatnonzero(~np.isfinite(answers)).tolist()
    for name, column in columns.items():
        for row in left:
            column[row] = block.answers[name][row]
    block.answers |= columns


def _codes(words: Sequence[str]) -> Array:
    """Return a small positive code for each word that is in CHOICES, and zero for any other."""
    codes = {word: CHOICES.index(word.lower()) + 1 if word.lower() in CHOICES else 0 for word in set(words)}
    return (
        np.array([codes[word] for word in words]) if len(codes) > 1 else np.full(len(words), codes[words[0]])
    )


def _is_harmless(key: str, text: str) -> bool:
    """Return whether a key that the formulas do not take can be ignored when it has this text."""
    if not text or text.lower() in DEFAULTS.get(key, ()):
        return True
    return key in UNUSED and (
        text in ("auto", "cpu", "cuda")
        if key == "backend"
        else text.isascii()
        and text.isdigit()
        and 0 < int(text[:20]) <= 1024 ** (1 if key == "threads" else 4)
    )


def _numbers(key: str, texts: Sequence[str], spots: Array) -> Array:
    """Return a column as floats: NaN for an empty cell, and infinity for one that is not one number."""
    if len(texts) > 1 and not KEYS[key].is_level and texts.count(texts[0]) == len(texts):
        return np.full(len(texts), _numbers(key, texts[:1], spots[:1])[0])
    try:
        return np.nan_to_num(np.array(texts, float), nan=np.inf, posinf=np.inf, neginf=np.inf)
    except ValueError:
        read = {text: _one(key, text) for text in set(texts)}
        values, relative = np.array([read[text] for text in texts]).T
        with np.errstate(invalid="ignore"):
            return np.where(relative, values * spots, values)


def _one(key: str, text: str) -> tuple[float, bool]:
    """Return one cell's number, coded as in `_numbers`, and whether it is a fraction of the spot."""
    try:
        return (float(text), False) if text.replace(".", "", 1).isdecimal() else _read(key, text)
    except InputError:
        return np.inf, False


def _read(key: str, text: str) -> tuple[float, bool]:
    value = KEYS[key].read(text) if text else None
    if value is None:
        return (np.nan if key in ("lower", "upper") or not text else np.inf), False
    if isinstance(value, Relative):
        return value.fraction, True
    return (value if isinstance(value, float) else np.inf), False


def _is_ordinary(numbers: Mapping[str, Array]) -> Array:
    """Return a mask of the rows whose numbers lie in ranges that need no error or warning.

    The tests of optional keys are negated so that NaN, which marks an empty cell, passes them.
    """
    spot, vol, maturity = (numbers[key] for key in MARKET)
    ordinary = (
        (spot > 1e-100)
        & (spot < 1e100)
        & (vol >= 0)
        & (vol <= checks.MOST_VOL)
        & (maturity >= 0)
        & (maturity <= 100)
    )
    ordinary &= ~np.isinf(list(numbers.values())).any(axis=0) & ~(numbers["lower"] >= numbers["upper"])
    for key in ("rate", "dividend", "drift"):
        ordinary &= ~(np.abs(numbers[key]) >= 1)
    for key in NUMBERS:
        if KEYS[key].is_level:
            ordinary &= ~((numbers[key] < spot / 19) | (numbers[key] / 19 > spot))
    return ordinary


def _values(words: dict[str, str], given: dict[str, Array]) -> Array | None:
    """Return the values of one group of rows, or None if their keys do not fit a closed form."""
    kind = words.pop("kind", "")
    if kind not in TERMS:
        return None
    own_words, needed, optional = TERMS[kind]
    if not set(needed) <= given.keys() <= {*needed, *optional} or not set(own_words) - {
        "pay_at"
    } <= words.keys() <= set(own_words):
        return None
    if kind != "lookback" and not given.keys() & {"lower", "upper"}:
        return None
    terms: dict[str, Any] = given | words
    try:
        if kind == "hit":
            growth = terms.pop("rate", 0) - terms.pop("dividend", 0)
            return formulas.hit_probability(**{"drift": growth} | terms)
        if kind == "touch":
            return terms.pop("cash", 1) * formulas.touch(**terms)
        if kind == "lookback":
            return formulas.lookback(**terms)
        rebate = terms.pop("rebate", None)
        values = formulas.barrier_option(**terms)
        if rebate is not None:
            del terms["option"], terms["strike"]
            timing: dict[str, Any] = (
                {"knock": "in", "pay_at": "hit"} if terms["knock"] == "out" else {"knock": "out"}
            )
            values = values + rebate * formulas.touch(**terms | timing)
        return values
    except InputError:
        return None
