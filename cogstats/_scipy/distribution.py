"""The distribution of an algorithm without a threshold."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from .._conversion import as_float, as_positive
from .._laws.any_noise.strip_laws import DEFAULT_SAMPLES, StripLaws
from .._laws.gaussian.family import GaussianFamily
from .._strips import as_strips, columns, mixing_matrix
from .centroid import CentroidDistribution, Frozen
from .tabulated import FrozenTabulated, Tabulated
from .thresholded import ThresholdedDistribution


class CogDistribution(CentroidDistribution):
    """The distribution of a centre of gravity under Gaussian noise."""

    _family: GaussianFamily

    def from_strips(
        self,
        signals: ArrayLike,
        noise: ArrayLike,
        corr: ArrayLike | None = None,
        loc: ArrayLike = 0,
        scale: ArrayLike = 1,
    ) -> Frozen:
        """Return the frozen distribution of strips given from left to right.

        Parameters
        ----------
        signals : array_like, shape (..., strips)
            Noiseless signals: an odd number, centred on the reference strip. Leading axes
            are hits. Strips that the algorithm does not read are ignored. An algorithm that spans
            an even number, as `cog3` does, also takes exactly those.
        noise : array_like
            Each strip's standard deviation. It broadcasts against `signals`.
        corr : array_like, shape (strips, strips), optional
            The noise correlation matrix, shared by all hits. By default strips are independent.
        loc, scale : array_like, optional
            The centre of the reference strip, and the pitch.

        Returns
        -------
        frozen distribution
            A hit with a NaN or masked signal gets NaN from its methods.

        Examples
        --------
        >>> from cogstats import cog4
        >>> cluster = cog4.from_strips([2, 12, 120, 12, 2], noise=3.9)
        >>> print(cluster.pdf([0.0, 0.05]).round(3))
        [4.279 4.128]
        """
        family = (
            self._family if self._family.mixing is None else GaussianFamily(self._family.algorithm)
        )
        if corr is not None:
            signals = as_strips(signals)
            columns(family.algorithm, signals.shape[-1], "signals")
            family = self._correlated(corr, signals.shape[-1])
        return self._freeze_strips(family, signals, noise, loc, scale)

    def _correlated(self, corr: ArrayLike, strips: int | None = None) -> GaussianFamily:
        algorithm, matrix = self._family.algorithm, as_float(corr, "corr")
        strips = strips or (len(matrix) if matrix.ndim else 2 * algorithm.reach + 1)
        used = columns(algorithm, strips, "corr")
        return GaussianFamily(algorithm, mixing_matrix(matrix, strips, used))

    def from_strip_distributions(
        self,
        distributions: Sequence[Any],
        loc: ArrayLike = 0,
        scale: ArrayLike = 1,
        *,
        samples: int = DEFAULT_SAMPLES,
    ) -> FrozenTabulated:
        """Return the frozen distribution for independent strips with any laws.

        Parameters
        ----------
        distributions : sequence of frozen continuous distributions
            The law of each strip's reading, signal included, from left to right: an odd
            number, centred on the reference strip. Unread strips are ignored.
        loc, scale : array_like, optional
            The centre of the reference strip, and the pitch.
        samples : int, optional
            The effort: quasi-Monte Carlo points for each value, from 2**8 to 2**22.

        Returns
        -------
        frozen distribution
            Its further method ``pdf_error(x)`` estimates a bound on the error of ``pdf(x)``.

        Notes
        -----
        The first call that needs the density integrates it at a few hundred points, which
        takes seconds; later calls interpolate. The same arguments give the same values.
        The accuracy is relative to the peak: where the density is below about 1e-6 of that,
        it can be far too small, and ``logpdf`` can be ``-inf``.

        Examples
        --------
        >>> from scipy.stats import laplace
        >>> from cogstats import cog2
        >>> cluster = cog2.from_strip_distributions([laplace(a, 3) for a in (12, 120, 20)])
        >>> print(cluster.pdf(0.14).round(1), cluster.pdf_error(0.14) < 0.02)
        21.2 True
        """
        strips = StripLaws(self._family.algorithm, distributions, samples)
        loc, scale = as_float(loc, "loc").copy(), as_positive(scale, "scale").copy()
        return FrozenTabulated(Tabulated(strips, name=self.name), loc=loc[()], scale=scale[()])

    def centroid(self, signals: ArrayLike) -> Any:
        """Apply the algorithm to readings.

        Parameters
        ----------
        signals : array_like, shape (..., strips)
            Readings from left to right, as for `from_strips`.

        Returns
        -------
        ndarray, shape (...)
            Positions in pitches from the centre of the reference strip.

        Notes
        -----
        No event is dropped. A tie goes to the window centred on the reference strip if that is
        one of the tied choices, and otherwise to the right; for `make_cog`, to the first branch
        listed. A window whose readings sum to zero gives its own middle. A hit is NaN only
        if a strip that the algorithm reads is NaN, infinite or masked.

        Examples
        --------
        >>> from cogstats import cog2
        >>> print(cog2.centroid([[5, 75, 25], [25, 75, 25], [-3, 0, 0]]))
        [0.25 0.25 0.5 ]
        """
        return self._centroid(signals)


def family_of(dist: CogDistribution) -> GaussianFamily:
    """The algorithm and the correlation behind a distribution that a user passed as `algorithm`."""
    if isinstance(dist, ThresholdedDistribution):
        raise TypeError(
            "`algorithm` has a threshold, and only algorithms without one are supported here. "
            "For a whole run, apply its `centroid` to the signals of the clusters from "
            "`Sensor.simulate`"
        )
    if not isinstance(dist, CogDistribution):
        raise TypeError(f"`algorithm` must be a distribution such as cog2, got {dist!r:.60}")
    return dist._family
