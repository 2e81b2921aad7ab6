"""This package finds exact values for one asset, by closed forms and by quadrature.

Most of it works on a walk: a driftless Gaussian random walk, with the barrier's levels as its bounds. The
walk's coordinate, which the model maps to a price, is called the position.
"""
