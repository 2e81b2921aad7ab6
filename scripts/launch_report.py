"""Counts the launches and transfers of each job on the emulator.

Run it in the tests' environment: python -m scripts.launch_report
"""

from dataclasses import replace
from importlib import import_module
from typing import Any
from unittest import mock

import gpu_barrier as gb
from scripts.environment import ROOT

BATCH = 64
_MODEL, _BARRIER = gb.BlackScholes(spot=100, vol=0.3, rate=0.1), gb.Barrier(lower=95, dates=50)
JOBS = {
    "hit": gb.Hit(_BARRIER, maturity=0.2),
    "passage": gb.Passage(_BARRIER, maturity=0.2),
    "continuous hit": gb.Hit(gb.Barrier(lower=95), maturity=0.2),
    "knock-out call": gb.BarrierOption(_BARRIER, knock="out", option="call", strike=100, maturity=0.2),
    "snowball, 12 dates": gb.Note(maturity=1, dates=12, coupon=0.1, call_level=103, knock_in_level=75),
}


def counts(emulator: Any, job: str) -> tuple[int, int, int]:
    """The launches and the transfers of each batch, and the transfers that the job makes once."""

    def run(batches: int) -> tuple[int, int]:
        emulator.calls.clear()
        with mock.patch("gpu_barrier.backends.cuda.backend.LAUNCH_PATHS", BATCH):
            gb.evaluate(JOBS[job], _MODEL, replace(gb.MonteCarlo(backend="cuda"), paths=batches * BATCH))
        return emulator.calls["launchKernel"], emulator.calls["memcpy"] + emulator.calls["memcpyAsync"]

    _, (launches, transfers), (more_launches, more_transfers) = run(1), run(1), run(2)
    return more_launches - launches, more_transfers - transfers, 2 * transfers - more_transfers


def main() -> None:
    emulator = import_module("tests.emulator.device").Emulator(ROOT / ".kernel_cache")
    print("| Job | Launches a batch | Transfers a batch | Transfers once |\n|---|--:|--:|--:|")
    for job in JOBS:
        print(f"| {job} | {' | '.join(map(str, counts(emulator, job)))} |")


if __name__ == "__main__":
    main()
