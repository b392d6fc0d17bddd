"""Time the package against SciPy's built-in distributions, in one run."""

import math
import subprocess
import sys
import tracemalloc
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
from scipy import integrate, stats
from scipy.stats import norm, skewnorm

from cogstats import cog2, cog3, cog3_both, cog4, cog5, published
from cogstats.tracking import fit_tracks, locate
from report import RESULTS, Report
from simulation import NARROW, NOISE, Z, simulate
from timing import BORDER, FAINT, TYPICAL, WIDE, best_times

N = 1_000_000
SIZES = [10**power for power in range(8)]
METHODS = ["pdf", "cdf", "ppf", "rvs"]
RNG = np.random.default_rng(1)
SKEWED, UNIFORM = skewnorm.rvs(2, size=N, random_state=RNG), RNG.random(N)
SKEW_PDF = partial(skewnorm.pdf, SKEWED, 2)


def on_own_sample(dist, method, shapes, size=N):
    return partial(getattr(dist, method), dist.rvs(*shapes, size=size, random_state=RNG), *shapes)


def jittered(shapes, size):
    return [shape * RNG.uniform(0.9, 1.1, size) for shape in shapes]


def peak_memory(call):
    """As a multiple of the result."""
    tracemalloc.start()
    result = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / result.nbytes


