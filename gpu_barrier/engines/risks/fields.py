"""Puts risks into a result."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any, TypeAlias

from gpu_barrier.core.errors import warn
from gpu_barrier.core.result import Result
from gpu_barrier.engines.risks.directions import PROBES, Risk, Wanted
from gpu_barrier.models.base import Model
from gpu_barrier.models.quoted import Quoted

Found: TypeAlias = dict[Risk, tuple[float, float]]
"""Each risk's value and error. Of a symmetric matrix, only those above the diagonal are needed."""

FOR_ALL_ASSETS = ("rho", "theta", "rho_by_expiry")


def with_risks(result: Result, model: Model, wanted: Wanted, found: Found, unseen: float) -> Result:
    """`unseen` is the part of the value's error that those of the risks to quotes do not yet allow for."""
    if wanted == "sensitivities":
        found = found | dict(_matrices(found, model)) | dict(_with_doubts_of_the_fit(found, model, unseen))
    fields: dict[str, Any] = {}
    for column, suffix in enumerate(("", "_error")[: 1 if result.error is None else 2]):
        tree: dict[Any, Any] = {}
        for (*branches, leaf), numbers in found.items():
            node = tree
            for branch in branches:
                node = node.setdefault(branch, {})
            node[leaf] = float(numbers[column]) + 0.0
        for name in tree.keys() - {"knot", "probe"}:
            node = tree[name]
            fields[name + suffix] = _frozen(node if model.assets > 1 or name in FOR_ALL_ASSETS else node[0])
    if isinstance(model, Quoted) and model.is_fitted:
        fields["sticky"] = model.sticky
    return replace(result, **fields)


def _frozen(node: Any) -> Any:
    if not isinstance(node, Mapping) or isinstance(next(iter(node)), str):
        return node
    return tuple(_frozen(node[place]) for place in sorted(node))


def _matrices(found: Found, model: Model) -> Iterator[tuple[Risk, tuple[float, float]]]:
    if model.assets > 1 and ("correlation_risk", 0, 1) not in found:
        warn("correlation_risk is left empty: the matrix is singular, so one pair cannot move by itself.")
    for one, other in product(range(model.assets * (model.assets > 1)), repeat=2):
        pair = min(one, other), max(one, other)
        unknown = (0.0, 0.0) if one == other else (math.nan, math.nan)
        yield ("correlation_risk", one, other), found.get(("correlation_risk", *pair), unknown)
        yield ("cross_gamma", one, other), found[("gamma", one) if one == other else ("cross_gamma", *pair)]


def _with_doubts_of_the_fit(
    found: Found, model: Model, unseen: float
) -> Iterator[tuple[Risk, tuple[float, float]]]:
    """The risks to quotes come from the slopes of one fit, and vega and the probes from whole new fits. What
    their sum misses of vega is shared among their errors. What they miss of the probes may lie in any one of
    them."""
    for asset in range(model.assets) if ("vega_by_quote", 0, 0) in found else ():
        assert isinstance(model, Quoted)
        smiles = model.smiles[asset]
        by_quote = [found["vega_by_quote", asset, place][0] for place in range(len(smiles.vols))]
        probes = [place for place in range(PROBES) if ("probe", asset, place) in found]
        misses = [found["probe", asset, place][0] - smiles.probe(place) @ by_quote for place in probes]
        anywhere = math.hypot(*misses) / math.sqrt(PROBES - 1)
        shared = math.hypot(found["vega", asset][0] - sum(by_quote), unseen / model.least_vols[asset])
        for field in ("vega_by_expiry", "vega_by_quote"):
            parts = {risk: each for risk, each in found.items() if risk[:2] == (field, asset)}
            whole = sum(abs(value) for value, _ in parts.values())
            for risk, (value, error) in parts.items():
                yield (
                    risk,
                    (value, math.hypot(error, shared * abs(value) / whole, anywhere) if value else error),
                )
