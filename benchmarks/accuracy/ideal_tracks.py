"""Compare ways to fit simulated tracks, by the error of their slope."""

import numpy as np
from scipy import special

from benchmarks.report import Report
from cogstats import cog2, cog3_both, cog4, cog5
from cogstats.tracking import Response, fit_tracks, locate
from reference.rivals import eta
from simulation.ideal import NARROW, NOISE, Z, least_squares_slope, rms, simulate

TRACKS = 4000
ALGORITHMS = [cog2, cog3_both, cog4, cog5]
RESPONSES = {
    "Narrow": NARROW,
    "Wide": Response.gaussian(0.6, [0.04]),
    "Inclined": Response.gaussian(0.2, [0.04], incline=2),
}


def fit_readings(run, response, start):
    """The mean slope under the likelihood of all five readings, each hit's charge left free."""
    steps = np.reshape(np.meshgrid(*[np.linspace(-6, 6, 37)] * 2), (2, -1))
    slopes = np.empty(TRACKS)
    for i in range(TRACKS):
        lines = start.coefficients[i, :, None] + np.linalg.cholesky(start.covariance[i]) @ steps
        shares = response(lines[0, :, None] + lines[1, :, None] * Z - run.seed[i])
        explained = (shares * run.signals[i]).sum(axis=-1) ** 2 / (shares**2).sum(axis=-1)
        slopes[i] = special.softmax(explained.sum(axis=-1) / (2 * NOISE**2)) @ lines[1]
    return slopes


def slope_errors(response):
    run, errors = simulate(TRACKS, response), {}
    for dist in ALGORITHMS:
        x = dist.centroid(run.signals)
        tracks = fit_tracks(Z, locate(run.signals, NOISE, response, dist, loc=run.seed))
        errors[f"Plain {dist.name}, least squares"] = least_squares_slope(run.seed + x)
        errors[f"Eta of {dist.name}, least squares"] = least_squares_slope(run.seed + eta(x))
        errors[f"locate with {dist.name}, fit_tracks"] = tracks.coefficients[:, 1]
        if dist is cog3_both:
            best = fit_readings(run, response, tracks)
    errors = dict(sorted(errors.items(), key=lambda item: "PEl".index(item[0][0])))
    errors["Likelihood of the raw readings"] = best
    return {method: f"{1000 * rms(slopes - run.slope):.1f}" for method, slopes in errors.items()}


def calibration():
    run, faint = simulate(TRACKS), simulate(TRACKS, charge=70)
    shift = 2 * (np.arange(TRACKS)[:, None] % 6 == Z)
    cases = {
        "True response": (run, NARROW, 0, 0),
        "Response.from_clusters": (run, Response.from_clusters(run.signals), 0, 0),
        "outlier_fraction=0.01": (run, NARROW, 0, 0.01),
        "The same, one hit moved two strips": (run, NARROW, shift, 0.01),
        "Half the charge, true response": (faint, NARROW, 0, 0),
        "Half the charge, from_clusters": (faint, Response.from_clusters(faint.signals), 0, 0),
    }
    for name, (run, response, moved, fraction) in cases.items():
        usual = rms(least_squares_slope(run.seed + eta(cog2.centroid(run.signals))) - run.slope)
        hits = locate(run.signals, NOISE, response, loc=run.seed + moved)
        tracks = fit_tracks(Z, hits, outlier_fraction=fraction)
        errors = (tracks.coefficients[:, 1] - run.slope)[~tracks.failed]
        hit_pulls = (hits.position - moved - run.impact) / hits.sigma
        slope_pulls = errors / tracks.covariance[~tracks.failed, 1, 1] ** 0.5
        numbers = (
            rms(errors) / usual,
            1000 * np.median(np.abs(errors)),
            rms(slope_pulls),
            rms(hit_pulls),
        )
        far = f"{np.mean(np.abs(hit_pulls) > 5):.2%}"
        yield name, *(f"{number:.2f}" for number in numbers), far, tracks.failed.sum()


if __name__ == "__main__":
    report = Report(__doc__)
    columns = [slope_errors(response) for response in RESPONSES.values()]
    rows = [[method, *(column[method] for column in columns)] for method in columns[0]]
    report.table("resolution", ["Method", *RESPONSES], rows)
    header = ["Case", "RMS over eta's", "Median error", "Slope pulls", "Hit pulls"]
    header += ["Hit pulls over 5", "Failed"]
    report.table("pulls", header, calibration())
