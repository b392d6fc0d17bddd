"""`locate`: the paper's likelihood of the centroid alone, for ideal clusters."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._arrays import Floats, Mask, common_shape
from ..._batches import in_batches
from ..._conversion import as_float, as_positive, check_same_unit
from ..._distributions import cog2
from ..._engine import job
from ..._laws.gaussian.family import GaussianFamily
from ..._records import fill, reshaped, select
from ..._scipy.distribution import CogDistribution, family_of
from ..._strips import as_strips, check_count, columns, mixing_matrix
from ..._warnings import warn_caller
from .._hits.hits import HitRecord, Hits
from .._hits.mixture import Mixture, compress, refined
from .._sensors.locating.best_fit import Fit, Path, Windows, best_fit, excess_variance
from .._sensors.response import Response, profile_of
from .likelihood import Likelihood, total_charge
from .search import first_edges, search, summarise

_HITS_AT_ONCE = 8000  # with fewer, the search's late rounds are mostly the fixed cost of calls
# A window counts as a misfit if the p-value of its chi2 is below this.
_MISFIT_P_VALUE = 1e-6
# The window contradicts the centroid if its best fit is this many of their joint sigmas away.
_CONTRADICTION_SIGMAS = 4.0
_LEAST_FOR_A_WARNING = 10  # fewer misfits may be a user's chosen examples
# Strips further from the seed than this and the response's reach belong to other hits.
_LEAST_REACH = 2


class _Exact(NamedTuple):
    """The likelihood itself. A hit that had to be widened has a NaN `log_norm`."""

    likelihood: Likelihood
    mean: Floats  # in pitches
    pitch: Floats
    log_norm: Floats
    mode: Floats

    def log_density(self, offset: Floats) -> Floats:
        return self.likelihood(self.mean + offset / self.pitch) - self.log_norm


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
    This is for ideal clusters, such as a laser's. For particles, use `Sensor.locate`.

    The likelihood of an impact point is the density of the measured centroid for the signals
    ``charge * response(impact)``, with the charge taken from the sum of the readings. The search
    covers the impact points at which the seed has half of its greatest share or more, and a
    further half pitch on each side: from -1 to 1 pitches for a narrow cloud. A centroid alone
    does not say which strip read most, but the readings do. So an impact point counts as unlikely
    if another strip would then expect clearly more than that one, by over three sigmas of noise.

    The whole window is also fitted with the response, which gives `Hits.chi2`. If noise alone
    would be as bad less than once in a million times, or if that fit lies far outside the
    centroid's error, the likelihood is widened to cover the misfit.

    Examples
    --------
    >>> from cogstats.tracking import Response, locate
    >>> response = Response.gaussian(0.2, coupling=[0.04])
    >>> hits = locate([[0, 6, 128, 6, 0], [1, 4, 80, 55, 3]], 4, response)
    >>> print(hits.position.round(2), hits.sigma.round(3))
    [0.02 0.45] [0.089 0.012]
    """
    profile, family = profile_of(response), family_of(algorithm)
    check_same_unit(signals=signals, noise=noise)
    strips, noises = as_strips(signals), np.atleast_1d(as_float(noise, "noise"))
    loc, scale = as_float(loc, "loc"), as_positive(scale, "scale")
    *leading, count = common_shape(signals=strips.shape, noise=noises.shape)
    shape = common_shape(signals=tuple(leading), loc=loc.shape, scale=scale.shape)
    check_count(count, 1, "signals")  # a response is centred on a strip
    used = columns(family.algorithm, count, "signals")
    read = np.broadcast_to(noises, (*noises.shape[:-1], count))[..., used]
    # The noise of a missing hit is often missing too.
    as_positive(read[~np.isnan(read)] if noises.ndim > 1 else read, "noise")
    family = GaussianFamily(
        family.algorithm, None if corr is None else mixing_matrix(corr, count, used)
    )

    reach = max(_LEAST_REACH, math.ceil(np.abs(profile.seed_range()).max()))
    near = np.flatnonzero(np.abs(np.arange(count) - count // 2) <= reach)
    path, whitening = Path.of(profile, near.size), None
    if corr is not None:
        inverse = np.linalg.inv(mixing_matrix(corr, count, near)).tolist()
        whitening = [row[: i + 1] for i, row in enumerate(inverse)]
    strips, noises = (
        np.broadcast_to(a, (*shape, count)).reshape(-1, count) for a in (strips, noises)
    )
    loc, scale = (np.broadcast_to(a, shape).ravel() for a in (loc, scale))

    def of_batch(rows: slice) -> HitRecord:
        positive = strips[rows] * np.copysign(1, total_charge(strips[rows], response))[:, None]
        likelihood = Likelihood.of(positive, noises[rows], response, algorithm, family)
        own_noise = np.where(noises[rows] > 0, noises[rows], np.nan)[:, near]
        windows = Windows.of(positive[:, near], own_noise, np.array(-np.inf), np.array(np.inf))
        fit = best_fit(windows, path, whitening)
        return _hits(likelihood, windows, fit, loc[rows], scale[rows])

    with np.errstate(all="ignore"), job(loc.size, ("ideal", family.algorithm.rules)):
        record = in_batches(of_batch, loc.size, _HITS_AT_ONCE, progress, "locate")
    misfits = np.count_nonzero(_is_misfit(record.chi2, record.ndof))
    if misfits >= max(_LEAST_FOR_A_WARNING, np.count_nonzero(record.sigma > 0) / 2):
        warn_caller(
            f"{misfits} of {loc.size} windows fit no impact point, so their errors were widened. "
            "Check the pedestal, `noise` and `response`. For particles, use `Sensor`."
        )
    return Hits(reshaped(record, shape, 1))


def _is_misfit(chi2: Floats, ndof: Floats) -> Mask:
    limits = special.chdtri(np.arange(1, 200), _MISFIT_P_VALUE)
    return chi2 > limits[np.fmax(ndof, 1).astype(np.intp) - 1]


def _hits(
    likelihood: Likelihood, windows: Windows, fit: Fit, loc: Floats, scale: Floats
) -> HitRecord:
    cells, best = search(likelihood, first_edges(likelihood))
    nodes, mode, log_total, smoothing, is_irregular = summarise(cells, best.size)
    core, irregular = compress(nodes), np.flatnonzero(is_irregular)
    if irregular.size:
        own_nodes = Mixture(*(field.take(irregular, axis=1) for field in nodes))
        fill(core, irregular, refined(select(core, irregular, 1), own_nodes))
    # The nodes were smoothed, which added `smoothing` to their variance. Shrinking the mixture
    # about its mean by sqrt(ratio) takes that off again, and keeps its shape.
    offset, smoothed = core.moments()
    variance, mean = smoothed - smoothing, mode + offset
    ratio = (variance / smoothed)[:, None]
    means = mean[:, None] + (core.means - offset[:, None]) * np.sqrt(ratio)
    core = Mixture(core.weights, means, core.variances * ratio)

    ndof = windows.ndof
    misfit, apart = _is_misfit(fit.chi2, ndof), (fit.impact - mean) ** 2
    contradicts = apart > _CONTRADICTION_SIGMAS**2 * (variance + _fit_variance(likelihood, fit))
    widened = misfit | contradicts
    # A widened hit has the variance: its own + (best fit - mean)^2 + a misfit's excess width.
    added = np.where(widened, apart + misfit * excess_variance(windows.strips, fit), 0)
    blur = Mixture.centred(np.ones((added.size, 1)), added[:, None])
    log_norm = np.where(widened, np.nan, best + log_total + np.log(scale))
    exact = _Exact(likelihood, mean, scale, log_norm, scale * (mode - mean))
    return HitRecord.of(loc, scale, core, blur, fit.chi2, ndof)._replace(exact=exact)


def _fit_variance(likelihood: Likelihood, fit: Fit) -> Floats:
    """About the variance of the impact point that fits the window best.

    It is 1 / (Q^2 sum(f_j'^2)), for a charge Q in noises, but at most that of a whole strip.
    """
    step = 0.05  # wide enough to feel the ends of a flat stretch
    change = np.subtract(*likelihood.response(np.add.outer([step, -step], fit.impact)))
    return np.minimum((2 * step / fit.charge) ** 2 / np.vecdot(change, change), 1 / 12)
