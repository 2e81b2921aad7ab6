"""Importance sampling: paths are tilted towards a rare hit, and weighed by how much that favoured them."""
