"""Finite differences. `engine` chooses between the forward equation and the backward one."""
