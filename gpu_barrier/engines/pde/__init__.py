"""This package has the finite-difference method. `engine` chooses the forward or the backward equation."""