def duration(seconds):
    unit, size = next(
        (u, s) for u, s in [("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)] if seconds >= s
    )
    return f"{seconds / size:.3g} {unit}"


def comparisons():
    """Each target: our call, its yardstick, the most that their ratio may be, and the points."""
    for dist, shapes in (cog3, BORDER[:4] + BORDER[5:9]), (cog4, TYPICAL):
        for method in "pdf", "logpdf":
            ours, theirs = (
                on_own_sample(dist, method, shapes),
                partial(getattr(skewnorm, method), SKEWED, 2),
            )
            yield f"{dist.name}.{method}", ours, f"skewnorm.{method}", theirs, 1, N
    ours = on_own_sample(cog4, "pdf", TYPICAL)
    yield "cog4.pdf", ours, "norm.pdf", partial(norm.pdf, SKEWED), 0.75, N
    yield (
        "cog5.pdf",
        on_own_sample(cog5, "pdf", TYPICAL),
        "norm.pdf",
        partial(norm.pdf, SKEWED),
        1,
        N,
    )
    per_hit = on_own_sample(cog4, "logpdf", jittered(TYPICAL, N))
    yield "cog4.logpdf, ten shapes a point", per_hit, "skewnorm.pdf", SKEW_PDF, 3, N
    yield "cog4.pdf, faint", on_own_sample(cog4, "pdf", FAINT), "skewnorm.pdf", SKEW_PDF, 12, N
    theirs = partial(skewnorm.cdf, -SKEWED, -2)
    yield "cog4.cdf", on_own_sample(cog4, "cdf", TYPICAL), "skewnorm.cdf", theirs, 0.5, N
    q = UNIFORM[:50_000]
    yield (
        "cog4.ppf",
        partial(cog4.ppf, q, *TYPICAL),
        "skewnorm.ppf",
        partial(skewnorm.ppf, q, 2),
        0.25,
        q.size,
    )
    ours = partial(cog4.rvs, *TYPICAL, size=N, random_state=RNG)
    yield "cog4.rvs", ours, "five normals", partial(RNG.standard_normal, 5 * N), 1.5, N
    yield (
        "cog4.pdf, one point",
        partial(cog4.pdf, 0.1, *TYPICAL),
        "norm.pdf",
        partial(norm.pdf, 0.1),
        2,
        1,
    )

    logpdf = on_own_sample(cog4, "logpdf", TYPICAL, 10_000)
    fit = partial(cog4.fit, logpdf.args[0], **{f"fs{strip}": 3.9 for strip in range(1, 6)})
    yield "cog4.fit, 10,000 points, noises fixed", fit, "its logpdf", logpdf, 1000, 1
    run = simulate(4000)
    search = partial(locate, run.signals, NOISE, NARROW, loc=run.seed)
    shapes = cog2.from_strips(140 * NARROW((run.impact - run.seed).ravel()), NOISE).args
    per_hit = on_own_sample(cog2, "logpdf", shapes, run.seed.size)
    yield "locate", search, "cog2.logpdf, signals per hit", per_hit, 200, run.seed.size
    for level in 10, 18, 40:
        fits = [
            partial(dist.fit, dist.from_strips(level * NARROW(0.3), 1).rvs(2000, RNG))
            for dist in (cog3_both, cog4)
        ]
        yield f"cog3_both.fit, signal over noise {level}", fits[0], "cog4.fit", fits[1], 4, 1
        windows = simulate(2000, charge=level * NOISE).signals
        both, two = (partial(locate, windows, NOISE, NARROW, dist) for dist in (cog3_both, cog2))
        yield f"locate with cog3_both, at {level}", both, "with cog2", two, 4, 12_000
    yield "fit_tracks, a hit", partial(fit_tracks, Z, search()), "locate", search, 5, run.seed.size


def targets():
    for name, ours, yardstick, theirs, limit, points in comparisons():
        time, reference = best_times(ours, theirs, rounds=4)
        met = "yes" if time <= limit * reference else "NO"
        yield name, duration(time / points), yardstick, f"{time / reference:.2f}", limit, met
    memory = peak_memory(on_own_sample(cog4, "logpdf", TYPICAL, 10 * N))
    yield (
        "cog4.logpdf, peak memory",
        "",
        "its result",
        f"{memory:.2f}",
        3,
        "yes" if memory <= 3 else "NO",
    )


class Plain(stats.rv_continuous):
    """What one would write first."""

    def _pdf(self, x, a1, a2, a3, a4, a5, s1, s2, s3, s4, s5):
        return published.cog4_approx(x, a1, a2, a3, a4, a5, s1, s2, s3, s4, s5)


def eq_4(x=0.46, a1=66.5, a2=66.5, a3=5.17, noise=3.9):
    def integrand(z, beta):
        misses = z * (1 + x) - beta - a1, 2 * beta + z * (1 + x) - a2, z * (1 - 2 * x) - beta - a3
        return 9 * abs(z) * math.exp(-0.5 * (math.hypot(*misses) / noise) ** 2)

    return integrate.dblquad(integrand, 0, 15, 25, 70)[0] / (2 * math.pi * noise**2) ** 1.5


def on_a_new_cluster(method, *args, **kwds):
    """A call that no cache can serve."""
    return lambda: method(*args, *jittered(TYPICAL, None), **kwds)


def other_calls():
    """Name, call, and the number of points."""
    some, few, frozen = 100_000, 500, cog4(*TYPICAL)
    x = frozen.rvs(N, RNG)
    yield "baseline: skewnorm.pdf", SKEW_PDF, N
    yield "baseline: plain subclass with eqs. 21 + 23", partial(Plain().pdf, x, *TYPICAL), N
    yield "baseline: eq. 4 by dblquad", eq_4, 1
    yield "cog4.pdf, frozen", partial(frozen.pdf, x), N
    yield "cog4.pdf, frozen, one point", partial(frozen.pdf, 0.1), 1
    yield "freezing", partial(cog4, *TYPICAL), 1
    yield "from_strips", partial(cog4.from_strips, [2, 12, 120, 12, 2], 3.9), 1
    yield "cog4.pdf, one point of a new cluster", on_a_new_cluster(cog4.pdf, 0.1), 1
    yield "cog4.cdf, one point of a new cluster", on_a_new_cluster(cog4.cdf, 0.1), 1
    yield "cog4.stats('mvsk') of a new cluster", on_a_new_cluster(cog4.stats, moments="mvsk"), 1
    yield "cog3_both.pdf, one border in reach", on_own_sample(cog3_both, "pdf", BORDER), N
    yield "cog3_both.pdf, both in reach", on_own_sample(cog3_both, "pdf", WIDE, some), some
    yield "cog3_both.pdf, faint", on_own_sample(cog3_both, "pdf", FAINT, some), some
    gap, tails = RNG.uniform(0.4, 0.45, some), RNG.uniform(-50, 50, some)
    yield (
        "cog4.logpdf, deep in a gap",
        partial(cog4.logpdf, gap, 9000, 9001, 700, 650, 649, *[2] * 5),
        some,
    )
    yield "cog4.logpdf, far tails", partial(frozen.logpdf, tails), some
    yield "cog3_both.logpdf, far tails", partial(cog3_both.logpdf, tails, *BORDER), some
    yield "cog4.cdf, faint", on_own_sample(cog4, "cdf", FAINT), N
    yield "cog4.ppf, faint", partial(cog4.ppf, UNIFORM, *FAINT), N
    for label, shapes, size in ("", TYPICAL, some), (", faint", FAINT, few):
        per_hit = jittered(shapes, size)
        yield (
            f"cog4.cdf, ten shapes a point{label}",
            on_own_sample(cog4, "cdf", per_hit, size),
            size,
        )
        yield (
            f"cog4.ppf, ten shapes a point{label}",
            partial(cog4.ppf, UNIFORM[:size], *per_hit),
            size,
        )
    laws = [stats.laplace(signal, 3) for signal in (2, 12, 120, 12, 2)]
    yield (
        "from_strip_distributions, first pdf",
        lambda: cog4.from_strip_distributions(laws).pdf(0),
        1,
    )
    for module in "scipy.stats", "cogstats":
        yield (
            f"python -c 'import {module}'",
            partial(subprocess.run, [sys.executable, "-c", f"import {module}"]),
            1,
        )


def sized(dist, shapes, method, size):
    if method == "rvs":
        return partial(dist.rvs, *shapes, size=size, random_state=RNG)
    if method == "ppf":
        return partial(dist.ppf, RNG.random(size), *shapes)
    return on_own_sample(dist, method, shapes, size)


def scaling(report):
    times = {
        m: np.array(best_times(*(sized(cog4, TYPICAL, m, n) for n in SIZES), rounds=3)) / SIZES
        for m in METHODS
    }
    rows = [
        [
            f"cog4.{m}",
            *map(duration, times[m][5:]),
            *(f"{peak_memory(sized(cog4, TYPICAL, m, n)):.2f}" for n in SIZES[5:]),
        ]
        for m in METHODS
    ]
    header = ["Call", *(f"{what}, 1e{power}" for what in ("Time", "Memory") for power in (5, 6, 7))]
    report.table("speed_scaling", header, rows)
    rows = [
        [f"{size:,}", *(duration(times[m][i]) for m in METHODS)] for i, size in enumerate(SIZES)
    ]
    report.table(None, ["Points", *METHODS], rows)
    if report.save:
        figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
        for method in METHODS:
            ax.loglog(SIZES, 1e9 * times[method], "o-", label=f"cog4.{method}")
        theirs = best_times(*(sized(skewnorm, [2], "pdf", n) for n in SIZES), rounds=3)
        ax.loglog(SIZES, 1e9 * np.divide(theirs, SIZES), "k--", label="skewnorm.pdf")
        ax.set(xlabel="points in a call", ylabel="time a point (ns)")
        ax.legend()
        figure.savefig(RESULTS / "speed.png", dpi=120)


if __name__ == "__main__":
    report = Report(__doc__)
    report.table(
        "speed_targets", ["Call", "Time a point", "Yardstick", "Ratio", "Target", "Met"], targets()
    )
    rows = ((name, duration(best_times(call, rounds=3)[0] / n)) for name, call, n in other_calls())
    report.table("speed_others", ["Call", "Time a point, or a call"], rows)
    scaling(report)
