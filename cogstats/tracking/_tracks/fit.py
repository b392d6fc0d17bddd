"""`fit_tracks`: its arguments, and a track's results from the Gaussians that stand for its hits."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..._arrays import Floats, Mask
from ..._batches import in_batches
from ..._conversion import as_float, as_number
from ..._engine import job
from ..._records import reshaped, select
from ..._warnings import warn_caller
from .._hits.hits import Hits
from .batch import Telescope, TrackBatch, as_geometry, prepare, records_by_layer
from .propagation import TrackProblem, overlap, propagate
from .smoother import Information, Layers, Sites, mean_and_covariance, with_hit, without_own_hit
from .tracks import States, Tracks

# Fewer tracks would be mostly the fixed cost of a call for each layer.
TRACKS_AT_ONCE = 4000
# `fit_tracks` warns if most tracks, and at least 10, have a chi2 with a p-value under 1e-3.
_LEAST_FOR_A_HINT, _LEAST_P_VALUE = 10, 1e-3
# The few Gaussians of a hit leave ripples in its likelihood, which would count as chi2. Their
# variances are widened by this factor, set by trial so that the mean chi2 is about `ndof`.
_SMOOTHING = 1.4
# `overlap` stops falling at a chi2 of 1,200. From here on a hit counts as a Gaussian.
_LARGEST_EXACT_CHI2 = 1000


def fit_tracks(
    z: ArrayLike,
    hits: Hits | Sequence[Hits | None],
    degree: int = 1,
    *,
    outlier_fraction: float = 0,
    progress: bool = False,
    scattering: ArrayLike = 0,
    exclude: ArrayLike = (),
) -> Tracks:
    """Fit straight lines or parabolas, with a kink at each layer, to their hits' likelihoods.

    Parameters
    ----------
    z : array_like, shape (layers,) or (tracks, layers)
        Where each layer is along the beam, in any order. At most 100 layers are supported.
    hits : Hits of shape (tracks, layers), or a list with Hits of shape (tracks,) for each layer
        From any sensors, from `locate` or from `Hits.gaussian`. Missing hits are skipped.
        Passive material is a layer of missing hits, or None in the list.
    degree : {1, 2}, optional
        The degree of the polynomial.
    outlier_fraction : float, optional
        The share of hits that do not belong to their track, such as 0.01. With 0, one wrong
        hit spoils its track.
    progress : bool, optional
        Show a progress bar, which needs tqdm.
    scattering : array_like, optional
        The RMS change of slope at each layer, in position per z: see `scattering_angle`.
        It broadcasts to (tracks, layers).
    exclude : sequence of int, optional
        Layers left out of the fit, such as a device under test. They get residuals, and scatter.

    Returns
    -------
    Tracks

    Notes
    -----
    The result approximates the mean and covariance of the product of the hits' likelihoods and
    the kinks' Gaussians, by expectation propagation. For Gaussian hits it is a Kalman smoother.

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
    records, shape = records_by_layer(hits)
    if np.ndim(degree) or degree not in (1, 2):
        raise ValueError(f"`degree` must be 1 or 2, got {degree!r}")
    fraction = as_number(outlier_fraction, "outlier_fraction")
    if not 0 <= fraction < 1:
        raise ValueError(f"`outlier_fraction` must be from 0 to below 1, got {outlier_fraction}")
    telescope = Telescope(records, *as_geometry(z, scattering, (*shape, len(records))))
    settings = _as_mask(exclude, len(records)), int(degree) + 1, fraction

    def of_batch(rows: slice) -> tuple[tuple[Any, ...], States, Mask]:
        return _fit(prepare(select(telescope, rows, 1), *settings))

    with np.errstate(all="ignore"), job(telescope.z.size, "tracks"):
        found = in_batches(of_batch, len(telescope.z), TRACKS_AT_ONCE, progress, "fit_tracks")
    fitted, states, bad = found
    tracks = Tracks(*reshaped(fitted, shape, 1), _states=states)
    _hint_if_most_are_bad(int(bad.sum()), int(np.count_nonzero(tracks.ndof)))
    return tracks


def _as_mask(exclude: ArrayLike, layers: int) -> Mask:
    given = list(exclude) if isinstance(exclude, set | frozenset) else exclude
    listed = as_float(given, "exclude")
    if np.asarray(given).dtype == bool and listed.shape == (layers,):
        return listed == 1
    if np.asarray(given).dtype == bool or not np.isin(listed, np.arange(-layers, layers)).all():
        raise ValueError(f"`exclude` must list layers from 0 to {layers - 1}, got {exclude!r:.60}")
    return np.isin(np.arange(layers), listed % layers)


