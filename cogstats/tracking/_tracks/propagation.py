"""Expectation propagation: a track fit that uses each hit's whole likelihood.

Each hit is replaced by a Gaussian. In each round the other hits predict its position, that
prediction times its true likelihood gives a mean and a variance, and its Gaussian is changed to
reproduce those. Arrays have layers, then tracks, along their last two axes.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._engine import kernel, map_leaves, summed_kernel
from ..._gaussian.normal import INV_SQRT_2PI
from .._hits.mixture import Mixture
from .smoother import Layers, Sites, of_position, without_own_hit

_FULL_STEPS, _MAX_ROUNDS = 7, 14
_DAMPING = 0.7
# Settled: no hit would move the track by more than this many sigmas, or log(variance) as much.
_SETTLED = 0.03
# The least precision of a hit's Gaussian, as a share of one over its own variance. Without it, all
# hits of a short track can give way at once. A wrong hit keeps only the second share.
_LEAST_PRECISION, _LEAST_IF_WRONG = 0.1, 1e-9
# In the search for wrong hits, this many of the worst each get a turn at being dropped first.
_FIRST_SUSPECTS = 6


class Problem(NamedTuple):
    """Positions are relative to a rough track, which keeps the digits of the differences."""

    layers: Layers
    position: Floats
    variance: Floats  # infinite for a hit that has no say
    mixture: Mixture  # of the true position less `position`, with the components first
    wrong_density: Floats  # that of a hit which belongs to no track, over the share that do
    predictable: Mask  # whether the other hits determine the track

    def take(self, tracks: Indices) -> "Problem":
        return map_leaves(lambda f: f.take(tracks, axis=-1) if np.ndim(f) else f, self)

    @property
    def present(self) -> Mask:
        return np.isfinite(self.variance)

    def gaussian_sites(self, kept: Mask | bool = True) -> Sites:
        precision = np.where(kept, 1, _LEAST_IF_WRONG) / self.variance
        return Sites(precision, precision * self.position)

    def predictions(self, sites: Sites) -> tuple[Floats, Floats]:
        """The mean and variance at each layer from the other hits, NaN where they have none."""
        precision, weighted_mean = of_position(without_own_hit(self.layers, sites))
        variance = np.where(self.predictable & (precision > 0), 1 / precision, np.nan)
        return weighted_mean * variance, variance


def propagate(problem: Problem) -> Sites:
    """Return the Gaussians that stand for the hits."""
    sites = problem.gaussian_sites(_likely_right(problem))
    # One Gaussian stands for itself.
    if len(problem.mixture.weights) == 1 and not problem.wrong_density.any():
        return sites
    tracks, own = np.arange(problem.position.shape[1]), sites
    going = np.ones(tracks.size, dtype=bool)
    for turn in range(_MAX_ROUNDS):
        mean, variance = problem.predictions(own)
        sums = overlap(mean - problem.position, variance, problem.mixture)
        # Steps shrink, so that a track that swings between two maxima comes to rest between them.
        damping = going * (_DAMPING / (1 + max(turn - _FULL_STEPS, 0) / 2))
        hit = problem.position, problem.variance, problem.wrong_density
        own, change = _updated(own, mean, variance, sums, *hit, damping)
        sites.precision[:, tracks], sites.weighted_mean[:, tracks] = own
        going &= change.max(axis=0) > _SETTLED
        if not going.any():
            break
        # Settled tracks idle along until it pays to copy the others.
        if going.mean() < 0.6:
            kept = np.flatnonzero(going)
            tracks, going, problem = tracks[kept], going[kept], problem.take(kept)
            own = Sites(*(field.take(kept, axis=1) for field in own))
    return sites


@summed_kernel
def overlap(miss: Floats, variance: Floats | float, hit: Mixture) -> tuple[Floats, Floats, Floats]:
    """The integral of a prediction times a hit, and its two derivatives by the former's mean."""
    precision, distance = 1 / (variance + hit.variances), hit.means - miss
    slope = distance * precision
    # Beyond 35 sigmas all components count alike, which leaves the hit a Gaussian's force.
    exponent = np.maximum(-0.5 * distance * slope, -600)
    value = INV_SQRT_2PI * hit.weights * np.sqrt(precision) * np.exp(exponent)
    return value, value * slope, value * (slope * slope - precision)


