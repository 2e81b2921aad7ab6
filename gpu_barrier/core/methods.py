"""The ways to answer, and their settings."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError

DEFAULT_PATHS = 1_000_000
MOST_SEED = 2**64 - 1
SCHEMES = ("adi", "crank-nicolson", "explicit", "predictor-corrector")


@dataclass(frozen=True, kw_only=True)
class Method:
    name: ClassVar[str]


@dataclass(frozen=True, kw_only=True)
class Seeded(Method):
    seed: int = 0

    def __post_init__(self) -> None:
        checks.store(self, seed=checks.count("seed", self.seed, MOST_SEED, 0))


@dataclass(frozen=True, kw_only=True)
class Exact(Method):
    """Closed forms under continuous monitoring, quadrature to 1e-10 on dates, and Heston's vanillas."""

    name: ClassVar[str] = "exact"


@dataclass(frozen=True, kw_only=True)
class BGK(Method):
    """The continuous formula, with the barrier moved out by 0.5826 step deviations.

    This is the correction of Broadie, Glasserman and Kou (1997) for evenly spaced dates.
    """

    name: ClassVar[str] = "bgk"


@dataclass(frozen=True, kw_only=True)
class Overshoot(Method):
    """As `BGK`, but the shift is the mean overshoot from the actual distance, so it holds near the
    barrier."""

    name: ClassVar[str] = "overshoot"


@dataclass(frozen=True, kw_only=True)
class MultivariateNormal(Seeded):
    """The multivariate normal integral over all the dates, by scipy's randomised rule: an independent
    check."""

    name: ClassVar[str] = "mvn"


@dataclass(frozen=True, kw_only=True)
class MonteCarlo(Seeded):
    """Simulation, on the GPU if there is one.

    Parameters
    ----------
    paths, tolerance
        How many paths (a million by default), or the standard error to get below. Given both, `paths`
        is the most that will be spent.
    relative_tolerance
        A share of the value to get the standard error below. With `tolerance` too, either will do.
    seed
        One seed and one generator give the same digits, whatever the threads.
    backend
        ``"auto"`` falls back to the CPU; ``"cuda"`` never does.
    precision
        Of the paths. Amounts and their totals are always in float64.
    sampler
        ``"antithetic"`` pairs each path with its mirror image. ``"sobol"`` takes 16 to 32 independent
        scrambles of a power of two of points, and rounds `paths` up to that. ``"importance"`` tilts paths
        towards a rare hit.
    correction, steps
        How a continuous barrier is met: by ``"bridge"`` weights, by the reverse ``"bgk"`` shift, or
        ``"none"``; and on at least how many steps, which a smile needs on dates too. By default, enough to
        keep any bias below the standard error.
    threads
        On the CPU. All the cores that the process may use, by default.
    """

    name: ClassVar[str] = "mc"
    paths: int | None = None
    tolerance: float | None = None
    backend: Literal["auto", "cuda", "cpu"] = "auto"
    precision: Literal["float32", "float64"] = "float32"
    sampler: Literal["philox", "antithetic", "sobol", "importance"] = "philox"
    correction: Literal["bridge", "bgk", "none"] = "bridge"
    steps: int | None = None
    threads: int | None = None
    relative_tolerance: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("backend", self.backend, ("auto", "cuda", "cpu"))
        checks.choice("precision", self.precision, ("float32", "float64"))
        checks.choice("sampler", self.sampler, ("philox", "antithetic", "sobol", "importance"))
        checks.choice("correction", self.correction, ("bridge", "bgk", "none"))
        for key, most in (("paths", checks.MOST_PATHS), ("steps", checks.MOST_DATES), ("threads", 1024)):
            if (value := getattr(self, key)) is not None:
                checks.store(self, **{key: checks.count(key, value, most)})
        if self.tolerance is not None:
            checks.store(self, tolerance=checks.number("tolerance", self.tolerance, above=0))
        if self.relative_tolerance is not None:
            share = checks.number("relative_tolerance", self.relative_tolerance, above=0)
            if share >= 1:
                raise InputError(
                    f"relative_tolerance is {share:g}, the whole value or more. Write {share:g}% or "
                    f"{share / 100:g}."
                )
            checks.store(self, relative_tolerance=share)

    @property
    def _has_goal(self) -> bool:
        return bool(self.tolerance or self.relative_tolerance)

    def _goal(self, value: float) -> float:
        """The standard error to get below, or zero."""
        return max(self.tolerance or 0.0, (self.relative_tolerance or 0.0) * abs(float(value)))


@dataclass(frozen=True, kw_only=True)
class FiniteDifferences(Method):
    """A grid: for one asset under any model, or up to three Brownian ones under continuous barriers.

    Parameters
    ----------
    scheme
        ``"adi"`` (Hundsdorfer and Verwer's), ``"crank-nicolson"``, ``"explicit"`` or
        ``"predictor-corrector"``.
    nodes, steps
        For each asset, rounded up to an odd number; and in time. A second grid has half the nodes. Heston's
        variance has a fifth as many as the price.
    """

    name: ClassVar[str] = "pde"
    scheme: Literal["adi", "crank-nicolson", "explicit", "predictor-corrector"] = "adi"
    nodes: int | None = None
    steps: int | None = None

    def __post_init__(self) -> None:
        checks.choice("scheme", self.scheme, SCHEMES)
        for key, least in (("nodes", 13), ("steps", 1)):
            if (value := getattr(self, key)) is not None:
                checks.store(self, **{key: checks.count(key, value, checks.MOST_DATES, least)})


@dataclass(frozen=True, kw_only=True)
class Copula(Seeded):
    """Each asset's exact survival density, joined by a Gaussian copula (Jäckel 2006). It is rough."""

    name: ClassVar[str] = "copula"


@dataclass(frozen=True, kw_only=True)
class ShiftedCopula(Copula):
    """As `Copula`, but on the part of the copula that lies between the barriers. It is rough too."""

    name: ClassVar[str] = "shifted-copula"


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """The exact method where there is one; else finite differences, where they beat simulation; else
    simulation, with importance sampling if a hit is rare. Never an approximation."""

    name: ClassVar[str] = "auto"
    simulation: MonteCarlo = field(default_factory=MonteCarlo)
    grid: FiniteDifferences = field(default_factory=FiniteDifferences)
