"""A guess at the noiseless spot behind each measured stamp.

The stamp itself is a poor guess: its empty pixels look as if they often crossed the threshold.
So it is replaced by a fitted Gaussian spot, and by as much of the rest as noise cannot explain.
The constants here were chosen on the spots of ``benchmarks/accuracy/spot_errors.py``.
"""

import numpy as np

from .._arrays import Floats
from ._stamps import Batch, in_a_row

# A residual comes back where its square is more than this many times what noise would give.
# Noise that comes back smoothed does less harm.
_BEYOND_NOISE, _BEYOND_SMOOTHED_NOISE = 1.7, 1.2
# The fit starts from the best match to a round spot of one of these widths, in pixels.
_WIDTHS = np.array([0.9, 2.0])
# Further rounds leave the pulls as they are.
_ROUNDS = 3


def denoised(batch: Batch) -> Floats:
    """The signals, with the axes (rows, columns, stamps)."""
    unit = batch.noise.min(axis=(0, 1))
    readings = batch.readings / unit
    weights = batch.known * (unit / batch.noise_at(batch.readings)) ** 2
    spot = _fitted_gaussian(readings, weights, batch.places).reshape(readings.shape)
    neighbours = _smoothed(batch.known.astype(float))

    def share_to_keep(squared_pulls: Floats, beyond: float) -> Floats:
        return np.fmax(0, 1 - beyond * neighbours / _smoothed(squared_pulls))

    # Faint wings show only in the smoothed residual, and sharp features only in the raw one.
    total = _smoothed(weights) + 1e-300
    wings = _smoothed(weights * (readings - spot)) / total
    variance = _smoothed(weights, np.sqrt(0.5)) + 1e-300
    squared_pulls = batch.known * (wings * total) ** 2 / variance
    spot = spot + wings * share_to_keep(squared_pulls, _BEYOND_SMOOTHED_NOISE)
    rest = readings - spot
    return unit * (spot + rest * share_to_keep(weights * rest**2, _BEYOND_NOISE))


def _smoothed(values: Floats, width: float = 1.0) -> Floats:
    """Each pixel's sum of its neighbours, weighted by a Gaussian with a peak of 1."""
    down, across = (
        np.exp(-0.5 * np.minimum(np.subtract.outer(steps, steps) ** 2 / width**2, 100))
        for steps in map(np.arange, values.shape[:2])
    )
    return across @ (down @ values.reshape(len(down), -1)).reshape(values.shape)


def _fitted_gaussian(readings: Floats, weights: Floats, places: Floats) -> Floats:
    """Least squares by Gauss-Newton steps, for a spot whose logarithm is linear in six terms.

    The last three coefficients are the curvature, the inverse of the spot's covariance.
    """
    x, y = places - places.mean(axis=1, keepdims=True)
    terms = np.array([np.ones_like(x), x, y, -x * x / 2, -x * y, -y * y / 2])
    products = (terms[:, None] * terms).reshape(36, -1)
    coefficients = start = _round_start(readings, weights, x, y)
    # A faint spot has no shape of its own. It may differ from the start by its whole curvature.
    prior = np.array([0, 0, 0, 1, 2, 1])[:, None] / start[3] ** 2 + 1e-9
    readings, weights = in_a_row(readings), in_a_row(weights)
    ceiling = np.log(2 * np.maximum(readings.max(axis=0), 1))

    def spot_of(coefficients: Floats) -> Floats:
        # The lower limit keeps out subnormal numbers, which are slow.
        return np.exp((terms.T @ coefficients).clip(-100, ceiling))

    for _ in range(_ROUNDS):
        spot = spot_of(coefficients)
        weighted = weights * spot
        gradient = terms @ (weighted * (readings - spot)) - prior * (coefficients - start)
        matrix = (weighted * spot).T @ products.T
        # One bright pixel would make the matrix singular to rounding.
        matrix[:, ::7] = matrix[:, ::7] * (1 + 1e-10) + prior.T
        step = np.linalg.solve(matrix.reshape(-1, 6, 6), gradient.T[..., None])[..., 0].T
        # Losing at most half of the curvature keeps the spot a peak.
        too_long = 2 * _share_lost(coefficients[3:], step[3:])
        coefficients = coefficients + step / np.fmax(too_long, 1)
    return spot_of(coefficients)


def _round_start(readings: Floats, weights: Floats, x: Floats, y: Floats) -> Floats:
    """The coefficients of the most significant round spot that is centred on a pixel."""
    matches = np.vstack([in_a_row(_smoothed(weights * readings, width)) for width in _WIDTHS])
    norms = np.vstack([in_a_row(_smoothed(weights, w)) for w in _WIDTHS / np.sqrt(2)]) + 1e-300
    best = (matches / np.sqrt(norms)).argmax(axis=0), np.arange(readings.shape[-1])
    height = np.maximum(matches[best] / norms[best], 0.1)
    width, pixel = np.divmod(best[0], x.size)
    curvature, x, y = _WIDTHS[width] ** -2, x[pixel], y[pixel]
    constant = np.log(height) - curvature * (x * x + y * y) / 2
    return np.array([constant, curvature * x, curvature * y, curvature, 0 * x, curvature])


def _share_lost(curvature: Floats, step: Floats) -> Floats:
    """The most that a step takes of the curvature in any direction: minus an eigenvalue."""
    (xx, xy, yy), (dxx, dxy, dyy) = curvature, step
    determinant = xx * yy - xy * xy
    mean = (xx * dyy + yy * dxx - 2 * xy * dxy) / (2 * determinant)
    return np.sqrt(np.maximum(mean**2 - (dxx * dyy - dxy * dxy) / determinant, 0)) - mean
