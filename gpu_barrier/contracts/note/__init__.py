"""Autocallable notes. `terms` is what the user states, and `rule` is what each path is paid. Each group of
clauses has a file, with its terms and what they resolve to."""
