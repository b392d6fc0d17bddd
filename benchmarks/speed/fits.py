"""Time `estimate` against `fit`, on 5,000 centroids."""

import itertools

import cogstats
from benchmarks.report import Report
from benchmarks.speed.timing import best_times
from simulation.fits import fixed_noises
from simulation.ideal import NAMES

SIGNALS = [2, 12, 120, 14, 3]


def row(report, dist, rounds=5):
    truth = dist.from_strips(SIGNALS, 3.9)
    data, noises, shifts = truth.rvs(5000, random_state=1), fixed_noises(truth), itertools.count()

    def timed(method):
        # Each call gets other data, or it would find the tables of the last one's law.
        return lambda: method(data * (1 + 1e-12 * next(shifts)), **noises)

    fit, estimate = best_times(timed(dist.fit), timed(dist.estimate), rounds=rounds)
    return dist.name, f"{fit:.3f}", f"{estimate:.3f}", report.within(estimate / fit, 0, 1.5)


if __name__ == "__main__":
    report = Report(__doc__)
    dists = [getattr(cogstats, name) for name in NAMES]
    dists.append(cogstats.make_thresholded_cog(range(-2, 3), 8))
    rows = [row(report, dist) for dist in dists]
    report.table(None, ["Distribution", "fit (s)", "estimate (s)", "Ratio"], rows)
    report.finish()
