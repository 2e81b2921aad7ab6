"""This report counts the kernel launches and memory transfers of each job, on the GPU emulator.

Run it in the tests' environment: python -m benchmarks.launch_report
"""

from importlib import import_module
from typing import Any, NamedTuple
from unittest import mock

import gpu_barrier as gb
from fixtures.products import CALL, SNOWBALL, market, phoenix
from gpu_barrier.contracts.parts.base import Contract
from scripts.environment import ROOT

BATCH = 64
_CORRIDORS = [(90, 110), (80, 125)]
JOBS: dict[str, tuple[Contract, int]] = {
    "hit": (gb.Hit(CALL.barrier, maturity=0.2), 1),
    "passage": (gb.Passage(CALL.barrier, maturity=0.2), 1),
    "continuous hit": (gb.Hit(gb.Barrier(lower=95), maturity=0.2), 1),
    "knock-out call": (CALL, 1),
    "average": (gb.Average(option="call", strike=100, dates=12, maturity=1), 1),
    "pyramid": (gb.Pyramid(corridors=_CORRIDORS, payouts=[3, 1, 0], dates=12, maturity=1), 1),
    "daily snowball": (SNOWBALL, 1),
    "Phoenix on three assets": (phoenix(), 3),
}
"""The contracts to count, each with its number of assets."""


class Counts(NamedTuple):
    """Counts hold the launches and transfers for each batch, and the transfers made only once for a run."""

    launches: int
    transfers: int
    transfers_once: int


def traffic(emulator: Any) -> tuple[int, int]:
    """Return the launches and transfers so far. Filling memory runs a kernel, so it counts as a launch."""
    calls = emulator.calls
    return calls["launchKernel"] + calls["memset"] + calls["memsetAsync"], calls["memcpy"] + calls[
        "memcpyAsync"
    ]


def counts(emulator: Any, contract: Contract, model: gb.BlackScholes, **settings: Any) -> Counts:
    def run(batches: int) -> tuple[int, int]:
        emulator.calls.clear()
        with mock.patch("gpu_barrier.backends.cuda.budget.LAUNCH_PATHS", BATCH):
            gb.evaluate(contract, model, gb.MonteCarlo(backend="cuda", paths=batches * BATCH, **settings))
        return traffic(emulator)

    _, (launches, transfers), (more_launches, more_transfers) = run(1), run(1), run(2)
    return Counts(more_launches - launches, more_transfers - transfers, 2 * transfers - more_transfers)


def main() -> None:
    emulator = import_module("tests.emulator.device").Emulator(ROOT / ".kernel_cache")
    print("| Job | Launches a batch | Transfers a batch | Transfers once |\n|---|--:|--:|--:|")
    for name, (contract, assets) in JOBS.items():
        print(f"| {name} | {' | '.join(map(str, counts(emulator, contract, market(assets))))} |")


if __name__ == "__main__":
    main()
