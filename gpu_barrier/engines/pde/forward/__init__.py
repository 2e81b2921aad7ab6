"""The forward equation, for one, two and three Brownian assets under continuous barriers."""
