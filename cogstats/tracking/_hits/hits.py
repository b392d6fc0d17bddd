"""Hit positions with their errors, whatever made them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Floats, common_shape
from ..._batches import in_batches
from ..._conversion import as_float, as_positive
from ..._engine import job
from ..._records import joined, reshaped, select
from .mixture import Mixture

_HITS_AT_ONCE = 8000  # their mixtures fit in the cache
# A hit that belongs to another particle is taken to be anywhere within this many pitches. Only the
# share of such hits over this range counts, and results hardly depend on that.
WRONG_RANGE = 10.0


class Exact(Protocol):
    """A likelihood that is known better than as a mixture: a named tuple of arrays by hit."""

    @property
    def mode(self) -> Floats:
        """Its most likely offset from the hit's position."""

    def log_density(self, offset: Floats) -> Floats:
        """For a row of hits, at these offsets from their positions. NaN defers to the mixture."""


class HitRecord(NamedTuple):
    """Each array begins with the axes of the hits. The true position is position + core + blur."""

    position: Floats
    sigma: Floats
    chi2: Floats
    ndof: Floats
    pitch: Floats
    core: Mixture  # what the readings say of the centre of the charge
    blur: Mixture  # how far the particle may be from that
    exact: Exact | None = None
    narrow_blurs: int = 0  # how many of the first components of `blur` are narrow beside `core`

    @classmethod
    def of(
        cls, origin: Floats, pitch: Floats, core: Mixture, blur: Mixture, chi2: Floats, ndof: Floats
    ) -> HitRecord:
        """From a row of hits whose mixtures are in pitches from their `origin`."""
        mean, variance = core.moments()
        position, scale = origin + pitch * mean, pitch[:, None]
        sigma = np.abs(pitch) * np.sqrt(variance + np.vecdot(blur.weights, blur.variances))
        missing = np.where(np.isfinite(position + sigma), 0, np.nan)
        core = Mixture(
            core.weights, (core.means - mean[:, None]) * scale, core.variances * scale**2
        )
        blur = blur._replace(variances=blur.variances * scale**2)
        position, sigma, chi2, ndof = (field + missing for field in (position, sigma, chi2, ndof))
        return cls(position, sigma, chi2, ndof, np.abs(pitch), core, blur)

    @property
    def mixture(self) -> Mixture:
        """The distribution of the true position minus `position`."""
        return self.core.convolved(self.blur)

    @property
    def short_mixture(self) -> Mixture:
        """`mixture` in fewer components, along the first axis. It keeps the mean and variance."""
        if self.narrow_blurs < 2:
            return self.mixture.by_component()
        core, blur = self.core.by_component(), self.blur.by_component()
        # Two narrow blurs hardly differ, and a wide one hides the shape of the core.
        narrow = [slice(i, i + 2) for i in range(0, self.narrow_blurs - 1, 2)]
        wide, pieces = slice(narrow[-1].stop, None), []
        for pair in narrow:
            weight = blur.weights[pair].sum(axis=0) + 1e-300
            variance = (blur.weights[pair] * blur.variances[pair]).sum(axis=0) / weight
            pieces.append(Mixture(core.weights * weight, core.means, core.variances + variance))
        variance = self.core.moments()[1] + blur.variances[wide]
        return joined([*pieces, Mixture(blur.weights[wide], blur.means[wide], variance)])


