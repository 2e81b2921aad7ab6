"""The study command reproduces Zou's (2023) study, and writes its tables and figures."""

from typing import Any

import click

from gpu_barrier.cases import values
from gpu_barrier.cases.key import Key
from gpu_barrier.cases.keys import METHOD_KEYS
from gpu_barrier.cli.options import SectionedCommand, given, key_options
from gpu_barrier.cli.progress import progress_bar
from gpu_barrier.core.files import writable_folder
from gpu_barrier.core.methods import MonteCarlo

GRID_KEYS = (
    Key("vols", values.axis, "AXIS", "The vols, as a list or FROM:TO:STEP. Default 0.15:0.45:0.02."),
    Key("terminals", values.axis, "AXIS", "The final prices. Default 91:95.9:0.1."),
    Key("dates", values.axis, "AXIS", "The numbers of monitoring dates. Default 5,12,21,50."),
    Key("spot", values.price, "PRICE", "The price today. Default 100."),
    Key("lower", values.price, "PRICE", "The knock-in barrier. Default 90."),
    Key("maturity", values.time, "TIME", "The time to maturity. Default 1M."),
)
SIMULATION_KEYS = (
    Key("paths", values.count, "COUNT", "The number of paths for each cell of the grid. Default 5e6."),
    *(METHOD_KEYS[name] for name in ("backend", "seed", "precision", "threads")),
)


@click.command(
    cls=SectionedCommand,
    params=[*key_options("Grid", GRID_KEYS), *key_options("Simulation", SIMULATION_KEYS)],
    short_help="Reproduce Zou's study of knock-in formulas, with tables and figures.",
)
@click.option(
    "--out", required=True, metavar="DIR", help="The folder for results.csv, tables.md and seven figures."
)
def study(out: str, **flags: Any) -> None:
    """Reproduce Zou's (2023) study of the probability of a knock-in, given the final price.

    The study compares approximate formulas with simulation and with exact values. Its grid has a cell for
    each vol, final price and number of monitoring dates: 3,200 cells by default.

    \b
    gpu-barrier study --out study
    """
    from gpu_barrier.study.grid import Study

    texts = given(flags)
    grid, settings = (
        {key.name: key.read(texts[key.name]) for key in keys if key.name in texts}
        for keys in (GRID_KEYS, SIMULATION_KEYS)
    )
    plan, method, folder = Study(**grid), MonteCarlo(**settings), writable_folder(out)
    with progress_bar("Simulating") as progress:
        results = plan.run(method, progress=progress)
    results.write(folder)
    click.echo(results)
    click.echo(f"Wrote results.csv, tables.md and seven figures in {folder}")
