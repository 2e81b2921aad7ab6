"""This module splits a test's cases between the quick run and `--exhaustive`, which CI runs."""

import pytest

TYPICAL_CONTRACTS = {
    "hit, continuous",
    "pinned, dates",
    "out, dates",
    "in, corridor",
    "digital, levels by date",
    "asset at hit, periods",
    "range, dates",
    "binary",
    "first exercise",
    "floating lookback, continuous",
    "hindsight, dates",
}
"""Names from `test_against_each_other.CONTRACTS` that cover every kind of contract and barrier."""


def cases(every, quick):
    """Return all the cases as parameters, with those that are not in `quick` marked exhaustive.

    A case is one value, or a tuple with a value for each of the test's parameters.
    """
    every, quick = list(every), list(quick)
    assert all(case in every for case in quick), "A quick case is not among the test's cases."
    return [
        case
        if case in quick
        else pytest.param(*(case if isinstance(case, tuple) else [case]), marks=pytest.mark.exhaustive)
        for case in every
    ]


def contract_cases(names, also=()):
    """Return the names as parameters, with only the typical contracts and `also` left in the quick run."""
    return cases(names, [*TYPICAL_CONTRACTS.intersection(names), *also])
