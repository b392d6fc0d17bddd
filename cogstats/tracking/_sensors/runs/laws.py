"""The distributions of a whole run: its centroids, and their errors."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.stats import qmc

from ...._algorithms import Algorithm
from ...._arrays import Floats
from ...._conversion import as_number
from ...._engine import Table, job
from ...._laws.curve import Curve
from ...._records import select
from ...._scipy.distribution import CogDistribution, family_of
from ...._strips import columns
from ...._warnings import warn_caller
from ..model.fluctuations import IDEAL
from ..model.spectrum import ppf, quantiles_of
from ..model.state import SensorState
from .density import ETA_CELLS, RunDensity, choices, terms_of
from .simulation import (
    Deposits,
    Levels,
    cut_windows,
    deposit,
    draw_deposits,
    fluctuating_strips,
    particles_at,
    seed_reach,
)

# Each particle adds a peak about 1 / (signal over noise) wide, and these have to overlap closely.
# These numbers keep the cdf within 0.003 of the simulations of benchmarks/accuracy/runs.py.
_PARTICLES_PER_SIGNAL_OVER_NOISE, _LEAST_PARTICLES, _MOST_PARTICLES = 60, 2**13, 2**17
# A calibrated sensor has rare classes of clusters and a tail of straggling, which need more.
_MORE_IF_CALIBRATED = 4
# Beyond this signal over noise, even the most particles fall short of that accuracy.
_BRIGHTEST = 3000
_TOLERANCE = 3e-4  # of the interpolation, as a share of the peak
# The peaks are located from a simulated sample, of which a threshold has to pass at least 5%.
_LEAST_ACCEPTED, _PARTICLES_FOR_PEAKS = 0.05, 4096
# The correction for a threshold's efficiency stops here, as `rvs` takes 1 / this times as long.
_LEAST_EFFICIENCY = 0.2
_WITHIN_A_STRIP = np.linspace(-0.5, 0.5, ETA_CELLS + 1)


class Run(NamedTuple):
    """Which particles, and what is recorded of each. Lengths are in pitches."""

    state: SensorState
    algorithm: Algorithm
    impact_quantiles: Floats | None  # None if the hits are spread evenly
    threshold: float | None  # of the seed, in units of the noise
    is_error: bool = False
    eta_knots: Floats | None = None  # the centroids at equal steps of the corrected position

    @property
    def sign(self) -> float:
        return math.copysign(1, self.state.pitch) if self.is_error else 1.0

    @property
    def strips(self) -> int:
        return 2 * self.algorithm.reach + 1

    def impacts(self, levels: Floats) -> Floats:
        return levels - 0.5 if self.impact_quantiles is None else ppf(self.impact_quantiles, levels)

    def efficiency_weights(self, deposits: Deposits) -> Floats:
        """A weight of at most 1 for each particle, in proportion to 1 / its efficiency.

        A calibrated sensor describes only the clusters that passed its threshold. Without these
        weights, applying a threshold again would remove faint particles twice.
        """
        if self.state.threshold is None or self.threshold is None:
            return np.ones(deposits.middle.size)
        least = min(self.state.threshold, self.threshold)
        fails = special.ndtr(least - deposits.signals / self.state.noise).prod(axis=1)
        return _LEAST_EFFICIENCY / np.maximum(1 - fails, _LEAST_EFFICIENCY)

    def recorded(self, windows: Floats, seeds: Floats, impacts: Floats) -> Floats:
        """The centroid or the error of each window that passes the threshold."""
        values = self.algorithm.apply(windows.T[columns(self.algorithm, self.strips, "signals")])
        if self.eta_knots is not None:
            strip = np.floor(values + 0.5)
            values = strip + np.interp(values - strip, self.eta_knots, _WITHIN_A_STRIP)
        values = self.sign * (values + self.is_error * (seeds - impacts))
        if self.threshold is None:
            return values
        return values[windows[:, self.algorithm.reach] > self.threshold * self.state.noise]


def run_of(
    state: SensorState, algorithm: CogDistribution, impact: Any, threshold: float | None
) -> Run:
    """A run from a user's arguments."""
    family = family_of(algorithm)
    if family.mixing is not None:
        raise ValueError("`algorithm` has correlated noise, but a sensor's strips are independent")
    if _reaches_a_limit(state):
        raise ValueError(
            "this sensor suppresses or clips readings, so its centroids have point masses and no "
            "density. Draw clusters with `simulate`, and take their centroids"
        )
    quantiles = None if impact is None else quantiles_of(impact, "impact")
    # A beam that is several pitches wide needs no `impact`, so this is probably a length.
    if quantiles is not None and abs(state.pitch) != 1:
        furthest = max(ppf(quantiles, np.array([0.25, 0.75])), key=abs)
        if abs(furthest) > 1:
            warn_caller(
                f"`impact` is in pitches from the centre of a strip, but reaches {furthest:.3g}. "
                f"If that is a length, divide it by the pitch, {state.pitch:g}."
            )
    least = state.threshold if threshold is None else as_number(threshold, "threshold")
    # The laws count in the readings' real noise, and are those of channels with the gain 1.
    model, factor = state.model._replace(noise_factor=1), state.model.noise_factor
    least, own = (
        None if sigmas is None else sigmas / factor for sigmas in (least, state.threshold)
    )
    state = state._replace(model=model, noise=state.real_noise, threshold=own, gains=None)
    return Run(state, family.algorithm, quantiles, least)


