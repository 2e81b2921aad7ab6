"""This module lets ``python -m gpu_barrier`` run the gpu-barrier command."""

import sys

from gpu_barrier.cli import main

if __name__ == "__main__":
    sys.exit(main())
