"""This package is the gpu-barrier command: it reads flags and prints results, and does no mathematics."""

import gc
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 0 on success, 2 for bad input, or 1 for other failures."""
    is_starting = "numpy" not in sys.modules
    if is_starting:  # Imports leave no garbage, yet the collector's passes take a tenth of a short run.
        gc.disable()
    from gpu_barrier.cli.app import run

    if is_starting:
        gc.freeze()
        gc.enable()
    return run(arguments)
