"""Time `fit` of 5,000 centroids against skewnorm's, and `estimate` with each option."""

import itertools
from functools import partial

import numpy as np
from scipy import special, stats

import cogstats
from benchmarks.report import Report
from benchmarks.speed.timing import best_times
from simulation.ideal import NAMES

SIGNALS = [2, 12, 120, 14, 3]


def over_skewnorm(report, name, signal_over_noise):
    """For a narrow cluster in the middle, a wide one, and one on the border."""
    dist, shifts, both = getattr(cogstats, name), itertools.count(), []
    for seed, (impact, width) in enumerate([(0.02, 0.35), (0.2, 0.6), (0.48, 0.35)]):
        shares = np.diff(special.ndtr((np.arange(6) - 2.5 - impact) / width))
        data = dist.from_strips(4 * signal_over_noise * shares, 4).rvs(5000, seed)
        ours = partial(lambda x: dist.fit(x, noise=4 + 1e-9 * next(shifts)), data)
        both.append(best_times(ours, partial(stats.skewnorm.fit, data), rounds=4))
    return report.within(
        np.divide(*np.sum(both, axis=0)), 0, 15 if name == "cog3_both" else 5, ".1f"
    )


def times(dist, seed):
    rng, shifts = np.random.default_rng(seed), itertools.count()
    law = dist.from_strips(SIGNALS, 3.9)
    data, limits, weights = law.rvs(5000, rng), law.ppf([0.02, 0.98]), 10 ** rng.random(5000)
    reach = 2 if hasattr(law, "pmf") else 1.5  # with a threshold, outliers span the strips
    polluted = np.append(data[100:], rng.uniform(-reach, reach, 100))
    edges = np.linspace(*limits + 1e-6, 101)
    few, many = (rng.poisson(size * np.diff(law.cdf(edges))) for size in (1e4, 1e9))

    def timed(method, data, **options):
        # Each call gets another noise, or it would find the tables of the last one's law.
        return lambda: method(data, noise=3.9 + 1e-9 * next(shifts), **options)

    return best_times(
        timed(dist.fit, data),
        timed(dist.estimate, data),
        timed(dist.estimate, data, range=limits),
        timed(dist.estimate, data, weights=weights),
        timed(dist.estimate, polluted, outliers=True),
        timed(dist.estimate, polluted, outliers=True, range=limits, weights=weights),
        timed(dist.estimate, (few, edges)),
        timed(dist.estimate, (many, edges)),
        rounds=2,
    )


def row(report, dist):
    # The number of steps differs by a factor of two from one sample to the next.
    fit, plain, *with_options, of_many = np.mean([times(dist, seed) for seed in range(4)], axis=0)
    ratios = [report.within(time / plain, 0, 3) for time in with_options]
    by_entries = report.within(of_many / with_options[-1], 0.5, 2)
    return dist.name, f"{plain:.3f}", report.within(plain / fit, 0, 1.5), *ratios, by_entries


if __name__ == "__main__":
    report = Report(__doc__)
    names = ["cog3", "cog4", "cog5", "cog3_both"]
    rows = [(name, *(over_skewnorm(report, name, level) for level in (12, 45))) for name in names]
    report.table(None, ["fit over skewnorm.fit", "S/N 12", "S/N 45"], rows)
    dists = [getattr(cogstats, name) for name in NAMES]
    dists.append(cogstats.make_thresholded_cog(range(-2, 3), 8))
    rows = [row(report, dist) for dist in dists]
    header = [
        "Distribution",
        "estimate (s)",
        "over fit",
        "range",
        "weights",
        "outliers",
        "all three",
    ]
    report.table(None, [*header, "histogram", "1e9 over 1e4 entries"], rows)
    report.finish()
