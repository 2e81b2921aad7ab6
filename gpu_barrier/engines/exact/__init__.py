"""Exact values for one asset: closed forms and quadrature."""
