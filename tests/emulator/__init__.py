"""This package runs the unmodified CUDA backend, on real CuPy and real NVRTC, on a machine with no GPU.

NVRTC, NVIDIA's run-time compiler, turns each kernel into PTX, the portable assembly language of its GPUs. The
emulator interprets that PTX in numpy. Each register is an array with one element, or lane, for each thread.

- `device` replaces CuPy's wrappers of the CUDA runtime and driver with stand-ins.
- `ptx` parses the text that NVRTC produced.
- `machine` runs one launch of a kernel, and decides which threads go next.
- `arithmetic` gives each computing instruction its meaning.
- `warps` runs the shuffles and votes, by which the 32 threads of a warp exchange values.
- `memory` holds the data, and checks every access.

The emulator says nothing about speed, the rounding of approximate instructions, or races between streams.
"""
