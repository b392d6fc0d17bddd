"""The centroid within a window that moves with it.

With d the step from the position to a pixel, w(d) the window and m(d) the fitted spot, the position
solves

    F = sum of w d (trust (reading - m) + (1 - correction) m) = 0.

For a trust of 1 and no correction that is SExtractor's XWIN. The fit stands in for pixels without
trust. Its own sum would vanish but for the pixels' grid and the stamp's border, so the correction
takes off their bias. With A = -dF / d(position) and B the covariance of F, the position has the
covariance A^-1 B A^-T.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from .._engine import kernel, map_leaves, summed_kernel
from ._fit import Gaussian, gaussian, squared_distance, widths
from ._stamps import Batch, in_a_row
from ._window import Window, peaked

# A spot takes one to three steps. One that takes more than this has no clear peak.
_MAX_STEPS = 12
# In pixels. Newton's method holds only near the solution.
_LONGEST_STEP = 0.5


class Centroid(NamedTuple):
    """Arrays end in the axis of the stamps."""

    position: Floats
    covariance: Floats
    shares: Floats  # how much of the way to each pixel its light pulls the position
    settled: Mask | bool = True


class _Light(NamedTuple):
    """The pixels, and the spot that was fitted to them."""

    readings: Floats
    sky: Floats  # the variance without shot noise
    shot: Floats | float
    height: Floats
    area: Floats  # its flux over its height
    curvature: tuple[Floats, ...]


def windowed_centroid(batch: Batch, fit: Gaussian, window: Window, start: Floats) -> Centroid:
    readings, sky = in_a_row(batch.readings), in_a_row(batch.noise**2)
    area = 2 * np.pi * widths(fit.curvature).prod(axis=0)
    own = _Light(readings, sky, batch.shot, fit.height, area, tuple(fit.curvature)), window
    position, moving = start.copy(), np.arange(fit.height.size)
    covariance = np.empty((2, 2, moving.size))
    for _ in range(_MAX_STEPS):
        step, found, is_peak = _newton_step(batch, position[:, moving], *own)
        position[:, moving] = np.clip(position[:, moving] + step, -0.5, batch.size - 0.5)
        covariance[..., moving] = found
        # What a step leaves is less than its square, and has to be small beside the error.
        goes_on = ~is_peak | ((step**2).sum(axis=0) > np.fmin(np.sqrt(found.trace()) / 50, 1e-3))
        moving = moving[goes_on]
        if not moving.size:
            break
        own = _take(own, goes_on)
    # Without a peak, the spot could be anywhere on the stamp.
    covariance[..., moving] = np.eye(2)[..., None] * batch.size**2 / 12
    settled = np.bincount(moving, minlength=fit.height.size) == 0
    shares = _through_window(batch.columns, tuple(position), window.curvature, readings)
    # A window that matches its spot follows half of a shift, which doubles each pixel's pull.
    shares *= 2 * (1 - window.correction) / shares.sum(axis=0)
    return Centroid(
        position + np.where(fit.significance > 0, 0, np.nan), covariance, shares, settled
    )


@kernel
def _through_window(
    places: tuple[Floats, ...],
    position: tuple[Floats, ...],
    curvature: tuple[Floats, ...],
    readings: Floats,
) -> Floats:
    x, y = places[0] - position[0], places[1] - position[1]
    return readings * gaussian(squared_distance(x, y, curvature))


def _take(record: Any, stamps: Mask) -> Any:
    return map_leaves(lambda f: f.compress(stamps, axis=-1) if np.ndim(f) else f, record)


def _newton_step(
    batch: Batch, position: Floats, light: _Light, window: Window
) -> tuple[Floats, Floats, Mask]:
    """The step, the covariance, and whether the windowed light has a peak here."""
    pull, total, size, *moments = _sums(batch.columns, tuple(position), light, window)
    by_window, by_spot, sky, shot, of_window, of_spot = (
        np.array([[xx, xy], [xy, yy]])
        for xx, xy, yy in (*moments, window.curvature, light.curvature)
    )
    slope = _product(by_spot, of_spot) - _product(by_window, of_window)
    # Along an axis of one pixel nothing can move, and any slope will do.
    (a, b), (c, d) = slope + np.eye(2)[..., None] * np.where(batch.size > 1, total, size)
    is_peak = (a * d > b * c) & (a + d > 0)
    # Away from a peak, SExtractor's step leads uphill.
    inverse = np.array([[d, -b], [-c, a]]) / (a * d - b * c)
    inverse = np.where(is_peak, inverse, np.eye(2)[..., None] * 2 / (size + 1e-300))
    step = (inverse * pull).sum(axis=1)
    # Negative readings take back the shot noise of positive ones, but never more than that.
    covariance = _product(_product(inverse, sky + _valid(shot)), inverse.swapaxes(0, 1))
    return step / np.fmax(np.hypot(*step) / _LONGEST_STEP, 1), _valid(covariance), is_peak


def _valid(covariance: Floats) -> Floats:
    """With no negative variance, and no correlation beyond 1."""
    xx, yy = np.maximum(covariance[[0, 1], [0, 1]], 0)
    limit = np.sqrt(xx) * np.sqrt(yy)
    xy = covariance[0, 1].clip(-limit, limit)
    return np.array([[xx, xy], [xy, yy]])


def _product(left: Floats, right: Floats) -> Floats:
    return np.einsum("ijs,jks->iks", left, right)


@summed_kernel
def _sums(
    places: tuple[Floats, ...], position: tuple[Floats, ...], light: _Light, window: Window
) -> tuple[Any, ...]:
    """F, the windowed light and its absolute value, and two second moments each for A and B."""
    x, y = places[0] - position[0], places[1] - position[1]
    bell = gaussian(squared_distance(x, y, window.curvature))
    flattening = 1 / (1 + window.flatness * bell)
    from_spot = squared_distance(x, y, light.curvature)
    weight, shape = bell * flattening, gaussian(from_spot)
    trusted = weight * window.trust
    of_readings = trusted * light.readings
    of_gaussian = (trusted - weight * (1 - window.correction)) * light.height * shape
    of_spot = of_gaussian * (1 + window.peakedness * peaked(from_spot))
    # How that grows as half of the squared distance shrinks.
    growth = of_spot + of_gaussian * window.peakedness * (4 - 2 * from_spot)
    net = of_readings - of_spot
    # Where the fit stands in for a reading, it errs by its misfit.
    sky = trusted * trusted * light.sky + (window.trust == 0) * weight**2 * shape * window.misfit
    # A few photons that clump by chance would claim no error, so two more are spread as the fit is.
    shot = trusted * trusted * light.shot * (light.readings + 2 * light.shot * shape / light.area)
    factors = net * flattening, growth, sky, shot
    squares = x * x, x * y, y * y
    moments = (tuple(factor * square for square in squares) for factor in factors)
    return (net * x, net * y), net, np.abs(of_readings), *moments
