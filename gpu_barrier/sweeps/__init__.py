"""Many cases at once: grids and books, on any number of workers, with a journal."""
