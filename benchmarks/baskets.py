"""This section times several assets: finite differences beside simulation, and the cost of each asset."""

from collections.abc import Iterator
from functools import partial

import gpu_barrier as gb
from benchmarks.measure import COMMAND, Line, agree, in_turns, memory_line, process
from gpu_barrier.core.errors import collected_warnings

# Jäckel's (2006) short corridor at correlation 0.5, and its value by a Legendre-Galerkin method.
CORRIDOR = gb.Hit(gb.Barrier(lower=[50, 60], upper=[140, 120]), maturity=0.77)
PAIR = gb.BlackScholes(spot=[100, 100], vol=[0.25, 0.18], dividend=[0.03, 0.02], rate=0.12, correlation=0.5)
VALUE = 0.4352717
ASSET_STEPS = 400_000_000


def lines() -> Iterator[Line]:
    grid, simulated = in_turns(
        lambda: agree(
            "Finite differences", gb.evaluate(CORRIDOR, PAIR, gb.FiniteDifferences()).value, VALUE, 2e-5
        ),
        lambda: agree(
            "Simulation",
            gb.evaluate(CORRIDOR, PAIR, gb.MonteCarlo(tolerance=2e-4, backend="cpu")).value,
            VALUE,
            1e-3,
        ),
        rounds=3,
    )
    yield Line(
        "A two-asset corridor to 2e-5 by `pde`",
        f"{grid:.2f} s",
        f"simulation to 2e-4: {simulated:.1f} s",
        simulated / grid,
        1,
    )

    one, ten = (1e9 * elapsed / ASSET_STEPS for elapsed in in_turns(partial(_walk, 1), partial(_walk, 10)))
    yield Line("An asset-step at ten assets", f"{ten:.2f} ns", f"at one: {one:.2f} ns", ten / one, at_most=2)

    terms = [
        "--vol=0.2",
        "--correlation=0.5",
        "--lower=50%",
        "--maturity=1",
        "--dates=1000",
        "--paths=2e4",
        "--backend=cpu",
    ]
    for kind in (["hit"], ["price", "note", "--coupon=5%", "--call-level=120%"]):
        flags = [flag.replace("--lower", "--knock-in-level") for flag in terms] if len(kind) > 1 else terms
        peak = process(*COMMAND, *kind, f"--spot={','.join(['100'] * 64)}", *flags)[1]
        yield memory_line(f"A {kind[len(kind) > 1]} on 64 assets and 1,000 dates", peak, 1000)


def _walk(assets: int) -> None:
    """Simulate `ASSET_STEPS` steps in all, with the barrier out of reach so that no path stops early."""
    model = gb.BlackScholes(spot=[100] * assets, vol=0.1, correlation=0.5)
    hit = gb.Hit(gb.Barrier(lower=10, dates=48), maturity=1)
    with collected_warnings():  # Hide the warning that no path hit.
        gb.evaluate(hit, model, gb.MonteCarlo(paths=ASSET_STEPS // 48 // assets, backend="cpu"))
