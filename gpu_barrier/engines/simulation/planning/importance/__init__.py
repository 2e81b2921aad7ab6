"""This package plans importance sampling, which tilts paths towards a rare hit and weights them to match."""