def _reaches_a_limit(state: SensorState) -> bool:
    """Whether over 1 cluster in 1,000 may be suppressed or clipped, which a cdf would show."""
    shares, margin = state.model.profile.shares, 4 * state.noise
    charge, low, high = state.model.spectrum.ppf(0.999), state.suppressed_below, state.saturated_at
    is_suppressed = low is not None and low > charge * min(shares.min(), 0) - margin
    return bool(is_suppressed or (high is not None and high < charge * shares.max() + margin))


class RunLaw:
    """The source of a `Tabulated` distribution."""

    def __init__(self, run: Run) -> None:
        self.run = run
        with np.errstate(all="ignore"), job(1, "laws of a run"):
            self.curve = Curve(_Integral(run), _TOLERANCE)
        state, impacts = run.state, run.impact_quantiles
        is_one_point = impacts is not None and not np.ptp(impacts)
        straggles = state.straggling is not None and state.straggling.widths.any()
        brightness = state.model.spectrum.median / state.noise
        # With a threshold the total says little: the share that passes is known only roughly.
        loses_mass = run.threshold is None and abs(self.curve.total - 1) > 0.01
        if loses_mass or (brightness > _BRIGHTEST and (straggles or not is_one_point)):
            warn_caller(
                f"at a signal over noise of {brightness:.0f}, these clusters are too bright to "
                "integrate, and the cdf may be off by 0.005 or more. Use `simulate`.",
                RuntimeWarning,
            )

    def sample(self, count: int, generator: Any) -> Floats:
        run, found = self.run, np.empty(0)
        while found.size < count:
            impacts = run.impacts(generator.random(count))
            deposits = draw_deposits(run.state, impacts, run.strips, generator)
            if run.state.threshold is not None:
                rows = generator.random(count) < run.efficiency_weights(deposits)
                deposits, impacts = select((deposits, impacts), rows, 1)
            windows, seeds = cut_windows(deposits, run.state, run.strips, generator)
            found = np.append(found, run.recorded(windows, seeds, impacts))
        return found[:count]

    def eta_knots(self) -> Floats:
        """The correction that spreads these centroids evenly, each within its own strip."""
        reach = self.run.algorithm.reach + 1
        with np.errstate(all="ignore"):
            x = np.add.outer(np.arange(-reach, reach + 1), _WITHIN_A_STRIP)
            below = self.curve.tail(x, upper=False).sum(axis=0)
        return np.interp(_WITHIN_A_STRIP, (below - below[0]) / np.ptp(below) - 0.5, _WITHIN_A_STRIP)


