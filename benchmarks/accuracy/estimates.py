"""Check the errors and the p-values of `estimate` on random clusters, against their true values."""

import warnings
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

import cogstats
from benchmarks.accuracy.fit_sweep import fixed_noises, random_strips
from benchmarks.report import Report
from simulation.ideal import NAMES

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
    "threshold, run with a seed": ({"contiguous": True, "seed_threshold": 18}, 80),
}


class Outcome(NamedTuple):
    pulls: list[float]  # of each parameter, and each window's sum and moment, with a finite error
    false_errors: int  # finite errors of what the law does not depend on
    pvalue: float


def draw(row, seed, sizes):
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


def outcome(row, seed, sizes=(500, 20_000)):
    truth, data, keywords = draw(row, seed, sizes)
    with warnings.catch_warnings(action="ignore"):
        result = truth.dist.estimate(data, **keywords)
    forms, strips = linear_forms(truth), len(truth.args) // 2
    sums = np.unique(np.vstack([np.eye(strips), *(form[:2] for form in forms)]), axis=0)
    values, errors = result.propagate(lambda p: [*sums @ p[:strips], p.loc])
    finite = np.isfinite(errors) & (errors > 0)
    pulls = (values - [*sums @ truth.args[:strips], 0])[finite] / errors[finite]
    without_effect = np.abs(sums @ linalg.null_space(np.vstack(forms))).sum(axis=1) > 1e-9
    return Outcome(list(pulls), np.sum(finite[:-1] & without_effect), result.pvalue)


def cells(report, label, outcomes):
    pulls = np.concatenate([found.pulls for found in outcomes])
    rejected = 100 * np.mean([found.pvalue < 0.05 for found in outcomes])
    report.misses += sum(found.false_errors for found in outcomes)
    rms = report.within(np.sqrt(np.mean(pulls**2)), 0.85, 1.15)
    # One row has too few samples to tell 3% from 5%.
    share = report.within(rejected, 3, 8, ".1f") if label == "all" else f"{rejected:.1f}"
    return label, len(outcomes), rms, f"{100 * np.mean(np.abs(pulls) > 3):.1f}%", f"{share}%"


def tabulate(report, found, small):
    rows = [cells(report, row, outcomes) for row, outcomes in found.items()]
    rows.append(cells(report, "all", [one for outcomes in found.values() for one in outcomes]))
    rows.append(cells(report, "built-in, 100 to 500 points", small))
    header = ["Fit", "Samples", "Pull RMS", "Pulls over 3", "p < 0.05"]
    report.table("estimate_sweep", header, rows)
    false_errors = sum(one.false_errors for outcomes in found.values() for one in outcomes)
    print(f"{false_errors} finite errors of what the law does not depend on")


def small_samples():
    return [outcome(name, 1000 + seed, (100, 500)) for name in NAMES for seed in range(40)]


if __name__ == "__main__":
    report = Report(__doc__)
    found = {row: [outcome(row, seed) for seed in range(count)] for row, (_, count) in ROWS.items()}
    tabulate(report, found, small_samples())
    report.finish()
