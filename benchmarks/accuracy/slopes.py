"""Judge one `Sensor` for tracks of many slopes, on sensors simulated from their physics."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.report import Report
from cogstats.tracking import Clusters, Sensor, calibrate_on_tracks, fit_tracks
from simulation.ideal import rms
from simulation.silicon import SiliconSensor

DEVICES = {
    "Lorentz drift": SiliconSensor(pitch=75, signal=96, slope=0.08),
    "floating": SiliconSensor(pitch=80, signal=120, has_floating_strips=True, coupling=0.02),
    "bright": SiliconSensor(pitch=60, signal=220, coupling=0.05),
}
SPREADS = {
    "even": lambda rng, count: rng.uniform(-1, 1, count),
    "bell": lambda rng, count: 2 * rng.beta(4, 4, count) - 1,
}
warnings.filterwarnings("ignore", r"\d slopes lie beyond")  # in the tails of a bell
STRIPS, Z = 7, 2000 * np.arange(5)


def clusters_at(device, truth, slopes, rng):
    windows, channels = device.windows(truth, rng, STRIPS, slopes)
    return Clusters.from_windows(windows, device.noise, channels)


def run(device, spread, count, seed):
    rng = np.random.default_rng(seed)
    truth, slopes = rng.uniform(0, 100, count), SPREADS[spread](rng, count)
    return truth, slopes, clusters_at(device, truth, slopes, rng)


def pulls_by_slope(pulls, slopes, parts):
    return [rms(own[np.isfinite(own)]) for own in np.array_split(pulls[slopes.argsort()], parts)]


def with_positions(name, spread):
    """Our error over that of a sensor for each tenth, its pulls by tenths, and without slopes."""
    (truth, slopes, clusters), (new_truth, new_slopes, new) = (
        run(DEVICES[name], spread, *own) for own in [(12_000, 11), (30_000, 12)]
    )
    sensor, by_hand = Sensor.calibrate(clusters, positions=truth, slopes=slopes), np.empty(len(new))
    borders = np.quantile(slopes, np.arange(1, 10) / 10)
    for tenth in range(10):
        own, others = (borders.searchsorted(values) == tenth for values in (slopes, new_slopes))
        with warnings.catch_warnings(action="ignore"):  # a tenth has few clusters
            alone = Sensor.calibrate(clusters[own], positions=truth[own])
        by_hand[others] = alone.locate(new[others]).position
    hits, blind = sensor.locate(new, slopes=new_slopes), sensor.locate(new)
    errors = hits.position - new_truth
    pulls = pulls_by_slope(errors / hits.sigma, new_slopes, 10)
    return (
        rms(errors) / rms(by_hand - new_truth),
        pulls,
        rms((blind.position - new_truth) / blind.sigma),
    )


def telescope(name, count=8000):
    """The residuals' pulls by fifths, with no true positions, and slopes from the layers' hits."""
    device, rng = DEVICES[name], np.random.default_rng(13)
    slopes, start = rng.uniform(-1, 1, count), rng.uniform(0, 100, count)
    layers = [clusters_at(device, start + slopes * z / device.pitch, slopes, rng) for z in Z]
    even, odd = ([own[first::2] for own in layers] for first in (0, 1))
    first_slopes = np.polyfit(Z, [device.pitch * own.channel for own in even], 1)[0]
    signals, channels = (
        np.array([getattr(own, name) for own in even]) for name in ("signals", "channel")
    )
    joined = Clusters.from_windows(signals, device.noise, channels)
    sensor = Sensor.calibrate(joined, pitch=device.pitch, slopes=first_slopes)
    sensors = calibrate_on_tracks(Z, [sensor] * Z.size, even)
    slopes = fit_tracks(Z, list(map(Sensor.locate, sensors, odd))).coefficients[:, 1]
    hits = [sensor.locate(own, slopes=slopes) for sensor, own in zip(sensors, odd, strict=True)]
    tracks = fit_tracks(Z, hits)
    return pulls_by_slope(tracks.residuals / tracks.residual_sigma, slopes, 5)


def span(report, pulls):
    return " to ".join(report.within(end(pulls), 0.85, 1.15) for end in (min, max))


if __name__ == "__main__":
    report, cases = Report(__doc__), [(name, spread) for name in DEVICES for spread in SPREADS]
    with ProcessPoolExecutor() as pool:
        found, on_tracks = (
            pool.map(with_positions, *zip(*cases, strict=True)),
            pool.map(telescope, DEVICES),
        )
        rows = [
            (
                *case,
                report.within(ratio, 0, 1.01),
                span(report, pulls),
                report.within(blind, 0.9, 1.1),
            )
            for case, (ratio, pulls, blind) in zip(cases, found, strict=True)
        ]
        header = ["Sensor", "Slopes", "Error over that of ten sensors", "Pull RMS by tenths"]
        report.table("slopes", [*header, "Pull RMS without slopes"], rows)
        rows = [(name, span(report, pulls)) for name, pulls in zip(DEVICES, on_tracks, strict=True)]
        report.table("slopes_on_tracks", ["Sensor", "Pull RMS by fifths"], rows)
    report.finish()
