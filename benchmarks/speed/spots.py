"""The speed of `measure_spots` in a long job, beside photutils and sep. Use an idle machine."""

import os
from functools import partial

import numpy as np
import sep
from photutils.centroids import centroid_com
from scipy import stats

from benchmarks.report import Report
from benchmarks.speed.timing import best_times, peak_bytes
from cogstats.pixels import measure_spots
from simulation.spots import spot

os.environ.setdefault("COGSTATS_ENGINE", "compiled")
POINTS = np.linspace(-3, 3, 100_000)


def stack(count, side=7, peak=20):
    return np.random.default_rng(1).normal(spot("round", side, 1, peak), 1, (count, side, side))


def cost(call, count):
    """Of one stamp: in microseconds, and in values of `skewnorm.pdf`."""
    own, yardstick = best_times(call, partial(stats.skewnorm.pdf, POINTS, 4), rounds=3)
    return f"{1e6 * own / count:.1f}", own / count / (yardstick / POINTS.size)


def bytes_beyond_result(count):
    stamps = np.tile(stack(1000).clip(0).astype("u1"), (count // 1000, 1, 1))
    # A result has two positions, two errors, four covariances and a flux.
    return peak_bytes(partial(measure_spots, stamps, 1, threshold=2)) - 9 * 8 * count


if __name__ == "__main__":
    report, rows, count = Report(__doc__), [], 10_000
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
    for count, side in (2000, 7), (100_000, 7), (2000, 21), (200, 64):
        micros, _ = cost(partial(measure_spots, stack(count, side), 1, threshold=2), count)
        rows.append([f"{count} of {side} x {side}", f"{1e3 * float(micros) / side**2:.0f}"])
    report.table(None, ["Stamps", "ns a pixel"], rows)
    rows = [[count, f"{bytes_beyond_result(count) / 1e6:.1f}"] for count in (10_000, 1_000_000)]
    report.table(None, ["Stamps", "MB beyond input and result"], rows)
    report.finish()
