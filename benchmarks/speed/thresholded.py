"""The speed of thresholded laws and of spots' marginals. Run it on an idle machine."""

import itertools
import os
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.report import Report
from benchmarks.speed.timing import best_times, peak_bytes
from cogstats import cog4, make_thresholded_cog
from cogstats.pixels import cog_xy
from simulation.spots import spot

os.environ.setdefault("COGSTATS_ENGINE", "compiled")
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
SIZES = [1, 10, 100]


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


def new_strips(units):
    signals = np.multiply.outer(units, CLUSTERS["S/N 18"])
    return make_thresholded_cog(POSITIONS, 8).from_strips(signals, NOISE)


def new_marginal(units, peak=4.6, threshold=4):
    signals = np.multiply.outer(units, spot("round", 11, 1.2, peak, (0.2, 0.1)))
    return cog_xy(signals, 1, threshold=threshold, origin=(-5, -5)).marginal(0)


def one_over_two(new_law, method, size):
    """The time of one new cluster at so many points, over that of two."""
    x, units = np.linspace(0.013, 0.97, size + 2)[1:-1], itertools.count(1, 1e-9)
    one, two = best_times(
        lambda: getattr(new_law(next(units)), method)(x),
        lambda: getattr(new_law(next(units) + np.array([[0], [1e-3]])), method)(x),
        rounds=2,
    )
    return one / two


def small_calls(report):
    laws = {"strips": new_strips, "spot": partial(new_marginal, peak=20, threshold=3)}
    for (name, law), method in itertools.product(laws.items(), ["logpdf", "cdf", "ppf"]):
        yield (
            f"{name}, {method}",
            *(report.within(one_over_two(law, method, n), 0, 2) for n in SIZES),
        )
    yield (
        "faint spot, cdf",
        *(report.within(one_over_two(new_marginal, "cdf", n), 0, 2) for n in SIZES),
    )


def against_yardsticks(report):
    cog, units = make_thresholded_cog(POSITIONS, 8), itertools.count(1, 1e-9)
    for method, (name, signals) in itertools.product(["logpdf", "cdf"], CLUSTERS.items()):
        ours, theirs = best_times(
            lambda m=method, a=signals: getattr(cog, m)(
                0.1, *np.multiply(a, next(units)), *[4] * 5
            ),
            partial(getattr(stats.skewnorm, method), 0.1, 4),
        )
        yield (
            f"one {method} of a new law, {name}",
            "skewnorm's",
            report.within(ours / theirs, 0, 60),
        )

    def simulate_stamps(rng, signals):
        for _ in range(100):
            readings = rng.normal(signals, 1, (10_000, *signals.shape))
            columns = (readings * (readings > 4)).sum(axis=1)
            columns @ np.arange(11) / np.maximum(columns.sum(axis=1), 1)

    for reach in 5, 1:
        ours, theirs = best_times(
            lambda r=reach: new_marginal(next(units)).cdf(np.linspace(-r, r, 200)),
            partial(simulate_stamps, np.random.default_rng(1), spot("round", 11, 1.2, 4.6)),
            rounds=2,
        )
        title = f"cdf of a faint spot, 200 points within {reach} pixels"
        yield title, "a million stamps", report.within(ours / theirs, 0, 1)


def peak_memory(report):
    for hits in 20_000, 200_000:
        law = new_strips(np.linspace(1, 2, hits))
        yield f"pdf of {hits:,} hits", f"{peak_bytes(partial(law.pdf, 0.05)) / 1e6:.0f}"
    stamps = np.multiply.outer(np.linspace(1, 2, 256), spot("round", 64, 2, 60))
    peak = peak_bytes(lambda: cog_xy(stamps, 3, threshold=9).marginal(0).stats())
    yield (
        "moments of the marginals of 256 stamps of 64 x 64",
        report.within(peak / 1e6, 0, 300, ".0f"),
    )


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
    report.table(None, ["One cluster over two, at points", *map(str, SIZES)], small_calls(report))
    report.table(None, ["Call", "Yardstick", "Ratio"], against_yardsticks(report))
    report.table(None, ["Call", "Peak memory, MB"], peak_memory(report))
    report.finish()
