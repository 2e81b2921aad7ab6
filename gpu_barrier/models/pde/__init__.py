"""Each model supplies its own pricing equation to the backward grid, from the parts in this package."""
