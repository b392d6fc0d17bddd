"""A thresholded algorithm as data, applied to measured and to simulated readings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from ..._arrays import Floats, Indices, Mask, without_unit
from .cluster import ThresholdedCluster


@dataclass(frozen=True, eq=False)
class ThresholdAlgorithm:
    """`positions` sets the order of the strips in its arguments, and in each row of `thresholds`.

    The second row, if there is one, has the seed thresholds.
    """

    positions: tuple[int, ...]
    thresholds: Floats
    subtract: bool
    contiguous: bool

    @property
    def numbers(self) -> range:
        return range(1, len(self.positions) + 1)

    @property
    def reach(self) -> int:
        """How many strips it needs on each side of the reference strip."""
        return max(map(abs, self.positions))

    def cluster(self, signals: Floats, noises: Floats) -> ThresholdedCluster:
        """From arrays with the strips first, and then the axes of the hits."""
        order = np.argsort(self.positions)
        signals, noises = np.broadcast_arrays(signals[order], noises[order])
        shape, in_a_row = signals.shape[1:], (order.size, 1, -1)
        thresholds = self.thresholds[:, order, None, None]
        return ThresholdedCluster.of(
            np.sort(self.positions).astype(float),
            signals.reshape(in_a_row),
            noises.reshape(in_a_row),
            thresholds,
            subtract=self.subtract,
            contiguous=self.contiguous,
            shape=shape,
        )

    def centroids(self, readings: Floats) -> Floats:
        """Of finite `readings` of shape (strips, hits). NaN for a hit without a centroid."""
        order, positions = np.argsort(self.positions), np.sort(self.positions)
        readings, thresholds = readings[order, None], self.thresholds[:, order, None, None]
        reference = -positions[0] if self.contiguous else None
        counts, seeds = _counted(readings > thresholds, reference)
        weights = np.where(counts & seeds.any(axis=0), readings - self.subtract * thresholds[0], 0)
        return centre_of_gravity(without_unit(weights[:, 0]), positions)


@np.errstate(invalid="ignore", under="ignore")
def centre_of_gravity(weights: Floats, positions: Floats) -> Floats:
    """Dividing first puts a lone strip exactly on its position."""
    return (positions @ (weights / weights.sum(axis=0))).clip(positions[0], positions[-1])


def _counted(is_over: Mask, reference: int | None) -> tuple[Mask, Mask]:
    """Which readings count, and which of those are seeds, from which are over each threshold."""
    counts = is_over[0].copy()
    if reference is not None:
        for side in counts[reference:], counts[reference::-1]:
            side[:] = np.logical_and.accumulate(side)
    return counts, counts & is_over[-1]


def simulate(cluster: ThresholdedCluster, count: int, generator: Any) -> Floats:
    """The weights of `count` events that have a centroid, with the axes (strips, pixels, events).

    An event without one is drawn again, with one of its readings forced to be a seed. It is kept
    if that is its first seed, so that each event can arise in one way only (Karp and Luby's
    method). This ends within some rounds for each reading, however small the efficiency.
    """
    readings = cluster.mean.shape[:2]
    draws = np.moveaxis(generator.standard_normal((count, *readings)), 0, -1).copy()
    counts, seeds = _counted(draws > cluster.z, cluster.reference)
    missing = np.flatnonzero(~seeds.any(axis=(0, 1)))
    while missing.size:
        own = cluster.take(missing)
        forced, least = _force_a_seed(own, missing.size, generator)
        log_tails = special.log_ndtr(-least) - generator.standard_exponential(least.shape)
        draws[..., missing] = again = -special.ndtri_exp(log_tails)
        counts[..., missing], seeds = _counted(again > own.z, own.reference)
        seeds = seeds.reshape(-1, missing.size)
        missing = missing[(seeds.argmax(axis=0) != forced) | ~seeds.any(axis=0)]
    return np.where(counts, cluster.cuts[0] + cluster.noise * (draws - cluster.z[0]), 0)


def _force_a_seed(
    cluster: ThresholdedCluster, count: int, generator: Any
) -> tuple[Indices, Floats]:
    """Choose readings by their chance to be a seed. Return them, and the least draw of each."""
    cut, seed_cut = (z.reshape(-1, cluster.hits) for z in cluster.z[[0, -1]])
    readings = np.arange(len(cut))
    log_chances, on_the_way = special.log_ndtr(-seed_cut), np.zeros((len(cut), 1), dtype=bool)
    if cluster.contiguous:  # the strips from the reference up to a seed have to count
        places = cluster.positions
        on_the_way = (places * places[:, None] >= 0) & (np.abs(places) < np.abs(places[:, None]))
        log_chances = log_chances + on_the_way @ special.log_ndtr(-cut)
    forced = (log_chances + generator.gumbel(size=(len(cut), count))).argmax(axis=0)
    least = np.where(on_the_way[forced].T, cut, -np.inf)
    least = np.where(readings[:, None] == forced, seed_cut, least)
    return forced, least.reshape(*cluster.mean.shape[:2], count)
