"""This package is the numpy twin of gpu-barrier's CUDA kernels.

It takes plain arrays, and knows nothing of finance.
"""
