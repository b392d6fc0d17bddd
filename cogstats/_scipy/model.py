"""The family of laws of an algorithm without a threshold, under Gaussian noise."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._algorithms import Algorithm
from .._arrays import Floats, Mask, blocks, share_of_block
from .._engine import job
from .._gaussian import cumulative, density, expectation, moments, quantile
from .._gaussian.description import describe
from .._gaussian.geometry import Cluster
from .family import Family, stack, without_repeats


@dataclass(frozen=True, eq=False)
class Model(Family):
    """An algorithm with its strips' noise correlation, as a Cholesky factor."""

    algorithm: Algorithm
    mixing: Floats | None = None

    max_ratio = 1e100  # squares must not overflow
    points_worth_a_table = 2000

    def describe(self, signals: Floats, noises: Floats) -> tuple[Cluster, Mask]:
        # The extremes of the whole block mostly show that every hit is valid, and in a fit unit.
        least, largest = noises.min(), np.maximum(signals.max(), -signals.min())
        valid = least > 1e-3 and noises.max() < 1e3 and largest / least <= self.max_ratio
        if not valid:
            valid = self.are_valid(signals, noises)
            if not valid.all():
                signals, noises = np.where(valid, signals, 100.0), np.where(valid, noises, 1.0)
            # A power of two removes the unit without rounding anything.
            unit = np.ldexp(0.5, np.frexp(noises.max(axis=0))[1])
            signals, noises = signals / unit, noises / unit
        return describe(self.algorithm.forms, signals, noises, self.mixing), valid

    def job(self, points: int, tables: bool) -> AbstractContextManager[None]:
        return job(points)

    def density(self, x: Floats, cluster: Cluster) -> Floats:
        return density.density(x, cluster)

    def log_density(self, x: Floats, cluster: Cluster) -> Floats:
        return density.log_density(x, cluster)

    def log_likelihood(
        self, x: Floats, cluster: Cluster, scale: Floats, tolerance: float
    ) -> Floats:
        return density.log_density(x, cluster, tolerance) - np.log(scale)

    def probability(self, x: Floats, cluster: Cluster, *, upper: bool, log: bool) -> Floats:
        values = cumulative.log_probability(x, cluster, upper=upper, deep=log)
        return values if log else np.exp(values)

    quantile = staticmethod(quantile.quantile)
    central_moments = staticmethod(moments.central_moments)
    expectation = staticmethod(expectation.expectation)

    def entropy(self, cluster: Cluster) -> Floats:
        return np.array(np.broadcast_arrays(moments.entropy(cluster), 1.0))

    @np.errstate(all="ignore")
    def simulate(self, shapes: Sequence[Any], size: tuple[int, ...], generator: Any) -> Floats:
        shapes = [without_repeats(shape) for shape in self.convert(shapes)]
        strips = len(self.algorithm.positions)
        result = np.empty(size)
        for index in blocks(size):
            shape = result[index].shape
            signals, noises = stack([share_of_block(values, index) for values in shapes], len(size))
            # Strips vary fastest, so that the stream of numbers does not depend on the blocks.
            draws = generator.standard_normal((math.prod(shape), strips)).T
            draws = draws.copy() if self.mixing is None else self.mixing @ draws
            unit = noises.max(axis=0)
            readings = draws.reshape(strips, *shape)
            readings *= noises / unit
            readings += signals / unit
            result[index] = self.algorithm.apply(readings.reshape(strips, -1)).reshape(shape)
        return result
