"""The CUDA backend: CuPy RawKernels compiled from the .cu files beside this one."""
