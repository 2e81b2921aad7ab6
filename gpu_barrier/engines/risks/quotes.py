"""Takes risk through a fit: from what it found, to the quotes."""

from collections.abc import Container, Iterator
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.engines.risks.directions import Risk
from gpu_barrier.models.base import Model
from gpu_barrier.models.quoted import Quoted


class Link(NamedTuple):
    sources: list[Risk]
    targets: list[Risk]
    matrix: Array
    """The targets are this times the sources."""


def links_to_quotes(model: Model, known: Container[Risk]) -> Iterator[Link]:
    """One for each asset. Whatever of its fit has no known risk has none."""
    for asset, smiles in enumerate(model.smiles if isinstance(model, Quoted) and model.is_fitted else ()):
        assert isinstance(model, Quoted)
        responses: dict[Any, Array] = {
            ("parameter_risk", asset, key) if isinstance(key, str) else ("knot", asset, *key): response
            for key, response in model.responses(asset).items()
        }
        sources: list[Risk] = [risk for risk in responses if risk in known]
        by_quote = np.reshape([responses[risk] for risk in sources], (-1, len(smiles.times))).T
        by_expiry = np.equal.outer(np.unique(smiles.times), smiles.times) @ by_quote
        targets: list[Risk] = [
            (field, asset, place)
            for field, matrix in (("vega_by_expiry", by_expiry), ("vega_by_quote", by_quote))
            for place in range(len(matrix))
        ]
        yield Link(sources, targets, np.vstack([by_expiry, by_quote]))
