"""The speed of `measure_spots` in a long job, beside photutils and sep. Use an idle machine."""

import os
from functools import partial

import numpy as np
import sep
from photutils.centroids import centroid_2dg, centroid_com
from scipy import stats

from benchmarks.report import Report
from benchmarks.speed.timing import best_times, peak_bytes
from cogstats.pixels import measure_spots
from simulation.spots import spot

os.environ.setdefault("COGSTATS_ENGINE", "compiled")
POINTS = np.linspace(-3, 3, 100_000)


def stack(count, side=7, peak=20, offset=0):
    signals = spot("round", side, 1, peak, (offset, offset))
    return np.random.default_rng(1).normal(signals, 1, (count, side, side))


def cost(call, count):
    """Of one stamp: in microseconds, and in values of `skewnorm.pdf`."""
    own, yardstick = best_times(call, partial(stats.skewnorm.pdf, POINTS, 4), rounds=3)
    return f"{1e6 * own / count:.1f}", own / count / (yardstick / POINTS.size)


def bytes_beyond_result(count, rule):
    stamps = np.tile(stack(1000).round().astype("i1"), (count // 1000, 1, 1))
    # A result has two positions, two errors, four covariances, a flux and a byte of flags.
    return peak_bytes(partial(measure_spots, stamps, 1, **rule)) - (9 * 8 + 1) * count


def window_table(report, count=20_000):
    """sep starts in each stamp's middle, and is told the spot's width, which is 1."""
    rows, starts = [], (np.full(count, 4.0), 4.0 + 9 * np.arange(count))
    for peak, offset in (8, 0.3), (100, 0.3), (100, 0):  # the last saves sep most of its steps
        stamps, title = stack(count, 9, peak, offset), f"peak {peak}, offset {offset}"
        winpos = partial(sep.winpos, stamps.reshape(-1, 9), *starts, 1.0)
        for options in {"window": "auto"}, {"window": "auto", "gain": 1}, {"window": 1}:
            own, theirs = best_times(partial(measure_spots, stamps, 1, **options), winpos, rounds=3)
            cells = f"{1e6 * own / count:.1f}", report.within(own / theirs, 0, 1)
            rows.append([f"{title}, {options}", *cells])
        (fitted,) = best_times(lambda some=stamps[:50]: [centroid_2dg(s) for s in some], rounds=2)
        for name, time in ("sep.winpos", theirs / count), ("photutils.centroid_2dg", fitted / 50):
            rows.append([f"{title}, {name}", f"{1e6 * time:.1f}", f"{time * count / theirs:.2f}"])
    report.table(None, ["9 x 9 pixels", "us a stamp", "over sep.winpos"], rows)


if __name__ == "__main__":
    report, rows, count = Report(__doc__), [], 10_000
    window_table(report)
    for peak in 2, 5, 20, 1000:
        for options in {}, {"threshold": 2}, {"threshold": 2, "subtract": True, "gain": 1}:
            micros, ratio = cost(partial(measure_spots, stack(count, 7, peak), 1, **options), count)
            rows.append([f"peak {peak}, {options}", micros, report.within(ratio, 0, 600, ".0f")])
    stamps = stack(count)
    sep.set_extract_pixstack(10**6)
    for name, call in {
        "photutils.centroid_com, without errors": lambda: [centroid_com(s) for s in stamps],
        "sep.extract, which also finds the spots": partial(
            sep.extract, stamps.reshape(-1, 7), 2, err=1
        ),
    }.items():
        micros, ratio = cost(call, count)
        rows.append([name, micros, f"{ratio:.0f}"])
    report.table(None, ["7 x 7 pixels", "us a stamp", "over skewnorm.pdf"], rows)

    rows = []
    for count, side in (2000, 7), (50_000, 7), (2000, 21), (200, 64):
        micros, _ = cost(partial(measure_spots, stack(count, side), 1, threshold=2), count)
        rows.append([f"{count} of {side} x {side}", f"{1e3 * float(micros) / side**2:.0f}"])
    report.table(None, ["Stamps", "ns a pixel"], rows)
    rows = []
    for rule, most in ({"window": "auto"}, 1_000_000), ({"threshold": 2}, 200_000):
        few, many = (bytes_beyond_result(count, rule) / 1e6 for count in (10_000, most))
        rows += [
            [f"10000, {rule}", f"{few:.1f}"],
            [f"{most}, {rule}", report.within(many, 0, 1.5 * few, ".1f")],
        ]
    report.table(None, ["Stamps", "MB beyond input and result"], rows)
    report.finish()
