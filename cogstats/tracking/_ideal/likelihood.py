"""The density of a hit's centroid, as a function of the impact point."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._laws.gaussian.family import GaussianFamily
from ..._scipy.distribution import CogDistribution
from ..._strips import columns
from .._sensors.response import Response, profile_of

# A centroid alone allows impact points that would leave its strips empty, since noise over noise
# can be anything. So an impact point is vetoed if it predicts this many sigmas more on another
# strip than on the one that read most. That happens to a true one once in a thousand.
_VETO_SIGMAS = 3.0
# Five sigmas of a difference of two readings: noise alone does not put a hit a pitch off its seed.
_OFF_CENTRE_SIGMAS = 7.0
# Beyond the search range the likelihood ends as a Gaussian this wide, in pitches.
_EDGE_WIDTH = 0.01
# A strip with a smaller mean share than this would add more noise than signal to the charge.
_LEAST_SHARE = 0.01
# The search needs no more digits of the density.
_TOLERANCE = 1e-3


class Likelihood(NamedTuple):
    """For a row of hits, in pitches from each one's seed."""

    family: GaussianFamily
    response: Response
    limits: tuple[float, float]
    centroid: Floats
    charge: Floats
    largest: Indices  # which of the strips in `noise` has the largest reading
    noise: Floats  # (hits, strips within the algorithm's reach)

    @classmethod
    def of(
        cls,
        signals: Floats,
        noise: Floats,
        response: Response,
        algorithm: CogDistribution,
        family: GaussianFamily,
    ) -> "Likelihood":
        """Keep only what the likelihood needs of (hits, strips), with positive signals."""
        count, reach = signals.shape[1], family.algorithm.reach
        used = columns(family.algorithm, count, "signals")
        kept = slice(count // 2 - reach, count // 2 + reach + 1)
        largest = np.nan_to_num(signals[:, kept]).argmax(axis=1)
        noise = np.where(np.isin(np.arange(count), used), noise, noise[:, used[:1]])[:, kept]
        missing = _is_off_centre(signals, noise.max(axis=1)) | np.isnan(noise).any(axis=1)
        charge = np.where(missing, np.nan, total_charge(signals, response))
        noise, limits = np.where(np.isnan(noise), 1, noise), profile_of(response).seed_range()
        return cls(family, response, limits, algorithm.centroid(signals), charge, largest, noise)

    def __call__(self, impact: Floats) -> Floats:
        """The logarithm, with hits along the last axis of `impact`."""
        inside, count = np.clip(impact, *self.limits), self.noise.shape[1]
        shares = np.moveaxis(self.response(inside, count), -1, 0)
        used, noises = columns(self.family.algorithm, count, "signals"), self.noise.T.copy()
        shapes = [*(shares[i] * self.charge for i in used), *noises[used]]
        lead = shares.max(axis=0) - sum(s * (self.largest == i) for i, s in enumerate(shares))
        sigmas = lead * (self.charge / (np.sqrt(2) * noises.max(axis=0)))
        veto = np.maximum(sigmas - _VETO_SIGMAS, 0) ** 2 + ((impact - inside) / _EDGE_WIDTH) ** 2
        return self.family.log_likelihoods(self.centroid, (shapes, 0, 1), _TOLERANCE) - 0.5 * veto


def _is_off_centre(signals: Floats, noise: Floats) -> Mask:
    """Whether the next two strips on one side read more than the seed, the second by far."""
    middle = signals.shape[-1] // 2
    seed, found = signals[..., middle], np.zeros((), bool)
    for side in (-1, 1) if middle > 1 else ():
        first, second = signals[..., middle + side], signals[..., middle + 2 * side]
        found = found | (first > seed) & (second > seed + _OFF_CENTRE_SIGMAS * noise)
    return found


def total_charge(signals: Floats, response: Response) -> Floats:
    """The sum of the strips that carry signal, over the share of the charge that they hold."""
    low, high = profile_of(response).seed_range()
    shares = response(np.linspace(low + 0.5, high - 0.5, 33), signals.shape[-1]).mean(axis=0)
    counted = shares >= _LEAST_SHARE * shares.sum()
    readings = signals[:, counted]
    known = np.isfinite(readings)
    return np.where(known, readings, 0).sum(axis=1) / (known @ shares[counted])
