"""The law of a stamp's centroid, in the style of SciPy's frozen multivariate distributions."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from .._arrays import BLOCK, Floats, Indices, Mask, blocks, common_shape
from .._batches import in_batches
from .._conversion import as_count, as_float, as_size
from .._engine import map_leaves
from .._laws.thresholded.algorithm import centre_of_gravity, simulate
from .._laws.thresholded.cluster import LEAST_EFFICIENCY, MAX_RATIO
from .._laws.thresholded.spots import EXACT_NODES, moments_job, spot_moments
from ._columns import Columns
from ._ratio import Ratio, covariance_from
from ._stamps import Batch, Stamps


def cog_xy(
    signals: ArrayLike,
    noise: ArrayLike,
    *,
    threshold: ArrayLike | None = None,
    subtract: bool = False,
    gain: ArrayLike | None = None,
    origin: ArrayLike = (0, 0),
    pitch: ArrayLike = 1,
) -> SpotLaw:
    """Return the exact distribution of the centroid of a spot whose noiseless pixels are known.

    Parameters
    ----------
    signals : array_like of shape (..., rows, columns)
        Stamps of up to 64 x 64 pixels, without background. A NaN or masked pixel is left out.
    noise : array_like
        The standard deviation of each pixel's Gaussian noise. It broadcasts against `signals`,
        and so do `threshold` and `gain`. With a `gain` it may be 0, as when photons are counted.
        A pixel whose noise is NaN or infinite is left out.
    threshold : array_like, optional
        A reading counts only if it is strictly larger. It is in the readings' unit, not in noises.
    subtract : bool, optional
        Weight each pixel by its reading less the threshold, and not by the reading.
    gain : array_like, optional
        Electrons for each unit of a reading. It adds their shot noise, taken as Gaussian.
    origin, pitch : array_like of shape (..., 2), optional
        The centre of pixel ``[0, 0]``, and the step to the next pixel, as (x, y).
        x runs along a row.

    Returns
    -------
    SpotLaw
        The frozen distribution of (x, y), given that there is a centroid. Its methods are
        ``mean()``, ``cov()``, ``efficiency()``, ``rvs(size, random_state)`` and
        ``marginal(axis)``, and without a threshold ``pdf(xy)`` and ``logpdf(xy)``.

    Notes
    -----
    A centroid with fixed weights ``w`` is the plain centroid of the weighted readings, so its
    distribution is ``cog_xy(w * signals, w * noise)``.

    Examples
    --------
    >>> from cogstats.pixels import cog_xy
    >>> spot = cog_xy([[1, 4, 2], [3, 12, 6], [1, 3, 1]], noise=2, threshold=6)
    >>> print(spot.mean().round(3), spot.cov().diagonal().round(3))
    [1.164 0.966] [0.046 0.023]
    >>> print(spot.marginal(0).pmf(1).round(3))
    0.447
    """
    stamps = Stamps("signals", signals, noise, threshold, subtract, gain, origin, pitch)
    with np.errstate(all="ignore"):
        batch = stamps.batch(slice(None))
        return (_Plain if threshold is None else _Thresholded)(stamps, batch)


class SpotLaw(ABC):
    """The distribution of the centroid (x, y) of one or many stamps, as `cog_xy` returns it.

    It describes the exposures that have a centroid, and `efficiency` tells how many those are.
    Below, ``...`` stands for the leading axes of the stamps. All lengths are in the coordinates
    that `origin` and `pitch` set.

    Examples
    --------
    >>> from cogstats.pixels import cog_xy
    >>> spot = cog_xy([[1, 4, 2], [3, 12, 6], [1, 3, 1]], noise=2, threshold=10)
    >>> print(spot.efficiency().round(3), spot.rvs(1000, random_state=1).shape)
    0.845 (1000, 2)
    """

    _valid: Mask  # for the stamps in a row

    def __init__(self, stamps: Stamps) -> None:
        self._shape, self._size, self._frame = stamps.shape, stamps.size, stamps.frame

    def __repr__(self) -> str:
        return f"<frozen cog_xy distribution of stamps {(*self._shape, *self._size)}>"

    @abstractmethod
    def mean(self) -> Floats:
        """Return the mean centroid. Its distance from the spot's true position is the bias.

        Returns
        -------
        ndarray of shape (..., 2)
            The mean of (x, y). Without a threshold, a faint stamp has tails so long that they
            would decide it. It is then NaN, with a `~cogstats.MomentWarning`.
        """

    @abstractmethod
    def cov(self) -> Floats:
        """Return the covariance of the centroid, whose diagonal is the square of the scatter.

        Returns
        -------
        ndarray of shape (..., 2, 2)
            The covariance of (x, y). Like `mean`, it is NaN for a faint stamp without a threshold.
            ``marginal(axis).interval`` gives a width in that case too.
        """

    @abstractmethod
    def efficiency(self) -> Any:
        """Return the probability that a stamp has a centroid.

        Returns
        -------
        float or ndarray of shape (...)
            The probability that at least one pixel is over the threshold, or 1 without a threshold.
        """

    @abstractmethod
    def logpdf(self, xy: ArrayLike) -> Any:
        """Return the logarithm of `pdf`, which stays finite far into the tails."""

    def log_likelihood(self, xy: ArrayLike) -> Any:
        """Return `logpdf`. With a threshold, take ``marginal(axis).log_likelihood`` instead."""
        return self.logpdf(xy)

    @np.errstate(under="ignore")
    def pdf(self, xy: ArrayLike) -> Any:
        """Return the joint density of x and y, for a centroid without a threshold.

        Parameters
        ----------
        xy : array_like of shape (..., 2)
            Points (x, y). Their leading axes broadcast against those of the stamps.

        Returns
        -------
        float or ndarray
            The density at each point.

        Raises
        ------
        NotImplementedError
            With a threshold, which puts a part of the probability on points and lines.
        """
        return np.exp(self.logpdf(xy))

    def marginal(self, axis: int) -> Any:
        """Return the distribution of one coordinate.

        Parameters
        ----------
        axis : int
            0 for x, or 1 for y.

        Returns
        -------
        frozen distribution
            It has SciPy's methods, such as ``pdf``, ``cdf`` and ``interval``. With a threshold it
            also has point masses on the pixels' centres, which its method ``pmf`` gives.
        """
        if as_count(axis, "axis") not in (0, 1):
            raise ValueError(f"`axis` must be 0 for x or 1 for y, got {axis}")
        if self._size[1 - axis] == 1:
            raise ValueError(f"the stamp has one pixel along {'xy'[axis]}, which is thus constant")
        with np.errstate(all="ignore"):
            return self._marginal(int(axis), *(field[..., axis] for field in self._frame))

    @np.errstate(all="ignore")
    def rvs(self, size: Any = None, random_state: Any = None) -> Floats:
        """Return random centroids, from exposures that have one.

        Parameters
        ----------
        size : int or tuple of ints, optional
            The shape of the sample, to which the leading axes of the stamps have to broadcast.
            By default there is one centroid for each stamp.
        random_state : int or numpy.random.Generator, optional
            The seed or the generator, as in SciPy.

        Returns
        -------
        ndarray
            Points (x, y), with the shape `size` and a last axis of length 2.
        """
        shape = self._shape if size is None else as_size(size)
        if common_shape(size=shape, stamps=self._shape) != shape:
            raise ValueError(
                f"`size` must end in the stamps' leading axes {self._shape}, got {size}"
            )
        if not self._valid.all():
            raise ValueError(
                "a stamp has no law: a signal is infinite, no pixel is left, or with a threshold "
                f"the efficiency is under {LEAST_EFFICIENCY} or a signal over {MAX_RATIO:g} noises"
            )
        seeded = stats.uniform()
        seeded.random_state = random_state
        stamp = np.broadcast_to(self._numbers, shape).ravel()
        points = np.empty((stamp.size, 2))
        for index in blocks(stamp.shape, 1 + 4 * BLOCK // math.prod(self._size)):
            points[index] = self._draw(stamp[index], seeded.random_state).T
        return self._frame.points(points.reshape(*shape, 2))

    @property
    def _numbers(self) -> Indices:
        """The place of each stamp in their row."""
        return np.arange(self._valid.size).reshape(self._shape)

    @abstractmethod
    def _marginal(self, axis: int, origin: Floats, pitch: Floats) -> Any: ...

    @abstractmethod
    def _draw(self, stamps: Indices, generator: Any) -> Floats:
        """One centroid for each of these stamps, in pixels, with the axes (2, stamps)."""


class _Plain(SpotLaw):
    def __init__(self, stamps: Stamps, batch: Batch) -> None:
        super().__init__(stamps)
        self._row = Ratio.of(batch, batch.noise_at(batch.readings))
        self._valid = np.isfinite(self._row.total)
        self._ratio = self._row.take(self._numbers)

    def mean(self) -> Floats:
        return self._frame.points(np.moveaxis(self._moments[0], 0, -1).copy())

    def cov(self) -> Floats:
        return self._frame.covariances(np.moveaxis(self._moments[1], (0, 1), (-2, -1)).copy())

    def efficiency(self) -> Any:
        return np.where(self._valid[self._numbers], 1.0, np.nan)[()]

    @np.errstate(all="ignore")
    def logpdf(self, xy: ArrayLike) -> Any:
        points, (origin, pitch) = as_float(xy, "xy"), self._frame
        if points.shape[-1:] != (2,):
            raise ValueError(f"`xy` must have the shape (..., 2), got {points.shape}")
        if 1 in self._size:
            raise ValueError("a stamp of one row or column has no joint density. Use `marginal`")
        common_shape(xy=points.shape[:-1], stamps=self._shape)
        in_pixels = np.moveaxis((points - origin) / pitch, -1, 0)
        return (self._ratio.log_density(*in_pixels) - np.log(np.abs(pitch)).sum(axis=-1))[()]

    @cached_property
    @np.errstate(all="ignore")
    def _moments(self) -> tuple[Floats, Floats]:
        ratio = self._ratio
        means, variances = np.swapaxes([ratio.marginal(axis).stats() for axis in (0, 1)], 0, 1)
        is_constant = ratio.spread[[0, 1], [0, 1]] == 0
        sigmas = np.where(is_constant, 0, np.sqrt(variances))
        return np.where(is_constant, ratio.centre, means), covariance_from(sigmas, ratio)

    def _marginal(self, axis: int, origin: Floats, pitch: Floats) -> Any:
        return self._ratio.marginal(axis, origin, pitch)

    def _draw(self, stamps: Indices, generator: Any) -> Floats:
        return self._row.take(stamps).centroids(generator.standard_normal((stamps.size, 3)).T)


class _Thresholded(SpotLaw):
    def __init__(self, stamps: Stamps, batch: Batch) -> None:
        super().__init__(stamps)
        self._pixels, self._places = batch.pixels(batch.readings), batch.places
        mean, noise, cut = self._pixels
        efficiency = 0 - np.expm1(special.log_ndtr((cut - mean) / noise).sum(axis=0))
        self._efficiency = np.where(batch.known.any(axis=(0, 1)), efficiency, np.nan)
        in_range = np.maximum(mean.max(axis=0), 1) <= MAX_RATIO * noise.min(axis=0)
        self._valid = (self._efficiency >= LEAST_EFFICIENCY) & in_range

    def mean(self) -> Floats:
        return self._frame.points(self._moments[0][self._numbers].copy())

    def cov(self) -> Floats:
        return self._frame.covariances(self._moments[1][self._numbers].copy())

    def efficiency(self) -> Any:
        return self._efficiency[self._numbers]

    def logpdf(self, xy: ArrayLike) -> Any:
        raise NotImplementedError(
            "with a `threshold` there is no joint density: one live pixel puts a mass on a point, "
            "and two put it on a line. Use `marginal`, `mean` and `cov`, or `rvs`"
        )

    @cached_property
    @np.errstate(all="ignore")
    def _moments(self) -> tuple[Floats, ...]:
        def of_batch(rows: slice) -> tuple[Floats, ...]:
            pixels = map_leaves(lambda field: field[:, rows], self._pixels)
            moments = spot_moments(pixels, self._places, EXACT_NODES)
            has_centroid = self._efficiency[rows] >= LEAST_EFFICIENCY
            # The nodes would miss the events in which a far noisier pixel does not count.
            has_centroid &= MAX_RATIO * pixels.noise.min(axis=0) >= 1
            return tuple(np.where(has_centroid, moment, np.nan).T for moment in moments)

        pixels, stamps = self._pixels.mean.shape
        with moments_job(pixels * stamps, EXACT_NODES):
            return in_batches(of_batch, stamps, max(BLOCK // pixels, 16))

    @cached_property
    def _columns(self) -> list[Columns]:
        """For x and for y."""
        by_rows = map_leaves(lambda field: field.reshape(*self._size, -1), self._pixels)
        by_columns = map_leaves(lambda field: field.swapaxes(0, 1), by_rows)
        return [Columns(by_columns, self._valid), Columns(by_rows, self._valid)]

    def _marginal(self, axis: int, origin: Floats, pitch: Floats) -> Any:
        return self._columns[axis].frozen(self._numbers, origin, pitch)

    def _draw(self, stamps: Indices, generator: Any) -> Floats:
        chosen = stamps if self._valid.size > 1 else stamps[:1]
        cluster, _ = self._columns[0].describe(chosen[None].astype(float), np.ones(1))
        weights = simulate(cluster, stamps.size, generator)
        by_axis = weights.sum(axis=1), weights.sum(axis=0)
        return np.array([centre_of_gravity(s, np.arange(len(s), dtype=float)) for s in by_axis])
