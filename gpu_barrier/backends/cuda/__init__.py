"""The CUDA backend runs CuPy RawKernels, which it compiles from the .cu files in this folder."""
