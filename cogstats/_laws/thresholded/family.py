"""The family of laws of an algorithm with a threshold."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import BLOCK, Floats, Mask, blocks, share_of_block
from ..._engine import job
from ..family import ON_A_MASS, Family, Task, stack, without_repeats
from ..tails import Integrand
from . import law, moments
from .algorithm import ThresholdAlgorithm, centre_of_gravity, simulate
from .cell_table import POINTS_IN_A_TABLE
from .cluster import LEAST_EFFICIENCY, MAX_RATIO, ThresholdedCluster
from .inversion import Accuracy

# A likelihood needs fewer digits than a table.
_FIT_ACCURACY = Accuracy(density=1e-2, below=np.inf, copies=1e-5, enough_nodes=128)
_FIT_ACCURACY_OF_CDF = Accuracy(density=np.inf, below=3e-5, copies=1e-6)
# A value further than this from a strip, in pitches, is not taken for rounded.
_COARSEST = 1e-3
# A fit, and one hit's quantile or summary, gain as much from compiling as so many points.
_POINTS_IN_A_FIT = 3500
_POINTS_IN_A_HIT = {"quantile": law.POINTS_IN_A_QUANTILE, "summary": 0.01, "mass": 0}


class ThresholdedFamily(Family):
    """The mathematics, whether the shapes describe strips or stamps of pixels."""

    max_ratio = MAX_RATIO
    least_rough_probability = 1e-6
    points_worth_a_table = {  # noqa: RUF012
        task: POINTS_IN_A_TABLE / _POINTS_IN_A_HIT.get(task, 1)
        for task in ("density", "log-density", "probability", "quantile")
    }
    readings: int  # in one hit

    @property
    def support(self) -> tuple[float, float]:
        return float(min(self.masses_at)), float(max(self.masses_at))

    @property
    def hit_size(self) -> int:  # type: ignore[override]
        return math.ceil(self.readings / 15)

    def job(
        self, task: Task, points: int, clusters: int, shapes: Sequence[Floats] = ()
    ) -> AbstractContextManager[None]:
        if task == "fit":
            work: float = _POINTS_IN_A_FIT
        else:
            work = min(points * _POINTS_IN_A_HIT.get(task, 1), clusters * POINTS_IN_A_TABLE)
        kind = "thresholded", task == "summary"
        return job(len(self.masses_at) * work, kind)

    def in_pitches(self, x: Floats, loc: Floats, scale: Floats) -> Floats:
        """A value that rounding has moved off a strip's point mass is put back on it."""
        in_pitches = (x - loc) / scale
        strip = np.rint(in_pitches)
        miss = np.abs(in_pitches - strip)
        if not np.any((miss > 0) & (miss < _COARSEST)):
            return in_pitches
        size = (np.abs(x) + np.abs(loc)) / scale
        # The value itself shows that it was stored in single precision, whatever its type is now.
        if_double = 2 * np.finfo(float).eps * ((loc != 0) | (scale != 1))
        rounding = size * np.where(x == x.astype(np.float32), np.finfo(np.float32).eps, if_double)
        return np.where((miss <= rounding) & (miss < _COARSEST), strip, in_pitches)

    def has_law(self, shapes: Sequence[Floats]) -> Mask:
        return self.summarise(lambda cluster: np.ones(cluster.hits), 1, shapes)[0] == 1

    def density(self, x: Floats, cluster: ThresholdedCluster) -> Floats:
        return np.exp(self.log_density(x, cluster))

    def log_density(self, x: Floats, cluster: ThresholdedCluster) -> Floats:
        return law.log_density(np.asarray(x), cluster)

    def mass(self, x: Floats, cluster: ThresholdedCluster) -> Floats:
        return np.exp(law.log_mass(np.asarray(x), cluster))

    def log_likelihood(self, x: Floats, cluster: ThresholdedCluster, tolerance: float) -> Floats:
        x = np.asarray(x)
        strip = np.rint(x)
        logs = law.log_density(x, cluster, _FIT_ACCURACY if tolerance else None)
        # Two equal readings put a centroid on a strip too, whose own mass may be nil.
        on_strip = np.logaddexp(law.log_mass(strip, cluster), logs + np.log(2 * ON_A_MASS))
        return np.where(np.abs(x - strip) <= ON_A_MASS, on_strip, logs)

    def rough_cdf(self, x: Floats, cluster: ThresholdedCluster) -> Floats:
        return law.Tail(cluster, False, x.size, _FIT_ACCURACY_OF_CDF).probability(x)

    def probability(
        self, x: Floats, cluster: ThresholdedCluster, *, upper: bool, log: bool
    ) -> Floats:
        values = law.Tail(cluster, upper, x.size).probability(np.asarray(x))
        return np.log(values) if log else values

    def quantile(self, q: Floats, cluster: ThresholdedCluster, *, upper: bool) -> Floats:
        return law.Tail(cluster, upper, q.size * law.POINTS_IN_A_QUANTILE).quantile(q)

    central_moments = staticmethod(moments.central_moments)
    entropy = staticmethod(moments.entropy)

    def expectation(
        self,
        integrand: Integrand,
        cluster: ThresholdedCluster,
        breaks: Floats,
        options: dict[str, Any],
    ) -> tuple[float, float]:
        with self.job("probability", POINTS_IN_A_TABLE, 1):
            return moments.expectation(integrand, cluster, breaks)

    @np.errstate(all="ignore")
    def simulate(self, shapes: Sequence[Floats], size: tuple[int, ...], generator: Any) -> Floats:
        shapes = [without_repeats(shape) for shape in shapes]
        result = np.empty(size)
        for index in blocks(size, 1 + 4 * BLOCK // self.readings):
            cluster, _ = self.cluster([share_of_block(values, index) for values in shapes])
            rows = cluster.rows(result[index].shape)
            weights = simulate(cluster.take(rows), rows.size, generator).sum(axis=1)
            result[index] = centre_of_gravity(weights, cluster.positions).reshape(
                result[index].shape
            )
        return result


@dataclass(frozen=True, eq=False)
class ThresholdedStrips(ThresholdedFamily):
    algorithm: ThresholdAlgorithm

    @property
    def masses_at(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(sorted(self.algorithm.positions))

    @property
    def readings(self) -> int:  # type: ignore[override]
        return self.algorithm.thresholds.size

    @property
    def threshold(self) -> float:  # type: ignore[override]
        return float(self.algorithm.thresholds.max())

    @np.errstate(all="ignore")
    def describe(self, signals: Floats, noises: Floats) -> tuple[ThresholdedCluster, Mask]:
        cluster, valid = self._with_stand_ins(signals, noises, self.are_valid(signals, noises))
        has_centroid = (cluster.efficiency >= LEAST_EFFICIENCY).reshape(cluster.shape)
        if has_centroid.all():
            return cluster, valid
        return self._with_stand_ins(signals, noises, valid & has_centroid)

    def _with_stand_ins(
        self, signals: Floats, noises: Floats, valid: Mask
    ) -> tuple[ThresholdedCluster, Mask]:
        harmless = self.threshold or 1.0
        signals, noises = (np.where(valid, values, harmless) for values in (signals, noises))
        return self.algorithm.cluster(signals, noises), valid

    @np.errstate(all="ignore")
    def sizes(self, shapes: Sequence[Floats]) -> Floats:
        """The probability of 1, 2... counted strips along the last axis, however small."""
        result = np.empty((*self.broadcast_shape(shapes), len(self.masses_at)))
        for index in blocks(result.shape[:-1]):
            signals, noises = stack([share_of_block(values, index) for values in shapes])
            cluster, valid = self._with_stand_ins(signals, noises, self.are_valid(signals, noises))
            sizes = cluster.sizes.T.reshape(*cluster.shape, -1)
            result[index] = np.where(valid[..., None], sizes, np.nan)
        return result
