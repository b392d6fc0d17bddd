"""Check the errors, p-values and warnings of `estimate` on random clusters, against the truth."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.report import Report
from simulation.fits import IN_TURN, KINDS, ROWS, draw, draw_measured, draw_wide, outcome
from simulation.ideal import NAMES

SAMPLES = 24 * len(IN_TURN)


def plain(row, seed, sizes=(500, 20_000)):
    return outcome(*draw(row, seed, sizes))


def measured(kind, seed, **changes):
    truth, data, keywords = draw_measured(kind, seed)
    return outcome(truth, data, keywords | changes)


def with_outliers(row, seed):
    truth, data, keywords = draw(row, seed)
    return outcome(truth, data, keywords | {"outliers": True})


def wide(name, seed):
    return outcome(*draw_wide(name, seed))


def wide_cells(report, pool, name):
    # Seeds under 10,000 have served to build the fit.
    seeds = range(10_000, 10_300 if name == "cog4" else 10_100)
    outcomes = list(pool.map(partial(wide, name), seeds))
    pulls = np.abs(np.concatenate([found.pulls for found in outcomes]))
    silent = 100 * np.mean([found.fails_silently for found in outcomes])
    core = report.within(np.quantile(pulls, 0.6827), 0.8, 1.2)
    return (
        name,
        len(outcomes),
        core,
        report.within(silent, 0, 1, ".1f") + "%",
        measured_share(outcomes),
    )


def measured_share(outcomes):
    errors = np.concatenate([found.errors for found in outcomes])
    return f"{np.isfinite(errors[errors > 0]).mean():.0%}"


def cells(report, label, outcomes):
    pulls = np.concatenate([found.pulls for found in outcomes])
    rejected = 100 * np.mean([found.pvalue < 0.05 for found in outcomes])
    far_off = 100 * np.mean([found.is_far_off for found in outcomes])
    # A row of one distribution has too few samples to tell 3% from 5%.
    is_judged = label not in ROWS
    return (
        label,
        len(outcomes),
        report.within(np.sqrt(np.mean(pulls**2)), 0.85, 1.15),
        report.within(far_off, 0, 1 if is_judged else 100, ".1f") + "%",
        report.within(rejected, *(3, 8) if is_judged else (0, 100), ".1f") + "%",
        measured_share(outcomes),
    )


def on_outliers(report, pool, found):
    clean = [one for row in IN_TURN for one in found[row]]
    warned = 100 * np.mean([bool(one.warnings) for one in clean])
    yield "clean samples with a warning, %", len(clean), report.within(warned, 0, 1)
    growths = [
        np.nanmax(careful.errors / one.errors, initial=1)
        for row in IN_TURN
        for one, careful in zip(
            found[row], pool.map(partial(with_outliers, row), range(12)), strict=False
        )
    ]
    median, within = np.median(growths), 100 * np.mean(np.less_equal(growths, 1.05))
    yield (
        "their errors with outliers=True, median growth",
        len(growths),
        report.within(median, 0, 1.05),
    )
    yield "those whose errors all grow by at most 5%, %", len(growths), f"{within:.0f}"
    polluted = pool.map(partial(measured, "outliers", outliers=False), range(SAMPLES // 2))
    named = ["outliers=True" in "".join(one.warnings) for one in polluted if one.is_far_off]
    yield (
        "spoiled fits that name outliers=True, %",
        len(named),
        report.within(100 * np.mean(named), 95, 100),
    )


if __name__ == "__main__":
    report = Report(__doc__)
    with ProcessPoolExecutor() as pool, np.errstate(invalid="ignore"):
        header = [
            "Distribution",
            "Samples",
            "68% of the pulls",
            "Far off without a sign",
            "Measured",
        ]
        report.table("estimate_wide", header, [wide_cells(report, pool, name) for name in NAMES])
        found = {kind: pool.map(partial(measured, kind), range(SAMPLES)) for kind in KINDS}
        by_row = {row: pool.map(partial(plain, row), range(n)) for row, (_, n) in ROWS.items()}
        found = {label: list(outcomes) for label, outcomes in (by_row | found).items()}
        small = [plain(name, 1000 + seed, (100, 500)) for name in NAMES for seed in range(40)]
        rows = [cells(report, label, outcomes) for label, outcomes in found.items()]
        rows.insert(len(ROWS), cells(report, "built-in, 100 to 500 points", small))
        header = ["Fit", "Samples", "Pull RMS", "Over 4 errors off", "p < 0.05", "Measured"]
        report.table("estimate_sweep", header, rows)
        false_errors = sum(one.false_errors for outcomes in found.values() for one in outcomes)
        print(report.within(false_errors, 0, 0, "d"), "finite errors of what has no effect")
        report.table(None, ["Outliers", "Samples", "Result"], on_outliers(report, pool, found))
    report.finish()
