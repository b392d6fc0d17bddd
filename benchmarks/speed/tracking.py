"""Time hits, calibrations, a run's distributions and tracks against yardsticks in the same run."""

import os
import warnings
from functools import partial

import numpy as np
import simdkalman
from scipy import stats

from benchmarks.accuracy import slopes
from benchmarks.accuracy.hits import run
from benchmarks.report import Report
from benchmarks.speed.timing import best_times, peak_bytes
from cogstats import cog2, cog3_both, cog4, cog5
from cogstats.tracking import Hits, Sensor, fit_tracks
from simulation.ideal import BY_HAND, Z, scattered_tracks
from simulation.read_out import read_out
from simulation.silicon import SENSORS

RNG, KINK = np.random.default_rng(1), 0.03
SKEWED = stats.skewnorm.rvs(2, size=1_000_000, random_state=RNG)
ALGORITHMS = [cog2, cog3_both, cog4, cog5]


def in_skewnorm_values(*calls, rounds=3):
    """The time of the slowest call."""
    yardstick, *times = best_times(partial(stats.skewnorm.pdf, SKEWED, 2), *calls, rounds=rounds)
    return max(times) / yardstick * SKEWED.size


def slowest_law(sensor, rounds=1):
    calls = (partial(law, a) for law in (sensor.centroids, sensor.errors) for a in ALGORITHMS)
    return in_skewnorm_values(*calls, rounds=rounds) / 1e6


def sensor_costs(report):
    for name, device in SENSORS.items():
        for is_limited in False, True:
            truth, *windows = run(device, 20_000, 1)
            clusters = read_out(device, *windows, is_limited)
            calibrate = partial(Sensor.calibrate, clusters, positions=truth)
            sensor, many = calibrate(), clusters[np.arange(100_000) % len(clusters)]
            a_hit = in_skewnorm_values(partial(sensor.locate, many)) / len(many)
            calibration = in_skewnorm_values(calibrate, rounds=1) / a_hit / 1e6
            yield (
                name + ", suppressed and clipped" * is_limited,
                report.within(a_hit, 0, 80, ".0f"),
                report.within(calibration, 0, 2, ".1f"),
                "" if is_limited else report.within(slowest_law(sensor), 0, 50, ".0f"),
            )


def slope_costs(report):
    """With slopes over without, for the same clusters."""
    for name, device in slopes.DEVICES.items():
        truth, angles, clusters = slopes.run(device, "even", 12_000, 1)
        calibrations = [
            partial(Sensor.calibrate, clusters, positions=truth, slopes=s) for s in (angles, None)
        ]
        rows = np.arange(100_000) % len(clusters)
        with warnings.catch_warnings(action="ignore"):  # one response cannot fit all slopes
            sensor, plain = (calibrate() for calibrate in calibrations)
            calibrating = np.divide(*best_times(*calibrations, rounds=1))
        many = clusters[rows]
        calls = partial(sensor.locate, many, slopes=angles[rows]), partial(plain.locate, many)
        locating = np.divide(*best_times(*calls, rounds=3))
        yield name, report.within(locating, 0, 2.5), report.within(calibrating, 0, 4)


def by_hand_costs(report):
    for name, response in BY_HAND.items():
        sensors = (Sensor(response, stats.moyal(q, q / 10), 1, straggling=0.03) for q in (12, 35))
        yield name, *(report.within(slowest_law(sensor, 2), 0, 5, ".1f") for sensor in sensors)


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
    times = best_times(*calls.values(), rounds=3)
    for (name, time), most in zip(zip(calls, times, strict=True), (1, 3, 3, np.inf), strict=True):
        yield name, f"{1e6 * time / len(hits):.1f}", report.within(time / times[0], 0, most, ".1f")


def cost_of(call, hits):
    """Microseconds and peak bytes a hit."""
    peak = peak_bytes(call)
    return f"{1e6 * best_times(call, rounds=1)[0] / hits:.2f}", f"{peak / hits:.0f}"


def scaling(sensor):
    for count in 100_000, 1_000_000:
        clusters = sensor.simulate(RNG.uniform(0, 100, count), RNG)
        yield f"Sensor.locate, {count:,} hits", *cost_of(partial(sensor.locate, clusters), count)
    for tracks, layers in (20_000, 6), (200_000, 6), (4000, 25), (4000, 100):
        positions = RNG.normal(0, KINK, (tracks, layers)).cumsum(axis=1).cumsum(axis=1)
        positions += RNG.uniform(0, 100, (tracks, 1))
        hits = sensor.locate(sensor.simulate(positions, RNG))
        fit = partial(fit_tracks, np.arange(layers), hits, scattering=KINK)
        yield f"fit_tracks, {tracks:,} tracks of {layers} layers", *cost_of(fit, positions.size)


if __name__ == "__main__":
    os.environ["COGSTATS_ENGINE"] = "compiled"
    report = Report(__doc__)
    truth, *windows = run(SENSORS["narrow"], 20_000, 1)
    narrow = Sensor.calibrate(read_out(SENSORS["narrow"], *windows, False), positions=truth)
    header = ["Call", "µs a track", "Ratio"]
    report.table(None, header, against_simdkalman(report, narrow))
    print("In values of skewnorm.pdf:")
    header = ["Sensor", "locate, a hit", "calibrate, in millions of located hits"]
    report.table(None, [*header, "slowest law, in millions"], sensor_costs(report))
    report.table(None, ["Slowest law", "at a signal over noise of 12", "35"], by_hand_costs(report))
    report.table(None, ["With slopes over without", "locate", "calibrate"], slope_costs(report))
    header = ["Call", "µs a hit", "Peak bytes a hit"]
    report.table(None, header, scaling(narrow))
    report.finish()
