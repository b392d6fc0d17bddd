"""Hit positions with their errors."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import BLOCK, Array, blocks, common_shape
from .._conversion import as_float, as_positive
from .._distributions import cog2
from .._engine import job
from .._scipy.distribution import CogDistribution
from .._scipy.strips import as_strips
from ._likelihood import Likelihood
from ._progress import batches
from ._response import Response
from ._scan import Cells, first_edges, quantiles, scan, summarise

_HITS_AT_ONCE = 8000  # with fewer, the scan's late rounds are mostly the fixed cost of calls


class Hits:
    """What `locate` returns. Index it like an array of hits; one that is unusable has NaNs.

    Attributes
    ----------
    position : ndarray
        The mean of the normalised likelihood, in the units of `loc` and `scale`.
    sigma : ndarray
        Its standard deviation: the error of `position`.
    mode : ndarray
        The most likely position.

    Examples
    --------
    >>> from cogstats.tracking import Response, locate
    >>> hit = locate([1, 4, 80, 55, 3], 4, Response.gaussian(0.2, coupling=[0.04]))
    >>> print([round(float(end), 2) for end in hit.interval(0.95)])
    [0.42, 0.47]
    """

    position: Array
    sigma: Array
    mode: Array

    def __init__(self, likelihood: Likelihood, fields: Array) -> None:
        self._likelihood, self._fields = likelihood, fields
        self.position, self.sigma, self.mode = fields[:3]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of hits."""
        return self._fields.shape[1:]

    def __len__(self) -> int:
        return len(self.position)

    def __repr__(self) -> str:
        return f"<Hits of shape {self.shape}, {np.isnan(self.position).sum()} of them missing>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Hits, (self._likelihood, self._fields)

    def __getitem__(self, index: Any) -> "Hits":
        return self._take(self._flat[index])

    @cached_property
    def _flat(self) -> Array:
        """Each hit's row in the likelihood. It is kept so that indexing takes constant time."""
        return np.arange(self.position.size).reshape(self.shape)

    def _take(self, flat: Array) -> "Hits":
        fields = self._fields.reshape(len(self._fields), -1)[:, flat]
        return Hits(self._likelihood.take(np.ravel(flat)), fields)

    @np.errstate(all="ignore")
    def log_likelihood(self, position: ArrayLike) -> Any:
        """Return the log-likelihood at `position`, which broadcasts against the hits.

        It is normalised as a density of the position. Beyond the range that `locate` searches
        it falls steeply, but stays finite.
        """
        where = as_float(position, "position")
        result = np.empty(common_shape(position=where.shape, hits=self.shape))
        for index in blocks(result.shape, 2 * BLOCK):
            hits = self._take(np.broadcast_to(self._flat, result.shape)[index].ravel())
            values = hits._log_likelihood(np.broadcast_to(where, result.shape)[index].ravel())
            result[index] = values.reshape(result[index].shape)
        return result[()]

    def _log_likelihood(self, position: Array) -> Array:
        """For a row of hits, which is the last axis of `position`."""
        *_, log_norm, loc, scale = self._fields
        return self._likelihood((position - loc) / scale) - log_norm

    @np.errstate(all="ignore")
    def interval(self, confidence: float = 0.6827) -> tuple[Any, Any]:
        """Return the ends of the central interval with this share of the likelihood.

        It repeats the search, and so takes about as long as `locate`.
        """
        if np.ndim(confidence) or not 0 < confidence < 1:
            raise ValueError(f"`confidence` must be a number between 0 and 1, got {confidence}")
        levels = np.array([1 - confidence, 1 + confidence]) / 2
        ends = np.empty((2, self.position.size))
        for rows, cells, _ in _scans(self._likelihood, progress=False):
            ends[:, rows] = quantiles(cells, rows.stop - rows.start, levels)
        loc, scale = self._fields[-2:]
        low, high = loc + scale * ends.reshape(2, *self.shape)
        return low, high


def _scans(likelihood: Likelihood, progress: bool) -> Iterator[tuple[slice, Cells, Array]]:
    edges = first_edges(likelihood)
    for rows in batches(likelihood.centroid.size, _HITS_AT_ONCE, progress, "locate"):
        yield rows, *scan(likelihood.take(rows), edges)


def locate(
    signals: ArrayLike,
    noise: ArrayLike,
    response: Response,
    algorithm: CogDistribution = cog2,
    loc: ArrayLike = 0,
    scale: ArrayLike = 1,
    *,
    corr: ArrayLike | None = None,
    progress: bool = False,
) -> Hits:
    """Return each hit's position and error, from the likelihood of its centroid.

    Parameters
    ----------
    signals : array_like, shape (..., strips)
        Readings from left to right: an odd number, centred on the seed, of either polarity.
        A hit is missing if a strip that the algorithm reads is NaN or masked, or if its
        charge plainly lies over a pitch from the middle strip.
    noise : array_like
        Each strip's standard deviation. It broadcasts against `signals`.
    response : Response
        How the charge is shared.
    algorithm : distribution, optional
        `cogstats.cog2` or another of the package's distributions.
    loc, scale : array_like, optional
        The centre of each seed, and the pitch.
    corr : array_like, shape (strips, strips), optional
        The noise correlation matrix, shared by all hits.
    progress : bool, optional
        Show a progress bar, which needs tqdm.

    Returns
    -------
    Hits

    Notes
    -----
    The likelihood of an impact point is the density of the measured centroid for the signals
    ``charge * response(impact)``, with the charge taken from the sum of the readings. The search
    covers the impact points at which the seed has half of its greatest share or more, and a
    further half pitch on each side: from -1 to 1 pitches for a narrow cloud. Impact points
    that contradict by more than three sigmas which strip reads most are suppressed.

    Examples
    --------
    >>> from cogstats.tracking import Response, locate
    >>> response = Response.gaussian(0.2, coupling=[0.04])
    >>> hits = locate([[0, 6, 128, 6, 0], [1, 4, 80, 55, 3]], 4, response)
    >>> print(hits.position.round(2), hits.sigma.round(3))
    [0.02 0.45] [0.089 0.012]
    """
    if not isinstance(response, Response):
        raise TypeError(f"`response` must be a Response, got {response!r:.60}")
    if not isinstance(algorithm, CogDistribution):
        raise TypeError(f"`algorithm` must be a distribution such as cog2, got {algorithm!r:.60}")
    strips, noises = as_strips(signals), np.atleast_1d(as_float(noise, "noise"))
    loc, scale = as_float(loc, "loc"), as_positive(scale, "scale")
    windows = common_shape(signals=strips.shape, noise=noises.shape)
    shape = common_shape(signals=windows[:-1], loc=loc.shape, scale=scale.shape)
    fields = np.empty((6, *shape))
    fields[4], fields[5] = np.where(np.isfinite(loc), loc, np.nan), scale
    flat = fields.reshape(6, -1)
    with np.errstate(all="ignore"), job(4 * flat.shape[1]):
        likelihood = Likelihood.of(strips, noises, shape, response, algorithm, corr)
        for rows, cells, best in _scans(likelihood, progress):
            mean, sigma, mode, log_total = summarise(cells, best.size)
            origin, pitch = flat[4:, rows]
            flat[0, rows], flat[2, rows] = origin + pitch * mean, origin + pitch * mode
            flat[1, rows] = np.where(np.isnan(origin), np.nan, pitch * sigma)
            flat[3, rows] = best + log_total + np.log(pitch)
    return Hits(likelihood, fields)
