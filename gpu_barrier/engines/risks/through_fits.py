"""This module takes risks through a model's fit: from the inputs that the fit found, to the quotes."""

import math
from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.engines.risks.keys import Estimate, Risks
from gpu_barrier.market.inputs import Input, Kind
from gpu_barrier.models.base import Model


class Link(NamedTuple):
    """A link gives the risks to one asset's expiries and quotes as `matrix` times those to the sources."""

    sources: list[Input]
    targets: list[Input]
    matrix: Array


def links_to_quotes(model: Model, known: Container[Input]) -> Iterator[Link]:
    """Yield a link for each asset of a fitted model. A fitted input that is not `known` has no risk."""
    for asset, smiles in enumerate(model.market.smiles if model.is_fitted else ()):
        derivatives = model.quote_derivatives(asset)
        sources = [input for input in derivatives if input in known]
        by_quote = np.reshape([derivatives[input] for input in sources], (-1, len(smiles.times))).T
        by_expiry = np.equal.outer(np.unique(smiles.times), smiles.times) @ by_quote
        expiries = [Input.vol_pillar(asset, number) for number in range(len(by_expiry))]
        quotes = [Input.quote(asset, number) for number in range(len(by_quote))]
        yield Link(sources, expiries + quotes, np.vstack([by_expiry, by_quote]))


def with_errors_of_the_fit(risks: Risks, model: Model, unseen: float) -> Risks:
    """Widen the errors of the risks to quotes by what new fits show them to miss.

    Those risks come from the derivatives of one fit, while vega and the probes come from whole new fits. What
    their sum misses of vega is shared among their errors. What they miss of the probes may lie in any one of
    them. `unseen` is the part of the value's error that their own errors do not yet allow for.
    """
    widened = dict(risks)
    for asset, smiles in enumerate(model.market.smiles):
        own = {input: each for (input, *_), each in risks.items() if input.assets == (asset,)}
        by_quote = [each.value for input, each in own.items() if input.kind is Kind.QUOTE]
        if not by_quote:
            continue
        misses = [
            each.value - smiles.weights(input) @ by_quote
            for input, each in own.items()
            if input.kind is Kind.PROBE
        ]
        anywhere = math.hypot(*misses) / math.sqrt(max(len(misses) - 1, 1))
        shared = math.hypot(own[Input.vol(asset)].value - sum(by_quote), unseen / model.least_vols[asset])
        for kind in (Kind.VOL_PILLAR, Kind.QUOTE):
            parts = {input: each for input, each in own.items() if input.kind is kind and each.value}
            whole = sum(abs(each.value) for each in parts.values())
            for input, (value, error) in parts.items():
                widened[input,] = Estimate(value, math.hypot(error, shared * abs(value) / whole, anywhere))
    return widened
