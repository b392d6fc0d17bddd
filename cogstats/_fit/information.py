"""What a sample says about each parameter: scores, and nodes that stand for the fitted law."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats, Mask, blocks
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


class Scores:
    """The slopes of each observation's log-likelihood, per `sizes` of the `varied` parameters."""

    def __init__(self, fitted: Problem, values: Floats, varied: Mask) -> None:
        self.values, self.varied = values, varied
        self._problem = fitted.with_fixed(np.where(varied, np.nan, values), values)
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


class Expectation(NamedTuple):
    """What the fitted law expects in place of the sample. Errors and the p-value come from it."""

    law: Any
    sample: Sample
    levels: Floats
    scorer: Scores
    scores: Floats
    is_seen: Mask  # a peak too rare to show would promise information that the sample lacks
    own_levels: Floats  # of the real sample


def expectation(problem: Problem, values: Floats, sample: Sample, varied: Mask) -> Expectation:
    *shapes, loc, scale = values.tolist()
    law, size = problem.dist(*shapes, loc=loc, scale=scale), sample.weights.sum()
    own_levels = levels(law, sample)
    masses = loc + scale * np.array(problem.family.masses_at)
    expected = _expected_sample(law, masses, sample, own_levels)
    ends, scorer = levels(law, expected), Scores(problem, values, varied)
    is_seen = (size * np.abs(ends.mean(axis=0) - 0.5) < size / 2 - 0.5) | (expected is sample)
    return Expectation(law, expected, ends, scorer, scorer(expected), is_seen, own_levels)


def levels(law: Any, sample: Sample) -> Floats:
    """The cdf at both ends of each observation. They differ for a point mass or an interval."""
    high = law.cdf(sample.values)
    exact = np.array([high - law.pmf(sample.values) if hasattr(law, "pmf") else high, high])
    return np.hstack([exact, law.cdf(sample.intervals)]) if sample.intervals.size else exact


def _expected_sample(law: Any, masses: Floats, sample: Sample, own_levels: Floats) -> Sample:
    """What `law` expects in place of `sample`: weighted quantiles, point masses and intervals.

    If the intervals differ from event to event, their law is unknown, and the sample has to serve.
    """
    # A mass inside an interval is part of that interval, unless the sample shows it apart.
    masses = masses[~sample.holds(masses).any(axis=1) | np.isin(masses, sample.values)]
    low, high = levels(law, Sample(masses, sample.intervals, np.empty(0)))
    # The stretches of the cdf that these leave free.
    order = np.argsort(low + high)
    starts, stops = np.append(0, high[order]), np.append(low[order], 1)
    if sample.intervals.size:
        exact = own_levels[:, : sample.values.size]
        single = exact[0, exact[0] == exact[1]]
        is_inside = single < starts[np.searchsorted(stops + _OVERLAP, single)] - _OVERLAP
        if is_inside.any() or np.any(stops < starts - _OVERLAP):
            return sample

    # Scores are large in the tails of each peak, so a gap between two peaks also ends a stretch.
    gaps = _gaps(law)
    starts, stops = np.sort(np.append(starts, gaps)), np.sort(np.append(stops, gaps))
    starts, widths = (array[stops - starts > _OVERLAP] for array in (starts, stops - starts))
    is_expensive = sample.masses_at.size or widths.size >= 8
    nodes, weights = _gauss_legendre(_NODES // 4 if is_expensive else _NODES)
    quantiles = law.ppf((starts[:, None] + np.outer(widths, nodes)).ravel())
    weights = sample.weights.sum() * np.append(np.outer(widths, weights), high - low)
    return Sample(np.append(quantiles, masses), sample.intervals, weights)


def _gaps(law: Any) -> Floats:
    """The cdf where the density has a minimum."""
    nodes = _gauss_legendre(_NODES)[0]
    x = law.ppf(nodes)
    sparsity = np.diff(x) / np.diff(nodes)
    widest = 1 + np.flatnonzero(sparsity[1:-1] > np.maximum(sparsity[:-2], sparsity[2:]))
    return law.cdf((x[widest] + x[widest + 1]) / 2)


def principal_axes(scores: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the directions of the information, as rows, and the error along each."""
    # The information itself would square the range of the errors, and round the large ones away.
    root = np.vstack([(scores * np.sqrt(weights)).T, np.zeros((len(scores),) * 2)])
    _, strengths, axes = np.linalg.svd(root, full_matrices=False)
    return axes, 1 / np.abs(strengths)  # LAPACK can return -0