@kernel
def _updated(
    site: Sites,
    mean: Floats,
    variance: Floats,
    sums: tuple[Floats, Floats, Floats],
    position: Floats,
    own_variance: Floats,
    wrong_density: Floats,
    damping: Floats,
) -> tuple[Sites, Floats]:
    """Return a hit's new Gaussian, and how much a full step would change the track there."""
    inverse = 1 / (sums[0] + wrong_density)
    slope = sums[1] * inverse
    bend = slope * slope - sums[2] * inverse
    precision = bend / np.maximum(1 - variance * bend, 1e-9)
    least = _LEAST_PRECISION * sums[0] * inverse + _LEAST_IF_WRONG
    precision = np.maximum(precision, least / own_variance)
    weighted_mean = precision * (mean + variance * slope) + slope
    # Without a prediction, or far from it, the hit's own mean and variance are all there is.
    lost = (sums[0] + wrong_density < 1e-200 / np.sqrt(variance)) | np.isnan(
        variance + weighted_mean
    )
    lost = lost | (own_variance == np.inf)
    precision = np.where(lost, 1 / own_variance, precision)
    weighted_mean = np.where(lost, position / own_variance, weighted_mean)

    before, after = 1 / variance + site.precision, 1 / variance + precision
    move = (mean / variance + weighted_mean) / after - (
        mean / variance + site.weighted_mean
    ) / before
    change = np.abs(move) * np.sqrt(before) + np.abs(after - before) / (after + before)
    new = Sites(
        *(
            old + damping * (value - old)
            for old, value in zip(site, (precision, weighted_mean), strict=True)
        )
    )
    return new, np.where(np.isnan(change), 0, change)


def _likely_right(problem: Problem) -> Mask:
    """The likeliest set of right hits, with each taken as Gaussian.

    Dropping the worst hit again and again can go astray at its first step, so several first
    steps are tried.
    """
    best = problem.present
    if not problem.wrong_density.any():
        return best
    slim = problem._replace(mixture=Mixture(*(field[:0] for field in problem.mixture)))
    first_gains = _gains(slim, best)
    tracks = np.flatnonzero(first_gains.max(axis=0) > 0)
    suspects = np.argsort(-first_gains[:, tracks], axis=0)[:_FIRST_SUSPECTS]
    tried, worst = np.tile(tracks, len(suspects)), suspects.ravel()
    kept, total = best[:, tried], np.zeros(tried.size)
    going, gain = np.arange(tried.size), first_gains[worst, tried]
    while going.size:
        kept[worst, going], total[going] = False, total[going] + gain
        gains = _gains(slim.take(tried[going]), kept[:, going])
        dropped = (best[:, tried[going]] & ~kept[:, going]).sum(axis=0)
        worst, gain = gains.argmax(axis=0), gains.max(axis=0)
        goes_on = (gain > 0) & (dropped < len(best) // 2)
        going, worst, gain = going[goes_on], worst[goes_on], gain[goes_on]
    if tracks.size:
        winner = total.reshape(len(suspects), -1).argmax(axis=0)
        best[:, tracks] = kept[:, winner * tracks.size + np.arange(tracks.size)]
    return best


def _gains(problem: Problem, kept: Mask) -> Floats:
    """How much likelier each track is with each hit taken as wrong, in logarithms."""
    mean, variance = problem.predictions(problem.gaussian_sites(kept))
    variance = variance + problem.variance
    gains = np.log(problem.wrong_density * np.sqrt(2 * np.pi * variance))
    gains += 0.5 * (problem.position - mean) ** 2 / variance
    enough = kept.sum(axis=0) > problem.layers.size + 1
    return np.where(kept & enough & np.isfinite(gains), gains, -np.inf)
