"""This script compares finite differences with both copulas on the two corridors of Jäckel (2006).

Run it as `python examples/jaeckel_corridors.py FOLDER`. It prints a table of the survival probabilities and
the copulas' errors, and saves a figure of each corridor's survival densities in the folder.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import gpu_barrier as gb

CORRIDORS = {
    0.77: {"rate": 0.12, "dividend": [0.03, 0.02], "lower": [50, 60], "upper": [140, 120]},
    5.31: {"rate": 0.05, "dividend": [0.02, 0.01], "lower": [50, 55], "upper": [200, 181]},
}
CORRELATIONS = (0, 0.5, 0.9)
METHODS = {
    "Finite differences": gb.FiniteDifferences(),
    "Copula": gb.Copula(),
    "Shifted copula": gb.ShiftedCopula(),
}


def draw(maturity: float, terms: dict, folder: Path) -> None:
    """Save the figure of one corridor, and print its rows of the table."""
    hit = gb.Hit(gb.Barrier(lower=terms["lower"], upper=terms["upper"]), maturity=maturity)
    logs = np.linspace(np.log(terms["lower"]), np.log(terms["upper"]), 101, axis=1) - np.log(100)
    prices = 100 * np.exp(np.stack(np.meshgrid(*logs), axis=-1))
    figure = Figure(figsize=(10.5, 9), dpi=130, layout="constrained")
    figure.suptitle(
        f"Survival density of the {maturity}-year corridor, in the logarithms of the performances"
    )

    for correlation, row in zip(CORRELATIONS, figure.subplots(3, 3, sharex=True, sharey=True), strict=True):
        model = gb.BlackScholes(
            spot=[100, 100],
            vol=[0.25, 0.18],
            rate=terms["rate"],
            dividend=terms["dividend"],
            correlation=correlation,
        )
        survivals = [1 - gb.evaluate(hit, model, method).value for method in METHODS.values()]
        densities = [
            gb.survival_density(hit, model, prices, method) * prices.prod(axis=-1)
            for method in METHODS.values()
        ]
        levels = np.linspace(0, 1.2 * densities[0].max(), 13)
        for axes, name, survival, density in zip(row, METHODS, survivals, densities, strict=True):
            filled = axes.contourf(*logs, density, levels, cmap="Blues", extend="max")
            axes.set_title(f"{name}, correlation {correlation}\nsurvival {survival:.4f}", fontsize=10)
        figure.colorbar(filled, ax=row, format="%.2f")
        right, plain, shifted = survivals
        print(f"| {maturity} | {correlation} | {right:.5f} | {plain - right:+.5f} | {shifted - right:+.5f} |")
    figure.supxlabel("Asset 1")
    figure.supylabel("Asset 2")
    figure.savefig(folder / f"corridor-{maturity}-years.png")


if __name__ == "__main__":
    out = Path(sys.argv[1] if sys.argv[1:] else ".")
    out.mkdir(parents=True, exist_ok=True)
    # The copulas warn that they are rough, but measuring their error is the purpose of this script.
    warnings.filterwarnings("ignore", "The copulas are rough")
    print(
        "| Years | Correlation | Survival | Error of the copula | Error of the shifted copula "
        "|\n|--:|--:|--:|--:|--:|"
    )
    for years, corridor in CORRIDORS.items():
        draw(years, corridor, out)
