"""The one kind of answer."""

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
BY_DATE = ("times", "by_date", "cash_flows", "conditional")


@dataclass(frozen=True, kw_only=True, repr=False)
class Result:
    """An answer, and how far to trust it. Fields that do not apply are None.

    Attributes
    ----------
    value
        The probability or the present value.
    error
        The standard error of a simulation, or an error estimate for a numerical method. Zero for a
        closed form, and None for an approximation that has none.
    method
        The method that answered.
    backend, generator, paths, seed
        Of a simulation. The same seed and generator (cuda, numba or numpy) repeat it exactly.
    steps, bias
        Of a simulation in continuous time, or under a smile. `bias` is a bound or an estimate, where the
        steps leave one.
    times, by_date, conditional, survival
        Of a first passage: for each date, the probability of the first hit, and that given no earlier
        hit (None once survival is too unlikely to condition on); and the probability of no hit.
    by_date_error, conditional_error
        Their errors under simulation.
    cash_flows, knock_in, loss, life
        Of a note, whose `by_date` is the probability of the call: the expected cash flow on each date;
        the probabilities of a knock-in during its life and of repaying less than the notional; and the
        expected life in years. Under simulation and on a grid each has an `_error` too.
    delta, gamma, vega, rho, theta
        Per 1.0 of spot, vol or rate, and per year, each with its `_error`. With several assets the
        first three have a value for each. One that is not finite is NaN, with a warning.
    vega_by_expiry, vega_by_quote, rho_by_expiry, dividend_risk, correlation_risk, cross_gamma, parameter_risk
        The sensitivities, each per 1.0 and with its `_error`: to each pillar of a vol curve or expiry of a
        surface, to each quote that the fit used, to each pillar of a rate curve, to the yield, to each pair's
        correlation, of each delta to each spot, and to Heston's parameters by name. With several assets the
        first index is the asset.
    sticky
        Of risks under a fitted model: what stayed put as the spot moved.
    bump_reason
        Why simulated risks were found by bumping each input, which is slower than the adjoint.
    is_upper_bound
        True of a simulated issuer's call, whose rule for calling is a little short of the best.
    implied_vol, implied_vol_error
        Of a vanilla: Black's, on the model's forward. None if no vol gives the value.
    solution, solution_error
        Of `solve`.
    asset_names
        The model's, in the order of the values that come by asset.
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
        """The fields that apply, as in the command's JSON, which has null for NaN."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: _plain(value) for name, value in values.items() if value is not None or name == "error"}

    def to_frame(self) -> "pandas.DataFrame":
        """The figures by date, as a pandas data frame with the times as its index."""
        if self.times is None:
            raise InputError("This result has no figures by date. A passage and a note have them.")
        table = from_extra("pandas", "tables", "A data frame").DataFrame(self._by_date())
        return table.rename(columns={"times": "time"}).set_index("time")

    def _by_date(self) -> dict[str, Any]:
        return {
            name: value for name, value in self.to_dict().items() if name.removesuffix("_error") in BY_DATE
        }

    def _repr_html_(self) -> str:
        """For notebooks."""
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
    """A field for one cell of a table. Commas part numbers, semicolons part assets, and a colon follows a
    name."""
    if isinstance(value, dict):
        return ",".join(f"{name}:{each}" for name, each in value.items())
    if isinstance(value, list):
        return (";" if isinstance(value[0], list | dict) else ",").join(str(as_cell(each)) for each in value)
    return value


def significant(value: float, error: float | None) -> str:
    """The value, down to the second digit of its error, and to eleven digits at most."""
    digits = 11
    if error and value and math.isfinite(value + error):
        digits = min(digits, max(2, math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2))
    return f"{value:.{digits}g}" if abs(value) < 10**digits else f"{value:.0f}"


def shown(name: str, fields: Mapping[str, Any]) -> str:
    """One of a result's fields as text, with its error."""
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
    """A number, or a list or mapping of them."""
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
