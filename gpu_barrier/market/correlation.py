"""This module checks correlation matrices, factors them and picks assets from them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cpu_fallback.arrays import Array
from gpu_barrier.core import checks
from gpu_barrier.core.errors import InputError

ROUNDING = 1e-10
"""The rounding error that is tolerated in a matrix's entries and eigenvalues."""


def without_marks(name: str) -> str:
    """Return a name without commas or semicolons, since those separate the names in a list."""
    return " ".join(name.replace(",", " ").replace(";", " ").split())


def plain_name(name: str) -> str:
    """Return the form in which names are compared, which ignores case, commas and semicolons."""
    return without_marks(name).casefold()


def picked(matrix: Any, rows: Sequence[str], columns: Sequence[str], wanted: Sequence[str]) -> Array:
    """Return the wanted assets' part of a matrix with named rows and columns, in the order wanted."""

    def places(names: Sequence[str]) -> list[int]:
        plain = list(map(plain_name, names))
        for name in wanted:
            if (count := plain.count(plain_name(name))) != 1:
                shown = ", ".join([*names[:12], *["..."] * (len(names) > 12)])
                fault = "has twice" if count else "lacks"
                raise InputError(
                    f"asset_names has {name!r}, which correlation {fault}. Its names are {shown}."
                )
        return [plain.index(plain_name(name)) for name in wanted]

    return np.asarray(matrix)[np.ix_(places(rows), places(columns))]


def of_frame(frame: Any) -> tuple[Array, list[str] | None]:
    """Return a data frame's numbers, and its column names if it has any.

    If the rows have the same names as the columns, they are put in the columns' order.
    """
    rows, columns = (list(map(str, labels)) for labels in (frame.index, frame.columns))
    if columns == list(map(str, range(len(columns)))):
        return frame.to_numpy(), None
    if sorted(rows) == sorted(columns) and len(set(rows)) == len(rows):
        return picked(frame.to_numpy(), rows, columns, columns), columns
    return frame.to_numpy(), columns


def correlation_matrix(value: Any, assets: int) -> Array:
    """Check a correlation, given as one number for all pairs or as a matrix, and return the full matrix."""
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
            + " If it has names, asset_names picks from it." * (len(matrix) > assets)
        )
    for row in np.flatnonzero(np.abs(np.diag(matrix) - 1) > ROUNDING)[:1]:
        raise InputError(
            f"correlation must have 1 on its diagonal, not {matrix[row, row]:g} in row {row + 1}."
        )
    for row, column in np.argwhere(np.abs(matrix - matrix.T) > ROUNDING)[:1]:
        raise InputError(
            f"correlation must be symmetric, but row {row + 1}, column {column + 1} is "
            f"{matrix[row, column]:g} and row {column + 1}, column {row + 1} is {matrix[column, row]:g}."
        )
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest < -ROUNDING:
        raise InputError(
            f"correlation is not a valid matrix: its smallest eigenvalue is {smallest:.6g}, and none may be "
            f"negative. Multiplying every pair's correlation by {np.floor(1e4 / (1 - smallest)) / 1e4:g} "
            "makes it valid."
        )
    return matrix


def lower_factor(matrix: Array) -> Array:
    """Return a lower-triangular L with L L' = matrix, even for a singular one, where Cholesky fails."""
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        root = vectors[:, ::-1] * np.sqrt(np.where(values > ROUNDING, values, 0))[::-1]
        factor = np.linalg.qr(root.T).R.T
        return factor * np.where(np.diag(factor) < 0, -1, 1)


def room_of_pairs(matrix: Array) -> tuple[Array, Array] | None:
    """Return how far each pair's correlation alone may fall and rise before the matrix is singular.

    The result is None if the matrix is already singular, or nearly so.
    """
    if np.linalg.eigvalsh(matrix)[0] < 1e-6:
        return None
    inverse = np.linalg.inv(matrix)
    sizes = np.sqrt(np.outer(np.diag(inverse), np.diag(inverse))) + np.eye(len(matrix))
    return 1 / (sizes + inverse), 1 / (sizes - inverse)