class _Integral(RunDensity):
    """What a `Curve` needs: where the peaks are, and the density."""

    def __init__(self, run: Run) -> None:
        state = run.state
        options = list(choices(run.algorithm, seed_reach(state), run.threshold))
        nodes = _nodes(run, max(len(own.least) for own in options))
        impacts, particles = run.impacts(nodes.impact), particles_at(state, nodes.particle)
        # If the hits are spread evenly, so are their charges, and the integrand follows those.
        if run.impact_quantiles is None:
            impacts = impacts - particles.distance
        deposits = deposit(state, impacts, particles, run.strips)
        self._sample, accepted = _rough_sample(run, deposits, impacts)
        weights = nodes.weights * run.efficiency_weights(deposits)
        weights /= weights.sum() * accepted
        in_noises = Deposits(deposits.middle - impacts, deposits.signals / state.noise)
        terms = [terms_of(own, in_noises, weights, nodes.free_noise) for own in options]
        if not run.is_error:
            terms = [term._replace(shift=0 * term.shift) for term in terms]
        knots = run.eta_knots
        eta = None if knots is None else Table(np.column_stack([knots[:-1], np.diff(knots)]))
        super().__init__(terms, run.sign, eta)

    def samples_of_peaks(self) -> list[Floats]:
        return [_on_a_grid(group) for group in np.array_split(np.sort(self._sample), 4)]


def _on_a_grid(sample: Floats) -> Floats:
    """Rounded, so that a small change of the sensor moves no knot: a fit needs that smoothness."""
    low, high = np.quantile(sample, [0.25, 0.75])
    step = 2.0 ** np.floor(np.log2(max(high - low, 1e-12) / 4))
    return np.round(sample / step) * step


class _Nodes(NamedTuple):
    """The points of the integral."""

    impact: Floats  # uniform levels
    particle: Levels
    free_noise: Floats  # a row of standard normal numbers for each comparison
    weights: Floats


def _nodes(run: Run, comparisons: int) -> _Nodes:
    state = run.state
    is_calibrated = not np.array_equal(state.model.logits, IDEAL) or (
        state.straggling is not None and state.straggling.logits is not None
    )
    wanted = max(
        _PARTICLES_PER_SIGNAL_OVER_NOISE * state.model.spectrum.median / state.noise,
        _LEAST_PARTICLES,
    )
    wanted = min(wanted * (_MORE_IF_CALIBRATED if is_calibrated else 1), _MOST_PARTICLES)
    # Two-strip centroids leave little noise to sample, and their gap makes the curve expensive.
    if not run.is_error and all(len(rule.window) == 2 for rule in run.algorithm.rules):
        wanted /= 2
    sequence = qmc.Sobol(5 + comparisons + fluctuating_strips(state), rng=0)
    # Sobol points are multiples of 2^-30; the shift keeps them off 0.
    points = sequence.random_base2(math.ceil(math.log2(wanted))).T + 2.0**-31
    # Sobol's first coordinates are the most uniform, so they go to what matters most.
    impact, first_noise, charge, distance, width, kind, *others = points
    of_strips, other_noises = np.array(others[comparisons - 1 :]), others[: comparisons - 1]
    # Crowding the levels toward the ends gives rare particles many points of small weight.
    charge, weights = charge**2 * (3 - 2 * charge), charge * (1 - charge)
    if is_calibrated:
        weights = weights * (1 - width) * (1 - kind)
        width, kind = 1 - (1 - width) ** 2, 1 - (1 - kind) ** 2
    charge, width, kind = np.clip([charge, width, kind], 1e-12, 1 - 1e-12)
    levels = Levels(charge=charge, distance=distance, width=width, kind=kind, strips=of_strips)
    return _Nodes(impact, levels, special.ndtri([first_noise, *other_noises]), weights)


def _rough_sample(run: Run, deposits: Deposits, impacts: Floats) -> tuple[Floats, float]:
    """Return some simulated values, and the share of the particles that pass the threshold."""
    few = Deposits(*(field[:_PARTICLES_FOR_PEAKS] for field in deposits))
    windows, seeds = cut_windows(few, run.state, run.strips, np.random.default_rng(0))
    sample = run.recorded(windows, seeds, impacts[:_PARTICLES_FOR_PEAKS])
    accepted = sample.size / len(windows)
    if accepted < _LEAST_ACCEPTED:
        raise ValueError(
            f"a `threshold` of {run.threshold:g} sigmas passes only {accepted:.1%} of the particles"
        )
    return sample, accepted
