"""Time whole scripts: installing Numba must not slow one down, nor `auto` a long one."""

import tempfile

import user_jobs as jobs
from report import Report

ROUNDS = 2
# Each with the most that it may take with an empty cache, as a multiple of the time without Numba.
USUAL, NEAR_BREAK_EVEN, WITH_A_FULL_CACHE = 1.3, 2, 1.2
SHORT = [
    (jobs.one_cluster("pdf", 10_000), USUAL),
    (jobs.per_hit("logpdf", 100_000), USUAL),
    (jobs.fit("fit", 5000), USUAL),
    (jobs.per_hit("cdf", 10_000, "cog3_both"), USUAL),
    *((jobs.locate(5000, strips), USUAL) for strips in (5, 21, 41)),
    (jobs.TRACKS, USUAL),
    (jobs.CALIBRATION, USUAL),
    (jobs.per_hit("cdf", 60_000, "cog3_both"), NEAR_BREAK_EVEN),
    (jobs.repeated(jobs.locate(4000), 8), NEAR_BREAK_EVEN),
]
# NumPy takes about a minute for each. Its calls are small, so `auto` is late to compile.
LONG = [
    jobs.repeated(jobs.locate(5000), 420),
    jobs.repeated(jobs.per_hit("cdf", 5000, "cog3_both", level=11), 130),
]
AGAINST_NUMBA = 1.5


def seconds(job, cache, engine="auto"):
    return jobs.run("\n".join(job.texts), cache=cache, engine=engine)[0]


def short_row(report, job, most):
    times = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as cache:
            times.append([seconds(job, cache, engine) for engine in ("none", "auto", "auto")])
    without, empty, full = map(min, zip(*times, strict=True))
    ratios = (empty, most), (full, WITH_A_FULL_CACHE if most == USUAL else most)
    return job.title, f"{without:.2f}", *(report.within(t / without, 0, m) for t, m in ratios)


def long_row(report, job):
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        pinned, auto = seconds(job, one, "numba"), seconds(job, other)
    return job.title, f"{pinned:.1f}", report.within(auto / pinned, 0, AGAINST_NUMBA)


if __name__ == "__main__":
    report = Report(__doc__, selects=True)
    header = ["Script", "Without Numba (s)", "Empty cache", "Full cache"]
    chosen = [(job, most) for job, most in SHORT if report.selects(job.title)]
    report.table(None, header, (short_row(report, *case) for case in chosen))
    header = ["Script", "COGSTATS_ENGINE=numba (s)", "auto"]
    report.table(None, header, (long_row(report, job) for job in LONG if report.selects(job.title)))
    report.finish()
