"""Compare `Sensor.centroids` and `Sensor.errors` with a million plainly simulated clusters."""

from scipy import stats

from benchmarks.report import Report
from cogstats import cog2, cog3_both, cog4, cog5
from cogstats.tracking import Sensor
from simulation.ideal import BY_HAND, largest_distance, plain_run

ALGORITHMS = [cog2, cog3_both, cog4, cog5]
STRAGGLING = 0.03


def distances(report):
    for name, response in BY_HAND.items():
        for level in 12, 35:
            charge, cells = stats.moyal(level, 0.1 * level), []
            sensor = Sensor(response, charge, 1, straggling=STRAGGLING)
            windows, impacts = plain_run(response, charge, STRAGGLING, 1_000_000)
            for algorithm in ALGORITHMS:
                x = algorithm.centroid(windows)
                pairs = (x, sensor.centroids(algorithm)), (x - impacts, sensor.errors(algorithm))
                found = [report.within(largest_distance(*p), 0, 0.003, ".4f") for p in pairs]
                cells.append(", ".join(found))
            yield name, level, *cells


if __name__ == "__main__":
    report = Report(__doc__)
    header = ["Sensor", "Signal over noise", *(algorithm.name for algorithm in ALGORITHMS)]
    report.table("run_laws", header, distances(report))
    report.finish()
