"""Measure the manual's table and figure of times. Each row is measured in a new process."""

import os
from functools import partial
from itertools import count

import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import skewnorm

from benchmarks.report import RESULTS, Report
from benchmarks.speed import user_jobs as jobs
from benchmarks.speed.timing import TYPICAL, best_times, duration
from cogstats import cog4

RNG, FRESH = np.random.default_rng(1), count()
SIZES = 10 ** np.arange(7)
# Each job, and SciPy's like of it: a method of skewnorm, its points, and the number of calls.
ROWS = [
    (jobs.one_cluster("logpdf", 1_000_000), ("logpdf", 1_000_000, 1)),
    (jobs.one_cluster("cdf", 100_000), ("cdf", 100_000, 1)),
    (jobs.one_cluster("ppf", 10_000, argument="q"), ("ppf", 10_000, 1)),
    *((jobs.per_hit("logpdf", 100_000, level=q), ("logpdf", 100_000, 1)) for q in (38, 11)),
    (jobs.per_hit("logpdf", 100_000, "cog3_both", level=11), ("logpdf", 100_000, 1)),
    (jobs.per_hit("cdf", 100_000, level=11), ("cdf", 100_000, 1)),
    (jobs.small_calls("logpdf", 100, level=38), ("logpdf", 100, 100)),
    (jobs.fit("fit", 5000), ("fit", 5000, 1)),
    (jobs.fit("estimate", 5000), None),
    (jobs.ANY_NOISE, None),
    (jobs.thresholded("cdf", 10_000), None),
    (jobs.thresholded("fit", 5000), None),
    (jobs.thresholded("logpdf", 1000, per_hit=True), None),
    (jobs.spots(10_000), None),
    (jobs.locate(100_000), None),
    (jobs.TRACKS, None),
    (jobs.CALIBRATION, None),
    (jobs.RUN_LAW, None),
]


def with_new_shapes(dist, shapes, method, size):
    points = RNG.random(size) if method == "ppf" else dist.rvs(*shapes, size=size, random_state=RNG)
    if method == "fit":
        return partial(dist.fit, points)
    return lambda: getattr(dist, method)(points, *np.add(shapes, 1e-9 * next(FRESH)).tolist())


def skewnorms_time(method, size, calls):
    return calls * best_times(with_new_shapes(skewnorm, [2], method, size), rounds=3)[0]


def row(job, like):
    first, numpy, compiled, _ = jobs.measure(job, "auto")
    theirs = duration(skewnorms_time(*like)) if like else ""
    return job.title, *map(duration, (first, numpy, compiled)), theirs


def plot():
    figure, axes = plt.subplots(1, 3, figsize=(9, 3.4), sharey=True, layout="constrained")
    for ax, method in zip(axes, ["logpdf", "cdf", "ppf"], strict=True):
        for engine, label, style in ("numpy", "NumPy", "o-"), ("compiled", "compiled", "s-"):
            os.environ["COGSTATS_ENGINE"] = engine
            times = best_times(
                *(with_new_shapes(cog4, TYPICAL, method, n) for n in SIZES), rounds=3
            )
            ax.loglog(SIZES, times, style, markersize=4, label=f"cog4, {label}")
        sizes = SIZES[: None if method == "logpdf" else -1]
        ax.loglog(sizes, [skewnorms_time(method, n, 1) for n in sizes], "k--", label="skewnorm")
        ax.set(title=method, xlabel="points in a call")
    axes[0].set_ylabel("time of a call (s)")
    axes[0].legend()
    figure.savefig(RESULTS / "speed.png", dpi=110)


if __name__ == "__main__":
    report = Report(__doc__)
    header = ["Job", "First call", "NumPy", "Compiled", "skewnorm"]
    report.table("speed", header, (row(*case) for case in ROWS))
    if report.save:
        plot()
