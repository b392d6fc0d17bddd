"""Measure the errors of the exact distributions, and of the paper's approximations."""

import json

import numpy as np
from mpmath import mp
from scipy import special, stats

import cogstats
from benchmarks import TESTS
from benchmarks.report import Report
from cases import CLUSTERS, NAMES, frozen, random_strips
from cogstats import published
from cogstats.tracking import Response
from reference.naive import Naive

RATIOS = [0, 1, 3, 10, 30, 100, 1000, 10_000]
TAIL_COLUMNS = ["cdf and sf, absolute", "cdf and sf, relative"]


def log_error(found, expected):
    return np.max(np.abs(found - np.array(expected)) / np.maximum(1, np.abs(expected)))


def tail_errors(found, expected):
    shown = expected > 1e-250
    return np.abs(found - expected).max(), np.abs(found[shown] / expected[shown] - 1).max()


def worst(label, errors):
    return label, *(f"{error:.0e}" for error in np.max(errors, axis=0))


def table_errors(cluster):
    """Against the stored mpmath values."""
    for row in json.loads((TESTS / "reference" / "table.json").read_text()):
        if row["cluster"] == cluster:
            law, x = frozen(getattr(cogstats, row["distribution"]), cluster), row["x"]
            yield log_error(law.logpdf(x), row["logpdf"]), 0, 0, 0
            for tail, inverse in [("cdf", law.ppf), ("sf", law.isf)] if "logcdf" in row else []:
                q, function = np.exp(row[f"log{tail}"]), getattr(law, tail)
                levels = np.logspace(-30, -0.31, 60)
                yield (
                    0,
                    *tail_errors(function(x), q),
                    np.abs(function(inverse(levels)) / levels - 1).max(),
                )


def sweep_errors(name, ratio, seed):
    """The density against mpmath, and the tails against a dense sum of the density."""
    rng = np.random.default_rng([seed, ratio, NAMES.index(name)])
    signals, noises = random_strips(rng, ratio)
    law, naive = getattr(cogstats, name).from_strips(signals, noises), Naive(name, signals, noises)
    x = [*law.rvs(4, random_state=rng), *rng.uniform(-1, 1, 4), *30 * rng.normal(size=2)]
    density = log_error(law.logpdf(x), [float(mp.log(naive.pdf(point))) for point in x])

    levels = np.exp(-np.arange(1.0, 620))
    quantiles, far = np.append(law.ppf(levels), law.isf(levels)), np.logspace(0, 6, 2000)
    core = np.linspace(*np.clip([quantiles.min(), quantiles.max()], -4, 4), 20_000)
    edges = np.unique(np.clip([*quantiles, *core, *far, *-far], quantiles.min(), quantiles.max()))
    nodes, weights = special.roots_sh_legendre(20)
    widths = np.diff(edges)[:, None]
    logs = law.logpdf(edges[:-1, None] + widths * nodes) + np.log(widths * weights)
    masses = np.exp(logs).sum(axis=1).astype(np.longdouble)
    lower = tail_errors(law.cdf(edges[1:]), masses.cumsum())
    upper = tail_errors(law.sf(edges[:-1]), masses[::-1].cumsum()[::-1])
    return density, *np.maximum(lower, upper).astype(float)


def approximation_errors(ratio):
    """The largest error over the peak, for any impact point on the strip."""
    response, noises = Response.gaussian(0.2, [0.036]), [1.05, 0.9, 1.0, 1.1, 0.95]
    for impact in np.linspace(0, 0.5, 11):
        errors = []
        for name in "cog3", "cog4", "cog5":
            law = getattr(cogstats, name).from_strips(ratio * response(impact), noises)
            x = np.linspace(*law.interval(0.99), 4000)
            approximate, exact = getattr(published, f"{name}_approx")(x, *law.args), law.pdf(x)
            errors.append(np.abs(approximate - exact).max() / exact.max())
        yield errors


def any_noise_errors(cluster):
    laws = [stats.norm(*pair) for pair in zip(*CLUSTERS[cluster][:2], strict=True)]
    errors = []
    for dist in (getattr(cogstats, name) for name in NAMES):
        exact = frozen(dist, cluster)
        x = exact.ppf(np.linspace(1e-4, 1 - 1e-4, 3000))
        error = np.abs(dist.from_strip_distributions(laws).pdf(x) - exact.pdf(x))
        errors.append(error.max() / exact.pdf(x).max())
    return [errors]


if __name__ == "__main__":
    report = Report(__doc__)
    rows = [
        worst(f"{name} ({np.sum(signals) / np.mean(noises):,.0f})", list(table_errors(name)))
        for name, (signals, noises, _) in CLUSTERS.items()
    ]
    report.table(
        "accuracy_table",
        ["Cluster (signal over noise)", "logpdf", *TAIL_COLUMNS, "ppf and isf"],
        rows,
    )
    names = [name for name in NAMES if name != "cog3_both"]
    rows = [
        worst(f"{r:,}", [sweep_errors(n, r, seed) for n in names for seed in range(4)])
        for r in RATIOS
    ]
    report.table("accuracy_sweep", ["Signal over noise", "logpdf", *TAIL_COLUMNS], rows)
    rows = [
        worst(ratio, list(approximation_errors(ratio))) for ratio in (2, 5, 10, 20, 37, 100, 300)
    ]
    report.table(
        "approximations", ["Signal over noise", "cog3_approx", "cog4_approx", "cog5_approx"], rows
    )
    rows = [worst(name, any_noise_errors(name)) for name in CLUSTERS if name != "correlated"]
    report.table("accuracy_any_noise", ["Cluster", *NAMES], rows)
