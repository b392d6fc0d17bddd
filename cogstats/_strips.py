"""Checks on a user's arrays of strips, which run left to right along their last axis."""

import numpy as np
from numpy.typing import ArrayLike

from ._algorithms import Algorithm
from ._arrays import Floats, Indices, common_shape
from ._conversion import as_float, as_positive


def check_count(count: int, least: int, name: str, hint: str = "") -> None:
    if count % 2 == 0:
        raise ValueError(
            f"`{name}` must have an odd number of strips, centred on the reference strip, "
            f"got {count}{hint}"
        )
    if count < least:
        raise ValueError(
            f"`{name}` has too few strips: expected at least {least}, to reach {least // 2} to "
            f"each side of the reference strip, got {count}{hint}"
        )


def columns(algorithm: Algorithm, count: int, name: str) -> Indices:
    """Return where the algorithm's strips are among `count` strips centred on the reference.

    An even number has no centre, and must be exactly those that the algorithm spans.
    """
    positions = np.array(algorithm.positions)
    span = max(algorithm.positions) - min(algorithm.positions) + 1
    if count == span and span % 2 == 0:
        return positions - positions.min()
    hint = "" if span % 2 else f". This algorithm also takes exactly its {span} strips"
    check_count(count, 2 * algorithm.reach + 1, name, hint)
    return count // 2 + positions


def as_strips(signals: ArrayLike) -> Floats:
    strips = as_float(signals, "signals")
    if strips.ndim == 0:
        raise ValueError(f"`signals` must have strips along its last axis, got the number {strips}")
    return strips


def as_noise(noise: ArrayLike, signals: Floats, used: Indices) -> Floats:
    """Return the noise of the `used` strips, along the last axis."""
    noises = np.atleast_1d(as_float(noise, "noise"))
    common_shape(signals=signals.shape, noise=noises.shape)
    every_strip = np.broadcast_to(noises, (*noises.shape[:-1], signals.shape[-1]))
    return as_positive(every_strip[..., used], "noise")


def mixing_matrix(corr: ArrayLike, count: int, used: Indices) -> Floats:
    """Return the Cholesky factor of the correlation matrix of the `used` strips."""
    matrix = as_float(corr, "corr")
    problem = "`corr` is not a correlation matrix"
    if matrix.shape != (count, count):
        hint = "" if matrix.ndim else ". Give `loc` and `scale` by keyword"
        raise ValueError(f"{problem} of {count} strips: its shape is {matrix.shape}{hint}")
    if not np.isfinite(matrix).all():
        raise ValueError(f"{problem}: it has entries that are not finite")
    # Wide enough for a matrix that was computed in single precision.
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-6):
        raise ValueError(f"{problem}: it is not symmetric")
    if not np.allclose(matrix.diagonal(), 1, rtol=0, atol=1e-6):
        raise ValueError(f"{problem}: its diagonal is {matrix.diagonal()}, expected ones")
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, 1)
    least = np.linalg.eigvalsh(matrix)[0]
    if least < 1e-12:
        raise ValueError(
            f"{problem} that can be used: it is not positive definite (least eigenvalue "
            f"{least:.3g}). Subtracting these strips' own mean does that; take it from others"
        )
    return np.linalg.cholesky(matrix[np.ix_(used, used)]).astype(float)
