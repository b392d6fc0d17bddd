"""The centroids of measured stamps, with their errors."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arrays import Floats
from .._batches import in_batches
from .._conversion import as_float, as_positive
from .._engine import block_size, job
from .._laws.thresholded.spots import ROUGH_NODES, moments_job, spot_moments
from .._records import reshaped, select
from .._warnings import warn_caller
from ._denoise import denoised
from ._fit import Gaussian, fit_gaussian
from ._flags import SpotFlag, flags_of
from ._misfit import is_misfit
from ._ratio import Ratio, covariance_from
from ._stamps import Batch, Stamps, in_a_row
from ._window import fixed_window, tuned_window
from ._windowed import Centroid, windowed_centroid

# Where no second pixel could count, rounding is all the error that is left. In pixels squared.
_LEAST_VARIANCE = np.finfo(float).eps ** 2
# Without a threshold, compiling mainly speeds up the intervals of stamps whose sum is under so many
# noises. The gains are from benchmarks/speed/break_even.py.
_FAINT, _GAIN_IF_BRIGHT = 6.0, 0.05
# In units of a stamp's least noise. An ordinary noise map stays under it.
_NOISE_CAP = 100.0
# In pixels. SExtractor and sep widen a window to this, which is a half-light radius of 0.5.
_LEAST_WINDOW = 1 / 2.35


class Spots:
    """Centroids with their errors, from `measure_spots`.

    Index it like an array of stamps. One without a centroid has NaN for its position and errors.

    Attributes
    ----------
    position : ndarray of shape (..., 2)
        The centroid (x, y).
    sigma : ndarray of shape (..., 2)
        Its errors. They describe the scatter, and do not include the centroid's bias.
    covariance : ndarray of shape (..., 2, 2)
        The squares of `sigma`, and the covariance of x and y.
    flux : ndarray
        The sum of the weights: the readings that count, less the threshold if that is subtracted.
        With a window it is the plain sum of the stamp's readings, which the window does not weight.
    flags : ndarray of integers
        The bits of `SpotFlag`, which tell why a result is not to be trusted. A good spot has 0.
    """

    def __init__(
        self, position: Floats, covariance: Floats, flux: Floats, flags: NDArray[Any] | None = None
    ) -> None:
        self.position, self.covariance, self.flux = position, covariance, flux[()]
        self.sigma = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
        self.flags = (np.zeros(flux.shape, dtype=np.int64) if flags is None else flags)[()]

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The pickles of earlier releases have no flags."""
        vars(self).update({"flags": np.zeros(state["flux"].shape, dtype=np.int64)[()]} | state)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of stamps."""
        return self.flux.shape

    def __len__(self) -> int:
        return len(self.flux)

    def __repr__(self) -> str:
        missing = np.isnan(self.position[..., 0]).sum()
        flagged = f", {np.count_nonzero(self.flags)} flagged" if self.flags.any() else ""
        return f"<Spots of shape {self.shape}, {missing} of them missing{flagged}>"

    def __getitem__(self, index: Any) -> Spots:
        fields = self.position, self.covariance, np.asarray(self.flux), np.asarray(self.flags)
        return Spots(*select(fields, index, len(self.shape)))

    def to_dict(self) -> dict[str, NDArray[Any]]:
        """Return columns for a table, as in ``pandas.DataFrame(spots.to_dict())``."""
        (x, y), (sigma_x, sigma_y) = (f.reshape(-1, 2).T for f in (self.position, self.sigma))
        columns = x, y, sigma_x, sigma_y, self.covariance[..., 0, 1].ravel(), np.ravel(self.flux)
        names = "x", "y", "sigma_x", "sigma_y", "cov_xy", "flux", "flags"
        return dict(zip(names, (*columns, np.ravel(self.flags)), strict=True))


def measure_spots(
    stamps: ArrayLike,
    noise: ArrayLike,
    *,
    threshold: ArrayLike | None = None,
    subtract: bool = False,
    gain: ArrayLike | None = None,
    origin: ArrayLike = (0, 0),
    pitch: ArrayLike = 1,
    progress: bool = False,
    window: ArrayLike | Literal["auto"] | None = None,
) -> Spots:
    """Return the centroid of each measured stamp, with an error that needs no spot shape.

    Parameters
    ----------
    stamps : array_like of shape (..., rows, columns)
        Readings of up to 64 x 64 pixels around each spot, less the background. Keep those under
        the threshold, which tell how likely a pixel was to cross it. A NaN or masked pixel is
        left out, and an infinite one spoils its stamp.
    noise, threshold, subtract, gain, origin, pitch
        As for `cog_xy`. With a `gain`, `noise` is that of a pixel without the spot.
    progress : bool, optional
        Show a progress bar, which needs tqdm.
    window : "auto" or array_like, optional
        Weight the pixels by a window that is centred on the position, in place of a `threshold`.
        With "auto" it adapts to each spot's size, shape and noise, which gives the best positions.
        A number, or one for each stamp, is the standard deviation in pixels of a round Gaussian
        window, as ``sig`` is for ``sep.winpos``. As there, it is taken as at least 0.43.
        If a stamp holds several spots, it starts from the stamp's centre.

    Returns
    -------
    Spots

    Notes
    -----
    With a window, the covariance is the noise of the readings, propagated to first order. With a
    threshold, it is that of `cog_xy` for a denoised copy of the stamp. With neither, it is that
    for the stamp itself. If that distribution has no variance, as for a sum under about five times
    its noise, `sigma` is half of its central 68.3% interval, or more if the position lies outside
    that.

    Examples
    --------
    >>> from cogstats.pixels import measure_spots
    >>> spot = measure_spots([[2, 9, 5], [8, 60, 30], [-1, 13, 7]], noise=3, threshold=10)
    >>> print(spot.position.round(2), spot.sigma.round(2))
    [1.29 1.13] [0.07 0.09]
    >>> import numpy as np
    >>> star = np.outer([1, 8, 14, 6, 1], [0, 3, 9, 7, 1])
    >>> spot = measure_spots(star, noise=3, window="auto")
    >>> print(spot.position.round(2), spot.sigma.round(3), spot.flags)
    [2.3 1.9] [0.017 0.018] 0
    """
    stack = Stamps("stamps", stamps, noise, threshold, subtract, gain, origin, pitch)
    widths = _as_window(window, stack)

    def of_batch(rows: slice) -> tuple[Any, ...]:
        own = widths.flat[rows] if isinstance(widths, np.ndarray) else widths
        return tuple(np.moveaxis(field, -1, 0) for field in _measure(stack.batch(rows), own))

    with np.errstate(all="ignore"), _job(stack, window is not None):
        _warn_if_wrapped(stack)
        if stack.has_threshold:
            _warn_if_suppressed(stack.sample())
        # Without a threshold a pixel is cheap beside a batch's fixed cost. A compiled loop takes
        # sixteen stamps at a time.
        pixels = block_size() * (1 if stack.has_threshold else 2)
        at_once = max(pixels // math.prod(stack.size), 16)
        if stack.count > at_once:
            # Once glibc has freed a block this large, it keeps a batch's memory for the next one.
            # Fetching fresh pages for each batch would nearly double the time.
            np.empty(2**20)
        found = in_batches(of_batch, stack.count, at_once, progress, "spots")
    position, covariance, flux, flags = reshaped(found, stack.shape, 1)
    return Spots(stack.frame.points(position), stack.frame.covariances(covariance), flux, flags)


def _as_window(window: Any, stack: Stamps) -> Floats | Literal["auto"] | None:
    """Widths come back with the shape of the stack."""
    if window is None:
        return None
    if stack.has_threshold:
        raise ValueError("`window` and `threshold` exclude each other. Give one of them")
    if isinstance(window, str | bool | np.bool_):
        if window != "auto":
            raise ValueError(f'`window` must be "auto" or a width in pixels, got {window!r:.60}')
        return "auto"
    widths = as_float(window, "window")
    try:
        widths = np.broadcast_to(widths, stack.shape)
    except ValueError:
        raise ValueError(
            f"`window` must be one width, or one for each of the stamps {stack.shape}, got the "
            f"shape {widths.shape}"
        ) from None
    return np.asarray(np.maximum(as_positive(widths, "window"), _LEAST_WINDOW))


def _warn_if_wrapped(stack: Stamps) -> None:
    if (dtype := stack.by_pixel["stamps"].dtype).kind != "u":
        return
    some = stack.sample()
    # A saturated pixel reads the largest number itself, and wrapped noise lies just under it.
    room = np.iinfo(dtype).max - some.readings
    if np.sum(some.known & (room > 0) & (room < 6 * some.noise)) > 0.1 * some.known.sum():
        warn_caller(
            "`stamps` is unsigned, and many readings lie just under its largest number: they have "
            "wrapped. Convert to float before you subtract the background"
        )


def _warn_if_suppressed(some: Batch) -> None:
    assert some.threshold is not None
    is_blank = some.readings == 0
    # Counted photons are truly 0 under a threshold of less than one.
    if some.gain is not None:
        is_blank &= some.threshold * some.gain > 1
    has_noise = (some.readings != 0) & (some.readings < some.threshold)
    # Fewer blank pixels could be a mask, or a stamp that was written down by hand.
    if is_blank[..., some.readings.any(axis=(0, 1))].sum() >= 50 and not has_noise.any():
        warn_caller(
            "the stamps look suppressed: all readings under the threshold are 0 or missing, so the "
            "errors will be too small. Give the readings as they were before the threshold"
        )


def _job(stack: Stamps, has_window: bool) -> AbstractContextManager[None]:
    """Choose one engine for all batches."""
    count = stack.count
    if has_window:
        return job(count * math.prod(stack.size), "windowed spots")
    if stack.has_threshold:
        return moments_job(count * math.prod(stack.size), ROUGH_NODES)
    some = stack.sample()
    is_faint = np.abs(Ratio.of(some, some.noise).total) < _FAINT
    gains = np.where(is_faint, 1, _GAIN_IF_BRIGHT)
    return job(count * gains.sum() / max(gains.size, 1), "errors of ratios")


def _measure(batch: Batch, window: Floats | Literal["auto"] | None) -> tuple[Any, ...]:
    """Position, covariance, flux and flags, with the stamps as their last axis."""
    shares, flux = _shares_and_flux(batch)
    batch, position = batch.in_units_of_noise(), batch.places @ shares
    fit = fit_gaussian(batch)
    misfit = is_misfit(batch, fit)
    if isinstance(window, str):
        found = windowed_centroid(batch, fit, tuned_window(batch, fit), fit.centre)
    elif window is not None:
        # Of several spots, sep takes the middle one. A single spot is found sooner from its fit.
        start = np.where(misfit, (batch.size - 1) / 2, fit.centre)
        found = windowed_centroid(batch, fit, fixed_window(batch, window), start)
    elif batch.threshold is None:
        found = Centroid(position, _covariance_without_threshold(batch, position), shares)
    else:
        found = Centroid(position, _covariance_with_threshold(batch, fit, shares, position), shares)
    missing = np.where(np.isfinite(found.position).all(axis=0), 0, np.nan)
    position, covariance = found.position + missing, found.covariance + missing
    covariance[[0, 1], [0, 1]] = np.maximum(covariance[[0, 1], [0, 1]], _LEAST_VARIANCE)
    found = found._replace(position=position, covariance=covariance)
    width = window if isinstance(window, np.ndarray) else np.inf
    flags = flags_of(batch, fit, shares, found, width) + SpotFlag.MISFIT * misfit
    return position, covariance, flux, flags


def _shares_and_flux(batch: Batch) -> tuple[Floats, Floats]:
    """The weights of the pixels over their sum, and that sum."""
    weights = batch.readings
    if batch.threshold is not None:
        weights = np.where(weights > batch.threshold, weights - batch.subtract * batch.threshold, 0)
    flux = np.where(batch.known.any(axis=(0, 1)), in_a_row(weights).sum(axis=0), np.nan)
    return in_a_row(weights) / flux, flux


def _covariance_without_threshold(batch: Batch, position: Floats) -> Floats:
    ratios = [Ratio.of(batch, batch.noise)]
    if batch.gain is not None:
        # A negative spot, as in a difference image, has the shot noise of a positive one. Readings
        # of the other sign take back what those of empty pixels add, but never more in all.
        signals = batch.readings * np.copysign(1, ratios[0].total)
        ratios.append(Ratio.of(batch, batch.noise_at(signals, least=0.01)))
    sigmas = [ratio.sigmas(position) for ratio in ratios]
    return covariance_from(np.fmax.reduce(sigmas), ratios[-1])


def _covariance_with_threshold(
    batch: Batch, fit: Gaussian, shares: Floats, position: Floats
) -> Floats:
    signals = denoised(batch, fit)
    # A pixel whose noise is above the whole spot already takes the centroid wherever it counts.
    # With a still larger one, the nodes would miss the events in which it does not.
    capped = np.minimum(batch.noise, np.abs(signals).sum(axis=(0, 1)) + _NOISE_CAP)
    pixels = batch._replace(noise=capped).pixels(signals)
    _, covariance = spot_moments(pixels, batch.places, ROUGH_NODES)
    if batch.gain is not None:
        # Gaussian shot noise seldom lifts a faint pixel over the threshold, but one photon can.
        # So the variance is at least that of the photons that did count.
        shot = np.where(shares > 0, shares**2 * batch.shot / in_a_row(batch.readings), 0)
        least = ((batch.places[..., None] - position[:, None]) ** 2 * shot).sum(axis=1)
        covariance[[0, 1], [0, 1]] = np.maximum(covariance[[0, 1], [0, 1]], least)
    return covariance
