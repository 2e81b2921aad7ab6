"""This package holds autocallable notes: `terms` is what the user states, and `rule` what a path is paid.

Each kind of clause has a module, with a class of the user's terms and the `Clause` that they resolve to.
"""
