"""Clusters of exactly two strips, in closed form. Their sharp edges would defeat the inversion.

At the fraction f of the way from the left strip to the right one, their weights are (1 - f) D and
f D, for a sum D that is normal along that ray.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Floats, Indices, sums_by_group
from ..gaussian.normal import bivariate_cdf, log_phi
from .cluster import ThresholdedCluster
from .reading import excess


class _Strip(NamedTuple):
    """One side of each pair, divided by its share at x, so that both sides read D."""

    mean: Floats
    noise: Floats
    cuts: Floats

    def z(self, level: int) -> Floats:
        return (self.cuts[level] - self.mean) / self.noise


class Pairs:
    """Each pair of strips that has one of the points `x` between them."""

    def __init__(self, x: Floats, cluster: ThresholdedCluster) -> None:
        positions, strips = cluster.positions, len(cluster.positions)
        left, right = np.array(list(itertools.combinations(range(strips), 2))).T
        members = np.eye(strips, dtype=bool)
        log_alone = cluster.log_nothing_else(members[left] | members[right])
        is_between = (positions[left, None] <= x) & (x < positions[right, None])
        pair, self.point = np.nonzero(is_between & (log_alone > -np.inf))
        hit = self.point if cluster.hits > 1 else np.zeros_like(self.point)
        self.count, self.log_alone = x.size, log_alone[pair, hit]
        self.distance = (positions[right] - positions[left])[pair]

        def share(other: Indices) -> Floats:
            # On a strip the density jumps. This gives its limit from the right.
            gap = np.abs(positions[other[pair]] - x[self.point])
            return np.maximum(gap, 1e-50) / self.distance

        def side(own: Indices, share: Floats) -> _Strip:
            fields = cluster.mean, cluster.noise, cluster.cuts
            return _Strip(*(field[..., own[pair], 0, hit] / share for field in fields))

        self.shares = share(right), share(left)
        self.left, self.right = side(left, self.shares[0]), side(right, self.shares[1])
        live = special.ndtr(-cluster.z[:, :, 0])
        whole = np.exp(log_alone) * sum(
            sign * live[i, left] * live[j, right] for sign, i, j in _seeded(len(live))
        )
        self.wholly_below = ((positions[right, None] <= x) * whole).sum(axis=0)

    def log_density(self) -> Floats:
        left, right = self.left, self.right
        spread = np.hypot(left.noise, right.noise)
        noise = left.noise * right.noise / spread
        mean = left.mean * (right.noise / spread) ** 2 + right.mean * (left.noise / spread) ** 2
        both_count = np.maximum(left.cuts[0], right.cuts[0])
        least = np.maximum(both_count, np.minimum(left.cuts[-1], right.cuts[-1]))
        z = (least - mean) / noise
        jacobian = spread * self.distance * self.shares[0] * self.shares[1]
        logs = self.log_alone + log_phi((left.mean - right.mean) / spread) + special.log_ndtr(-z)
        logs += np.log((least + noise * excess(z).mean) / jacobian)
        total = np.full(self.count, -np.inf)
        np.logaddexp.at(total, self.point, logs)
        return total

    def below(self) -> Floats:
        terms = sum(sign * self._below(i, j) for sign, i, j in _seeded(len(self.left.cuts)))
        between = sums_by_group(self.point, terms * np.exp(self.log_alone), self.count)
        return self.wholly_below + between

    def _below(self, left_level: int, right_level: int) -> Floats:
        """The probability that both are over these cuts, and that the left one reads more.

        The higher cut and the comparison make a wedge, which implies the lower cut.
        """
        left, right = self.left, self.right
        spread = np.hypot(left.noise, right.noise)
        z_left, z_right = left.z(left_level), right.z(right_level)
        is_right = right.cuts[right_level] >= left.cuts[left_level]
        z, own, other, lead = np.where(
            is_right,
            [z_right, right.noise, left.noise, left.mean - right.mean],
            [z_left, left.noise, right.noise, right.mean - left.mean],
        )
        wedge = bivariate_cdf(-z, lead / spread, -own / spread, other / spread)
        return np.where(is_right, wedge, special.ndtr(-z_left) * special.ndtr(-z_right) - wedge)


def _seeded(levels: int) -> list[tuple[int, int, int]]:
    """Signs, and the two strips' cuts: the left one seeds, or the right one, less both."""
    return [(1, 0, 0)] if levels == 1 else [(1, 1, 0), (1, 0, 1), (-1, 1, 1)]
