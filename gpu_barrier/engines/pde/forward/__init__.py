"""This package solves the forward equation for up to three Brownian assets under continuous barriers."""
