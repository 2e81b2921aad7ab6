"""Monte Carlo on either backend."""
