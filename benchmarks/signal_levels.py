"""Time the distributions over the signal levels of real sensors, on both engines."""

import os
import time
from functools import partial
from itertools import count, product

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import skewnorm

from cogstats import cog2, cog3, cog3_both, cog4, cog5, set_workers
from cogstats.tracking import Response
from report import RESULTS, Report

LEVELS = [5, 10, 14, 18, 25, 40, 100]  # total signal over one strip's noise
RESPONSES = [Response.gaussian(width, [0.04]) for width in (0.2, 0.5)]
GROUPS = {"cog2 to cog5": [cog2, cog3, cog4, cog5], "cog3_both": [cog3_both]}
RNG = np.random.default_rng(1)
SKEWED = skewnorm.rvs(2, size=1_000_000, random_state=RNG)
# Each call's methods, its number of points, and each group's target with Numba.
CALLS = {
    "pdf, one cluster": (["pdf", "logpdf"], 1_000_000, (1, 1)),
    "logpdf per hit": (["logpdf"], 96_000, (4, 20)),
    "cdf per hit": (["cdf", "sf"], 16_000, (100, 600)),
    "ppf per hit": (["ppf"], 8_000, (800, 5000)),
}


def best_time(call, budget=0.15):
    """The best of as many as five runs. A run that compiles is followed by at least one more."""
    times = []
    while len(times) < 2 or (len(times) < 5 and sum(times[1:]) < budget):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def calls(name, dist, response, level, size):
    """Each call describes its clusters afresh, so no table survives from an earlier one."""
    impacts = [0.1, 0.45] if "one cluster" in name else [RNG.uniform(-0.5, 0.5, size)]
    for impact, method in product(impacts, CALLS[name][0]):
        signals, fresh = level * response(impact), count()
        law = dist.from_strips(signals, 1)
        points = RNG.random(size) if method == "ppf" else law.rvs(size, RNG)

        def call(signals=signals, method=method, points=points, fresh=fresh):
            return getattr(dist.from_strips(signals, 1 + 1e-9 * next(fresh)), method)(points)

        yield call


def cost(name, group, level, engine):
    """The worst time a point over the group and the responses, in values of skewnorm.pdf."""
    size = CALLS[name][1]
    if "per hit" in name and (engine == "numpy" or level < 10):
        size //= 4 if level >= 10 or group != "cog3_both" else 16
    unit = best_time(partial(skewnorm.pdf, SKEWED, 2)) / SKEWED.size
    cases = product(GROUPS[group], RESPONSES)
    worst = max(best_time(c) for case in cases for c in calls(name, *case, level, size))
    return worst / size / unit


def gain_from_two_workers(name, group):
    size = max(CALLS[name][1], 64_000)
    call = next(calls(name, GROUPS[group][-1], RESPONSES[0], 14, size))
    alone = best_time(call)
    with set_workers(2):
        return alone / best_time(call)


def rounded(number):
    return f"{float(f'{number:.2g}'):,g}"


def table(report, engine):
    os.environ["COGSTATS_ENGINE"] = engine
    costs = {
        (name, group): [cost(name, group, level, engine) for level in LEVELS]
        for name, group in product(CALLS, GROUPS)
    }
    header = ["Call", "Distributions", *map(str, LEVELS), "Gain from 2 workers"]
    rows = [
        [*key, *map(rounded, row), f"{gain_from_two_workers(*key):.1f}"]
        for key, row in costs.items()
    ]
    if engine == "numba":
        header += ["Target from 10 up", "Met"]
        for row, ((name, group), values) in zip(rows, costs.items(), strict=True):
            target = CALLS[name][2][list(GROUPS).index(group)]
            row += [f"{target:,}", "yes" if max(values[1:]) <= target else "NO"]
    print(f"Engine {engine}: time a point in values of skewnorm.pdf, against signal over noise")
    report.table(f"levels_{engine}", header, rows)
    return costs


def plot(costs):
    figure, axes = plt.subplots(1, 2, figsize=(9, 4.2), sharey=True, layout="constrained")
    for ax, group in zip(axes, GROUPS, strict=True):
        for i, name in enumerate(CALLS):
            ax.loglog(LEVELS, costs["numba"][name, group], f"C{i}o-", label=name)
            ax.loglog(LEVELS, costs["numpy"][name, group], f"C{i}:")
        ax.set(title=group, xlabel="signal over noise")
        ax.set_xticks(LEVELS, map(str, LEVELS))
        ax.set_xticks([], minor=True)
    axes[0].set_ylabel("time a point, in values of skewnorm.pdf")
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=4,
        title="solid: compiled, dotted: NumPy",
    )
    figure.savefig(RESULTS / "levels.png", dpi=110)


if __name__ == "__main__":
    report = Report(__doc__)
    costs = {engine: table(report, engine) for engine in ("numba", "numpy")}
    if report.save:
        plot(costs)
