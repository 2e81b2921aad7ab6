"""Where simulations run: the contract, the choice between CPU and GPU, and the CUDA backend."""
