"""The gpu-barrier command: flags and rendering, and no mathematics."""

import gc
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0, 2 for bad input, or 1 for any other failure."""
    is_starting = "numpy" not in sys.modules
    if is_starting:  # Imports make no garbage, and looking for it takes a tenth of a short run.
        gc.disable()
    from gpu_barrier.cli.app import run

    if is_starting:
        gc.freeze()
        gc.enable()
    return run(arguments)
