"""Where a track fit starts: its hits taken as Gaussian.

Arrays have tracks, then layers, then coefficients along their axes. A missing hit has weight 0.
"""

import numpy as np

from .._arrays import Array


def least_squares(design: Array, position: Array, weights: Array) -> tuple[Array, Array]:
    """Return coefficients and covariances, NaN where the hits do not determine them."""
    weighted = design.mT * weights[:, None]
    used = design * (weights > 0)[..., None]
    # The design is scaled to -1..1, so only layers at nearly one z give so small a determinant.
    solvable = (np.linalg.det(used.mT @ used) > 1e-12)[:, None, None]
    inverse = np.linalg.inv(np.where(solvable, weighted @ design, np.eye(design.shape[2])))
    covariance = np.where(solvable, inverse, np.nan)
    return (covariance @ (weighted @ position[..., None]))[..., 0], covariance


def inliers(design: Array, position: Array, weights: Array, log_odds: Array) -> Array:
    """Return the likeliest set of right hits, given the log-density `log_odds` of a wrong one.

    Dropping the worst hit again and again can go astray at its first step, so every first
    step is tried.
    """
    best = weights > 0
    first_gains = _gains(design, position, weights, log_odds)
    tracks = np.flatnonzero(first_gains.max(axis=1) > 0)
    rows, record = np.arange(tracks.size), np.zeros(tracks.size)
    for first in range(weights.shape[1] if tracks.size else 0):
        kept, total = weights[tracks], first_gains[tracks, first]
        kept[:, first] = 0
        for _ in range(weights.shape[1] // 2):
            better = total > record
            record[better], best[tracks[better]] = total[better], kept[better] > 0
            gains = _gains(design[tracks], position[tracks], kept, log_odds[tracks])
            if not gains.max() > 0:
                break
            worst = gains.argmax(axis=1)
            total, kept[rows, worst] = total + gains[rows, worst], 0
    return best


def _gains(design: Array, position: Array, weights: Array, log_odds: Array) -> Array:
    """How much likelier each track is with each hit taken as wrong, in logarithms."""
    coefficients, covariance = least_squares(design, position, weights)
    residual = position - (design @ coefficients[..., None])[..., 0]
    freedom = 1 - weights * ((design @ covariance) * design).sum(axis=2)
    gains = log_odds + 0.5 * (
        weights * residual**2 / freedom - np.log(weights * freedom / (2 * np.pi))
    )
    enough = (weights > 0).sum(axis=1, keepdims=True) > design.shape[2] + 1
    return np.where(enough & np.isfinite(gains) & (freedom > 1e-12), gains, -np.inf)
