"""Judge `calibrate_on_tracks` and `fit_tracks` on sensors simulated from their physics."""

import numpy as np

from benchmarks.accuracy.hits import TO_CALIBRATE, run
from benchmarks.report import Report
from cogstats.tracking import Clusters, Hits, Sensor, calibrate_on_tracks, fit_tracks
from reference import rivals
from simulation.ideal import Z, rms, scattered_tracks

TRACKS, POOL = 10_000, 100_000
OFFSETS = np.array([0, 7.3, -20.2, 3.55, 11.1, 0])  # of the layers, in pitches
KINKS = 0, 0.01, 0.03, 0.1
TESTED = 2  # the layer that is excluded


def clusters_at(device, positions, rng):
    """Return clusters from a simulated pool, moved onto these positions, and their rows in it."""
    truth, windows, channels = run(device, POOL, 4)
    rows = rng.integers(POOL, size=positions.shape)
    moved = positions + (channels - truth)[rows]
    return Clusters.from_windows(windows[rows], device.noise, moved), rows


def calibrated(device, knows_positions):
    truth, windows, channels = run(device, TO_CALIBRATE, 1)
    clusters = Clusters.from_windows(windows, device.noise, channels)
    return Sensor.calibrate(clusters, positions=truth if knows_positions else None)


def on_tracks_alone(report, kinds):
    """Misaligned layers of two kinds, calibrated on half of the tracks, judged on the rest."""
    devices = [report.sensors[kind] for kind in kinds] * 3
    sensors = [calibrated(device, knows_positions=False) for device in devices[:2]] * 3
    for kink in KINKS:
        rng, half = np.random.default_rng(1), TRACKS // 2
        slopes, positions = scattered_tracks(TRACKS, kink, rng)
        layers = [
            clusters_at(device, own, rng)[0]
            for device, own in zip(devices, (positions - OFFSETS).T, strict=True)
        ]
        aligned = calibrate_on_tracks(Z, sensors, [c[:half] for c in layers], scattering=kink)
        hits = [sensor.locate(c[half:]) for sensor, c in zip(aligned, layers, strict=True)]
        tracks = fit_tracks(Z, hits, scattering=kink)
        predicted, sigma = fit_tracks(Z, hits, scattering=kink, exclude=[TESTED]).at(Z[TESTED])
        slope_pulls = (tracks.coefficients[:, 1] - slopes[half:]) / tracks.covariance[
            :, 1, 1
        ] ** 0.5
        residual_pulls = [
            rms(own[~tracks.failed]) for own in (tracks.residuals / tracks.residual_sigma).T
        ]
        pulls = [
            rms(slope_pulls[~tracks.failed]),
            min(residual_pulls),
            max(residual_pulls),
            rms(((predicted - positions[half:, TESTED]) / sigma)[np.isfinite(sigma)]),
        ]
        cells = [report.within(pull, 0.85, 1.15) for pull in pulls]
        failed = report.within(tracks.failed.mean(), 0, 0.005, ".2%")
        yield " and ".join(kinds), kink, cells[0], " to ".join(cells[1:3]), cells[3], failed


def against_the_rival(report, name):
    device = report.sensors[name]
    sensor, (truth, windows, channels) = calibrated(device, True), run(device, POOL, 4)
    rival, rival_sigma = rivals.best_eta(windows, device.noise, truth - channels)
    targets = {0: 0.75, 0.03: 0.9} if name in ("narrow", "bright", "floating") else {}
    for kink in 0, 0.03, 0.1:
        rng = np.random.default_rng(1)
        slopes, positions = scattered_tracks(TRACKS, kink, rng)
        clusters, rows = clusters_at(device, positions, rng)
        hits = sensor.locate(clusters)
        usual = Hits.gaussian(clusters.channel + rival[rows], rival_sigma[rows])
        theirs, weighted, ours = (
            rms(fit_tracks(Z, own, scattering=kink).coefficients[:, 1] - slopes)
            for own in (usual, Hits.gaussian(hits.position, hits.sigma), hits)
        )
        ratio = report.within(ours / theirs, 0, targets.get(kink, 1.02))
        yield f"{ratio} ({weighted / theirs:.2f})"


if __name__ == "__main__":
    report = Report(__doc__, simulates=True)
    header = ["Layers", "Kink", "Slope", "Residuals", "Track at an excluded layer", "Failed"]
    pairs = ("narrow", "floating"), ("bright", "inclined")
    report.table("track_pulls", header, (row for p in pairs for row in on_tracks_alone(report, p)))
    rows = ([name, *against_the_rival(report, name)] for name in report.sensors)
    report.table("track_gain", ["Sensor", "No kink", "Kinks of 0.03", "Kinks of 0.1"], rows)
    report.finish()
