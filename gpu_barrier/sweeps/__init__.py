"""This package evaluates many cases at once, on any number of workers, and can resume if interrupted.

The cases come from a grid (every combination of some keys' values) or a book (a table with a case in each
row). `run` takes them from `sources` in `blocks`. `closed_form` answers the rows that it can, `dispatch`
finds the rest in the `journal` or sends them as `tasks` to the `pools`, and `writers` saves the results.
"""
