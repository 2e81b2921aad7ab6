"""Runs the unmodified CUDA backend, on real CuPy and real NVRTC, on a machine with no GPU.

`device` puts doubles in the place of CuPy's runtime and driver wrappers. `ptx` reads what NVRTC made,
`machine` runs it with one numpy lane for each thread, `arithmetic` gives each instruction its meaning,
`warps` shuffles and votes, and `memory` checks every access. It shows neither speed, nor the rounding of
approximate instructions, nor races between streams.
"""
