"""The density of a hit's centroid, as a function of the impact point."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, blocks
from .._conversion import as_float, as_positive
from .._scipy.distribution import CogDistribution
from .._scipy.pointwise import rough_logpdf
from .._scipy.strips import columns, mixing_matrix
from ._response import Response

# A centroid alone allows impact points that would leave its strips empty, since noise over
# noise can be anything. So one is vetoed once it needs the largest reading to have overtaken
# another by more than this many sigmas, which a true impact point does once in a thousand.
_VETO_SIGMAS = 3.0
# Five sigmas of a difference of two readings: noise alone does not put a hit a pitch off its seed.
_OFF_CENTRE_SIGMAS = 7.0
# Beyond the search range the likelihood ends as a Gaussian this wide, in pitches.
_EDGE_WIDTH = 0.01
# A strip with a smaller mean share than this would add more noise than signal to the charge.
_LEAST_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Likelihood:
    """For a row of hits, in pitches from each one's seed."""

    algorithm: CogDistribution
    response: Response
    corr: Array | None
    limits: tuple[float, float]
    centroid: Array
    charge: Array
    largest: Array  # which of the strips in `noise` has the largest reading
    noise: Array  # (strips, hits), or (strips, 1) if all hits share it

    @classmethod
    def of(
        cls,
        signals: Array,
        noise: Array,
        shape: tuple[int, ...],
        response: Response,
        algorithm: CogDistribution,
        corr: ArrayLike | None,
    ) -> "Likelihood":
        """Keep of each hit only what its likelihood needs, with `shape` flattened."""
        count, declared = signals.shape[-1], algorithm._model.algorithm
        used = columns(declared, count, "signals")
        kept = slice(count // 2 - declared.reach, count // 2 + declared.reach + 1)
        if corr is not None:
            mixing_matrix(corr, count, used)
            corr = as_float(corr, "corr")[kept, kept].copy()
        charge = _charge(signals, response)
        signals, charge = signals * np.copysign(1, charge)[..., None], np.abs(charge)
        largest = np.nan_to_num(signals[..., kept]).argmax(axis=-1)

        noise = np.broadcast_to(noise, (*noise.shape[:-1], count))
        noise = np.where(np.isin(np.arange(count), used), noise, noise[..., used[:1]])[..., kept]
        charge = np.where(_is_off_centre(signals, noise.max(axis=-1)), np.nan, charge)
        if noise.ndim > 1:  # the noise of a missing hit is often missing too
            charge = np.where(np.isnan(noise).any(axis=-1), np.nan, charge)
            noise = np.broadcast_to(np.where(np.isnan(noise), 1, noise), (*shape, noise.shape[-1]))
        noise = as_positive(noise, "noise").reshape(-1, noise.shape[-1]).T
        fields = algorithm.centroid(signals), charge, largest
        centroid, charge, largest = (np.broadcast_to(field, shape).ravel() for field in fields)
        return cls(
            algorithm, response, corr, response._seed_range(), centroid, charge, largest, noise
        )

    def take(self, index: Array | slice) -> "Likelihood":
        return replace(
            self,
            centroid=self.centroid[index],
            charge=self.charge[index],
            largest=self.largest[index],
            noise=self.noise if self.noise.shape[1] == 1 else self.noise[:, index],
        )

    def __call__(self, impact: Array) -> Array:
        """The logarithm, with hits along the last axis of `impact`."""
        inside = np.clip(impact, *self.limits)
        shares = self.response(inside, len(self.noise))
        cluster = self.algorithm.from_strips(shares * self.charge[:, None], self.noise.T, self.corr)
        strips = np.moveaxis(shares, -1, 0)
        lead = strips.max(axis=0) - sum(s * (self.largest == i) for i, s in enumerate(strips))
        sigmas = lead * (self.charge / (np.sqrt(2) * self.noise.max(axis=0)))
        veto = np.maximum(sigmas - _VETO_SIGMAS, 0) ** 2 + ((impact - inside) / _EDGE_WIDTH) ** 2
        return (
            rough_logpdf(cluster.dist._model, self.centroid, [*cluster.args, 0, 1], 1e-3)
            - 0.5 * veto
        )


def _is_off_centre(signals: Array, noise: Array) -> Array:
    """Whether the two next strips on one side outweigh the seed, the second beyond doubt."""
    middle = signals.shape[-1] // 2
    seed, found = signals[..., middle], np.zeros((), bool)
    for side in (-1, 1) if middle > 1 else ():
        first, second = signals[..., middle + side], signals[..., middle + 2 * side]
        found = found | (first > seed) & (second > seed + _OFF_CENTRE_SIGMAS * noise)
    return found


def _charge(signals: Array, response: Response) -> Array:
    """The sum of the strips that carry signal, over the share of the charge that they hold."""
    low, high = response._seed_range()
    shares = response(np.linspace(low + 0.5, high - 0.5, 33), signals.shape[-1]).mean(axis=0)
    counted = shares >= _LEAST_SHARE * shares.sum()
    charge = np.empty(signals.shape[:-1])
    for index in blocks(charge.shape):
        readings = signals[index][..., counted]
        known = np.isfinite(readings)
        charge[index] = np.where(known, readings, 0).sum(axis=-1) / (known @ shares[counted])
    return charge
