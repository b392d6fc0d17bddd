"""Time whole scripts: installing llvmlite must not slow one down, nor `auto` a long one."""

import tempfile
from functools import partial

from benchmarks.report import Report
from benchmarks.speed import user_jobs as jobs
from benchmarks.speed.timing import best_times

MOST_ROUNDS = 3
HIDE_LLVMLITE = "import sys; sys.modules['llvmlite'] = None"
# The most that a script may take with an empty cache, as a multiple of its time without llvmlite.
USUAL, NEAR_BREAK_EVEN, WITH_A_FULL_CACHE = 1.3, 2, 1.2
SHORT = [
    (jobs.one_cluster("pdf", 10_000), USUAL),
    (jobs.per_hit("logpdf", 100_000), USUAL),
    (jobs.fit("fit", 5000), USUAL),
    (jobs.per_hit("cdf", 10_000, "cog3_both"), USUAL),
    *((jobs.locate(5000, strips), USUAL) for strips in (5, 21, 41)),
    (jobs.TRACKS, USUAL),
    (jobs.CALIBRATION, USUAL),
    (jobs.thresholded("cdf", 10_000), USUAL),
    (jobs.repeated(jobs.thresholded("cdf", 100), 20), USUAL),
    (jobs.thresholded("fit", 5000), USUAL),
    (jobs.thresholded("logpdf", 10_000, per_hit=True), USUAL),
    *((jobs.spots(stamps), USUAL) for stamps in (1000, 30_000)),
    (jobs.spots(30_000, threshold=None), USUAL),
    (jobs.spot_law("marginal(0).cdf(3.2)", 1), USUAL),
    (jobs.spots(18_000), NEAR_BREAK_EVEN),
    (jobs.spots(16_000, threshold=None, peak=12), NEAR_BREAK_EVEN),
    (jobs.repeated(jobs.thresholded("logpdf", 250, per_hit=True), 4), NEAR_BREAK_EVEN),
    (jobs.per_hit("cdf", 60_000, "cog3_both"), USUAL),
    *(
        (jobs.per_hit("cdf", hits, "cog3_both", level), NEAR_BREAK_EVEN)
        for hits, level in [(31_000, 11), (230_000, 30), (630_000, 38)]
    ),
    (jobs.repeated(jobs.locate(4000), 11), NEAR_BREAK_EVEN),
]
# NumPy takes about a minute for each. Its calls are small, so `auto` is late to compile.
LONG = [
    jobs.repeated(jobs.locate(5000), 420),
    jobs.repeated(jobs.per_hit("cdf", 5000, "cog3_both", level=11), 130),
    jobs.repeated(jobs.thresholded("logpdf", 300, per_hit=True), 150),
    jobs.repeated(jobs.spots(5000), 400),
]
AGAINST_COMPILED = 1.5


def seconds(job, cache, *, first_line="", engine="auto"):
    arguments = "-c", "\n".join([first_line, *job.texts])
    return best_times(partial(jobs.run, arguments, cache=cache, engine=engine), rounds=1)[0]


def short_row(report, job, most):
    """One round, unless it misses. Each time is then the best of several."""
    times, most_if_full = [], WITH_A_FULL_CACHE if most == USUAL else most
    for _ in range(MOST_ROUNDS):
        with tempfile.TemporaryDirectory() as cache:
            times.append([seconds(job, cache, first_line=line) for line in (HIDE_LLVMLITE, "", "")])
        without, empty, full = map(min, zip(*times, strict=True))
        if empty <= most * without and full <= most_if_full * without:
            break
    cells = report.within(empty / without, 0, most), report.within(full / without, 0, most_if_full)
    return job.title, f"{without:.2f}", *cells


def long_row(report, job):
    with tempfile.TemporaryDirectory() as one, tempfile.TemporaryDirectory() as other:
        pinned, auto = seconds(job, one, engine="compiled"), seconds(job, other)
    return job.title, f"{pinned:.1f}", report.within(auto / pinned, 0, AGAINST_COMPILED)


if __name__ == "__main__":
    report = Report(__doc__, selects=True)
    header = ["Script", "Without llvmlite (s)", "Empty cache", "Full cache"]
    chosen = [(job, most) for job, most in SHORT if report.selects(job.title)]
    report.table(None, header, (short_row(report, *case) for case in chosen))
    header = ["Script", "COGSTATS_ENGINE=compiled (s)", "auto"]
    report.table(None, header, (long_row(report, job) for job in LONG if report.selects(job.title)))
    report.finish()
