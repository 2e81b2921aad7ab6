"""This report shows what each CUDA kernel costs, from the compiler's output.

Run it in the tests' environment: python -m benchmarks.kernel_report [sm_89 ...]
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import gpu_barrier as gb
from benchmarks.machine_code import DOUBLE, ROOT, Compiled, compiled
from cpu_fallback.backend import CpuBackend
from cpu_fallback.jobs import GROUP
from fixtures.adjoint_jobs import USUAL, adjoint_job
from fixtures.products import CALL, SNOWBALL, market, phoenix
from fixtures.smiles import cev, heston, local_vol
from gpu_barrier.backends.cuda.source import (
    Source,
    for_adjoint,
    for_array_sums,
    for_hits,
    for_program,
    for_sobol,
)
from gpu_barrier.contracts.parts.base import Contract, resolve
from gpu_barrier.engines.simulation.preparing.claims import PreparedClaim
from gpu_barrier.engines.simulation.preparing.steps import on_steps
from gpu_barrier.engines.simulation.scheme import Scheme
from gpu_barrier.models.base import Model
from gpu_barrier.programs.adjoint.code import adjoint_code
from gpu_barrier.programs.code import code_of

ARCHITECTURES = ("sm_75", "sm_80", "sm_86", "sm_89", "sm_90", "sm_100", "sm_120")
SMILES: dict[str, Callable[[int], Model]] = {"local vol": local_vol, "CEV": cev, "Heston": heston}


@dataclass(frozen=True)
class Kernel:
    source: Source
    name: str
    assets: int = 1
    draws: int = 1


def hits(kernel: str = "first_hits", precision: str = "float32", assets: int = 1, **more: Any) -> Kernel:
    more = {"lower": True, "correlated": assets > 1} | more
    return Kernel(for_hits(kernel, precision, assets, **more), kernel, assets)


def program(
    contract: Contract, assets: int = 1, model_for: Callable[[int], Model] = market, **settings: Any
) -> Kernel:
    model, scheme = model_for(assets), Scheme(steps=16, **settings)
    job = PreparedClaim(
        on_steps(resolve(contract, model), model, scheme).claim, model, scheme, CpuBackend()
    ).job
    return Kernel(for_program(job, code_of(job)), "program", assets, model.draws)


def adjoint_kernel(contract: Contract, model: Model) -> Kernel:
    """Return the adjoint kernel that finds the derivatives for a note's Greeks."""
    job, adjoint = adjoint_job(contract, model, USUAL)
    return Kernel(for_adjoint(job, adjoint_code(job, adjoint), adjoint.columns), "adjoint", model.assets)


def kernels() -> dict[str, Kernel]:
    walls = gb.Barrier(lower=gb.Relative(0.6), upper=gb.Relative(1.6))
    no_touch, corridor = (gb.Touch(each, knock="out", maturity=1) for each in (gb.Barrier(lower=60), walls))
    statistics = ("low", "high", "share_inside", "hit_discount", "hit_price")
    everything = gb.Payoff(
        lambda paths: paths.survived,
        dates=4,
        maturity=1,
        barrier=gb.Barrier(lower=60, dates=8),
        observe=statistics,
    )
    return {
        "first hits": hits(),
        "first hits, two barriers": hits(upper=True),
        "first hits, float64": hits(precision="float64"),
        "first hits, 10 assets": hits(assets=10),
        "first hits, 64 assets": hits(assets=64),
        "pinned hits, 16 vols": hits("pinned_hits", cell_rows=16),
        "knock-out call": program(CALL),
        "snowball": program(SNOWBALL),
        "snowball, antithetic": program(SNOWBALL, antithetic=True),
        "snowball, float64": program(SNOWBALL, precision="float64"),
        "snowball, recorded for strata": program(SNOWBALL, smoothing="linear"),
        **{f"Phoenix, {assets} assets": program(phoenix(), assets) for assets in (3, 5, 9, 10, 64)},
        **{
            f"Phoenix, {assets} assets, float64": program(phoenix(), assets, precision="float64")
            for assets in (10, 64)
        },
        **{f"snowball, {name}": program(SNOWBALL, 1, model_for) for name, model_for in SMILES.items()},
        **{f"Phoenix, 10 assets, {name}": program(phoenix(), 10, each) for name, each in SMILES.items()},
        "snowball, cash dividends": program(
            SNOWBALL, 1, lambda _: replace(market(), cash_dividends={0.5: 2})
        ),
        "continuous no-touch": program(no_touch),
        "continuous no-touch, local vol": program(no_touch, 1, local_vol),
        "continuous no-touch, Heston": program(no_touch, 1, heston),
        "continuous corridor": program(corridor),
        "continuous corridor, 10 assets": program(corridor, 10),
        "continuous lookback": program(gb.Lookback(option="put", maturity=1)),
        "continuous no-touch, Sobol": program(no_touch, sobol=(1, 32)),
        "a user's payoff, every statistic": program(everything),
        "Sobol points": Kernel(for_sobol("float32"), "sobol"),
        "sums of arrays": Kernel(for_array_sums(antithetic=False), "array_partials"),
        "sums of warps": Kernel(for_array_sums(antithetic=False), "add_partials"),
    }


