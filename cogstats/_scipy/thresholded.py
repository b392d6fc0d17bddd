"""The distribution of an algorithm with a threshold, which has point masses."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._conversion import as_float
from .._laws.thresholded.family import ThresholdedFamily, ThresholdedStrips
from .._warnings import warn_caller
from .centroid import CentroidDistribution, Frozen
from .private import ShapeInfo


class FrozenWithMasses(Frozen):
    def pmf(self, x: ArrayLike) -> Any:
        """Return the probability that the centroid is exactly `x`, given that there is one."""
        return self.dist.pmf(x, *self.args, **self.kwds)


class FrozenThresholded(FrozenWithMasses):
    def efficiency(self) -> Any:
        """Return the probability that an event has a centroid."""
        return self.dist.efficiency(*self.args, **self.kwds)

    def cluster_sizes(self) -> Floats:
        """Return the probability of 0, 1, 2... counted strips. 0 means no centroid."""
        return self.dist.cluster_sizes(*self.args, **self.kwds)


class DistributionWithMasses(CentroidDistribution):
    """The distribution of a centroid that is exactly on a strip whenever no other counts."""

    _family: ThresholdedFamily
    _FROZEN = FrozenWithMasses
    _has_masses = True

    def _shape_info(self) -> list[ShapeInfo]:
        """Only `scipy.stats.make_distribution` and `scipy.stats.fit` ask for this."""
        warn_caller(
            "SciPy's `make_distribution` and `fit` leave out the point masses of a thresholded "
            "centroid, so their results are wrong. Use this distribution's own methods: `fit`, "
            "and `expect` with `lb`, `ub` and `conditional=True` for a part of the line."
        )
        return super()._shape_info()

    def pmf(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return the probability that the centroid is exactly `x`, given that there is one.

        It is 0 except at the centre of a strip, where ``cdf`` jumps by this much.
        """
        return self._evaluate("mass", self._family.mass, x, args, kwds)

    @np.errstate(divide="ignore")
    def log_likelihood(self, x: ArrayLike, *args: Any, **kwds: Any) -> Any:
        """Return `logpdf`, but for a value on a point mass the logarithm of `pmf`."""
        masses = self.pmf(x, *args, **kwds)
        others = np.where(masses > 0, np.nan, as_float(x, "x"))  # a density is slowest on a strip
        return np.where(masses > 0, np.log(masses), self.logpdf(others, *args, **kwds))[()]


class ThresholdedDistribution(DistributionWithMasses):
    """The distribution of the centre of gravity of the readings over a threshold.

    Notes
    -----
    It is the law given that there is a centroid. ``pdf`` is the density of the centroids from two
    or more strips, and ``pmf`` gives the point masses of those from one.
    """

    _family: ThresholdedStrips
    _FROZEN = FrozenThresholded

    def efficiency(self, *args: Any, **kwds: Any) -> Any:
        """Return the probability that an event has a centroid."""
        return np.minimum(self._family.sizes(self._shapes(args, kwds)).sum(axis=-1), 1)

    def cluster_sizes(self, *args: Any, **kwds: Any) -> Floats:
        """Return the probability of 0, 1, 2... counted strips, along a new last axis.

        An event without a centroid has the size 0.
        """
        sizes = self._family.sizes(self._shapes(args, kwds))
        return np.concatenate([np.maximum(1 - sizes.sum(axis=-1, keepdims=True), 0), sizes], -1)

    def from_strips(
        self,
        signals: ArrayLike,
        noise: ArrayLike,
        corr: None = None,
        loc: ArrayLike = 0,
        scale: ArrayLike = 1,
    ) -> FrozenThresholded:
        """Return the frozen distribution of strips given from left to right.

        The arguments are those of the other distributions, but the noise cannot be correlated.
        A hit with an efficiency under 1e-280 has no law, and gets NaN.
        """
        family = self._family if corr is None else self._correlated(corr)
        return self._freeze_strips(family, signals, noise, loc, scale)

    def centroid(self, signals: ArrayLike) -> Any:
        """Apply the algorithm to readings, given from left to right along the last axis.

        The result is in pitches from the reference strip. It is NaN for an event without a
        centroid, and if a strip that the algorithm reads is NaN, infinite or masked.
        """
        return self._centroid(signals)
