"""Finite differences for one, two and three assets under continuous barriers."""
