"""Each class here names a numerical method and holds its settings. The engines do the work."""

from dataclasses import dataclass, field
from typing import ClassVar, Literal

from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError

DEFAULT_PATHS = 1_000_000
MOST_SEED = 2**64 - 1
SCHEMES = ("adi", "crank-nicolson", "explicit", "predictor-corrector")


@dataclass(frozen=True, kw_only=True)
class Method:
    """A method says how to compute an answer. Its `name` is the value of the `method` key that selects it."""

    name: ClassVar[str]


@dataclass(frozen=True, kw_only=True)
class Seeded(Method):
    """A seeded method draws random numbers, which its `seed` makes repeatable."""

    seed: int = 0

    def __post_init__(self) -> None:
        checks.store(self, seed=checks.count("seed", self.seed, MOST_SEED, 0))


@dataclass(frozen=True, kw_only=True)
class Exact(Method):
    """The exact method uses a closed form or quadrature.

    It has closed forms for continuous monitoring, quadrature accurate to 1e-10 for monitoring on dates, and a
    Fourier integral for vanillas under Heston's model.
    """

    name: ClassVar[str] = "exact"


@dataclass(frozen=True, kw_only=True)
class BGK(Method):
    """The BGK approximation prices a barrier monitored on dates by the continuous formula, with a shift.

    The barrier is moved outwards by 0.5826 standard deviations of one step between dates. This is the
    correction of Broadie, Glasserman and Kou (1997) for evenly spaced dates.
    """

    name: ClassVar[str] = "bgk"


@dataclass(frozen=True, kw_only=True)
class Overshoot(Method):
    """The overshoot approximation refines `BGK` so that it also holds near the barrier.

    In place of a constant, the shift is the mean amount by which a Gaussian random walk overshoots a barrier
    at the actual distance.
    """

    name: ClassVar[str] = "overshoot"


@dataclass(frozen=True, kw_only=True)
class MultivariateNormal(Seeded):
    """This method integrates the multivariate normal density over all the dates, as an independent check.

    It uses scipy's randomised integration rule.
    """

    name: ClassVar[str] = "mvn"


@dataclass(frozen=True, kw_only=True)
class MonteCarlo(Seeded):
    """Monte Carlo simulates paths of the price, on the GPU if there is one.

    Parameters
    ----------
    paths, tolerance
        The number of paths (a million by default), or the standard error to get below. If both are given,
        `paths` is the most that will be simulated.
    relative_tolerance
        The standard error to get below, as a share of the value. If `tolerance` is given too, the
        simulation stops once either is met.
    seed
        The random seed. The same seed and generator give the same digits, whatever the number of threads.
    backend
        Where to simulate. ``"auto"`` falls back to ``"cpu"`` if no GPU works; ``"cuda"`` never does.
    precision
        The floating-point type of the paths. Amounts and their totals are always in float64.
    sampler
        ``"philox"`` draws independent paths. ``"antithetic"`` pairs each path with its mirror image.
        ``"sobol"`` uses 16 to 32 independent scrambles of a Sobol sequence whose length is a power of two,
        and rounds `paths` up to fit. ``"importance"`` tilts the paths towards a rare hit.
    correction
        How to allow for hits of a continuous barrier between time steps: by Brownian ``"bridge"`` weights,
        by the ``"bgk"`` shift applied inwards, or not at all (``"none"``).
    steps
        The least number of time steps. They matter for a continuous barrier, and under local vol, CEV or
        Heston for a barrier on dates too. The default is enough to keep any bias below the standard error.
    threads
        The number of CPU threads. The default is one for each core that the process may use.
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
                    f"relative_tolerance is {share:g}, which is 100% of the value or more. Write {share:g}% "
                    f"or {share / 100:g}."
                )
            checks.store(self, relative_tolerance=share)

    @property
    def _has_tolerance(self) -> bool:
        return bool(self.tolerance or self.relative_tolerance)

    def _target_error(self, value: float) -> float:
        """Return the standard error to get below for an estimate of `value`, or zero with no tolerance."""
        return max(self.tolerance or 0.0, (self.relative_tolerance or 0.0) * abs(float(value)))


@dataclass(frozen=True, kw_only=True)
class FiniteDifferences(Method):
    """Finite differences solve the pricing PDE on a grid.

    They handle one asset under any model, or up to three Brownian assets under continuous barriers.

    Parameters
    ----------
    scheme
        The time-stepping scheme: ``"adi"`` (Hundsdorfer and Verwer's), ``"crank-nicolson"``, ``"explicit"``
        or ``"predictor-corrector"``.
    nodes
        The number of nodes for each asset, rounded up to an odd number. The PDE is also solved on a second
        grid with half the nodes. Heston's variance has a fifth as many nodes as the price.
    steps
        The number of time steps.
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
    """The copula method joins each asset's exact survival density by a Gaussian copula (Jäckel 2006).

    It is only a rough approximation.
    """

    name: ClassVar[str] = "copula"


@dataclass(frozen=True, kw_only=True)
class ShiftedCopula(Copula):
    """The shifted copula is a variant of `Copula` that uses the part of the copula between the barriers.

    It too is only a rough approximation.
    """

    name: ClassVar[str] = "shifted-copula"


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    """Auto chooses a method for the case, and never one of the approximations.

    It uses the exact method where there is one, and otherwise finite differences where they beat simulation.
    Failing those it simulates, with importance sampling if a hit is rare. `simulation` and `grid` hold the
    settings for simulation and for finite differences.
    """

    name: ClassVar[str] = "auto"
    simulation: MonteCarlo = field(default_factory=MonteCarlo)
    grid: FiniteDifferences = field(default_factory=FiniteDifferences)
