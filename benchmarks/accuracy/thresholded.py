"""Thresholded laws against nested quadrature, for random clusters and rules."""

import numpy as np

from benchmarks.report import Report
from simulation.thresholded import TARGETS, errors, random_case

if __name__ == "__main__":
    report, rng, rows = Report(__doc__), np.random.default_rng(1), []
    for ratio in 3, 10, 30, 100, 500:
        found = np.max([errors(*random_case(rng, ratio), rng) for _ in range(20)], axis=0)
        rows.append(
            [ratio, *(report.within(f, 0, t, ".0e") for f, t in zip(found, TARGETS, strict=True))]
        )
    header = [
        "Signal over noise",
        "cdf",
        "cdf, median",
        "pdf over its peak",
        "logpdf",
        "Masses and sizes",
    ]
    report.table("accuracy_thresholded", header, rows)
    report.finish()
