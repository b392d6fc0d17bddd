"""Learning the model of the readings from clusters alone, if their hits are spread evenly.

The eta method ranks noisy centroids, and so keeps their blur in the response. Stochastic
expectation-maximisation removes it. Each round draws an impact point for every cluster from its
posterior, stretches those points until they fill a pitch evenly, and fits the response to them.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize, stats

from ...._arrays import Floats, Indices, sums_by_group
from ...._batches import with_bar
from ...._gaussian.mills import scipy_mills
from ..locating.best_fit import Sums, Windows
from ..locating.posterior import Cells, Locator, charge_precision, precisions_of
from ..locating.readings import Readings
from ..model.fluctuations import LUMPS, STRAYS, ChargeModel, fluctuation
from ..model.profiles import Profile, cloud_shares
from ..model.spectrum import KNOTS, Spectrum
from .logits import fit_logits, roughness

# Fewer clusters are drawn from several times, and more add little to a smooth response.
_LEAST_DRAWS, _MOST_CLUSTERS = 6000, 16_000
_BINS = 64  # to a pitch
# The first rounds fit only a cloud's few parameters, which cannot hold the blur of the start.
_CLOUD_ROUNDS, _ROUNDS_AVERAGED, _MAX_ROUNDS = 12, 6, 72
# Settled: the mean of the last rounds moves by less than this, in units of noise over charge.
_SETTLED = 0.04
# Where the data say little, the response departs from the cloud by about this share, smoothly
# over this many pitches.
_DEPARTURE, _SMOOTHNESS = 0.01, 0.2
_FIRST_LOGITS = np.tile([0.0, -1, -2, -3, -4, -4], (KNOTS, 1))
_CLASS_PRIOR = (
    _FIRST_LOGITS,
    np.kron(0.3 * roughness(KNOTS, 1), np.eye(LUMPS.size)) + 0.01 * np.eye(_FIRST_LOGITS.size),
)


class _Draw(NamedTuple):
    """One guess at what happened in each cluster."""

    impact: Floats
    charge: Floats
    lumps: Floats
    strays: Floats


def unfold(
    readings: Readings, *, learn_noise: bool = False, progress: bool = False
) -> tuple[ChargeModel, bool]:
    """Return the model, and whether it settled. With `learn_noise`, the noise is a first guess."""
    rng, count = np.random.default_rng(0), len(readings.signals)
    copies = -(-_LEAST_DRAWS // count)
    rows = np.tile(rng.permutation(count)[:_MOST_CLUSTERS], copies)
    readings = Readings(*(field[rows] for field in readings))
    strips = readings.signals.shape[1]
    offsets = np.arange(-(strips // 2 + 3) * _BINS, (strips // 2 + 3) * _BINS + 1) / _BINS

    # Suppression hides negative signals, and nothing would stop a share from drifting below 0.
    least_share = 0 if (readings.low > 0).any() else -np.inf
    draw = _from_centroids(readings, rng)
    filled = np.where(readings.signals < readings.low, 0, readings.signals)
    bins = _binned(offsets, draw, filled, readings.noise**2 * copies)
    cloud = min(
        (_fit_cloud(offsets, bins, start, least_share) for start in _STARTS),
        key=lambda fit: fit.cost,
    ).x
    profile = Profile(offsets, _cloud(cloud, offsets))
    model, history, settled = (
        ChargeModel(profile, Spectrum.of(draw.charge), _FIRST_LOGITS),
        [],
        False,
    )
    windows = Windows.of(*readings)
    for turn in with_bar(range(1, _MAX_ROUNDS + 1), progress, "calibrate"):
        if settled:
            continue  # lets the bar reach its end
        locator = Locator(model, strips)
        cells = locator.cells(windows)
        likelihoods = np.array(locator.likelihoods(windows, cells))
        draw, charges = _from_posterior(cells, likelihoods, windows, model.profile, rng)
        expected, variance = _expected(readings, draw, model.profile)
        if learn_noise:
            scatter = stats.median_abs_deviation(readings.signals - expected, None, scale="normal")
            noise = np.full(variance.shape, max(scatter, 1e-4 * model.spectrum.median))
            readings = readings._replace(noise=noise)
            windows = Windows.of(*readings)
        filled = _filled_in(readings, expected, variance)
        bins = _binned(
            offsets, draw._replace(impact=_evened(draw.impact)), filled, variance * copies
        )
        cloud = _fit_cloud(offsets, bins, cloud, least_share).x
        shares = np.maximum(_cloud(cloud, offsets), least_share)
        if turn > _CLOUD_ROUNDS:
            shares = shares + _departure(bins.shares - shares, bins.weights)
            shares = _normalised(np.maximum(shares, least_share))
            history.append(shares)
        spectrum = Spectrum.of(charges)
        own = slice(min(count, _MOST_CLUSTERS))
        hats, evidence = spectrum.hats(cells.charge[own]), likelihoods.sum(axis=1).T[own]
        logits = fit_logits(hats, evidence, model.logits, _CLASS_PRIOR, steps=6)
        model = ChargeModel(Profile(offsets, shares), spectrum, logits)
        settled = _has_settled(history, np.nanmedian(readings.noise) / spectrum.median)
    shares = np.mean(history[-2 * _ROUNDS_AVERAGED :], axis=0)
    return model._replace(profile=Profile(offsets, np.r_[0, shares[1:-1], 0])), settled


def _has_settled(history: list[Floats], noise_over_charge: float) -> bool:
    if len(history) < 3 * _ROUNDS_AVERAGED or len(history) % _ROUNDS_AVERAGED:
        return False
    before, now = np.split(np.array(history[-2 * _ROUNDS_AVERAGED :]), 2)
    move = np.sqrt(np.sum((now.mean(axis=0) - before.mean(axis=0)) ** 2) / _BINS)
    # The draws themselves move the response, however bright the clusters are.
    jitter = np.sqrt(np.sum(now.var(axis=0)) / _BINS)
    return move < max(_SETTLED * noise_over_charge + 1.5e-3, 1.5 * jitter)


def _from_centroids(readings: Readings, rng: np.random.Generator) -> _Draw:
    """The eta method, on the strips that stand out from the noise."""
    signals, noise, low, _ = readings
    clear = np.where(signals > np.maximum(2 * noise, low), signals, 0)
    charge = np.maximum(clear.sum(axis=1), np.nanmedian(noise))
    centroids = clear @ (np.arange(clear.shape[1]) - clear.shape[1] // 2) / charge
    # Clusters of one strip tie, and are shuffled.
    impact = _evened(centroids + rng.normal(0, 1e-3, charge.size))
    return _Draw(impact, charge, 0 * charge, 0 * charge)


def _evened(impacts: Floats) -> Floats:
    """Move the points, in order, until they fill a pitch evenly and centre on their seeds."""
    phases = impacts % 1
    moved = impacts - phases + (stats.rankdata(phases) - 0.5) / phases.size
    return moved - stats.trim_mean(moved, 0.02)


def _from_posterior(
    cells: Cells, likelihoods: Floats, windows: Windows, profile: Profile, rng: np.random.Generator
) -> tuple[_Draw, Floats]:
    """Return a draw, and each cluster's best charge for the spectrum."""
    columns = np.arange(windows.unit.size)

    def choose(masses: Floats) -> Indices:
        cumulative = np.cumsum(masses, axis=0)
        return (cumulative[:-1] < rng.random(columns.size) * cumulative[-1]).sum(axis=0)

    kind = choose(cells.weights * likelihoods.sum(axis=1))
    cell = choose(likelihoods[kind, :, columns].T)
    within = cells.widths[cell, columns] * rng.uniform(-0.5, 0.5, columns.size)
    impact, strips = cells.middles[cell, columns] + within, windows.strips
    shares, fit = profile.window(impact, len(strips)).T, cells.fit
    precisions = precisions_of(strips, shares, fit.charge, LUMPS[kind], STRAYS[kind])
    charge = Sums.on_sides(shares, strips, precisions).charge
    precision = charge_precision(charge, shares, strips, precisions)
    deviation = rng.normal(size=columns.size) / np.sqrt(precision)
    # A saturated cluster's best charge is often only the least that it can have.
    saturated = np.any([strip.below > strip.above for strip in strips], axis=0)
    drawn = charge + np.where(saturated, np.abs(deviation), deviation)
    best = np.where(saturated, drawn, charge)
    drawn, best = (np.maximum(values, 1) * windows.unit for values in (drawn, best))
    return _Draw(impact, drawn, LUMPS[kind], STRAYS[kind]), best


