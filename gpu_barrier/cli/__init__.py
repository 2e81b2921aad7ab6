"""The gpu-barrier command: flags and rendering, and no mathematics."""

from gpu_barrier.cli.app import main

__all__ = ["main"]
