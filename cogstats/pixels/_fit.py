"""A Gaussian spot fitted to each stamp. The denoiser, the window and the flags start from it."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats
from .._engine import clip, kernel
from ._stamps import Batch, in_a_row

# The fit starts from the best match to a round spot of one of these widths, in pixels.
_WIDTHS = 0.9, 2.0, 4.5, 10.0
# Further rounds leave the positions and their pulls as they are.
_ROUNDS = 3
# Shot noise weighs the pixels as if each held at least this share of the peak. Otherwise the far
# wings, where no real spot is Gaussian, would decide the fit.
LEAST_SHARE = 0.1


class Gaussian(NamedTuple):
    """Each array ends in the axis of the stamps. Lengths are in pixels."""

    signals: Floats  # with the axes (rows, columns, stamps)
    height: Floats
    centre: Floats  # x and y, within the stamp
    curvature: Floats  # xx, xy and yy of the inverse of the spot's covariance
    significance: Floats  # the spot's height over the error that the sky's noise gives it


def smoothed(values: Floats, width: float = 1.0) -> Floats:
    """Each pixel's sum of its neighbours, weighted by a Gaussian with a peak of 1."""
    down, across = (
        np.exp(-0.5 * np.minimum(np.subtract.outer(steps, steps) ** 2 / width**2, 100))
        for steps in map(np.arange, values.shape[:2])
    )
    return across @ (down @ values.reshape(len(down), -1)).reshape(values.shape)


def fit_gaussian(batch: Batch) -> Gaussian:
    """Least squares by Gauss-Newton steps, for a spot whose logarithm is linear in six terms.

    The last three coefficients are the curvature. The batch is in units of its least noise.
    """
    readings, weights = batch.readings, batch.known / batch.variance_of_sky
    middle = batch.places.mean(axis=1, keepdims=True)
    x, y = batch.places - middle
    terms = np.array([np.ones_like(x), x, y, -x * x / 2, -x * y, -y * y / 2])
    products = (terms[:, None] * terms).reshape(36, -1)
    start, height = _round_start(readings, weights, x, y)
    # A faint spot has no shape of its own. It may differ from the start by its whole curvature.
    prior = np.array([0, 0, 0, 1, 2, 1])[:, None] / start[3] ** 2 + 1e-9
    readings, weights = in_a_row(readings), in_a_row(weights)
    ceiling = np.log(2 * np.maximum(readings.max(axis=0), 1))
    shot, coefficients = batch.shot, start
    for _ in range(_ROUNDS):
        slopes, squares = _linearised(
            terms.T @ coefficients, ceiling, readings, weights, shot, LEAST_SHARE * height
        )
        gradient = terms @ slopes - prior * (coefficients - start)
        matrix = products @ squares
        # One bright pixel would make the matrix singular to rounding.
        matrix[::7] = matrix[::7] * (1 + 1e-10) + prior
        step = _solve(matrix.reshape(6, 6, -1), gradient)
        # Losing at most half of the curvature keeps the spot a peak.
        too_long = 2 * _share_lost(coefficients[3:], step[3:])
        coefficients = coefficients + step / np.fmax(too_long, 1)
    spot = _spot(terms.T @ coefficients, ceiling)
    weighted = weights * spot
    match, norm = (np.einsum("ps,ps->s", weighted, other) for other in (readings, spot))
    constant, along_x, along_y, xx, xy, yy = coefficients
    centre = np.array([yy * along_x - xy * along_y, xx * along_y - xy * along_x])
    x, y = np.nan_to_num(centre / (xx * yy - xy * xy)).clip(-middle - 0.5, middle + 0.5)
    # The top may lie on pixels that are left out, and far above the other readings.
    top = constant + (along_x - xx * x / 2) * x + (along_y - yy * y / 2) * y - xy * x * y
    return Gaussian(
        spot.reshape(batch.readings.shape),
        _spot(top, ceiling + 5),
        middle + np.array([x, y]),
        coefficients[3:],
        match / np.sqrt(norm),
    )


