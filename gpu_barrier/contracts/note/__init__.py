"""Autocallable notes: `terms` is what the user states, and `rule` is what each path is paid."""
