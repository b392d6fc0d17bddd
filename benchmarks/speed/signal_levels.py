"""Check the distributions' speed over the signal levels and clouds of real sensors."""

import os
from functools import partial
from itertools import count, product

import numpy as np
from scipy.stats import skewnorm

from benchmarks.report import Report
from benchmarks.speed.timing import best_times
from cogstats import cog2, cog3, cog3_both, cog4, cog5
from cogstats.tracking import Response

LEVELS = [10, 14, 18, 25, 100]  # total signal over one strip's noise
CLOUDS = [Response.gaussian(*own) for own in product([0.15, 0.28, 0.5], [[], [0.07]])]
EXTREMES = [CLOUDS[0], CLOUDS[-1]]
GROUPS = {"cog2 to cog5": [cog2, cog3, cog4, cog5], "cog3_both": [cog3_both]}
RNG, FRESH = np.random.default_rng(1), count()
SKEWED = skewnorm.rvs(2, size=1_000_000, random_state=RNG)
# Each method, whether per hit, its points, its clouds, and each group's target.
LARGE = [
    ("logpdf", False, 1_000_000, EXTREMES, (1, 1)),
    ("logpdf", True, 96_000, CLOUDS, (4, 20)),
    ("cdf", True, 4000, EXTREMES, (100, 600)),
    ("ppf", True, 2000, EXTREMES[1:], (800, 5000)),
]
# Each method, its points, and the most that it may cost in calls of the same method of skewnorm.
SMALL = [("logpdf", 100, 4), ("cdf", 100, 10), ("ppf", None, 20)]


def points_for(method, law, size):
    if method != "ppf":
        return law.rvs(size, RNG)
    return 0.3 if size is None else RNG.random(size)


def large_call(method, per_hit, size, dist, signals_at):
    """It describes its clusters afresh, so no table survives from an earlier call."""
    signals = signals_at(RNG.uniform(-0.5, 0.5, size) if per_hit else 0.45)
    points = points_for(method, dist.from_strips(signals, 1), size)
    return lambda: getattr(dist.from_strips(signals, 1 + 1e-9 * next(FRESH)), method)(points)


def small_call(method, size, law):
    points, shapes = points_for(method, law, size), np.array(law.args)
    return lambda: getattr(law.dist, method)(points, *(shapes + 1e-9 * next(FRESH)).tolist())


def worst(calls, yardstick):
    reference, *times = best_times(yardstick, *calls, rounds=2)
    return max(times) / reference


def large_rows(report):
    for method, per_hit, size, clouds, targets in LARGE:
        for (group, dists), most in zip(GROUPS.items(), targets, strict=True):
            cells = []
            for level in LEVELS:
                calls = [
                    large_call(method, per_hit, size, dist, lambda at, c=cloud, q=level: q * c(at))
                    for dist, cloud in product(dists, clouds)
                ]
                cost = worst(calls, partial(skewnorm.pdf, SKEWED, 2)) * SKEWED.size / size
                cells.append(report.within(cost, 0, most, ".1f"))
            yield f"{method} {'per hit' if per_hit else 'of one cluster'}", group, *cells, most


def small_rows(report):
    for engine, (method, size, most), group in product(["numpy", "compiled"], SMALL, GROUPS):
        os.environ["COGSTATS_ENGINE"], cells = engine, []
        for level in LEVELS:
            laws = [dist.from_strips(level * CLOUDS[3](0.3), 1) for dist in GROUPS[group]]
            calls = [small_call(method, size, law) for law in laws]
            cost = worst(calls, small_call(method, size, skewnorm(2)))
            cells.append(report.within(cost, 0, most, ".1f"))
        yield f"{method} of {size or 1}, {engine}", group, *cells, most


if __name__ == "__main__":
    os.environ["COGSTATS_ENGINE"] = "compiled"
    report = Report(__doc__)
    header = ["Call", "Distributions", *map(str, LEVELS), "Target"]
    print("Compiled, the worst time a point in values of skewnorm.pdf, against signal over noise")
    report.table(None, header, large_rows(report))
    print("With new shapes in each call, the worst time in calls of the same method of skewnorm")
    report.table(None, header, small_rows(report))
    report.finish()
