"""The first stage of a simulation chooses its steps, its sampler and any exercise policy."""
