"""Fits of random clusters, against their true values."""

import warnings
from typing import NamedTuple

import numpy as np
from boost_histogram import Histogram, axis, storage
from scipy import linalg, stats
from scipy.special import ndtr

import cogstats
from simulation.ideal import NAMES

# Where each algorithm has a gap, and so two peaks.
GAPS = {"cog3": [0.5], "cog3_left": [-0.5], "cog3_both": [-0.5, 0.5]}


def random_strips(name, rng, least=3, most=300, strips=5):
    """Signals and noises, with a total signal over noise in this range. Half are at a gap."""
    ratio = least * (most / least) ** rng.random()
    near_gap = rng.choice(GAPS.get(name, [0])) + rng.normal() / ratio
    impact = near_gap if rng.random() < 0.5 else rng.uniform(-0.5, 0.5)
    borders = np.arange(strips + 1) - strips / 2
    shares = np.diff(ndtr((borders - impact) / rng.uniform(0.15, 1.1)))
    return 4 * ratio * shares, 4 * rng.uniform(0.75, 1.3, strips)


def fixed_noises(law):
    """The keywords that fix the noises at those of a frozen distribution."""
    count = law.dist.numargs
    return {f"f{i}": law.args[i] for i in range(count // 2, count)}


def shortfalls(name, seed):
    """The truth's log-likelihood minus the fit's, with nothing fixed and with the noises fixed."""
    rng = np.random.default_rng([NAMES.index(name), seed])
    truth = getattr(cogstats, name).from_strips(*random_strips(name, rng))
    dist, data = truth.dist, truth.rvs(2000, random_state=rng)
    fits = dist.fit(data), dist.fit(data, floc=0, fscale=1, **fixed_noises(truth))
    return [truth.logpdf(data).sum() - dist.logpdf(data, *fit).sum() for fit in fits]


SEVEN = cogstats.make_cog(range(-3, 4))
# Each row's distribution, or the options of a thresholded one, and its number of samples.
ROWS = {
    **{name: (getattr(cogstats, name), 200) for name in NAMES},
    "make_cog, 7 strips": (SEVEN, 100),
    "cog4, correlated noise": (cogstats.cog4, 100),
    "cog2, censored": (cogstats.cog2, 200),
    "cog3, free loc": (cogstats.cog3, 100),
    "threshold, kept": ({}, 80),
    "threshold, subtracted": ({"subtract": True}, 80),
    "threshold, contiguous with a seed": ({"contiguous": True, "seed_threshold": 18}, 80),
}
KINDS = ["histogram", "range", "weights", "outliers", "all together"]
IN_TURN = [row for row in ROWS if row not in ("cog2, censored", "cog3, free loc")]


class Outcome(NamedTuple):
    pulls: list[float]  # of each parameter, and each window's sum and moment, with a finite error
    false_errors: int  # finite errors of what the law does not depend on
    pvalue: float
    warnings: list[str]
    errors: np.ndarray  # of the same quantities, with the infinite ones

    @property
    def is_far_off(self):
        return np.abs(self.pulls).max(initial=0) > 4

    @property
    def fails_silently(self):
        return self.is_far_off and not (self.warnings or self.pvalue < 0.01)


def draw(row, seed, sizes=(500, 20_000)):
    """Return the true law, a sample of it, and the keywords of its fit."""
    dist, rng = ROWS[row][0], np.random.default_rng([19, list(ROWS).index(row), seed])
    if isinstance(dist, dict):
        dist = cogstats.make_thresholded_cog(range(-2, 3), rng.uniform(6, 13), **dist)
    signals, noises = random_strips(dist.name, rng, 10, 100, 7 if dist is SEVEN else 5)
    options = {"corr": 0.5 + 0.5 * np.eye(5)} if "correlated" in row else {}
    truth = dist.from_strips(signals, noises, **options)
    data = truth.rvs(round(sizes[0] * (sizes[1] / sizes[0]) ** rng.random()), random_state=rng)
    if np.ptp(data) == 0:  # only one strip ever counted, which leaves nothing to fit
        return draw(row, seed + 10**6, sizes)
    if "censored" in row:
        low, high = truth.ppf([rng.uniform(0.02, 0.2), rng.uniform(0.8, 0.98)])
        left, right = np.full(np.sum(data < low), low), np.full(np.sum(data > high), high)
        data = stats.CensoredData(data[(data >= low) & (data <= high)], left=left, right=right)
    return truth, data, fixed_noises(truth) | ({"loc": 0.02} if "loc" in row else {})


def draw_wide(name, seed):
    """Like `draw`, for clusters that are wider and brighter, and anywhere in the strip."""
    rng = np.random.default_rng([34, NAMES.index(name), seed])
    total = 15 * 40 ** rng.random()  # in noises
    shares = np.diff(ndtr((np.arange(6) - 2.5 - rng.uniform(-0.5, 0.5)) / rng.uniform(0.3, 1.1)))
    noise = 4 * rng.uniform(0.75, 1.3, 5) if rng.random() < 0.5 else 4
    truth = getattr(cogstats, name).from_strips(4 * total * shares, noise)
    return truth, truth.rvs(round(400 * 20 ** rng.random()), random_state=rng), fixed_noises(truth)


def linear_forms(truth):
    """For each window: its sum, its moment, and any other sums of signals that shape the law."""
    algorithm = truth.dist._family.algorithm
    if not hasattr(truth, "pmf"):
        return algorithm.forms
    # A signal matters on its own only if a reading can fall on either side of a threshold.
    signals, noises = np.reshape(truth.args, (2, -1))
    margins = (signals - algorithm.thresholds[0]) / noises
    counts = margins > 0
    crosses = np.eye(signals.size)[np.abs(margins) < 6]
    return [np.vstack([counts, counts * algorithm.positions, crosses])]


def as_measured(kind, truth, size, rng):
    """A sample that has been binned, cut, weighted or polluted, and the keywords that say so."""
    data, keywords = truth.rvs(size, random_state=rng), {}
    if kind in ("outliers", "all together"):
        is_outlier = rng.random(size) < 0.001 * 200 ** rng.random()
        # They reach 1.5 pitches, or as far as the strips or a faint cluster's own tails do.
        span = (-2, 2) if hasattr(truth, "pmf") else (data.min(initial=-1.5), data.max(initial=1.5))
        data[is_outlier], keywords["outliers"] = rng.uniform(*span, is_outlier.sum()), True
    if kind in ("weights", "all together"):
        # An efficiency from 0.1 to 1, which depends on the position in half of the samples.
        level = truth.cdf(data) if rng.random() < 0.5 else rng.random(size)
        is_seen = rng.random(size) < 0.1**level
        data, keywords["weights"] = data[is_seen], 10 ** level[is_seen]
    if kind in ("histogram", "range", "all together"):
        cut = rng.uniform(0.001, 0.1)
        keywords["range"] = truth.ppf(cut * rng.random() + np.array([0, 1 - cut]))
    if kind in ("histogram", "all together") and np.ptp(keywords["range"]):
        edges = np.linspace(*keywords["range"], round(20 * 10 ** rng.random()) + 1)
        edges[-1] += 1e-6  # here a bin leaves out its upper edge, which may be a point mass
        weights, _ = keywords.pop("weights", None), keywords.pop("range")
        histogram = Histogram(axis.Variable(edges), storage=storage.Weight())
        data = histogram.fill(data, weight=weights)
    return data, keywords


def draw_measured(kind, seed, sizes=(2000, 20_000)):
    """Like `draw`, for each distribution in turn."""
    row = IN_TURN[seed % len(IN_TURN)]
    truth, data, keywords = draw(row, 10_000 * (1 + KINDS.index(kind)) + seed, sizes)
    data, more = as_measured(kind, truth, data.size, np.random.default_rng([28, seed]))
    if np.ptp(more.get("range", [0, 1])) == 0:  # one point mass holds nearly all of the law
        return draw_measured(kind, seed + 1000 * len(IN_TURN), sizes)
    return truth, data, keywords | more


def outcome(truth, data, keywords):
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = truth.dist.estimate(data, **keywords)
    forms, strips = linear_forms(truth), len(truth.args) // 2
    sums = np.unique(np.vstack([np.eye(strips), *(form[:2] for form in forms)]), axis=0)
    values, errors = result.propagate(lambda p: [*sums @ p[:strips], p.loc])
    finite = np.isfinite(errors) & (errors > 0)
    pulls = (values - [*sums @ truth.args[:strips], 0])[finite] / errors[finite]
    without_effect = np.abs(sums @ linalg.null_space(np.vstack(forms))).sum(axis=1) > 1e-9
    return Outcome(
        list(pulls),
        np.sum(finite[:-1] & without_effect),
        result.pvalue,
        [str(w.message) for w in caught],
        errors,
    )
