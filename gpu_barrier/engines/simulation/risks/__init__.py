"""Simulated risks come from the adjoint where the rule and the model allow it, and otherwise from bumps."""