def _fit(batch: TrackBatch) -> tuple[tuple[Any, ...], States, Mask]:
    """Return the fields of `Tracks`, the states, and which fit badly even without wrong hits."""
    problem, frame, size = batch.problem, batch.frame, batch.problem.layers.size
    sites = propagate(problem)
    mean, covariance = _smoothed(with_hit(without_own_hit(problem.layers, sites), *sites))
    predicted, variance = problem.predictions(sites)
    track = mean[..., 0]
    losses, of_kinks = _chi2_of_hits(problem, track), _chi2_of_kinks(problem.layers, sites, track)
    if_right = overlap(predicted - problem.position, variance, problem.mixture)[0]
    agrees = problem.present & ~(if_right < problem.wrong_density)
    chi2 = losses.sum(axis=0, where=problem.present) + of_kinks

    hits, right = problem.present.sum(axis=0), agrees.sum(axis=0)
    # Any `size` hits fit exactly, so one more has to agree before others count as wrong.
    failed = ~(batch.determined & np.isfinite(chi2)) | (right < np.minimum(hits, size + 1))
    p_value = special.chdtrc(right - size, losses.sum(axis=0, where=agrees) + of_kinks)
    bad = (hits > size) & (failed | (p_value < _LEAST_P_VALUE) | (3 * right < 2 * hits))
    spoiled = np.where(failed, np.nan, 0)

    units = frame.length[:, None] ** -np.arange(size, dtype=float)
    mean = (mean * units + spoiled[:, None]).transpose(1, 0, 2)
    mean[..., 0] += frame.base[:, None]
    covariance = covariance * (units[:, :, None] * units[:, None] + spoiled[:, None, None])
    first_kink = problem.layers.kink_variances[0] / frame.length**2
    states = States(batch.z.T, mean, covariance.transpose(1, 0, 2, 3), first_kink)
    residuals = frame.as_given(batch.position - predicted + spoiled)
    sigma = frame.as_given(np.sqrt(batch.variance + variance)) + 0 * residuals  # with their NaNs
    ndof = np.maximum(hits - size, 0)
    fitted = *_polynomial(states), failed, chi2 + spoiled, ndof, residuals, sigma
    return fitted, states, bad


def _smoothed(known: Information) -> tuple[Floats, Floats]:
    """The states' means and covariances, with their elements along the last axes."""
    mean, triangle = mean_and_covariance(known)
    entry, elements = Information(triangle, mean).entry, range(len(mean))
    covariance = np.array([[entry(i, j) for j in elements] for i in elements])
    return np.stack(mean, axis=-1), covariance.transpose(2, 3, 0, 1)


def _chi2_of_hits(problem: TrackProblem, track: Floats) -> Floats:
    """For a hit of the likelihood L, it is 2 log((max L + w) / (L(track) + w)).

    w is the density of a wrong hit. For a Gaussian hit and w = 0, that is (miss / sigma)^2.
    """
    miss, mixture, wrong = track - problem.position, problem.mixture, problem.wrong_density
    smoothing = np.where(mixture.weights < 1, _SMOOTHING, 1)
    mixture = mixture._replace(variances=smoothing * mixture.variances)
    # The maximum is close to the highest of L at the track, the tallest Gaussian and the mean.
    tallest = np.argmax(mixture.weights**2 / mixture.variances, axis=0)[None]
    places = miss, np.take_along_axis(mixture.means, tallest, axis=0)[0], 0 * miss
    heights = [overlap(x, 0.0, mixture)[0] for x in places]
    chi2 = 2 * np.log((np.max(heights, axis=0) + wrong) / (heights[0] + wrong))
    return np.where(chi2 < _LARGEST_EXACT_CHI2, chi2, np.maximum(chi2, miss**2 / problem.variance))


def _chi2_of_kinks(layers: Layers, sites: Sites, track: Floats) -> Floats:
    """The sum of (kink / its sigma)^2, without dividing by a sigma that may be 0.

    As a form in the track's positions x it is x.K.x, where K ignores straight lines. At the
    optimum K x equals the hits' forces, precision * (mean - x). So it is the forces times x, less
    any line. Taking off the chord keeps the digits.
    """
    forces = sites.weighted_mean - sites.precision * track
    bends = track - track[0] - (track[-1] - track[0]) * layers.z
    return np.maximum(np.sum(forces * bends, axis=0) * layers.kink_variances.any(axis=0), 0)


def _polynomial(states: States) -> tuple[Floats, Floats]:
    """The coefficients of the powers of z, and their covariance, from the first layer's state."""
    powers = np.arange(states.mean.shape[-1])
    shifts = (-states.z[:, :1, None]) ** np.maximum(powers - powers[:, None], 0)
    matrix = special.comb(powers, powers[:, None]) * shifts / special.factorial(powers)
    covariance = matrix @ states.covariance[:, 0] @ matrix.mT
    return np.vecdot(matrix, states.mean[:, :1]), covariance


def _hint_if_most_are_bad(bad: int, tested: int) -> None:
    if bad >= _LEAST_FOR_A_HINT and bad > tested / 2:
        warn_caller(
            f"{bad} of {tested} tracks failed or have a huge chi2. If they scatter, give "
            "`scattering`. If the layers are not aligned or their straggling is not known, use "
            "`calibrate_on_tracks`. Check also that all positions have one unit."
        )
