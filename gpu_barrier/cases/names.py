"""This module recognises key names as people write them, and suggests the right key for a wrong name."""

import difflib
import re
from collections.abc import Collection

from gpu_barrier.cases.numerals import tidy

OTHER_WORDS = {
    "barrier": "lower",
    "corr": "correlation",
    "div": "dividend",
    "div_yield": "dividend",
    "dividend_yield": "dividend",
    "expiry": "maturity",
    "interest_rate": "rate",
    "knocked_in": "touched",
    "lower_barrier": "lower",
    "n_paths": "paths",
    "num_paths": "paths",
    "risk_free_rate": "rate",
    "sigma": "vol",
    "upper_barrier": "upper",
    "volatility": "vol",
}
"""Common synonyms, each with the key to suggest in its place."""
ORDINARY_WORDS = ("notes", "side", "index", "model_id", "mode", "rates_desk", "state", "speed")
"""Names that are one typo away from a key, but far likelier to be a column of the user's own."""
TERM_WORDS = frozenset("r q rf ki ko free yield yld interest level tenor cpn funding borrow repo".split())  # noqa: SIM905
"""Words that trading desks use in the names of terms, besides those in the keys themselves."""


def key_form(name: str) -> str:
    """Return a name as a key is spelt: ``Knock-in Level`` and ``knockInLevel`` give ``knock_in_level``."""
    return re.sub(r"[\s_-]+", "_", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", "_", tidy(name))).strip("_").lower()


def nearest(name: str, keys: Collection[str]) -> str | None:
    """Return the key to suggest for an unknown name. A looser match will do than for `misspelt`."""
    return misspelt(name, keys) or next(iter(difflib.get_close_matches(name, keys, 1, 0.6)), None)


def sounds_like_a_term(name: str, keys: Collection[str]) -> bool:
    """Return whether a column's name suggests a pricing input. Names like my_rate and rate_id do not."""
    words = re.findall(r"[a-z]+", name)
    is_marked_as_own = words[:1] == ["my"] or words[-1:] == ["id"]
    return not is_marked_as_own and any(
        word in keys or word in OTHER_WORDS or word in TERM_WORDS for word in words
    )


def misspelt(name: str, keys: Collection[str]) -> str | None:
    """Return the key that a name was very likely meant to be, or None."""
    bare = re.sub(r"_?(\(.*\)|\[.*\]|%|\bpct$|(?<=_)(pct|bps?)$|[.:*]$)", "", name).strip("_")
    if OTHER_WORDS.get(bare) in keys:
        return OTHER_WORDS[bare]
    if bare in ORDINARY_WORDS:
        return None
    typos, key = min((_edit_distance(bare, key), key) for key in (*keys, *OTHER_WORDS))
    key = OTHER_WORDS.get(key, key)
    return key if typos <= (2 if len(bare) >= 9 else 1 if len(bare) >= 3 else 0) and key in keys else None


def _edit_distance(one: str, other: str) -> int:
    """Count the letters to add, drop, change or swap to turn one word into the other, up to three."""

    def count(left: str, right: str, most: int) -> int:
        while left and right and left[0] == right[0]:
            left, right = left[1:], right[1:]
        if not left or not right or not most:
            return min(max(len(left), len(right)), most)
        rests = [(left[1:], right), (left, right[1:]), (left[1:], right[1:])]
        rests += [(left[2:], right[2:])] if left[:2] == right[1::-1] else []
        return 1 + min(count(*rest, most - 1) for rest in rests)

    return count(one, other, 3)
