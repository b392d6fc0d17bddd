"""The speed of thresholded laws of five strips, in a long job. Run it on an idle machine."""

import itertools
import os
import tracemalloc
from functools import partial

import numpy as np
from scipy import stats

from cogstats import cog4, make_thresholded_cog
from report import Report
from timing import best_times

os.environ.setdefault("COGSTATS_ENGINE", "numba")
NOISE, POSITIONS = 4.0, np.arange(-2, 3)
FIXED = {f"fs{strip}": NOISE for strip in range(1, 6)}
RULES = {
    "kept": {},
    "subtracted": {"subtract": True},
    "run with seed": {"contiguous": True, "seed_threshold": 16},
}
CLUSTERS = {
    "S/N 18": [1, 10, 45, 14, 1],
    "S/N 40": [2, 12, 120, 20, 2],
    "border": [3, 60, 66, 6, 1],
}


def simulate(signals, rng):
    readings = rng.normal(signals, NOISE, (1_000_000, 5))
    weights = readings * (readings > 8)
    with np.errstate(invalid="ignore"):
        return weights @ POSITIONS / weights.sum(axis=1)


def measure(cog, signals, report):
    rng, units = np.random.default_rng(1), itertools.count(1, 1e-9)
    law = cog.from_strips(signals, NOISE)
    few, many, sample = np.linspace(-1, 1, 1000), law.rvs(100_000, rng), law.rvs(5000, rng)
    by_hit = cog.from_strips(signals * rng.uniform(0.9, 1.1, (2000, 1)), NOISE)
    plain = cog4.from_strips(signals, NOISE).rvs(5000, rng)
    new, simulated, fit, plain_fit, logpdf, cdf = best_times(
        lambda: cog.from_strips(next(units) * signals + 1e-9, NOISE).cdf(few),
        partial(simulate, signals, rng),
        partial(cog.fit, sample, **FIXED),
        partial(cog4.fit, plain, **FIXED),
        partial(by_hit.logpdf, sample[:2000]),
        partial(by_hit.cdf, sample[:2000]),
        rounds=2,
    )
    *later, yardstick = best_times(
        *(partial(method, many) for method in (law.pdf, law.logpdf, law.cdf, law.sf)),
        partial(stats.skewnorm.pdf, many, 4),
        rounds=3,
    )
    return [
        f"{1e3 * new:.0f}",
        report.within(new / simulated, 0, 1),
        report.within(max(later) / yardstick, 0, 2),
        f"{fit:.2f}",
        report.within(fit / plain_fit, 0, 20, ".1f"),
        f"{logpdf / 2e-3:.0f}",
        f"{cdf / 2e-3:.0f}",
    ]


def peak_memory(hits):
    """In MB, for the density of hits with signals of their own."""
    signals = np.outer(np.linspace(1, 2, hits), CLUSTERS["S/N 40"])
    law = make_thresholded_cog(POSITIONS, 8).from_strips(signals, NOISE)
    tracemalloc.start()
    law.pdf(0.05)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{peak / 1e6:.1f}"


if __name__ == "__main__":
    report = Report(__doc__)
    rows = [
        [
            f"{rule}, {name}",
            *measure(make_thresholded_cog(POSITIONS, 8, **options), np.array(signals), report),
        ]
        for rule, options in RULES.items()
        for name, signals in CLUSTERS.items()
    ]
    header = [
        "",
        "New cdf, ms",
        "over 1e6 simulated",
        "Later, over skewnorm",
        "Fit, s",
        "over cog4",
        "logpdf, us a hit",
        "cdf, us a hit",
    ]
    report.table(None, header, rows)
    report.table(
        None, ["Hits", "Peak memory, MB"], [[n, peak_memory(n)] for n in (20_000, 200_000)]
    )
    report.finish()
