"""What a sample says about each parameter: scores, and nodes that stand for the fitted law."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats, Mask, blocks
from .observed import Observed, Selection
from .problem import Problem
from .sample import Sample

# For each peak. The outermost stands for 2 events in 100,000.
_NODES = 256
# From 0 to 1. The nodes crowd at the ends, where the tails lie.
_gauss_legendre = cache(special.roots_sh_legendre)
# Of a derivative, in noises. Central differences then err by 1e-8, as do the log-densities.
_STEP = 1e-4
# Intervals that share less probability than this overlap only by rounding.
_OVERLAP = 1e-9
# So many events on each side tell how much the weights vary at a point.
_NEIGHBOURS = 10


class Scores:
    """The slopes of each observation's log-likelihood, per `sizes` of the `varied` parameters."""

    def __init__(self, fitted: Problem, values: Floats, varied: Mask, selection: Selection) -> None:
        self.values, self.varied = values, varied
        self._problem = fitted.changed(selection, np.where(varied, np.nan, values))
        noises = values[fitted.noises]
        cluster = np.hypot.reduce(values[:-2])
        # A large change of each: the whole cluster for a signal, and the pitch for `loc`.
        self.sizes = np.r_[np.full(noises.size, cluster), noises, values[-1], values[-1]]
        self.step = _STEP * noises.min() / cluster

    def __call__(self, sample: Sample) -> Floats:
        """One row for each varied parameter, with a column for each observation."""
        shifts = np.diag(self.step * self.sizes)[self.varied]
        pairs = self._problem.point(self.values + np.stack([shifts, -shifts], axis=1))
        scores = np.empty((len(pairs), sample.weights.size))
        for rows in blocks((len(pairs),), max(1, 2**19 // sample.weights.size)):
            values = self._problem.log_likelihoods(np.vstack(list(pairs[rows])), sample)
            scores[rows] = (values[::2] - values[1::2]) / (2 * self.step)
        # A mass moves with `loc` and `scale`, but only samples without one let them vary.
        places = self.values[-2] + self.values[-1] * np.array(self._problem.family.masses_at)
        on_mass = np.flatnonzero(np.isin(sample.values, places))
        scores[self.varied[:-2].sum() :, on_mass] = 0
        return np.nan_to_num(scores, posinf=0, neginf=0)

    def of_fraction(self, sample: Sample) -> Floats:
        """The slopes by the fraction of outliers."""
        selection = self._problem.selection
        own = self._problem.log_likelihoods(self._problem.point(self.values)[None], sample)[0]
        ratios = np.exp(np.fmin(selection.as_outliers(sample) - own, 100))
        return (ratios - 1) / (1 - (selection.fraction or 0))


class Expectation(NamedTuple):
    """What the fitted law expects in place of the sample. Errors and the p-value come from it."""

    observed: Observed
    sample: Sample
    levels: Floats
    scorer: Scores
    scores: Floats
    seen: Floats  # the weights, but 0 for a peak too rare to give the sample any information
    variances: Floats  # of each weight, over that weight. They are 1 without event weights


def expectation(
    problem: Problem, observed: Observed, values: Floats, sample: Sample, varied: Mask
) -> Expectation:
    expected, size = _expected_sample(observed, sample), sample.weights.sum()
    levels, scorer = observed.levels(expected), Scores(problem, values, varied, observed.selection)
    is_seen = (size * np.abs(levels.mean(axis=0) - 0.5) < size / 2 - 0.5) | (expected is sample)
    seen, variances = is_seen * expected.weights, _variances(sample, expected)
    return Expectation(observed, expected, levels, scorer, scorer(expected), seen, variances)


def _variances(sample: Sample, expected: Sample) -> Floats:
    """The squared weights over the weights, among the events at and near each expected one."""
    if sample.squares is None:
        return np.ones(expected.weights.size)
    x, nodes = (np.append(own.values, own.intervals[1]) for own in (sample, expected))
    order = np.argsort(x)
    sums, squares = (np.append(0, own[order].cumsum()) for own in (sample.weights, sample.squares))
    ranks = sums.take([x[order].searchsorted(nodes, "left"), x[order].searchsorted(nodes, "right")])
    reach = np.maximum(np.ptp(ranks, axis=0) / 2, _NEIGHBOURS)
    ends = np.clip(ranks.mean(axis=0) + np.array([-reach, reach]), 0, sums[-1])
    return np.ptp(np.interp(ends, sums, squares), axis=0) / np.ptp(ends, axis=0)


def _expected_sample(observed: Observed, sample: Sample) -> Sample:
    """What is expected in place of `sample`: weighted quantiles, point masses and intervals.

    If the intervals differ from event to event, their law is unknown, and the sample has to serve.
    """
    size, masses = sample.weights.sum(), sample.masses_at
    if sample.is_histogram:
        return sample._replace(weights=size * np.ptp(observed.levels(sample), axis=0))
    # A mass inside an interval is part of that interval, unless the sample shows it apart.
    masses = masses[~sample.holds(masses).any(axis=1) | np.isin(masses, sample.values)]
    alone = Observed(observed.law, observed.selection._replace(fraction=0))
    low, high = alone.levels(Sample(masses, sample.intervals, np.empty(0)))
    # The stretches of the cdf that these leave free.
    order = np.argsort(low + high)
    starts, stops = np.append(0, high[order]), np.append(low[order], 1)
    if sample.intervals.size:
        exact = alone.levels(Sample.exact(sample.values))
        single = exact[0, exact[0] == exact[1]]
        is_inside = single < starts[np.searchsorted(stops + _OVERLAP, single)] - _OVERLAP
        if observed.fraction or is_inside.any() or np.any(stops < starts - _OVERLAP):
            return sample

    # Scores are large in the tails of each peak, so a gap between two peaks also ends a stretch.
    gaps = alone.cdf(_gaps(alone.law))
    starts, stops = np.sort(np.append(starts, gaps)), np.sort(np.append(stops, gaps))
    starts, widths = (array[stops - starts > _OVERLAP] for array in (starts, stops - starts))
    is_expensive = sample.masses_at.size or widths.size >= 8
    nodes, weights = _gauss_legendre(_NODES // 4 if is_expensive else _NODES)
    levels = (starts[:, None] + np.outer(widths, nodes)).ravel()
    x, weights = alone.law.ppf(alone.kept[0] + levels / alone.factor), np.outer(widths, weights)
    if observed.fraction:
        x, weights = _with_outliers(x, weights.ravel(), observed)
    weights = size * np.append(weights, (1 - observed.fraction) * (high - low))
    return Sample(np.append(x, masses), sample.intervals, weights)


def _with_outliers(x: Floats, weights: Floats, observed: Observed) -> tuple[Floats, Floats]:
    """Add an even grid. Each node stands for the outliers that are nearer to it than to another."""
    grid = (
        observed.selection.span[0]
        + np.ptp(observed.selection.span) * (np.arange(_NODES) + 0.5) / _NODES
    )
    x, weights = np.append(x, grid), np.append(weights, 0 * grid)
    x, weights = np.sort(x), weights[np.argsort(x)]
    shares = np.diff(observed.selection.outliers_below((x[1:] + x[:-1]) / 2), prepend=0, append=1)
    return x, (1 - observed.fraction) * weights + observed.fraction * shares


def _gaps(law: Any) -> Floats:
    """Where the density has a minimum."""
    nodes = _gauss_legendre(_NODES)[0]
    x = law.ppf(nodes)
    sparsity = np.diff(x) / np.diff(nodes)
    widest = 1 + np.flatnonzero(sparsity[1:-1] > np.maximum(sparsity[:-2], sparsity[2:]))
    return (x[widest] + x[widest + 1]) / 2


def principal_axes(scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the directions of the information, as rows, and the error along each."""
    # The information itself would square the range of the errors, and round the large ones away.
    root = np.vstack([(scores * np.sqrt(weights)).T, np.zeros((len(scores),) * 2)])
    _, strengths, axes = np.linalg.svd(root, full_matrices=False)
    return axes, 1 / np.abs(strengths)  # LAPACK can return -0
