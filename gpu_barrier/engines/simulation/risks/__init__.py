"""Simulated risks: by a backward walk where the rule allows it, and otherwise by bumps."""
