"""Expectation propagation: a track fit that uses each hit's whole likelihood.

Each hit is replaced by a Gaussian. In each round the other hits predict its position, that
prediction times its true likelihood gives a mean and a variance, and its Gaussian is changed to
reproduce those. Arrays have layers, then tracks, along their last two axes.

The method is Minka's (arXiv:1301.2294). Its constants here are set by trial, and
benchmarks/accuracy/tracks.py judges a change of any of them.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Indices, Mask
from ..._engine import kernel, map_leaves, summed_kernel
from ..._laws.gaussian.normal import INV_SQRT_2PI
from ..._records import select
from .._hits.mixture import Mixture
from .smoother import Layers, Sites, of_position, without_own_hit

# A round takes this share of its step, as all hits move at once. Later steps shrink, so that a
# track that swings between two maxima comes to rest between them.
_DAMPING, _FULL_STEPS, _MAX_ROUNDS = 0.7, 7, 14
# A track has converged once no hit would move it by this many sigmas, or its log(variance) as much.
_SETTLED = 0.03
# The least precision of a hit's Gaussian, as a share of one over its own variance. Without it, all
# hits of a short track can lose their weight at once. A wrong hit keeps only `_LEAST_IF_WRONG`.
_LEAST_PRECISION, _LEAST_IF_WRONG = 0.1, 1e-9
# In the search for wrong hits, this many of the worst each get a turn at being dropped first.
_FIRST_SUSPECTS = 6


class TrackProblem(NamedTuple):
    """Positions are relative to a rough track, which keeps the digits of the differences."""

    layers: Layers
    position: Floats
    variance: Floats  # infinite for a missing or excluded hit
    mixture: Mixture  # of the true position less `position`, with the components first
    wrong_density: Floats  # the density of a wrong hit, times the odds that a hit is wrong
    predictable: Mask  # whether the other hits determine the track

    def take(self, tracks: Indices) -> "TrackProblem":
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


def propagate(problem: TrackProblem) -> Sites:
    """Return the Gaussians that stand for the hits."""
    sites = problem.gaussian_sites(_likely_right(problem))
    # One Gaussian stands for itself.
    if len(problem.mixture.weights) == 1 and not problem.wrong_density.any():
        return sites
    # The working set: `problem`, `own` and `active` have a column for each of these `tracks`.
    tracks, own = np.arange(problem.position.shape[1]), sites
    active = np.ones(tracks.size, dtype=bool)
    for iteration in range(_MAX_ROUNDS):
        mean, variance = problem.predictions(own)
        sums = overlap(mean - problem.position, variance, problem.mixture)
        damping = active * (_DAMPING / (1 + max(iteration - _FULL_STEPS, 0) / 2))
        hit = problem.position, problem.variance, problem.wrong_density
        own, change = _updated(own, mean, variance, sums, *hit, damping)
        sites.precision[:, tracks], sites.weighted_mean[:, tracks] = own
        active &= change.max(axis=0) > _SETTLED
        if not active.any():
            break
        # Converged tracks stay in the arrays until enough have gathered to pay for a copy.
        if active.mean() < 0.6:
            kept = np.flatnonzero(active)
            tracks, active, problem = tracks[kept], active[kept], problem.take(kept)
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
    """Return a hit's new Gaussian, and how much a full step would change the track there.

    With Z(mean) the overlap plus the density of a wrong hit, slope = (log Z)' and
    bend = -(log Z)'', the prediction times the hit has the mean `mean + variance * slope` and the
    variance `variance * (1 - variance * bend)`. The new Gaussian reproduces both.
    """
    inverse = 1 / (sums[0] + wrong_density)
    slope = sums[1] * inverse
    bend = slope * slope - sums[2] * inverse
    precision = bend / np.maximum(1 - variance * bend, 1e-9)
    least = _LEAST_PRECISION * sums[0] * inverse + _LEAST_IF_WRONG
    precision = np.maximum(precision, least / own_variance)
    weighted_mean = precision * (mean + variance * slope) + slope
    # Without a prediction, or far from it, the hit's own mean and variance are all there is.
    is_far = sums[0] + wrong_density < 1e-200 / np.sqrt(variance)
    lost = is_far | np.isnan(variance + weighted_mean) | (own_variance == np.inf)
    precision = np.where(lost, 1 / own_variance, precision)
    weighted_mean = np.where(lost, position / own_variance, weighted_mean)

    before, after = 1 / variance + site.precision, 1 / variance + precision
    old_place = (mean / variance + site.weighted_mean) / before
    move = (mean / variance + weighted_mean) / after - old_place
    change = np.abs(move) * np.sqrt(before) + np.abs(after - before) / (after + before)
    steps = precision - site.precision, weighted_mean - site.weighted_mean
    new = Sites(site.precision + damping * steps[0], site.weighted_mean + damping * steps[1])
    return new, np.where(np.isnan(change), 0, change)


def _likely_right(problem: TrackProblem) -> Mask:
    """The likeliest set of right hits, with each taken as Gaussian.

    Dropping the worst hit again and again can go astray at its first step, so several first
    steps are tried.
    """
    right = problem.present
    if not problem.wrong_density.any():
        return right
    problem = problem._replace(mixture=select(problem.mixture, slice(0), 1))  # less to copy
    gains = _gains(problem, right)
    doubtful = np.flatnonzero(gains.max(axis=0) > 0)
    suspects = np.argsort(-gains[:, doubtful], axis=0)[:_FIRST_SUSPECTS]
    # One trial for each suspect of each doubtful track, in the order of suspects.ravel().
    tracks, first = np.broadcast_to(doubtful, suspects.shape).ravel(), suspects.ravel()
    kept, total = _drop_while_it_pays(problem.take(tracks), first, gains[first, tracks])
    winner = total.reshape(suspects.shape).argmax(axis=0)
    right[:, doubtful] = kept[:, winner * doubtful.size + np.arange(doubtful.size)]
    return right


def _drop_while_it_pays(problem: TrackProblem, first: Indices, gain: Floats) -> tuple[Mask, Floats]:
    """Drop the hit in the layer `first` of each track, and then the worst, up to half the layers.

    Return the hits that are left, and the sum of the gains.
    """
    kept, total = problem.present, np.zeros(first.size)
    active, worst = np.arange(first.size), first  # with the layer that each drops next
    for _ in range(max(len(kept) // 2, 1)):
        if not active.size:
            break
        kept[worst, active], total[active] = False, total[active] + gain
        gains = _gains(problem.take(active), kept[:, active])
        pays = gains.max(axis=0) > 0
        active, worst, gain = active[pays], gains.argmax(axis=0)[pays], gains.max(axis=0)[pays]
    return kept, total


def _gains(problem: TrackProblem, kept: Mask) -> Floats:
    """How much likelier each track is with each hit taken as wrong, in logarithms."""
    mean, variance = problem.predictions(problem.gaussian_sites(kept))
    variance = variance + problem.variance
    gains = np.log(problem.wrong_density * np.sqrt(2 * np.pi * variance))
    gains += 0.5 * (problem.position - mean) ** 2 / variance
    enough = kept.sum(axis=0) > problem.layers.size + 1
    return np.where(kept & enough & np.isfinite(gains), gains, -np.inf)
