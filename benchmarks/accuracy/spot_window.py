"""Windowed centroids against the Cramer-Rao bound, and how often the flags are right.

Each spot lies anywhere in the middle pixel, and errors are taken against its true position.
"""

import numpy as np

from benchmarks.report import Report
from cogstats.pixels import SpotFlag
from simulation.spot_window import (
    LEVELS,
    RULES,
    SIZES,
    Case,
    against_the_bound,
    cases_of,
    flagged,
    troubled,
)


def bound_table(report, rng):
    rows, misses, ratios = [], [], []
    for shape in SIZES:
        for regime in LEVELS:
            cases = cases_of(shape, regime)
            ratio, pull = np.transpose([against_the_bound(case, rng) for case in cases])
            cells = [f"{np.median(ratio):.2f}", report.within(ratio.max(), 0, 1.15)]
            cells += [report.within(value, 0.85, 1.15) for value in (pull.min(), pull.max())]
            rows.append([f"{shape}, {regime}", *cells])
            ratios += list(ratio)
            for i in np.flatnonzero((ratio > 1.15) | (np.abs(pull - 1) > 0.15)):
                misses.append([*map(str, cases[i][:5]), f"{ratio[i]:.2f}", f"{pull[i]:.2f}"])
    rows.append([f"all {len(ratios)}", report.within(np.median(ratios), 0, 1.05), "", "", ""])
    report.table(None, ["Error over the bound", "median", "most", "pull RMS: least", "most"], rows)
    report.table(None, ["Misses", "side", "width", "noise", "level", "ratio", "pull RMS"], misses)


def harder_table(report, rng):
    kinds = {
        "width 0.5": Case("round", 7, 0.5, "sky", 0),
        "widths 0.57 and 1.1": Case("elliptical", 9, 0.8, "sky", 0),
        "width 6 on 45 pixels": Case("round", 45, 6, "sky", 0),
        "ring": Case("ring", 13, 1.3, "sky", 0),
        "5% masked": Case("round", 11, 1.3, "sky", 0, masked=0.05),
        "5% masked, Moffat": Case("Moffat", 11, 1.3, "sky", 0, masked=0.05),
        "noises 1 to 4": Case("round", 11, 1.3, "sky", 0, unequal=4),
        "noises 1 to 4, Moffat": Case("Moffat", 11, 1.3, "sky", 0, unequal=4),
    }
    peaks, rows = [10, 100, 1000], []
    for name, case in kinds.items():
        found = (against_the_bound(case._replace(level=peak), rng, 100, 10) for peak in peaks)
        rows.append([name, *(f"{ratio:.2f} ({pull:.2f})" for ratio, pull in found)])
    report.table(None, ["Over the bound (pull RMS), at a peak of", *map(str, peaks)], rows)


def flag_table(report, rng):
    rows = []
    for trouble in *SpotFlag, None:
        stamps, truth = troubled(trouble, rng, 6000)
        rows.append([trouble.name if trouble else "share of all clean spots"])
        for rule in RULES:
            has_flag, is_off = flagged(stamps, truth, rule)
            if trouble is None:
                rows[-1].append(report.within(has_flag.mean(), 0, 0.02, ".3f"))
            else:
                share = has_flag[is_off].mean() if is_off.any() else 1
                rows[-1].append(f"{report.within(share, 0.9, 1)} of {is_off.sum()}")
    report.table(None, ["Flagged, of the spots off by 4 errors", *RULES], rows)


if __name__ == "__main__":
    report = Report(__doc__, selects=True)
    for title, table in {"bound": bound_table, "harder": harder_table, "flags": flag_table}.items():
        if report.selects(title):
            table(report, np.random.default_rng(1))
    report.finish()
