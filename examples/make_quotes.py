"""This script writes examples/quotes.csv, whose quotes are generated from a model and are not market data.

The model is Heston's, with a skew like an equity index's, a rate of 3% and a dividend yield of 2%.
"""

import csv
import math
from pathlib import Path

import gpu_barrier as gb

MODEL = gb.Heston(
    spot=100,
    rate=0.03,
    dividend=0.02,
    initial_variance=0.035,
    long_variance=0.05,
    mean_reversion=1.5,
    vol_of_vol=0.6,
    variance_correlation=-0.7,
)
EXPIRIES = {"1M": 1 / 12, "3M": 0.25, "6M": 0.5, "1Y": 1, "2Y": 2, "3Y": 3}
STRIKES = (40, 50, 60, 70, 80, 85, 90, 95, 100, 105, 110, 120, 130, 150)


def vol(maturity: float, strike: float) -> str:
    """Return the model's implied vol as text, or an empty cell for a strike too far out to be quoted."""
    if not -0.8 < math.log(strike / 100) / math.sqrt(maturity) < 0.4:
        return ""
    option = gb.Vanilla(option="call" if strike > 100 else "put", strike=strike, maturity=maturity)
    return f"{gb.evaluate(option, MODEL).implied_vol:.2%}"


with Path("examples/quotes.csv").open("w", newline="") as file:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["expiry (quotes made from a Heston model)", "rate", "forward", *STRIKES])
    for name, maturity in EXPIRIES.items():
        forward = f"{100 * math.exp(0.01 * maturity):.4f}"
        writer.writerow([name, "3%", forward, *(vol(maturity, strike) for strike in STRIKES)])
