"""Backends run simulations. This package holds their protocol, the CUDA backend and the compiled CPU one."""
