"""This module defines `Result`, which every method returns, and formats its fields as text."""

import html
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, TypeAlias

from gpu_barrier.core.errors import InputError
from gpu_barrier.core.extras import from_extra

if TYPE_CHECKING:
    import pandas

Matrix: TypeAlias = tuple[tuple[float, ...], ...]
ByAsset: TypeAlias = tuple[float, ...] | Matrix

IN_TABLES = (
    "vega_by_expiry",
    "vega_by_quote",
    "rho_by_expiry",
    "correlation_risk",
    "cross_gamma",
    "parameter_risk",
)
"""The sensitivities that the command prints as tables of their own."""
BY_DATE = ("times", "by_date", "cash_flows", "conditional")
"""The fields that have one entry for each date."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """A result holds a value, its error, how it was calculated, and any risks and figures by date.

    A field that does not apply is None. A field whose name ends in `_error` holds the error of the field that
    it is named after, in the same shape.

    Attributes
    ----------
    value
        The present value of a contract, or the probability that a question asks for.
    error
        The standard error of a simulation, or an error estimate for a numerical method. It is zero for a
        closed form, and None for an approximation whose error is unknown.
    method
        The name of the method that answered.
    backend, generator, paths, seed
        Where a simulation ran, its random number generator (cuda, numba or numpy), its number of paths and
        its seed. The same seed and generator repeat a simulation exactly.
    steps, bias
        The number of time steps in a simulation, and a bound on the bias that they leave or an estimate of
        it. They apply under continuous monitoring, local vol, CEV or Heston. `bias` is None if the steps
        leave none.
    times
        The dates of a `Passage` or a note, in years from today.
    by_date
        The probability, for each date, that the first hit falls on it or that a note ends early on it.
    conditional
        The probability, for each date of a `Passage`, of a hit on it given no earlier hit. An entry is None
        once survival is too unlikely to condition on. Under simulation this field and `by_date` have errors.
    survival
        The probability that a `Passage` has no hit at all.
    cash_flows
        A note's expected cash flow on each date, undiscounted.
    knock_in, loss, life
        The probability that a note knocks in during its life, the probability that it repays less than its
        notional, and its expected life in years. A note's figures have errors under simulation and finite
        differences.
    delta, gamma, vega, rho, theta
        The Greeks, each with its error. They are per 1.0 of spot, vol or rate, so divide vega by 100 for one
        vol point. Theta is per year. With several assets, delta, gamma and vega have one entry for each
        asset. A risk that is not finite is NaN, with a warning.
    vega_by_expiry, vega_by_quote
        The vega to each pillar of a vol curve or each expiry of a surface, and to each quote that the fit
        used. Like the other sensitivities below, they are per 1.0 of the input and have errors. With several
        assets the first index is the asset, except in `rho_by_expiry`.
    rho_by_expiry, dividend_risk
        The derivatives of the value in each pillar of the rate curve, and in the dividend yield.
    correlation_risk, cross_gamma
        Matrices of the derivative in each pair's correlation, and of the derivative of each delta in each
        spot.
    parameter_risk
        The derivative of the value in each of Heston's parameters, by name.
    sticky
        What the risks held fixed as the spot moved, under a model that was fitted to quotes: ``"strike"``,
        ``"moneyness"`` or ``"local-vol"``.
    bump_reason
        The reason why simulated risks were found by bumping each input, which is slower than the adjoint.
    is_upper_bound
        True for a simulated note that the issuer may call. The simulated rule for calling falls a little
        short of the issuer's best, so the value is an upper bound.
    implied_vol
        The Black implied vol of a `Vanilla`, on the model's forward. None if no vol gives the value.
    solution
        The input that `solve` found.
    asset_names
        The model's names for its assets, in the order of the entries that are given by asset.
    """

    value: float
    error: float | None
    method: str
    backend: str | None = None
    generator: str | None = None
    paths: int | None = None
    seed: int | None = None
    steps: int | None = None
    bias: float | None = None
    is_upper_bound: bool | None = None
    implied_vol: float | None = None
    implied_vol_error: float | None = None
    solution: float | None = None
    solution_error: float | None = None
    delta: float | tuple[float, ...] | None = None
    delta_error: float | tuple[float, ...] | None = None
    gamma: float | tuple[float, ...] | None = None
    gamma_error: float | tuple[float, ...] | None = None
    vega: float | tuple[float, ...] | None = None
    vega_error: float | tuple[float, ...] | None = None
    rho: float | None = None
    rho_error: float | None = None
    theta: float | None = None
    theta_error: float | None = None
    sticky: str | None = None
    dividend_risk: float | tuple[float, ...] | None = None
    dividend_risk_error: float | tuple[float, ...] | None = None
    vega_by_expiry: ByAsset | None = None
    vega_by_expiry_error: ByAsset | None = None
    vega_by_quote: ByAsset | None = None
    vega_by_quote_error: ByAsset | None = None
    rho_by_expiry: tuple[float, ...] | None = None
    rho_by_expiry_error: tuple[float, ...] | None = None
    correlation_risk: Matrix | None = None
    correlation_risk_error: Matrix | None = None
    cross_gamma: Matrix | None = None
    cross_gamma_error: Matrix | None = None
    parameter_risk: dict[str, float] | tuple[dict[str, float], ...] | None = None
    parameter_risk_error: dict[str, float] | tuple[dict[str, float], ...] | None = None
    knock_in: float | None = None
    knock_in_error: float | None = None
    loss: float | None = None
    loss_error: float | None = None
    life: float | None = None
    life_error: float | None = None
    survival: float | None = None
    times: tuple[float, ...] | None = None
    by_date: tuple[float, ...] | None = None
    by_date_error: tuple[float, ...] | None = None
    cash_flows: tuple[float, ...] | None = None
    cash_flows_error: tuple[float, ...] | None = None
    conditional: tuple[float | None, ...] | None = None
    conditional_error: tuple[float | None, ...] | None = None
    asset_names: tuple[str, ...] | None = None
    bump_reason: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that apply as a dict, as in the command's JSON, which writes NaN as null."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: _plain(value) for name, value in values.items() if value is not None or name == "error"}

    def to_frame(self) -> "pandas.DataFrame":
        """Return the figures by date as a pandas data frame, with the times as its index."""
        if self.times is None:
            raise InputError("This result has no figures by date. A passage and a note have them.")
        table = from_extra("pandas", "tables", "A data frame").DataFrame(self._by_date())
        return table.rename(columns={"times": "time"}).set_index("time")

    def _by_date(self) -> dict[str, Any]:
        return {
            name: value for name, value in self.to_dict().items() if name.removesuffix("_error") in BY_DATE
        }

    def _repr_html_(self) -> str:
        """Return the result as HTML tables, for notebooks."""
        by_date = self._by_date()
        single = {name: value for name, value in self.to_dict().items() if name not in by_date}
        tables: list[list[tuple[str, ...]]] = [
            [(name, shown(name, single)) for name in single if not name.endswith("_error")]
        ]
        if by_date:
            names = [name for name in by_date if not name.endswith("_error")]
            rows = (dict(zip(by_date, row, strict=True)) for row in zip(*by_date.values(), strict=True))
            tables.append([tuple(names), *(tuple(shown(name, row) for name in names) for row in rows)])
        return "".join(map(_html_table, tables))

    def __str__(self) -> str:
        details = [self.method]
        if self.error is None:
            details.append("an approximation")
        if self.paths is not None:
            details.append(f"{self.paths:,} paths on {self.backend}, seed {self.seed}")
        if self.bias is not None:
            details.append(f"bias {self.bias:.2g}")
        if self.is_upper_bound:
            details.append("an upper bound")
        error = f" ± {self.error:.2g}" if self.error else ""
        return f"{significant(self.value, self.error)}{error} ({', '.join(details)})"

    def __repr__(self) -> str:
        shown = (
            f"{name}=<{len(value)} values>"
            if isinstance(value, list) and len(value) > 6
            else f"{name}={value!r}"
            for name, value in self.to_dict().items()
        )
        return f"Result({', '.join(shown)})"


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(map(_plain, value))
    return dict(value) if isinstance(value, dict) else value


def as_cell(value: Any) -> Any:
    """Return a field as one cell of a table.

    Commas separate numbers, semicolons separate assets, and a colon follows a name.
    """
    if isinstance(value, dict):
        return ",".join(f"{name}:{each}" for name, each in value.items())
    if isinstance(value, list):
        return (";" if isinstance(value[0], list | dict) else ",").join(str(as_cell(each)) for each in value)
    return value


def significant(value: float, error: float | None) -> str:
    """Format a value down to the second digit of its error, with at most eleven significant digits."""
    digits = 11
    if error and value and math.isfinite(value + error):
        digits = min(digits, max(2, math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2))
    return f"{value:.{digits}g}" if abs(value) < 10**digits else f"{value:.0f}"


def shown(name: str, fields: Mapping[str, Any]) -> str:
    """Format one of a result's fields as text, with its error."""
    value = fields[name]
    if value is None:
        return "unknown: this method is an approximation" if name == "error" else "-"
    if name == "is_upper_bound":
        return "yes: the issuer's rule for calling comes from a regression"
    if name == "bump_reason":
        return f"because {value}"
    if name == "asset_names":
        return ",  ".join(value)
    if isinstance(value, str | int):
        return f"{value:,}" if name in ("paths", "steps") else str(value)
    if name in ("error", "bias", "times"):
        return f"{value:.{6 if name == 'times' else 2}g}"
    return (
        significant(value, fields["error"])
        if name == "value"
        else with_error(value, fields.get(f"{name}_error"))
    )


def with_error(value: Any, error: Any) -> str:
    """Format a number, or a list or dict of numbers, with the error of each."""
    if isinstance(value, dict):
        return ",  ".join(f"{key} {with_error(each, error and error[key])}" for key, each in value.items())
    if isinstance(value, list):
        parts = (with_error(*pair) for pair in zip(value, error or [None] * len(value), strict=True))
        return (";  " if isinstance(value[0], list | dict) else ",  ").join(parts)
    if math.isnan(value):
        return "not finite"
    return f"{significant(value, error)} ± {error:.2g}" if error else f"{value:.8g}"


def _html_table(rows: Sequence[Sequence[str]]) -> str:
    lines = (
        "".join(f'<td style="text-align: left">{html.escape(cell)}</td>' for cell in row) for row in rows
    )
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