def _expected(readings: Readings, draw: _Draw, profile: Profile) -> tuple[Floats, Floats]:
    """The mean and the variance of each reading."""
    shares, charge = profile.window(draw.impact, readings.signals.shape[1]), draw.charge[:, None]
    extra = fluctuation(charge, shares, draw.lumps[:, None], draw.strays[:, None])
    return charge * shares, readings.noise**2 + extra


def _filled_in(readings: Readings, mean: Floats, variance: Floats) -> Floats:
    """The readings, with its expected value for each that is beyond a limit."""
    signals, _, low, high = readings
    filled = signals.copy()
    for beyond, limit, side in (signals < low, low, -1), (signals >= high, high, 1):
        sigma = side * np.sqrt(variance[beyond])
        filled[beyond] = mean[beyond] + sigma / scipy_mills((limit - mean)[beyond] / sigma)
    return filled


class _Bins(NamedTuple):
    """The least-squares share near each offset, and one over its variance."""

    shares: Floats
    weights: Floats


def _binned(offsets: Floats, draw: _Draw, signals: Floats, variance: Floats) -> _Bins:
    places = np.arange(signals.shape[1]) - signals.shape[1] // 2
    bins = np.rint((draw.impact[:, None] - places - offsets[0]) * _BINS).astype(np.intp)
    known = np.isfinite(signals + variance) & (bins >= 0) & (bins < offsets.size)
    known &= draw.strays[:, None] == 0  # stray charge is no part of the response
    charge = draw.charge[:, None]
    # No single bright cluster may set a bin.
    per_charge = charge / (variance + (0.005 * charge) ** 2)
    weights, sums = (
        sums_by_group(bins[known], (per_charge * factor)[known], offsets.size)
        for factor in (charge, signals)
    )
    return _Bins(sums / np.maximum(weights, 1e-300), weights)


