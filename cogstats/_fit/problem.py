"""What a fit minimises: minus the log-likelihood, plus a weak prior for a plain cluster."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats
from .._laws.family import Family
from .observed import Selection
from .sample import Sample

# The plain cluster is a Gaussian of this width, in pitches, about the sample's median.
PLAIN_WIDTH = 0.5
# The prior costs half a unit of log-likelihood when a signal is off by this fraction of the
# cluster, or a noise by this much in its logarithm: it decides only what the data leave open.
SLACK = 0.5
# Negative outer signals swap two peaks and can fit about as well as the real ones. So a signal
# below minus its noise costs up to this much log-likelihood, which clear evidence overrules.
_NEGATIVE_COST = 3.0
# For each log-density. Even a million such errors do not move a fit.
_TOLERANCE = 1e-8


class Strategy(NamedTuple):
    """What differs between the fit of a smooth law and that of one with point masses."""

    starting_clusters: Callable[..., Any]
    # Searches to try until one fits well. Each round says how many starts take how many steps.
    searches: tuple[tuple[tuple[int, int], ...], ...]
    least_gain: float  # a step that gains less log-likelihood is the last
    least_probability: float  # of an interval, that the cdf still gives with some digits
    polish: Callable[..., Any]
    undetermined: Callable[..., Any]
    windows: Callable[..., Any]  # the sets of strips that make the peaks
    # Whether the density costs so much that a stand-in has to do for the whole sample. That moves
    # the optimum by a small part of an error.
    is_expensive: bool


class Problem:
    """Maps points of the search space, along the last axis, to parameters and costs.

    A point holds the free ones of: signals and log(noises) in `unit`, loc and log(scale).
    """

    def __init__(
        self,
        dist: Any,
        family: Family,
        strategy: Strategy,
        selection: Selection,
        ordered: Floats,
        fixed: Floats,
        guessed: Floats,
    ) -> None:
        self.dist, self.strategy, self.family = dist, strategy, family
        self.algorithm, self.selection = family.algorithm, selection
        self.fixed, self.free = fixed, np.isnan(fixed)
        self.given = np.where(self.free, guessed, fixed)
        count = len(self.algorithm.positions)
        self.signals, self.noises = slice(count), slice(count, 2 * count)
        self.in_logs = np.r_[np.zeros(count), np.ones(count), 0, 1].astype(bool)

        loc, scale = self.given[-2:]
        self.in_pitches = (ordered - loc) / scale
        positions = np.array(self.algorithm.positions)
        middle = np.clip(np.median(self.in_pitches), positions.min(), positions.max())
        plain = np.exp(-0.5 * ((positions - middle) / PLAIN_WIDTH) ** 2)
        self.plain = plain / np.linalg.norm(plain)

        self.unit_is_free = not (np.nan_to_num(fixed[:-2]).any() or family.threshold)
        self.unit = self._typical_noise()
        self.units = np.r_[np.full(2 * count, self.unit), scale, scale]
        self.origin = np.r_[np.zeros(2 * count), loc, 0]

    def changed(self, selection: Selection, fixed: Floats | None = None) -> "Problem":
        """The same problem with another selection, and perhaps other parameters fixed."""
        other = copy.copy(self)
        other.selection, other.fixed = selection, self.fixed if fixed is None else fixed
        other.free = np.isnan(other.fixed)
        return other

    def _typical_noise(self) -> float:
        """The geometric mean of the noises given, else a tenth of the signals given.

        With neither it is a third of the threshold, or 1.
        """
        for values in (self.fixed, self.given):
            noises, signals = values[self.noises], np.nan_to_num(values[self.signals])
            if not np.isnan(noises).all():
                return float(np.exp(np.nanmean(np.log(noises))))
            if signals.any() and not self.unit_is_free:
                return float(np.abs(signals).max() / 10)
        return self.family.threshold / 3 or 1.0

    def parameters(self, points: Floats) -> Floats:
        """SciPy's shapes, loc and scale."""
        full = np.zeros((*points.shape[:-1], self.free.size))
        full[..., self.free] = points
        full = np.where(self.in_logs, np.exp(full), full) * self.units + self.origin
        return np.where(self.free, full, self.fixed)

    def point(self, parameters: Floats) -> Floats:
        scaled = (parameters - self.origin) / self.units
        return np.where(self.in_logs, np.log(scaled), scaled)[..., self.free]

    def prior_residuals(self, points: Floats) -> Floats:
        """Residuals whose half sum of squares is the cost of the prior."""
        scaled = (self.parameters(points) - self.origin) / self.units
        signals, log_noises = scaled[..., self.signals], np.log(scaled[..., self.noises])
        level = log_noises.mean(axis=-1, keepdims=True)
        size = np.sqrt((signals**2).sum(axis=-1, keepdims=True) + np.exp(2 * level))
        offsets = [signals / size - self.plain, log_noises - level, level * self.unit_is_free]
        place = [np.arcsinh(scaled[..., -2:-1]), np.log(scaled[..., -1:])]
        deficit = np.maximum(-signals / scaled[..., self.noises] - 1, 0)
        negative = np.sqrt(2 * _NEGATIVE_COST) * np.tanh(deficit)
        return np.concatenate([*(offset / SLACK for offset in offsets + place), negative], axis=-1)

    def log_likelihoods(self, points: Floats, sample: Sample) -> Floats:
        """One row for each point, with a column for each observation."""
        return self.selection.with_outliers(self.of_law(points, sample), sample)[0]

    def of_law(self, points: Floats, sample: Sample, tolerance: float = _TOLERANCE) -> Floats:
        """The same without outliers. With no tolerance, an expensive law may use its table."""
        *shapes, loc, scale = parameters = list(self.parameters(points).T[..., None])
        logs = np.empty((len(points), 0))
        if sample.values.size:
            logs = self.family.log_likelihoods(sample.values, parameters, tolerance)
        if not sample.intervals.size and not self.selection.is_cut:
            return logs
        # Neighbouring bins share an edge. The range is the last interval.
        edges, ends = np.unique_inverse(np.column_stack([sample.intervals, self.selection.limits]))
        cdf = self.family.evaluate("rough cdf", self.family.rough_cdf, edges, (shapes, loc, scale))
        in_intervals = np.log(np.maximum(cdf[:, ends[1]] - cdf[:, ends[0]], 1e-300))
        in_intervals, in_range = in_intervals[:, :-1], in_intervals[:, -1:]
        # In a gap or a tail the cdf is flat to its accuracy, and the density has to serve.
        least = np.log(self.strategy.least_probability)
        is_tiny = (in_intervals < least) & (sample.weights[sample.values.size :] > 0)
        if is_tiny.any() and self.selection.fraction == 0:
            rows, columns = np.nonzero(is_tiny)
            own = [values[rows, 0] for values in parameters]
            by_density = self._by_density(sample.intervals[:, columns], own)
            in_intervals[is_tiny] = np.fmin(by_density, least)
        # A law that all but misses the range must not gain by that.
        return np.hstack([logs, in_intervals]) - np.maximum(in_range, least / 2)

    def _by_density(self, intervals: Floats, parameters: list[Floats]) -> Floats:
        """Log-probabilities for a density that is exponential. An open end is a pitch away."""
        ends = np.where(
            np.isinf(intervals), intervals[::-1] + np.sign(intervals) * self.given[-1], intervals
        )
        inside = ends + np.array([[1e-6], [-1e-6]]) * np.ptp(ends, axis=0)  # clear of point masses
        logs = self.family.log_likelihoods(inside, parameters, _TOLERANCE).clip(-1e300)
        mean = np.maximum(special.exprel(-np.ptp(logs, axis=0)), 1e-6)
        return logs.max(axis=0) + np.log(mean * np.ptp(ends, axis=0))

    def costs(self, points: Floats, sample: Sample) -> Floats:
        """The objective at each row of `points`; infinite where the parameters are invalid."""
        costs = 0.5 * (self.prior_residuals(points) ** 2).sum(axis=-1)
        costs -= self.log_likelihoods(points, sample) @ sample.weights
        return np.where(np.isnan(costs), np.inf, costs)