@kernel
def _spot(logarithm: Floats, ceiling: Floats | float) -> Floats:
    # The lower limit keeps out subnormal numbers, which are slow.
    return np.exp(clip(logarithm, -100.0, ceiling))


@kernel
def _linearised(
    logarithm: Floats,
    ceiling: Floats,
    readings: Floats,
    weights: Floats,
    shot: Floats | float,
    least: Floats,
) -> tuple[Floats, Floats]:
    """Each pixel's factor in the gradient, and in the matrix of the normal equations."""
    spot = _spot(logarithm, ceiling)
    # The shot noise of the readings themselves would favour those that are low by chance.
    weighted = weights * spot / (1 + weights * shot * (spot + least))
    return weighted * (readings - spot), weighted * spot


def _solve(matrix: Floats, right: Floats) -> Floats:
    """Gauss's elimination, in place, for positive definite matrices. LAPACK takes one at a time."""
    for i, row in enumerate(matrix):
        factors = row[i + 1 :] / row[i]
        matrix[i + 1 :, i + 1 :] -= factors[:, None] * row[i + 1 :]
        right[i + 1 :] -= factors * right[i]
    for i in reversed(range(len(matrix))):
        right[i] /= matrix[i, i]
        right[:i] -= matrix[:i, i] * right[i]
    return right


def _round_start(readings: Floats, weights: Floats, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The coefficients and height of the most significant round spot that is centred on a pixel."""
    stamps, weighted = np.arange(readings.shape[-1]), weights * readings

    def best_match(width: float) -> tuple[Floats, ...]:
        match = in_a_row(smoothed(weighted, width))
        error = np.sqrt(in_a_row(smoothed(weights, width / np.sqrt(2))) + 1e-300)
        match /= error
        pixel = match.argmax(axis=0)
        match, error = match[pixel, stamps], error[pixel, stamps]
        return (
            match,
            np.maximum(match / error, 0.1),
            x[pixel],
            y[pixel],
            np.full(match.shape, width**-2),
        )

    widest = max(max(readings.shape[:2]) / 5, 2)  # that the stamp can hold
    matches = np.array([best_match(width) for width in _WIDTHS if width <= widest])
    _, height, x, y, curvature = matches[matches[:, 0].argmax(axis=0), :, stamps].T
    constant = np.log(height) - curvature * (x * x + y * y) / 2
    return np.array([constant, curvature * x, curvature * y, curvature, 0 * x, curvature]), height


def _share_lost(curvature: Floats, step: Floats) -> Floats:
    """The most that a step takes of the curvature in any direction: minus an eigenvalue."""
    (xx, xy, yy), (dxx, dxy, dyy) = curvature, step
    determinant = xx * yy - xy * xy
    mean = (xx * dyy + yy * dxx - 2 * xy * dxy) / (2 * determinant)
    return np.sqrt(np.maximum(mean**2 - (dxx * dyy - dxy * dxy) / determinant, 0)) - mean


def squared_distance(x: Floats, y: Floats, curvature: tuple[Floats, ...]) -> Floats:
    """In widths of a spot at the origin."""
    xx, xy, yy = curvature
    return xx * x * x + 2 * xy * x * y + yy * y * y


def gaussian(squares: Floats) -> Floats:
    """A spot of height 1, at these squared distances."""
    return _spot(-0.5 * squares, 0.0)


def widths(curvature: Floats) -> Floats:
    """The standard deviations along a spot's long axis, and along its short one."""
    xx, xy, yy = curvature
    principal = (xx + yy) / 2 + np.multiply.outer([-1, 1], np.hypot((xx - yy) / 2, xy))
    return np.maximum(principal, 1e-12) ** -0.5


def with_widths_within(curvature: Floats, least: Floats, most: Floats) -> Floats:
    """The curvature of a spot with the same axes, whose widths are kept within these limits."""
    own = widths(curvature)
    (low, high), (new_low, new_high) = own**-2, own.clip(least, most) ** -2
    identity = np.array([[1], [0], [1]])
    ratio = (new_high - new_low) / np.maximum(high - low, 1e-300)
    return new_low * identity + ratio * (curvature - low * identity)