# Width, incline, floating strips, coupling to the left, right and second neighbours, and shift.
_STARTS = [[0.15, 0.1, 0.1, 0.03, 0.03, 0, 0], [0.15, 0.1, 0.9, 0.03, 0.03, 0, 0]]
_STARTS += [[0.2, incline, 0.1, 0.03, 0.03, 0, 0] for incline in (1.5, 3.5)]
_BOUNDS = [0.02, 0.01, 0, -0.3, -0.3, -0.1, -0.5], [3, 8, 1, 0.4, 0.4, 0.2, 0.5]


def _cloud(parameters: Floats, offsets: Floats) -> Floats:
    width, incline, floating, left, right, second, shift = parameters
    collected = cloud_shares(offsets - shift, width, incline)
    # A floating strip between two that are read acts as two clouds half a pitch apart.
    halves = (np.roll(collected, _BINS // 4) + np.roll(collected, -_BINS // 4)) / 2
    collected = collected + floating * (halves - collected)
    passed = {-2: second, -1: left, 0: 1 - left - right - 2 * second, 1: right, 2: second}
    return np.sum([share * np.roll(collected, apart * _BINS) for apart, share in passed.items()], 0)


def _fit_cloud(offsets: Floats, bins: _Bins, start: Any, least_share: float) -> Any:
    def misses(parameters: Floats) -> Floats:
        # The couplings of strips that no reading shows stay near 0.
        residuals = np.sqrt(bins.weights) * (_cloud(parameters, offsets) - bins.shares)
        return np.append(residuals, parameters[3:6] / 0.05)

    lower, upper = np.array(_BOUNDS)
    lower[3:6] = np.maximum(lower[3:6], least_share - 1e-9)
    return optimize.least_squares(misses, start, bounds=(lower, upper), ftol=1e-4, max_nfev=15)


def _departure(residuals: Floats, weights: Floats) -> Floats:
    """Smooth the residuals, and shrink them to 0 where they have little weight."""
    bins = _SMOOTHNESS * _BINS
    stiffness, spring = np.array([bins**3, 1 / bins]) / (4 * _DEPARTURE**2)
    bands = np.outer([1, -4, 6], np.full(weights.size, stiffness))
    bands[-1] += spring + weights
    return linalg.solveh_banded(bands, weights * residuals)


def _normalised(shares: Floats) -> Floats:
    """Make the shares of all strips add up to 1 at each impact point."""
    phases = np.arange(shares.size) % _BINS
    return shares / sums_by_group(phases, shares)[phases]
