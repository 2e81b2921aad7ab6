import sys

from gpu_barrier.cli import main

if __name__ == "__main__":
    sys.exit(main())
