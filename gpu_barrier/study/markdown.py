"""This module writes the study's two tables in Markdown."""

import textwrap
from collections.abc import Mapping

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.backends.protocol import Backend
from gpu_barrier.core.methods import MonteCarlo
from gpu_barrier.formulas.corrections import error_and_ratio
from gpu_barrier.study.cells import StudyGrid

# The mean error and error ratio that Zou (2023) prints in Tables 1 and 2.
PRINTED_BY_DATES: dict[float, tuple[float, float]] = {
    5: (0.01031, 0.06209),
    12: (0.00322, 0.01251),
    21: (0.00128, 0.00467),
    50: (0.00030, 0.00149),
}
PRINTED_BY_VOL = {
    0.15: (0.00045, 0.04411),
    0.23: (0.00202, 0.01902),
    0.31: (0.00400, 0.01554),
    0.39: (0.00593, 0.01622),
}


def report(
    grid: StudyGrid, cells: Mapping[str, Array], method: MonteCarlo, backend: Backend, is_zous_grid: bool
) -> str:
    """Return the text of tables.md. On Zou's own grid, the paper's figures are shown for comparison."""
    worst = np.abs((cells["mc"] - cells["exact"]) / cells["mc_error"]).max()
    notes = (
        f"Spot {grid.spot:g}, barrier {grid.lower:g}, maturity {grid.maturity:.4g} years: "
        f"{np.prod(grid.shape):,} cells at {method.paths:,} paths each, on {backend.name} "
        f"({backend.generator} generator, {method.precision}, seed {method.seed}). All cells share their "
        "paths, so their noise is not independent and does not average out in the tables. The simulated "
        f"cell furthest from its exact value is {worst:.1f} standard errors off.",
        "Error is the mean of a formula's absolute error, and Ratio is the mean of that error divided by the "
        "formula's value. BGK is Zou's equation 4. The overshoot formula instead shifts the barrier by the "
        "mean overshoot at both ends, and is compared with the exact values."
        + is_zous_grid
        * (
            " The columns marked printed are from Zou (2023), who compares BGK with the paper's own "
            "simulation. The paper's captions name one vol and one number of dates, but its figures are "
            "means over all of them, as here."
        ),
    )
    parts = [
        "# Knock-in probability under discrete monitoring",
        *(textwrap.fill(note, 100) for note in notes),
        "## Table 1. By the number of dates, over all vols and final prices",
        _table("Dates", grid.dates, 2, cells, PRINTED_BY_DATES if is_zous_grid else {}),
        "## Table 2. By volatility, over all dates and final prices",
        _table("Volatility", grid.vols, 0, cells, PRINTED_BY_VOL if is_zous_grid else {}),
    ]
    return "\n\n".join(parts) + "\n"


def _table(
    label: str,
    values: Array,
    axis: int,
    cells: Mapping[str, Array],
    printed: Mapping[float, tuple[float, float]],
) -> str:
    """Return a table of mean errors, with a row for each of the `values` along one axis of the grid."""
    pairs = {
        "BGK vs mc": ("bgk", "mc"),
        "BGK vs exact": ("bgk", "exact"),
        "overshoot": ("overshoot", "exact"),
    }
    others = tuple({0, 1, 2} - {axis})
    columns = {label: [f"{value:g}" for value in values]}
    for which, measure in enumerate(("Error", "Ratio")):
        if printed:
            columns[f"{measure}: printed"] = [
                f"{printed[value][which]:.5f}" if value in printed else "" for value in values
            ]
        for name, (formula, truth) in pairs.items():
            means = error_and_ratio(cells[formula], cells[truth])[which].mean(axis=others)
            columns[f"{measure}: {name}"] = [f"{mean:.5f}" for mean in means]
    rows = [
        list(columns),
        ["-" * (len(name) - 1) + ":" for name in columns],
        *zip(*columns.values(), strict=True),
    ]
    return "\n".join(
        "| " + " | ".join(cell.rjust(len(name)) for cell, name in zip(row, columns, strict=True)) + " |"
        for row in rows
    )
