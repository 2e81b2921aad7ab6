"""This section measures each model's time-stepping bias against a grid, beside the bias that is reported."""

from collections.abc import Iterator

import gpu_barrier as gb
from benchmarks.measure import Line
from fixtures.smiles import cev, heston, local_vol
from gpu_barrier.core.errors import collected_warnings

STEPS, PATHS = (4, 12, 52), 2**25
CONTRACTS = {
    "a put that knocks in at 75 on 4 dates": gb.BarrierOption(
        gb.Barrier(lower=75, dates=4), knock="in", option="put", strike=100, maturity=1
    ),
    "a continuous hit of 80": gb.Hit(gb.Barrier(lower=80), maturity=1),
}


def lines() -> Iterator[Line]:
    for model in (local_vol(), cev(), heston()):
        for name, contract in CONTRACTS.items():
            with collected_warnings():
                right = gb.evaluate(contract, model, gb.FiniteDifferences(nodes=641, steps=400)).value
                found = [
                    gb.evaluate(contract, model, gb.MonteCarlo(paths=PATHS, steps=each)) for each in STEPS
                ]
            yield Line(
                f"{model.name}, {name}, worth {right:.4g}, on {', '.join(str(each.steps) for each in found)} "
                "steps",
                ", ".join(f"{each.value - right:+.2g}" for each in found) + f" ± {found[-1].error:.1g}",
                "reported: " + ", ".join(f"{each.bias:.2g}" for each in found),
            )
