"""This section measures importance sampling's error at a million paths, and checks the error it reports."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy.special import ndtri

import gpu_barrier as gb
from benchmarks.measure import Line, agree, in_turns
from fixtures.union_estimator import rare_hit
from gpu_barrier.core.errors import collected_warnings

SEEDS, DATES, VOL = 40, 12, 0.2


def lines() -> Iterator[Line]:
    for assets in (1, 3, 10):
        model = gb.BlackScholes(spot=[100] * assets, vol=VOL, correlation=0.5)
        for probability in (1e-6, 1e-10, 1e-14):
            lower = 100 * np.exp(VOL * ndtri(probability / assets / 1.15) - VOL**2 / 2)
            hit = gb.Hit(gb.Barrier(lower=lower, dates=DATES), maturity=1)
            results = [
                gb.evaluate(hit, model, gb.MonteCarlo(sampler="importance", seed=seed))
                for seed in range(SEEDS)
            ]
            values, errors = np.array([(each.value, each.error) for each in results]).T
            right, right_error = rare_hit(model, lower, DATES, 400_000)
            work = f"{assets} asset{'s' * (assets > 1)}, a chance of {right:.1e}"
            agree(work, values.mean(), right, 4.5 * np.hypot(right_error, errors.mean() / np.sqrt(SEEDS)))
            yield Line(f"{work}: the error in percent", "", "", 100 * errors.mean() / right, at_most=1)
            # The goal allows three standard errors of a standard deviation estimated from so few seeds.
            spread = values.std(ddof=1) / errors.mean()
            yield Line(f"{work}: the spread of {SEEDS} seeds", "", "that error", spread, 0.67, 1.34)
        with collected_warnings():
            tilted, plain = in_turns(
                *(
                    partial(gb.evaluate, hit, model, each)
                    for each in (gb.MonteCarlo(sampler="importance"), gb.MonteCarlo())
                )
            )
        yield Line("The time of those paths", f"{tilted:.2f} s", f"plain ones: {plain:.2f} s", tilted / plain)
