"""What a fit minimises: minus the log-likelihood, plus a weak prior for a plain cluster."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._laws.family import Family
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
        ordered: Floats,
        fixed: Floats,
        guessed: Floats,
    ) -> None:
        self.dist, self.strategy, self.family = dist, strategy, family
        self.algorithm = family.algorithm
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

    def with_fixed(self, fixed: Floats, values: Floats) -> "Problem":
        """The same likelihood with other parameters free. Its prior is of no use."""
        return Problem(self.dist, self.family, self.strategy, values[-2:-1], fixed, values)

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

    def log_likelihoods(
        self, points: Floats, sample: Sample, tolerance: float = _TOLERANCE
    ) -> Floats:
        """One row for each point, with a column for each observation."""
        parameters = self.parameters(points)
        exact = self.family.log_likelihoods(sample.values, list(parameters.T[..., None]), tolerance)
        if not sample.intervals.size:
            return exact
        # With many intervals, a table for each cluster is cheaper than integrating each interval.
        groups = parameters[:, None] if sample.intervals.shape[1] > 16 else [parameters]
        masses = [
            self._log_masses(sample.intervals[:, None], group.T[..., None]) for group in groups
        ]
        return np.hstack([exact, np.vstack(masses)])

    def log_likelihood(self, point: Floats, sample: Sample) -> float:
        """Of a whole sample. With no tolerance, an expensive law may take it from its table."""
        tolerance = 0 if self.strategy.is_expensive else _TOLERANCE
        return float(self.log_likelihoods(point[None], sample, tolerance)[0] @ sample.weights)

    def _log_masses(self, intervals: Floats, parameters: Floats) -> Floats:
        # Each interval is measured from the tail that it is nearer to, which keeps the digits.
        below = self.dist.logcdf(intervals, *parameters)
        above = self.dist.logsf(intervals, *parameters)
        less, more = np.where(below[1] < above[0], below, above[::-1])
        by_tails = more + np.log(-np.expm1(less - more))
        # Inside a gap both tails are flat to rounding, and the density has to serve.
        ends = self.dist.logpdf(intervals, *parameters)
        by_density = np.logaddexp(*ends) + np.log((intervals[1] - intervals[0]) / 2)
        return np.where(more - less > 1e-10, by_tails, by_density)

    def costs(self, points: Floats, sample: Sample) -> Floats:
        """The objective at each row of `points`; infinite where the parameters are invalid."""
        costs = 0.5 * (self.prior_residuals(points) ** 2).sum(axis=-1)
        costs -= self.log_likelihoods(points, sample) @ sample.weights
        return np.where(np.isnan(costs), np.inf, costs)
