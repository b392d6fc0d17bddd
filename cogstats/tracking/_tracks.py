"""Track fits."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._arrays import Array
from .._conversion import as_float
from ._hits import Hits
from ._least_squares import inliers, least_squares
from ._posterior import integrate
from ._progress import batches

_HITS_AT_ONCE = 2048
_MAX_LAYERS = 100
# A wrong hit is taken to be anywhere within this many pitches. The fit hardly depends on it.
_OUTLIER_RANGE = 10.0


@dataclass(frozen=True, eq=False)
class Tracks:
    """What `fit_tracks` returns.

    Attributes
    ----------
    coefficients : ndarray, shape (tracks, degree + 1)
        Of the position as a polynomial in z, constant first.
    covariance : ndarray, shape (tracks, degree + 1, degree + 1)
        Their covariance.
    failed : ndarray of bool, shape (tracks,)
        Which tracks have NaNs: they have too few hits at different z, too few that agree,
        or the fit did not settle.
    chi2 : ndarray, shape (tracks,)
        Twice the log-likelihood that the hits lose by lying on the track. For a good track it
        roughly follows a chi-squared law, with the hits less the coefficients as its degrees of
        freedom. Cut on it: a wrong hit or wrong units make it huge, but need not set `failed`.

    Examples
    --------
    >>> import numpy as np
    >>> from cogstats.tracking import Response, fit_tracks, locate
    >>> seen, missing = [1, 4, 80, 55, 3], [np.nan] * 5
    >>> hits = locate([[seen, seen, missing], [seen, missing, missing]], 4, Response.gaussian(0.2))
    >>> print(fit_tracks([0, 1, 2], hits).failed)
    [False  True]
    """

    coefficients: Array
    covariance: Array
    failed: Array
    chi2: Array


def fit_tracks(
    z: ArrayLike,
    hits: Hits,
    degree: int = 1,
    *,
    outlier_fraction: float = 0,
    progress: bool = False,
) -> Tracks:
    """Fit straight lines or parabolas to the full likelihoods of their hits.

    Parameters
    ----------
    z : array_like, shape (layers,) or (tracks, layers)
        Where each layer is along the beam. At most 100 layers are supported.
    hits : Hits, shape (tracks, layers)
        From `locate`. Missing hits are skipped.
    degree : {1, 2}, optional
        The degree of the polynomial.
    outlier_fraction : float, optional
        The share of hits that do not belong to their track, such as 0.01. With 0, one wrong
        hit spoils its track.
    progress : bool, optional
        Show a progress bar, which needs tqdm.

    Returns
    -------
    Tracks

    Notes
    -----
    The result is the mean and covariance of the product of the hits' likelihoods, integrated
    on a grid that starts from weighted least squares. It weighs every maximum by its volume,
    so it does not stick at a false one, and it has a smaller error than the highest point.

    Examples
    --------
    >>> import numpy as np
    >>> from cogstats.tracking import Response, fit_tracks, locate
    >>> response, z = Response.gaussian(0.2, coupling=[0.04]), np.arange(6)
    >>> impacts = 10.3 + 0.25 * z
    >>> seeds = impacts.round()
    >>> hits = locate([140 * response(impacts - seeds)], 4, response, loc=seeds)
    >>> print(fit_tracks(z, hits).coefficients.round(2))
    [[10.3   0.25]]
    """
    if not isinstance(hits, Hits):
        raise TypeError(
            "`hits` must be the result of `locate`, called once on windows of the shape "
            f"(tracks, layers, strips); got {hits!r:.60}"
        )
    if not hits.shape or not 0 < hits.shape[-1] <= _MAX_LAYERS:
        raise ValueError(
            f"`hits` must have the shape (tracks, layers), with at most {_MAX_LAYERS} layers; "
            f"got {hits.shape}"
        )
    if degree not in (1, 2):
        raise ValueError(f"`degree` must be 1 or 2, got {degree!r}")
    if not 0 <= outlier_fraction < 1:
        raise ValueError(f"`outlier_fraction` must be from 0 to below 1, got {outlier_fraction}")
    *tracks, layers = hits.shape
    places = as_float(z, "z")
    if places.shape[-1:] != (layers,) or places.shape[:-1] not in ((), (1,), tuple(tracks)):
        raise ValueError(f"`z` must have the shape {(layers,)} or {hits.shape}, got {places.shape}")
    places = np.broadcast_to(places, hits.shape).reshape(-1, layers)

    size = int(degree) + 1
    coefficients, covariance = np.empty((len(places), size)), np.empty((len(places), size, size))
    chi2 = np.empty(len(places))
    with np.errstate(all="ignore"):
        for rows in batches(len(places), _HITS_AT_ONCE // layers, progress, "fit_tracks"):
            batch = hits._take(np.arange(rows.start * layers, rows.stop * layers))
            fitted = _fit(places[rows], batch, size, outlier_fraction)
            coefficients[rows], covariance[rows], chi2[rows] = fitted
    coefficients = coefficients.reshape(*tracks, size)
    failed = np.isnan(coefficients[..., 0])
    return Tracks(
        coefficients, covariance.reshape(*tracks, size, size), failed, chi2.reshape(tracks)
    )


def _fit(z: Array, hits: Hits, size: int, outlier_fraction: float) -> tuple[Array, Array, Array]:
    position, sigma, mode, *_, pitch = hits._fields.reshape(-1, *z.shape)
    present = np.isfinite(position) & np.isfinite(z)
    design, to_powers = _basis(z, present, size)
    log_odds = special.logit(outlier_fraction) - np.log(_OUTLIER_RANGE * pitch)

    def log_likelihoods(coefficients: Array, tracks: Array) -> Array:
        """From (points, tracks, size) to (points, tracks, layers)."""
        flat = tracks[:, None] * z.shape[1] + np.arange(z.shape[1])
        predicted = (design[tracks] @ coefficients.transpose(1, 2, 0)).reshape(flat.size, -1).T
        values = np.zeros(predicted.shape)
        i = np.flatnonzero(present[tracks])
        values[:, i] = hits._take(flat.ravel()[i])._log_likelihood(predicted[:, i])
        return values.reshape(-1, *flat.shape)

    def log_posterior(coefficients: Array, tracks: Array) -> Array:
        values = log_likelihoods(coefficients, tracks)
        return (np.logaddexp(values, log_odds[tracks]) if outlier_fraction else values).sum(axis=2)

    position, weights = np.where(present, position, 0), np.where(present, sigma**-2, 0)
    if outlier_fraction:
        weights = weights * inliers(design, position, weights, log_odds)
    mean, covariance = integrate(log_posterior, *least_squares(design, position, weights))
    on_track = log_likelihoods(mean[None], np.arange(len(z)))[0]
    if outlier_fraction:
        # Any `size` hits fit exactly, so one more has to agree before others count as wrong.
        agree = present & (on_track > log_odds)
        doubtful = agree.sum(axis=1) < np.minimum(present.sum(axis=1), size + 1)
        mean[doubtful], covariance[doubtful] = np.nan, np.nan
    at_best = hits._log_likelihood(mode.ravel()).reshape(z.shape)
    losses = np.logaddexp(at_best, log_odds) - np.logaddexp(on_track, log_odds)
    chi2 = 2 * np.maximum(losses, 0).sum(axis=1, where=present)
    chi2[np.isnan(mean[:, 0])] = np.nan
    return (to_powers @ mean[..., None])[..., 0], to_powers @ covariance @ to_powers.mT, chi2


def _basis(z: Array, present: Array, size: int) -> tuple[Array, Array]:
    """Powers of z scaled to -1..1, and the matrices that turn their coefficients into z's."""
    low = np.where(present, z, np.inf).min(axis=1, keepdims=True)
    high = np.where(present, z, -np.inf).max(axis=1, keepdims=True)
    centre, half = (high + low) / 2, (high - low) / 2
    powers = np.arange(size)
    design = np.nan_to_num(np.where(present, (z - centre) / half, 0))[..., None] ** powers
    shifts = (-centre[..., None]) ** np.maximum(powers - powers[:, None], 0)
    return design, special.comb(powers, powers[:, None]) * shifts / half[..., None] ** powers
