"""Fit random clusters, and count how often `fit` falls short of the truth's log-likelihood."""

import numpy as np
from scipy.special import ndtr

import cogstats
from benchmarks.report import Report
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


def row(name, clusters=40):
    found = np.array([shortfalls(name, seed) for seed in range(clusters)])
    worst = (f"{value:.2f}" for value in found.max(axis=0))
    return name, clusters, (found > 0.5).sum(), *worst


if __name__ == "__main__":
    header = ["Distribution", "Clusters", "Fits short by over 0.5", "Worst shortfall, all free"]
    header += ["Worst shortfall, noises fixed"]
    Report(__doc__).table(None, header, map(row, NAMES))
