"""Every figure. matplotlib is slow to load, so import these modules late."""
