"""This program times prices on one thread, in whichever release comes first on the import path.

Each line of its input names a product, a number of paths and any settings. Zero paths asks for the exact
method. For each line, the program prints the seconds taken and the result.
"""

import json
import sys
import time
from pathlib import Path

import gpu_barrier as gb
from fixtures.products import CALL, CALL_MARKET, SNOWBALL, market, phoenix

PRODUCTS = {
    "The reference call": (CALL, CALL_MARKET),
    "A one-year snowball with 12 calls and 240 knock-in dates": (SNOWBALL, market()),
    "A three-year quarterly Phoenix on three assets": (phoenix(), market(3)),
    "That Phoenix with 756 knock-in dates": (phoenix(knock_in_dates=756), market(3)),
}


def main(folder: str, generator: str) -> None:
    assert Path(gb.__file__).parent.parent == Path(folder)
    if generator == "numpy":
        sys.modules["numba"] = None  # type: ignore[assignment]
    for number, line in enumerate(sys.stdin):
        name, paths, settings = json.loads(line)
        started = time.perf_counter()
        if paths:
            greeks = settings.pop("greeks", False)
            method = gb.MonteCarlo(paths=paths, backend="cpu", threads=1, **settings)
            result = gb.evaluate(*PRODUCTS[name], method, greeks=greeks)
            assert result.generator == generator
        else:  # The vol differs each time, so that no cache can supply the answer.
            result = gb.evaluate(PRODUCTS[name][0], gb.BlackScholes(spot=100, vol=0.25 + number * 1e-12))
        print(json.dumps([time.perf_counter() - started, result.to_dict()]), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
