"""Time small calls with new shapes, as a minimiser makes them, over the same call of skewnorm."""

import itertools
import os
from functools import partial

import numpy as np
from scipy.stats import skewnorm

from benchmarks.report import Report
from benchmarks.speed.timing import best_times
from cogstats import cog3, cog3_both, cog4, cog5

SHARES, LEVELS, RNG = np.array([2, 22, 110, 36, 4]) / 174, (13, 44), np.random.default_rng(1)
# Each call's method, its number of points, and its targets without and with two conditions.
CALLS = {
    "pdf of one point": ("pdf", None, 3, 8),
    "cdf of one point": ("cdf", None, 6, 30),
    "ppf of one level": ("ppf", None, 10, 50),
    "logpdf of 100 points": ("logpdf", 100, 3, 8),
    "cdf of 100 points": ("cdf", 100, 6, 30),
    "rvs of 100": ("rvs", 100, 2, 2),
    "std": ("std", None, 30, 150),
}


def call_of(law, method, size, is_new):
    """Unless the shapes are new each time, the call is that of one frozen distribution."""
    if method in ("rvs", "std"):
        first, options = [], {"size": size, "random_state": RNG} if size else {}
    else:
        first, options = [0.3 if method == "ppf" else law.rvs(size, random_state=1)], {}
    if not is_new:
        return partial(getattr(law, method), *first, **options)
    (shape, *others), steps, function = (
        map(float, law.args),
        itertools.count(),
        getattr(law.dist, method),
    )
    return lambda: function(*first, shape + 1e-9 * next(steps), *others, **options)


def worst_ratio(dist, method, size, is_new):
    laws = [skewnorm(2), *(dist.from_strips(4 * level * SHARES, 4) for level in LEVELS)]
    yardstick, *times = best_times(*(call_of(law, method, size, is_new) for law in laws), rounds=5)
    return max(times) / yardstick


def rows(report, dists, is_new):
    for name, (method, size, *targets) in CALLS.items():
        if is_new or not size:
            ratios = {dist: worst_ratio(dist, method, size, is_new) for dist in dists}
            yield (
                name,
                *(report.within(ratios[d], 0, targets[d is cog3_both], ".1f") for d in dists),
            )


if __name__ == "__main__":
    report, dists = Report(__doc__, selects=True), (cog3, cog4, cog5, cog3_both)
    for engine, is_new in itertools.product(("numpy", "compiled"), (True, False)):
        os.environ["COGSTATS_ENGINE"] = engine
        if report.selects(title := f"{engine}, {'new shapes' if is_new else 'frozen'}"):
            report.table(None, [title, *(dist.name for dist in dists)], rows(report, dists, is_new))
    report.finish()
