"""The centroid of a stamp without a threshold, which is a ratio of normal sums.

With the pixels' variances as weights, let c be their mean place and K the covariance of their
places. The centroid is c + R / D. In units of the noise of the stamp's sum, D is that sum, and R is
independent of it, with the covariance K.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._algorithms import Algorithm, Rule
from .._arrays import Floats, Mask
from .._engine import polynomial
from .._laws.gaussian.family import GaussianFamily
from .._laws.tails import INNER_CUT, OUTER_CUT, STEADY
from .._scipy.centroid import CentroidDistribution
from ._stamps import MAX_SIDE, Batch, in_a_row

# Along one axis, three strips this far apart can have the same sums as any stamp.
_REACH = MAX_SIDE // 2
_STRIPS = (-_REACH, 0, _REACH)
_THREE_STRIPS = CentroidDistribution(
    GaussianFamily(Algorithm(_STRIPS, (1, 2, 3), (Rule(_STRIPS),))), name="cog_xy marginal"
)
# With a sum of so many noises, the tails weigh less than 1e-5 in the variance of any stamp.
_SURELY_STEADY = 20.0
# Under a sum of so many, principal values are not the moments of any law.
_LEAST_PEAK = 3.0
# t^2 E[1 / D^2] - 1 in powers of 1 / t^2. From t = 12 on it is better than the exact form.
_GROWTH_SERIES = [0.0, *np.cumprod(np.arange(3.0, 30, 2))]
_TAIL_NODES, _TAIL_WEIGHTS = special.roots_sh_legendre(6)
_ONE_SIGMA = special.ndtr([[-1], [1]])


class Ratio(NamedTuple):
    """Each array ends in the axes of the stamps. Lengths are in pixels."""

    centre: Floats  # c
    spread: Floats  # K
    moment: Floats  # the mean of R
    total: Floats  # the mean of D

    @classmethod
    def of(cls, batch: Batch, noise: Floats) -> "Ratio":
        unit = noise.max(axis=(0, 1))
        variances = in_a_row(batch.known * (noise / unit) ** 2)
        signals = in_a_row(batch.readings) / (unit * np.sqrt(variances.sum(axis=0)))
        weights = variances / variances.sum(axis=0)
        centre = batch.places @ weights
        arms = batch.places[:, :, None] - centre[:, None]
        spread = np.einsum("ips,jps,ps->ijs", arms, arms, weights)
        return cls(centre, spread, np.einsum("ips,ps->is", arms, signals), signals.sum(axis=0))

    def take(self, stamps: Any) -> "Ratio":
        return Ratio(*(field[..., stamps] for field in self))

    def centroids(self, draws: Floats) -> Floats:
        """The centroids for three standard normal `draws` of each stamp."""
        width, slant, height = self._factor()
        noise = np.array([width * draws[0], slant * draws[0] + height * draws[1]])
        return self.centre + (self.moment + noise) / (self.total + draws[2])

    def _factor(self) -> tuple[Floats, Floats, Floats]:
        """The lower triangle of the Cholesky factor of K, which may be singular."""
        width = np.sqrt(self.spread[0, 0])
        slant = self.spread[0, 1] / np.maximum(width, 1e-300)
        return width, slant, np.sqrt(np.maximum(self.spread[1, 1] - slant**2, 0))

    def marginal(self, axis: int, origin: Any = 0.0, pitch: Any = 1.0) -> Any:
        """The frozen law of one coordinate."""
        arm = np.sign(pitch) * self.moment[axis] / (2 * _REACH)
        outer = self.spread[axis, axis] / (2 * _REACH**2)  # the variance of each outer strip
        noises = np.sqrt([outer, 1 - 2 * outer, outer])
        loc = origin + pitch * self.centre[axis]
        return _THREE_STRIPS(-arm, self.total, arm, *noises, loc=loc, scale=np.abs(pitch))

    def covariance_of_peak(self) -> Floats:
        """The covariance without the 1 / x^2 tails, from the principal values of E[1 / D^k]."""
        t, small = self.total, self.total**-2.0
        by_dawson = (np.sqrt(2) * t * special.dawsn(t / np.sqrt(2)) - 1) * t * t - 1
        growth = np.where(np.abs(t) > 12, polynomial(_GROWTH_SERIES, small), by_dawson)
        second = small * (1 + growth)  # E[1 / D^2], and E[1 / D] is (1 + second) / t
        variance = small * (growth - second * (2 + second))
        return self.spread * second + self.moment[:, None] * self.moment * variance

    def sigmas(self, measured: Floats) -> Floats:
        """For a row of stamps: the standard deviations, or else half of the central intervals."""
        # The search for intervals has a high fixed cost, so y joins it as the x of a turned stamp.
        turned = self.centre[::-1], self.spread[::-1, ::-1], self.moment[::-1], self.total
        both = Ratio(*(np.concatenate(pair, axis=-1) for pair in zip(self, turned, strict=True)))
        return both._sigma(0, measured.ravel()).reshape(measured.shape)

    def _sigma(self, axis: int, measured: Floats) -> Floats:
        variance = self.covariance_of_peak()[axis, axis]
        sigma = np.sqrt(variance)
        faint = np.flatnonzero(
            (np.abs(self.total) < _SURELY_STEADY) & (self.spread[axis, axis] > 0)
        )
        faint = faint[~self.take(faint)._has_variance(axis, variance[faint])]
        if faint.size:
            low, high = self.take(faint).marginal(axis).ppf(_ONE_SIGMA)
            # A sum near 0 throws the measured centroid far out of that interval.
            sigma[faint] = np.maximum(high - low, np.abs(2 * measured[faint] - high - low)) / 2
        return sigma

    def _has_variance(self, axis: int, of_peak: Floats) -> Mask:
        """The rule of `_tails`, from a few densities between its cuts."""
        span = np.log(OUTER_CUT / INNER_CUT)
        distances = INNER_CUT * np.exp(span * _TAIL_NODES)
        middle = self.centre[axis] + self.moment[axis] / self.total
        density = self.marginal(axis).pdf(middle + np.append(distances, -distances)[:, None])
        in_tails = np.tile(span * _TAIL_WEIGHTS * distances**3, 2) @ density
        return (in_tails < STEADY * of_peak) & (np.abs(self.total) > _LEAST_PEAK)

    def log_density(self, x: Floats, y: Floats) -> Floats:
        """The joint density is the integral of D^2 times the normal density along a line.

        In coordinates in which (R, D) has unit variances, that line runs along `ray`.
        """
        width, slant, height = self._factor()

        def whitened(x: Floats, y: Floats, d: Any) -> Floats:
            return np.stack(np.broadcast_arrays(x / width, (y - slant * x / width) / height, d), -1)

        ray = whitened(x - self.centre[0], y - self.centre[1], 1.0)
        mean = whitened(self.moment[0], self.moment[1], self.total)
        length = np.hypot.reduce(ray, axis=-1)
        ray /= length[..., None]
        # As a difference of two squares, the miss would cancel for a bright spot.
        along, miss = np.vecdot(ray, mean), np.cross(ray, mean)
        logs = np.log1p(along**2) - np.vecdot(miss, miss) / 2 - 3 * np.log(length)
        is_far = (np.isinf(x) | np.isinf(y)) & ~np.isnan(np.abs(x) + np.abs(y) + self.total)
        return np.where(is_far, -np.inf, logs) - np.log(2 * np.pi * width * height)


def covariance_from(sigmas: Floats, ratio: Ratio) -> Floats:
    """With the correlation of the peak. For a very faint stamp it is that of the first order."""
    first_order = ratio.spread * ratio.total**2 + ratio.moment[:, None] * ratio.moment
    has_peak = np.abs(ratio.total) > _LEAST_PEAK
    (xx, xy), (_, yy) = np.where(has_peak, ratio.covariance_of_peak(), first_order)
    mixed = np.nan_to_num(xy / np.sqrt(xx) / np.sqrt(yy)).clip(-1, 1) * sigmas[0] * sigmas[1]
    return np.array([[sigmas[0] ** 2, mixed], [mixed, sigmas[1] ** 2]])
