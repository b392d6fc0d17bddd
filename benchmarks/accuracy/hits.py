"""Judge the positions and errors of `Sensor.locate` on sensors simulated from their physics."""

import warnings
from functools import cache

import numpy as np
from scipy import stats

from benchmarks.report import Report
from cogstats.tracking import Clusters, Response, Sensor, locate
from reference import rivals
from simulation.ideal import rms
from simulation.read_out import read_out

TO_CALIBRATE, TO_JUDGE = 12_000, 40_000


@cache
def run(device, count, seed):
    """True positions, windows and channels."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform(0, 100, count)
    return truth, *device.windows(truth, rng)


@cache
def judged(device, is_limited=False, position_error=0, count=TO_CALIBRATE):
    """The hits of a run that the calibration has not seen, their clusters, and the truth."""
    truth, *clusters = run(device, count, 1)
    known = np.random.default_rng(3).normal(truth, position_error)
    sensor = Sensor.calibrate(
        read_out(device, *clusters, is_limited), positions=known, position_error=position_error
    )
    truth, *clusters = run(device, TO_JUDGE, 2)
    clusters = read_out(device, *clusters, is_limited)
    return sensor.locate(clusters), clusters, truth


def overall(report, hits, truth):
    pulls, (low, high) = (hits.position - truth) / hits.sigma, hits.interval(0.95)
    return [
        report.within(rms(pulls), 0.85, 1.15),
        report.within(np.mean((low < truth) & (truth < high)), 0.925, 0.975, ".1%"),
        report.within(np.mean(np.abs(pulls) > 5), 0, 0.003, ".2%"),
    ]


def cases(report):
    for is_limited in False, True:
        for name, device in report.sensors.items():
            yield name + ", suppressed and clipped" * is_limited, device, is_limited


def with_known_positions(report):
    ratios = []
    for name, device, is_limited in cases(report):
        hits, clusters, truth = judged(device, is_limited)
        errors, impacts = hits.position - truth, truth - clusters.channel
        brightest = np.argsort(clusters.signals.sum(axis=1))[-TO_JUDGE // 10 :]
        groups = *np.array_split(np.argsort(hits.sigma), 3), brightest
        pulls = [report.within(rms((errors / hits.sigma)[g]), 0.75, 1.3) for g in groups]
        rival = rivals.best_eta(clusters.signals, device.noise, impacts)[0]
        ratios.append(rms(errors) / rms(rival - impacts))
        yield (
            name,
            *overall(report, hits, truth),
            ", ".join(pulls[:3]),
            pulls[3],
            report.within(ratios[-1], 0, 1),
        )
    yield "mean", *[""] * 5, report.within(np.mean(ratios), 0, 0.96)


def with_less_to_go_on(report):
    for name, device, is_limited in cases(report):
        hits, _, truth = judged(device, is_limited, position_error=0.1)
        few = judged(device, is_limited, count=1000)[0]
        yield name, *overall(report, hits, truth), f"{rms((few.position - truth) / few.sigma):.2f}"


def against_rivals(device):
    hits, clusters, truth = judged(device)
    windows, impacts, noise = clusters.signals, truth - clusters.channel, device.noise
    with warnings.catch_warnings(action="ignore"):  # it says that these are no ideal clusters
        ideal = locate(windows, noise, Response.from_clusters(windows))
    slope = getattr(device, "slope", getattr(device, "incline", 0))
    methods = {
        "Sensor.locate": (hits.position - clusters.channel, hits.sigma),
        "Eta": rivals.best_eta(windows, noise, impacts),
        "CMS": rivals.cms(windows, noise, slope * device.thickness / device.pitch),
        "Belle II": rivals.belle_2(windows, noise),
        "Corryvreckan": rivals.corryvreckan(windows, noise),
        "locate": (ideal.position, ideal.sigma),
    }
    cells = {}
    for method, (positions, sigmas) in methods.items():
        errors = positions - impacts
        error, pull = (rms(values[np.isfinite(values)]) for values in (errors, errors / sigmas))
        cells[method] = f"{error:.3f} ({pull:.2f})"
    return cells


def ideal_clusters(report):
    """No positions are given, so the response has to come from the clusters alone."""
    for width in 0.09, 0.2, 0.5:
        cells, response = [], Response.gaussian(width, [0.04])
        for level in 12, 18, 25, 60:
            truth, rng = (
                Sensor(response, stats.moyal(level, 0.1 * level), 1),
                np.random.default_rng(1),
            )
            positions = rng.uniform(0, 100, TO_CALIBRATE + TO_JUDGE)
            clusters = truth.simulate(positions, rng)
            sensor = Sensor.calibrate(clusters[:TO_CALIBRATE], straggling=0)
            hits, allowed = sensor.locate(clusters[TO_CALIBRATE:]), 0.1 if level >= 18 else 0.3
            pull = rms((hits.position - positions[TO_CALIBRATE:]) / hits.sigma)
            cells.append(report.within(pull, 1 - allowed, 1 + allowed))
        yield width, *cells


def learnt_gains(device, channels=100):
    """Gains of 5% RMS. Positions measure how each differs from its neighbour's."""
    gains = np.exp(np.random.default_rng(5).normal(0, 0.05, channels + 20))
    for count in 3000, 12_000, 40_000:
        truth, windows, seeds = run(device, count, 2)
        strips = seeds[:, None].astype(int) + np.arange(8, 13)
        clusters = Clusters.from_windows(windows * gains[strips], device.noise, seeds + 10)
        found = Sensor.calibrate(clusters, positions=truth + 10, gains=True).gains
        yield f"{rms(np.diff(np.log(found[12:108] / gains[12:108]))) / np.sqrt(2):.1%}"


if __name__ == "__main__":
    report = Report(__doc__, simulates=True)
    header = ["Sensor", "Pull RMS", "95% interval covers", "Beyond 5 sigma"]
    more = ["Pull RMS by thirds of sigma", "Of the brightest tenth", "Error over eta's"]
    report.table("hit_errors", header + more, with_known_positions(report))
    more = ["Pull RMS, from 1,000 exact positions"]
    report.table("hit_errors_rough", header + more, with_less_to_go_on(report))
    columns = [against_rivals(device) for device in report.sensors.values()]
    rows = [[method, *(column[method] for column in columns)] for method in columns[0]]
    report.table("hit_rivals", ["Method", *report.sensors], rows)
    header = ["Cloud, in pitches", "Signal over noise 12", "18", "25", "60"]
    report.table("hit_errors_ideal", header, ideal_clusters(report))
    rows = (
        [name, *learnt_gains(report.sensors[name])] for name in ("bright", "floating", "inclined")
    )
    report.table("hit_gains", ["Sensor", "30 hits a channel", "120", "400"], rows)
    report.finish()