class Hits:
    """Positions with their errors, from `Sensor.locate`, `locate` or `gaussian`.

    Index it like an array of hits. One that is missing has NaNs.

    Attributes
    ----------
    position : ndarray
        The mean of the normalised likelihood.
    sigma : ndarray
        Its standard deviation: the error of `position`.
    chi2, ndof : ndarray
        How far the window's readings are from the response at the impact point and charge that
        fit best, in units of their noise, and the number of measured strips less two.
        Both are 0 for `gaussian` hits.

    Examples
    --------
    >>> from cogstats.tracking import Response, locate
    >>> hit = locate([1, 4, 80, 55, 3], 4, Response.gaussian(0.2, coupling=[0.04]))
    >>> print([round(float(end), 2) for end in hit.interval(0.95)])
    [0.42, 0.47]
    """

    def __init__(self, record: HitRecord) -> None:
        self._record = record
        self.position, self.sigma = record.position[()], record.sigma[()]
        self.chi2, self.ndof = record.chi2[()], record.ndof[()]

    @classmethod
    def gaussian(cls, position: ArrayLike, sigma: ArrayLike) -> Hits:
        """Return hits with Gaussian errors, such as those of a pixel plane.

        Parameters
        ----------
        position, sigma : array_like
            They broadcast together. NaN in either marks a missing hit.

        Examples
        --------
        >>> from cogstats.tracking import Hits
        >>> print(Hits.gaussian([10.0, 12.5], 0.5).interval(0.9545)[1].round(2))
        [11.  13.5]
        """
        means, sigmas = as_float(position, "position"), as_float(sigma, "sigma")
        shape = common_shape(position=means.shape, sigma=sigmas.shape)
        means, sigmas = (np.broadcast_to(field, shape).ravel() for field in (means, sigmas))
        as_positive(sigmas[np.isfinite(means) & ~np.isnan(sigmas)], "sigma")
        ones, zeros = np.ones((means.size, 1)), np.zeros(means.size)
        # As if it came from a pixel that reads only whether it was hit.
        core, blur = Mixture.centred(ones, ones / 12), Mixture.centred(ones, 0 * ones)
        with np.errstate(all="ignore"):
            record = HitRecord.of(means, sigmas * np.sqrt(12), core, blur, zeros, zeros)
        record = record._replace(sigma=np.where(np.isnan(record.sigma), np.nan, sigmas))
        return cls(reshaped(record, shape, 1))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of hits."""
        return self._record.position.shape

    @cached_property
    def mode(self) -> Any:
        """The most likely position."""
        if self._record.exact is not None:
            return (self.position + self._record.exact.mode)[()]
        return self.position + self._for_each_hit(lambda mixture: mixture.mode())

    def __len__(self) -> int:
        return len(self.position)

    def __repr__(self) -> str:
        return f"<Hits of shape {self.shape}, {np.isnan(self.position).sum()} of them missing>"

    def __getitem__(self, index: Any) -> Hits:
        return Hits(select(self._record, index, len(self.shape)))

    def shifted(self, offset: ArrayLike) -> Hits:
        """Return the hits moved by `offset`, which broadcasts to their shape."""
        offsets = broadcast(offset, "offset", self.shape)
        record, missing = self._record, np.where(np.isfinite(offsets), 0, np.nan)
        position, sigma = record.position + offsets + missing, record.sigma + missing
        return Hits(record._replace(position=np.asarray(position), sigma=np.asarray(sigma)))

    def to_dict(self) -> dict[str, Floats]:
        """Return columns for a table, as in ``pandas.DataFrame(hits.to_dict())``."""
        names = "position", "sigma", "mode", "chi2", "ndof"
        return {name: np.ravel(getattr(self, name)) for name in names}

    @np.errstate(all="ignore")
    def log_likelihood(self, position: ArrayLike) -> Any:
        """Return the log-likelihood at `position`, which broadcasts against the hits.

        It is normalised as a density of the position. Far from the hit it falls steeply,
        but stays finite.
        """
        where = as_float(position, "position")
        shape = common_shape(position=where.shape, hits=self.shape)
        row, where = flat_record(self), np.broadcast_to(where, shape)
        numbers = np.broadcast_to(np.arange(row.position.size).reshape(self.shape), shape)

        def of_batch(rows: slice) -> Floats:
            hits = select(row, numbers.flat[rows], 1)
            offset = where.flat[rows] - hits.position
            values = hits.mixture.log_density(offset)
            exact = values if hits.exact is None else hits.exact.log_density(offset)
            return np.where(np.isnan(exact), values, exact)

        with job(where.size, "likelihood of hits"):
            return in_batches(of_batch, where.size, _HITS_AT_ONCE).reshape(shape)[()]

    def interval(self, confidence: float = 0.6827) -> tuple[Any, Any]:
        """Return the ends of the central interval with this share of the likelihood."""
        share = as_float(confidence, "confidence")
        if share.ndim or not 0 < share < 1:
            raise ValueError(f"`confidence` must be a number between 0 and 1, got {confidence}")
        tail = (1 - float(share)) / 2
        below = self._for_each_hit(lambda mixture: mixture.quantile(tail))
        above = self._for_each_hit(lambda m: m._replace(means=-m.means).quantile(tail))
        return self.position + below, self.position - above

    @np.errstate(all="ignore")
    def _for_each_hit(self, function: Callable[[Mixture], Floats]) -> Any:
        row = flat_record(self)
        count = row.position.size
        with job(count, "intervals and modes"):
            values = in_batches(
                lambda rows: function(select(row, rows, 1).mixture), count, _HITS_AT_ONCE
            )
        return values.reshape(self.shape)[()]


def flat_record(hits: Hits) -> HitRecord:
    """All that is known of the hits, as one row."""
    return reshaped(hits._record, (hits._record.position.size,), len(hits.shape))


def broadcast(value: ArrayLike, name: str, shape: tuple[int, ...], hint: str = "") -> Floats:
    """Return a user's argument with one number for each hit."""
    values = as_float(value, name)
    try:
        return np.broadcast_to(values, shape)
    except ValueError:
        raise ValueError(f"`{name}` must broadcast to {shape}, got {values.shape}{hint}") from None
