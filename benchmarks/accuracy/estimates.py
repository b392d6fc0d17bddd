"""Check the errors and the p-values of `estimate` on random clusters, against their true values."""

import numpy as np

from benchmarks.report import Report
from simulation.fits import ROWS, outcome
from simulation.ideal import NAMES


def cells(report, label, outcomes):
    pulls = np.concatenate([found.pulls for found in outcomes])
    rejected = 100 * np.mean([found.pvalue < 0.05 for found in outcomes])
    report.misses += sum(found.false_errors for found in outcomes)
    rms = report.within(np.sqrt(np.mean(pulls**2)), 0.85, 1.15)
    # One row has too few samples to tell 3% from 5%.
    share = report.within(rejected, 3, 8, ".1f") if label == "all" else f"{rejected:.1f}"
    return label, len(outcomes), rms, f"{100 * np.mean(np.abs(pulls) > 3):.1f}%", f"{share}%"


def tabulate(report, found, small):
    rows = [cells(report, row, outcomes) for row, outcomes in found.items()]
    rows.append(cells(report, "all", [one for outcomes in found.values() for one in outcomes]))
    rows.append(cells(report, "built-in, 100 to 500 points", small))
    header = ["Fit", "Samples", "Pull RMS", "Pulls over 3", "p < 0.05"]
    report.table("estimate_sweep", header, rows)
    false_errors = sum(one.false_errors for outcomes in found.values() for one in outcomes)
    print(f"{false_errors} finite errors of what the law does not depend on")


def small_samples():
    return [outcome(name, 1000 + seed, (100, 500)) for name in NAMES for seed in range(40)]


if __name__ == "__main__":
    report = Report(__doc__)
    found = {row: [outcome(row, seed) for seed in range(count)] for row, (_, count) in ROWS.items()}
    tabulate(report, found, small_samples())
    report.finish()
