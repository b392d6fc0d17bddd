"""The whole law, given that there is a centroid: its point masses, and what is spread out.

Each point is computed on its own, unless one cluster has enough of them to pay for a table.
"""

import numpy as np
from scipy.optimize import elementwise

from ..._arrays import Floats, Indices
from .cell_table import demands, table_if_it_pays
from .cluster import ThresholdedCluster
from .inversion import Accuracy, evaluate

# The search for a quantile computes the cdf about so many times.
POINTS_IN_A_QUANTILE = 10


def log_density(x: Floats, cluster: ThresholdedCluster, accuracy: Accuracy | None = None) -> Floats:
    """With an `accuracy`, as a fit gives it, there is never a table."""
    is_inside = (x >= cluster.positions[0]) & (x < cluster.positions[-1])
    result = np.where(np.isnan(x), np.nan, -np.inf)
    if accuracy is None and (table := table_if_it_pays(cluster, x.size)):
        result = np.where(is_inside, table.log_density(x), result)
    else:
        own = cluster.take(cluster.rows(x.shape)[is_inside.ravel()])
        wanted = accuracy or demands(cluster).of_points._replace(below=np.inf)
        result[is_inside] = evaluate(x[is_inside], own, wanted).log_density
    return result - np.log(cluster.efficiency).reshape(cluster.shape)


def log_mass(x: Floats, cluster: ThresholdedCluster) -> Floats:
    strip = np.searchsorted(cluster.positions[:-1], x)
    logs = cluster.log_masses - np.log(cluster.efficiency)
    on_strip = logs[strip, cluster.rows(x.shape).reshape(x.shape)].clip(None, 0)
    return np.where(cluster.positions[strip] == x, on_strip, np.where(np.isnan(x), np.nan, -np.inf))


class Tail:
    """The law from the left, or if `upper` that of its mirror image, for so many `points`."""

    def __init__(
        self,
        cluster: ThresholdedCluster,
        upper: bool,
        points: int,
        accuracy: Accuracy | None = None,
    ) -> None:
        table = None if accuracy else table_if_it_pays(cluster, points)
        self.accuracy = accuracy or demands(cluster).of_points._replace(density=np.inf)
        self.upper, self.table = upper, table.mirrored if table and upper else table
        self.cluster = cluster.mirrored if upper else cluster
        masses = np.exp(self.cluster.log_masses)
        # Row k has the masses of the first k strips.
        self.masses = np.vstack([np.zeros(cluster.hits), masses.cumsum(axis=0)])

    def probability(self, x: Floats) -> Floats:
        """The cdf, or if `upper` the probability of more than `x`."""
        own = -x.ravel() if self.upper else x.ravel()
        passed = np.less if self.upper else np.less_equal
        strips = passed(self.cluster.positions[:, None], own).sum(axis=0, dtype=np.uint8)
        rows = self.cluster.rows(x.shape) if self.table is None else np.zeros((), np.intp)
        values = self._share(self._spread_below(own, rows), strips, rows)
        if self.table is None:
            # Rounding must not let a hit's cdf fall. NumPy orders complex numbers by real part.
            order = np.lexsort((own, rows))
            values[order] = np.maximum.accumulate(rows[order] + 1j * values[order]).imag
        return np.where(np.isnan(own), np.nan, values).reshape(x.shape)

    def quantile(self, q: Floats) -> Floats:
        """The inverse of `probability`. NaN outside 0 to 1."""
        positions, hits = self.cluster.positions, self.cluster.hits
        strips, each_hit = np.indices((len(positions), hits))
        at_strips = self._spread_below(positions[strips.ravel()], each_hit.ravel())
        at_strips = np.maximum.accumulate(at_strips.reshape(strips.shape))
        before, after = (self._share(at_strips, strips + step, each_hit) for step in (0, 1))

        rows, level = self.cluster.rows(q.shape), q.ravel()
        # The cdf on a strip must lead back to that strip, although another call or the table
        # gave it other last digits. A gap may follow, and the search would end beyond that.
        slack = np.minimum(self.accuracy.below, 0.01 * level * (1 - level))
        strip = (after[:-1, rows] < level - slack).sum(axis=0)
        x = positions[strip]
        between = (level < before[strip, rows]) & (strip > 0)
        rows, strip = rows[between], strip[between]
        wanted = level[between] * self.cluster.efficiency[rows] - self.masses[strip, rows]
        ends = positions[strip - 1], positions[strip]
        x[between] = np.clip(self._inverse(wanted, rows, ends), *ends)
        x = np.where(level == 1, positions[-1], np.where((level >= 0) & (level < 1), x, np.nan))
        return (0 - x if self.upper else x).reshape(q.shape)

    def _share(self, spread: Floats, strips: Indices, rows: Indices) -> Floats:
        """The probability of `spread` and the masses of the first `strips`, given a centroid."""
        share = (
            spread + self.masses.take(strips * np.intp(self.cluster.hits) + rows)
        ) / self.cluster.efficiency[rows]
        return np.where(strips == len(self.cluster.positions), 1, share.clip(0, 1))

    def _spread_below(self, x: Floats, rows: Indices) -> Floats:
        if self.table is not None:
            return self.table.below(x)
        first, last = self.cluster.positions[[0, -1]]
        whole, is_inside = self.cluster.spread_out[rows], (x > first) & (x < last)
        result = whole * (x >= last)
        own = self.cluster.take(rows[is_inside])
        result[is_inside] = evaluate(x[is_inside], own, self.accuracy).below
        return result.clip(0, whole)

    def _inverse(self, wanted: Floats, rows: Indices, ends: tuple[Floats, Floats]) -> Floats:
        if self.table is not None:
            return self.table.inverse(wanted)

        def miss(x: Floats, points: Indices) -> Floats:
            points = points.astype(np.intp)
            return self._spread_below(x, rows[points]) - wanted[points]

        points = np.arange(wanted.size)
        root = elementwise.find_root(miss, ends, args=(points,), tolerances={"xatol": 1e-11})
        # Without a change of sign, the root is within rounding of one end.
        nearer = np.where(np.less(*np.abs(root.f_bracket)), *root.bracket)
        return np.where(root.success, root.x, nearer)
