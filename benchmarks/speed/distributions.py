"""Check the distributions' speed against yardsticks in the same run, on the compiled engine."""

import os
from functools import partial

import numpy as np
from scipy.stats import norm, skewnorm

from benchmarks.report import Report
from benchmarks.speed.timing import BORDER, FAINT, TYPICAL, best_times, duration, peak_bytes
from cogstats import cog2, cog3, cog3_both, cog4, cog5
from cogstats.tracking import fit_tracks, locate
from simulation.ideal import NARROW, NOISE, Z, simulate

N = 1_000_000
RNG = np.random.default_rng(1)
SKEWED, UNIFORM = skewnorm.rvs(2, size=N, random_state=RNG), RNG.random(N)
SKEW_PDF = partial(skewnorm.pdf, SKEWED, 2)


def on_own_sample(dist, method, shapes, size=N):
    return partial(getattr(dist, method), dist.rvs(*shapes, size=size, random_state=RNG), *shapes)


def jittered(shapes, size):
    return [shape * RNG.uniform(0.9, 1.1, size) for shape in shapes]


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


def rows(report):
    for name, ours, yardstick, theirs, most, points in comparisons():
        time, reference = best_times(ours, theirs, rounds=3)
        yield (
            name,
            duration(time / points),
            yardstick,
            report.within(time / reference, 0, most),
            most,
        )
    memory = peak_bytes(on_own_sample(cog4, "logpdf", TYPICAL, 10 * N)) / (8 * 10 * N)
    yield "cog4.logpdf, peak memory", "", "its result", report.within(memory, 0, 3), 3


if __name__ == "__main__":
    os.environ["COGSTATS_ENGINE"] = "compiled"
    report = Report(__doc__)
    report.table(None, ["Call", "Time a point", "Yardstick", "Ratio", "Target"], rows(report))
    report.finish()
