"""Correlation matrices: checking one, and factoring it."""

from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError

ROUNDING = 1e-10


def correlation_matrix(value: Any, assets: int) -> Array:
    """The full matrix, from one number for all pairs or from the matrix itself."""
    if value is None:
        if assets > 1:
            raise InputError(
                f"correlation is needed, because spot has {assets} values. Give one number for all pairs "
                "(0 for independent assets), or a matrix."
            )
        return np.eye(1)
    matrix = checks.numbers("correlation", value)
    if np.abs(matrix).max(initial=0) > 1 + ROUNDING:
        worst = matrix.flat[np.abs(matrix).argmax()]
        raise InputError(
            f"correlation must be between -1 and 1, not {worst:g}. For a percentage write {worst:g}%."
        )
    if matrix.ndim == 0:
        matrix = np.where(np.eye(assets, dtype=bool), 1, matrix)
    if matrix.shape != (assets, assets):
        shape = " by ".join(map(str, matrix.shape))
        raise InputError(
            f"correlation has {shape} entries. With {assets} spots it must be {assets} by {assets}."
        )
    for row in np.flatnonzero(np.abs(np.diag(matrix) - 1) > ROUNDING)[:1]:
        raise InputError(
            f"correlation must have 1 on its diagonal, not {matrix[row, row]:g} in row {row + 1}."
        )
    for row, column in np.argwhere(np.abs(matrix - matrix.T) > ROUNDING)[:1]:
        raise InputError(
            f"correlation must be symmetric, but row {row + 1}, column {column + 1} is "
            f"{matrix[row, column]:g} and its mirror is {matrix[column, row]:g}."
        )
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -ROUNDING:
        raise InputError(
            f"correlation is not a valid matrix: its smallest eigenvalue is {smallest:.6g}, and none may be "
            f"negative. Multiplying every pair's correlation by {np.floor(1e4 / (1 - smallest)) / 1e4:g} "
            "mends it."
        )
    return matrix


def lower_factor(matrix: Array) -> Array:
    """A lower-triangular L with L L' = matrix. Unlike Cholesky's method, this takes singular matrices."""
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        root = vectors[:, ::-1] * np.sqrt(np.where(values > ROUNDING, values, 0))[::-1]
        factor = np.linalg.qr(root.T).R.T
        return factor * np.where(np.diag(factor) < 0, -1, 1)
