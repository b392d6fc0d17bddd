"""Check what each job tells the engine about the point from which compiling pays.

A job's share is the time that compiled code saves it, over the time that compiling takes. If the
stated share is more than about 3 times off the measured one, change that job's `pays_from`.
"""

from benchmarks.report import Report
from benchmarks.speed import user_jobs as jobs

JOBS = [
    jobs.one_cluster("logpdf", 2_000_000),
    *(jobs.per_hit("logpdf", 200_000, level=level) for level in (38, 11)),
    *(jobs.per_hit("cdf", 50_000, level=level) for level in (38, 11)),
    *(jobs.per_hit("ppf", 4000, level=level, argument="q") for level in (38, 11)),
    jobs.per_hit("entropy", 300, level=11, argument=""),
    *(jobs.per_hit("logpdf", 100_000, "cog3_both", level) for level in (38, 11)),
    *(jobs.per_hit("cdf", 10_000, "cog3_both", level) for level in (38, 11)),
    *(jobs.per_hit("ppf", 1000, "cog3_both", level, "q") for level in (38, 11)),
    *(jobs.small_calls(method, 500) for method in ("logpdf", "cdf")),
    jobs.small_calls("logpdf", 300, "cog3_both"),
    *(jobs.fit("fit", n, noise=noise) for n in (1000, 100_000) for noise in (3.9, 14)),
    *(jobs.fit("fit", 5000, "cog3_both", noise) for noise in (3.9, 14)),
    jobs.fit("estimate", 5000),
    *(jobs.thresholded("cdf", 1000, strips) for strips in (3, 5, 9)),
    *(jobs.thresholded("fit", 2000, strips) for strips in (3, 5)),
    *(jobs.thresholded("logpdf", 1000, strips, per_hit=True) for strips in (3, 5, 9)),
    jobs.thresholded("cdf", 1000, per_hit=True),
    jobs.thresholded("ppf", 100, per_hit=True, argument="q"),
    jobs.thresholded("var", 5000, per_hit=True, argument=""),
    *(jobs.spots(200_000 // width**2, width) for width in (3, 7, 21, 63)),
    *(jobs.spots(10_000, threshold=None, peak=peak) for peak in (60, 12)),
    jobs.spot_law("cov()", 1000),
    *(jobs.spot_law("marginal(0).cdf(3.2)", stamps) for stamps in (1, 600)),
    *(jobs.locate(100_000 // strips, strips) for strips in (5, 41)),
    jobs.TRACKS,
    jobs.CALIBRATION,
    jobs.ON_TRACKS,
    jobs.IDEAL,
    jobs.INTERVALS,
    jobs.RUN_LAW,
    jobs.ANY_NOISE,
]


def row(job):
    first, numpy, compiled, stated = jobs.measure(job, "compiled")
    compiling = first - compiled
    figures = numpy, compiled, compiling, (numpy - compiled) / compiling, stated
    return job.title, *(f"{figure:.2f}" for figure in figures)


if __name__ == "__main__":
    report = Report(__doc__, selects=True)
    header = ["Job", "NumPy (s)", "Compiled (s)", "Compiling (s)", "Measured share", "Stated share"]
    report.table(None, header, (row(job) for job in JOBS if report.selects(job.title)))
