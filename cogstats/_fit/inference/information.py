"""What a sample says about each parameter: its scores, and the sample that the fit expects."""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Floats, Mask
from ..data.sample import Sample
from ..likelihood.differences import differences
from ..likelihood.likelihood import Likelihood
from ..likelihood.observed import Law, Observed
from ..parameters import Parameters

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
    """The derivatives of each observation's log-likelihood, per `sizes` of the parameters."""

    def __init__(self, likelihood: Likelihood, values: Floats, varied: Mask) -> None:
        self.likelihood, self.values, self.varied = likelihood, values, varied
        named = Parameters.of(values)
        cluster = np.hypot.reduce(named.shapes)
        # A large change of each: the whole cluster for a signal, and the pitch for `loc`.
        self.sizes = named._replace(signals=cluster, loc=named.scale).vector
        self.step = _STEP * named.noises.min() / cluster

    def __call__(self, sample: Sample) -> Floats:
        """One row for each `varied` parameter, with a column for each observation."""
        steps = np.diag(self.step * self.sizes)[None, self.varied]
        logs = partial(self.likelihood.logs, sample=sample)
        scores = differences(logs, self.values[None], steps, central=True)[1][0] / self.step
        # A mass moves with `loc` and `scale`, but only samples without one let them vary.
        named = Parameters.of(self.values)
        on_mass = self.likelihood.family.onto_masses(sample.values, named.loc, named.scale)[1]
        scores[Parameters.of(self.varied).shapes.sum() :, np.flatnonzero(on_mass)] = 0
        return scores

    def of_fraction(self, sample: Sample) -> Floats:
        """The scores of the fraction of outliers."""
        selection = self.likelihood.selection
        (own,) = self.likelihood.logs(self.values[None], sample)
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


def expectation(observed: Observed, values: Floats, sample: Sample, varied: Mask) -> Expectation:
    expected, size = _expected_sample(observed, sample), sample.weights.sum()
    scorer = Scores(Likelihood(observed.law.family, observed.selection), values, varied)
    levels = observed.levels(expected)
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
    size, masses = sample.weights.sum(), sample.masses_apart
    if sample.is_histogram:
        return sample._replace(weights=size * np.ptp(observed.levels(sample), axis=0))
    alone = Observed(observed.law, observed.selection._replace(fraction=0))
    low, high = alone.levels(sample._replace(values=masses))
    # The stretches of the cdf that these leave free.
    order = np.argsort(low + high)
    starts, stops = np.append(0, high[order]), np.append(low[order], 1)
    if sample.intervals.size:
        exact = alone.levels(sample.at(sample.values))
        single = exact[0, exact[0] == exact[1]]
        is_inside = single < starts[np.searchsorted(stops + _OVERLAP, single)] - _OVERLAP
        if observed.fraction or is_inside.any() or np.any(stops < starts - _OVERLAP):
            return sample

    # Scores are large in the tails of each peak, so a gap between two peaks also ends a stretch.
    gaps = alone.cdf(_gaps(alone.law))
    starts, stops = np.sort(np.append(starts, gaps)), np.sort(np.append(stops, gaps))
    starts, widths = (array[stops - starts > _OVERLAP] for array in (starts, stops - starts))
    nodes, weights = _gauss_legendre(_NODES // 4 if masses.size or widths.size >= 8 else _NODES)
    levels = (starts[:, None] + np.outer(widths, nodes)).ravel()
    x, weights = alone.law.ppf(alone.kept[0] + levels / alone.factor), np.outer(widths, weights)
    if observed.fraction:
        x, weights = _with_outliers(x, weights.ravel(), observed)
    weights = size * np.append(weights, (1 - observed.fraction) * (high - low))
    return sample._replace(values=np.append(x, masses), weights=weights, squares=None)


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


def _gaps(law: Law) -> Floats:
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