def step_cost(kernel: Kernel, code: Compiled) -> float | None:
    """Return the instructions for one asset's time step, or None if a step is not one plain loop.

    The count is over the shortest loop that draws and steps. Branches count whether or not they are taken.
    """
    loops, is_program = code.loops_with(ROOT), kernel.name == "program"
    if not loops or kernel.name == "sobol" or kernel.assets > (3 if is_program else 10):
        return None
    steps = (2 if is_program and kernel.source.precision == "float64" else GROUP) // kernel.draws
    return len(loops[0]) / (steps * kernel.assets)


def fixing_cost(code: Compiled) -> tuple[int, int]:
    """Return the instructions for one fixing of a note on one asset, and how many of them are in float64.

    They are the instructions of the loop over dates, without its inner loop over whole groups of time steps
    and without its branch for the steps left over.
    """
    whole_groups, *wider = code.loops_with(ROOT)
    dates = next(loop for loop in wider if code.count(loop, "SHFL"))
    drawing = [
        branch for branch in code.branches if code.count(branch, ROOT) and whole_groups.start not in branch
    ]
    odd_step = max(drawing, key=len)
    rest = [place for place in dates if place not in whole_groups and place not in odd_step]
    return len(rest), code.count(rest, DOUBLE)


def snowball_cost(architecture: str = "sm_89", model_for: Callable[[int], Model] = market) -> float:
    """Return the instructions for each time step of the daily snowball, including a twentieth of a fixing."""
    kernel = program(SNOWBALL, 1, model_for)
    code = compiled(kernel.source, kernel.name, architecture)
    return (step_cost(kernel, code) or 0) + fixing_cost(code)[0] * 12 / 240


def main(architectures: list[str]) -> None:
    for architecture in architectures:
        columns = "Instructions an asset-step", "Registers", "Spilled bytes", "Local bytes a thread"
        print(f"\n| Kernel on {architecture} | {' | '.join(columns)} |\n|---{'|--:' * len(columns)}|")
        for name, kernel in kernels().items():
            code = compiled(kernel.source, kernel.name, architecture)
            cost = step_cost(kernel, code)
            shown = "" if cost is None else f"{cost:.1f}"
            print(f"| {name} | {shown} | {code.registers} | {code.spilled_bytes} | {code.local_bytes:,} |")
        each, doubles = fixing_cost(compiled(program(SNOWBALL).source, "program", architecture))
        print(
            f"\nA fixing of the snowball takes {each} instructions, {doubles} of them in float64. With "
            f"those, a daily step takes {snowball_cost(architecture):.1f}: "
            + ", ".join(
                f"{snowball_cost(architecture, each):.1f} under {name}" for name, each in SMILES.items()
            )
            + "."
        )


if __name__ == "__main__":
    main(sys.argv[1:] or ["sm_89"])
