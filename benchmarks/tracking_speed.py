"""Time hits, calibrations, a run's distributions and tracks against yardsticks in the same run."""

import tracemalloc
from functools import partial

import numpy as np
import simdkalman
from scipy import stats

from cogstats import cog2, cog3_both, cog4, cog5
from cogstats.tracking import Hits, Sensor, fit_tracks
from hit_errors import read_out, run
from report import Report
from silicon_sensor import SENSORS
from simulation import BY_HAND, Z, scattered_tracks
from timing import best_times

RNG, KINK = np.random.default_rng(1), 0.03
SKEWED = stats.skewnorm.rvs(2, size=1_000_000, random_state=RNG)
ALGORITHMS = [cog2, cog3_both, cog4, cog5]


def in_skewnorm_values(call, rounds=3):
    time, yardstick = best_times(call, partial(stats.skewnorm.pdf, SKEWED, 2), rounds=rounds)
    return time / yardstick * SKEWED.size


def dearest_law(sensor):
    calls = (partial(law, a) for law in (sensor.centroids, sensor.errors) for a in ALGORITHMS)
    return max(map(in_skewnorm_values, calls)) / 1e6


def sensor_costs(report):
    for name, device in SENSORS.items():
        for is_limited in False, True:
            truth, *windows = run(device, 20_000, 1)
            clusters = read_out(device, *windows, is_limited)
            calibrate = partial(Sensor.calibrate, clusters, positions=truth)
            sensor, many = calibrate(), clusters[np.arange(100_000) % len(clusters)]
            a_hit = in_skewnorm_values(partial(sensor.locate, many)) / len(many)
            calibration = in_skewnorm_values(calibrate, rounds=2) / a_hit / 1e6
            yield (
                name + ", suppressed and clipped" * is_limited,
                report.within(a_hit, 0, 80, ".0f"),
                report.within(calibration, 0, 2, ".1f"),
                "" if is_limited else report.within(dearest_law(sensor), 0, 50, ".0f"),
            )


def by_hand_costs(report):
    for name, response in BY_HAND.items():
        sensors = (Sensor(response, stats.moyal(q, q / 10), 1, straggling=0.03) for q in (12, 35))
        yield name, *(report.within(dearest_law(sensor), 0, 5, ".1f") for sensor in sensors)


def against_simdkalman(report, sensor):
    _, positions = scattered_tracks(20_000, KINK, RNG)
    hits = sensor.locate(sensor.simulate(positions, RNG))
    kalman = simdkalman.KalmanFilter([[1, 1], [0, 1]], np.diag([0, KINK**2]), [[1, 0]], 0.04)
    fit = partial(fit_tracks, Z, scattering=KINK)
    calls = {
        "simdkalman's smoother": partial(kalman.smooth, hits.position),
        "fit_tracks, Gaussian hits": partial(fit, Hits.gaussian(hits.position, hits.sigma)),
        "fit_tracks, hits of a calibrated Sensor": partial(fit, hits),
        "the same with outlier_fraction=0.01": partial(fit, hits, outlier_fraction=0.01),
    }
    times = best_times(*calls.values(), rounds=5)
    for (name, time), most in zip(zip(calls, times, strict=True), (1, 3, 3, np.inf), strict=True):
        yield name, f"{1e6 * time / len(hits):.1f}", report.within(time / times[0], 0, most, ".1f")


def cost_of(call, hits):
    """Microseconds and peak bytes a hit."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{1e6 * best_times(call, rounds=2)[0] / hits:.2f}", f"{peak / hits:.0f}"


def scaling(sensor):
    for count in 100_000, 1_000_000:
        clusters = sensor.simulate(RNG.uniform(0, 100, count), RNG)
        yield f"Sensor.locate, {count:,} hits", *cost_of(partial(sensor.locate, clusters), count)
    for tracks, layers in (20_000, 6), (1_000_000, 6), (4000, 25), (4000, 100):
        positions = RNG.normal(0, KINK, (tracks, layers)).cumsum(axis=1).cumsum(axis=1)
        positions += RNG.uniform(0, 100, (tracks, 1))
        hits = sensor.locate(sensor.simulate(positions, RNG))
        fit = partial(fit_tracks, np.arange(layers), hits, scattering=KINK)
        yield f"fit_tracks, {tracks:,} tracks of {layers} layers", *cost_of(fit, positions.size)


if __name__ == "__main__":
    report = Report(__doc__)
    truth, *windows = run(SENSORS["narrow"], 20_000, 1)
    narrow = Sensor.calibrate(read_out(SENSORS["narrow"], *windows, False), positions=truth)
    header = ["Call", "µs a track", "Ratio"]
    report.table("speed_tracks", header, against_simdkalman(report, narrow))
    header = ["Sensor", "locate, a hit", "calibrate, in millions of located hits"]
    report.table("speed_sensors", [*header, "A law, in millions"], sensor_costs(report))
    report.table("speed_laws", ["Sensor", "Signal over noise 12", "35"], by_hand_costs(report))
    header = ["Call", "µs a hit", "Peak bytes a hit"]
    report.table("speed_tracking_scaling", header, scaling(narrow))
    report.finish()
