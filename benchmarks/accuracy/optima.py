"""Count the fits that fall short of the truth's likelihood, or that end at a look-alike."""

import warnings

import numpy as np

from benchmarks.report import Report
from cogstats import cog3_both
from simulation.fits import fixed_noises, shortfalls
from simulation.ideal import NAMES

# Other branches can mimic the one peak of these.
# Signals from left to right, the noise, and the size of a sample.
CLUSTERS = [
    ([1, 9, 129, 7, 1], 1.9, 1000),
    ([2, 12, 120, 12, 2], 3.9, 2000),
    ([0, 5, 70, 14, 1], 3, 500),
]


def shortfall_row(name, clusters=40):
    found = np.array([shortfalls(name, seed) for seed in range(clusters)])
    worst = (f"{value:.2f}" for value in found.max(axis=0))
    return name, clusters, (found > 0.5).sum(), *worst


def look_alike_row(report, signals, noise, size, samples=100):
    truth = cog3_both.from_strips(signals, noise)
    look_alikes = warned = silent = 0
    for seed in range(samples):
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = cog3_both.fit(truth.rvs(size, random_state=seed), **fixed_noises(truth))
        # In the true cluster, the middle window makes nearly every centroid.
        a1, a2, a3 = fit[:3]
        is_look_alike = a2 < max(a1, a3) + 2 * noise or min(fit[:5]) < -3 * noise
        look_alikes, warned = look_alikes + is_look_alike, warned + bool(caught)
        silent += is_look_alike and not caught
    return signals, samples, look_alikes, warned, report.within(silent, 0, 0, "d")


if __name__ == "__main__":
    report = Report(__doc__)
    header = ["Distribution", "Clusters", "Fits short by over 0.5", "Worst shortfall, all free"]
    header += ["Worst shortfall, noises fixed"]
    report.table(None, header, map(shortfall_row, NAMES))
    header = ["Cluster", "Samples", "Look-alikes", "Warnings", "Look-alikes without a warning"]
    report.table(None, header, (look_alike_row(report, *cluster) for cluster in CLUSTERS))
    report.finish()
