"""Each model builds its pricing equation for the backward PDE from the parts in this package."""
