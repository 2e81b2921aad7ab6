"""The fields of a result are views of its risks. This module says which field shows each risk, and where."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

from gpu_barrier.core.errors import warn
from gpu_barrier.core.result import Result
from gpu_barrier.engines.risks.keys import Estimate, Risk, Risks, Wanted
from gpu_barrier.market.inputs import Input, Kind
from gpu_barrier.models.base import Model

FIELDS = {
    Kind.SPOT: "delta",
    Kind.VOL: "vega",
    Kind.RATE: "rho",
    Kind.TIME: "theta",
    Kind.VOL_PILLAR: "vega_by_expiry",
    Kind.RATE_PILLAR: "rho_by_expiry",
    Kind.DIVIDEND: "dividend_risk",
    Kind.CORRELATION: "correlation_risk",
    Kind.PARAMETER: "parameter_risk",
    Kind.QUOTE: "vega_by_quote",
}
"""The field that shows the first derivatives in each kind of input. Knots and probes are not shown."""

FOR_ALL_ASSETS = ("rho", "theta", "rho_by_expiry")
"""The fields that have no index for the asset."""

Address = tuple[str | int, ...]
"""A field's name followed by the indices of one number in it, such as ("vega_by_expiry", asset, pillar)."""


def field_of(risk: Risk) -> str:
    if len(risk) == 1:
        return FIELDS[risk[0].kind]
    return "gamma" if risk[0] == risk[1] else "cross_gamma"


def with_risks(result: Result, model: Model, wanted: Wanted, risks: Risks) -> Result:
    """Return the result with the risks and their errors in its fields."""
    shown = dict(_addressed(risks, model))
    if wanted == "sensitivities" and model.assets > 1:
        shown |= _matrices(risks, model)

    fields: dict[str, Any] = {"sticky": model.stickiness}
    for suffix, part in (("", "value"), ("_error", "error"))[: 1 if result.error is None else 2]:
        tree: dict[Any, Any] = {}
        for (*branches, leaf), estimate in shown.items():
            node = tree
            for branch in branches:
                node = node.setdefault(branch, {})
            node[leaf] = float(getattr(estimate, part)) + 0.0  # Adding zero turns -0.0 into 0.0.
        for name, node in tree.items():
            fields[name + suffix] = _frozen(node if model.assets > 1 or name in FOR_ALL_ASSETS else node[0])
    return replace(result, **fields)


def _addressed(risks: Risks, model: Model) -> Iterator[tuple[Address, Estimate]]:
    """Yield where each risk is shown, but for those that belong in the matrices."""
    for risk, estimate in risks.items():
        input = risk[0]
        if input.kind is Kind.PARAMETER:
            # A parameter that moves several assets is shown under the first, so that their sum is right.
            owner, *_ = input.assets or (0,)
            for asset in input.assets or range(model.assets):
                yield (field_of(risk), asset, input.name), estimate if asset == owner else Estimate(0.0, 0.0)
        elif input.kind in FIELDS and field_of(risk) not in ("correlation_risk", "cross_gamma"):
            yield (field_of(risk), *input.assets, *input.place), estimate


def _matrices(risks: Risks, model: Model) -> Iterator[tuple[Address, Estimate]]:
    """Yield every entry of the two symmetric matrices, of which the risks hold only the upper halves."""
    if (Input.correlation(0, 1),) not in risks:
        warn("correlation_risk is left empty: the matrix is singular, so one pair cannot move by itself.")
    for row, column in product(range(model.assets), repeat=2):
        missing = Estimate(0.0, 0.0) if row == column else Estimate(math.nan, math.nan)
        yield ("correlation_risk", row, column), risks.get((Input.correlation(row, column),), missing)
        yield ("cross_gamma", row, column), risks[Input.spot(min(row, column)), Input.spot(max(row, column))]


def _frozen(node: Any) -> Any:
    """Turn mappings by index into tuples, and leave numbers and mappings by name as they are."""
    if not isinstance(node, Mapping) or isinstance(next(iter(node)), str):
        return node
    return tuple(_frozen(node[place]) for place in sorted(node))
