"""Calibrate a telescope on its own tracks, and compare its hits with plain centroids and eta.

Even tracks calibrate. Odd tracks give the residuals and pulls of the inner planes, each of which is
left out of the fit in turn.

The input is a NumPy .npz file of strip lists. `track`, `plane`, `channel` and `amplitude` have an
entry for each strip that was read. A position is `pitch * channel + offset[track, plane]`, and `z`
places the planes. `noise`, `suppressed_below` and `saturated_at` are in the amplitudes' unit.
"""

import argparse
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import sparse, stats

from cogstats.tracking import Clusters, Hits, Sensor, calibrate_on_tracks, find_clusters, fit_tracks

LISTS = "track", "plane", "channel", "amplitude"
NUMBERS = "pitch", "noise", "suppressed_below", "saturated_at"
MOST_CHANNELS = 10**6


def numbers_of(file, name):
    try:
        return file[name].astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"`{name}` must hold plain numbers: {error}") from None


def read(path):
    """Return the file's arrays, or raise an error that says what is wrong."""
    if not zipfile.is_zipfile(path):
        raise ValueError("not a whole .npz file" if Path(path).is_file() else "no such file")
    with np.load(path) as file:
        if missing := [name for name in (*LISTS, *NUMBERS, "z", "offset") if name not in file]:
            raise ValueError(f"it lacks {', '.join(missing)}")
        data = {name: numbers_of(file, name).ravel() for name in (*LISTS, *NUMBERS, "z")}
        data["offset"] = numbers_of(file, "offset")
    for name in NUMBERS:
        values = np.unique(data[name])
        if values.size != 1 or not (abs(values) if name == "pitch" else values) > 0:
            kind = "other than 0" if name == "pitch" else "over 0"
            raise ValueError(f"`{name}` must be one number {kind} for all planes, got {values}")
        data[name] = values.item()
    if data["offset"].ndim != 2 or data["offset"].shape[1:] != data["z"].shape:
        raise ValueError("`offset` must have the shape (tracks, planes), and `z` (planes,)")
    if {data[name].shape for name in LISTS} != {data["track"].shape} or not data["track"].size:
        raise ValueError(f"{', '.join(LISTS)} must be equally long lists, and not empty")
    for name, end in zip(LISTS, (*data["offset"].shape, MOST_CHANNELS), strict=False):
        if not np.isin(data[name], np.arange(end)).all():
            raise ValueError(f"`{name}` must hold whole numbers from 0 to {end - 1}")
        data[name] = data[name].astype(int)
    strips, counts = np.unique([data[name] for name in LISTS[:3]], axis=1, return_counts=True)
    if counts.max() > 1:
        raise ValueError(f"(track, plane, channel) = {strips[:, counts.argmax()]} is listed twice")
    return data


def frames_of(data, plane):
    own, shape = data["plane"] == plane, (len(data["offset"]), data["channel"].max() + 1)
    places = data["track"][own], data["channel"][own]
    return sparse.csr_array((data["amplitude"][own], places), shape)


def clusters_of(data, strips):
    """One cluster for each track and plane, with the file's offsets added to its channel."""
    noise, limits = data["noise"], {name: data[name] for name in NUMBERS[2:]}
    threshold = 0.99 * data["suppressed_below"] / noise  # any strip that was read can be a seed
    planes = [
        find_clusters(
            frames_of(data, plane),
            noise,
            threshold=threshold,
            strips=strips,
            partial=True,
            **limits,
        ).per_event(len(data["offset"]))
        for plane in range(len(data["z"]))
    ]
    windows = np.stack([plane.signals for plane in planes], axis=1)
    channels = np.stack([plane.channel for plane in planes], axis=1)
    return Clusters.from_windows(
        windows, noise, channels + data["offset"] / data["pitch"], **limits
    )


def plain_centroids(data):
    """In channels, as (tracks, planes)."""
    frames = [frames_of(data, plane) for plane in range(len(data["z"]))]
    with np.errstate(invalid="ignore"):  # a missing hit becomes NaN
        return np.transpose([own @ np.arange(own.shape[1]) / own.sum(axis=1) for own in frames])


def eta_corrected(centroids):
    """Replace one plane's positions within a strip by their ranks among those of even tracks."""
    strip = np.floor(centroids + 0.5)
    within = centroids - strip
    known = np.sort(within[::2][np.isfinite(within[::2])])
    # Clusters of one strip tie, and share their middle rank.
    ranks = np.mean([np.searchsorted(known, within, side) for side in ("left", "right")], axis=0)
    return strip + ranks / known.size - 0.5


def least_squares_residuals(data, centroids):
    """Those of the odd tracks, with each plane aligned by its mean residual on the even ones."""
    hits = Hits.gaussian(data["pitch"] * centroids + data["offset"], abs(data["pitch"]))
    residuals = fit_tracks(data["z"], hits).residuals
    return residuals[1::2] - np.nanmean(residuals[::2], axis=0)


def rms(values):
    return np.sqrt(np.nanmean(values**2))


def resolution(pulls, sigma):
    """The planes' RMS error, from their shares of the residuals, and the uncertainty of that."""
    shares = pulls * sigma
    value = rms(shares)
    # The residuals of one track are correlated, so each track counts once.
    by_track = np.ma.masked_invalid(shares**2).mean(axis=1).compressed()
    return value, stats.sem(by_track) / (2 * value)


def draw(residuals, plain, eta, pulls, output):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    edges = np.linspace(-5, 5, 61)
    left.hist(plain, edges * rms(plain), color="0.8", label="plain centroids")
    left.hist(eta, edges * rms(plain), histtype="step", color="C1", label="eta")
    left.hist(residuals, edges * rms(plain), histtype="step", color="C0", label="Sensor.locate")
    left.set(xlabel="residual (in the file's unit of length)", ylabel="hits")
    left.locator_params("x", nbins=6)
    right.hist(pulls, edges, histtype="step", label="Sensor.locate")
    gaussian = np.isfinite(pulls).sum() * stats.norm.pdf(edges) * (edges[1] - edges[0])
    right.plot(edges, gaussian, "k--", label="unit Gaussian")
    right.set(xlabel="pull", ylabel="hits")
    for ax in left, right:
        ax.legend(frameon=False, loc="upper left")
    figure.savefig(output, dpi=110)


def analyse(data, strips, scattering, output):
    z, planes, clusters = data["z"], range(len(data["z"])), clusters_of(data, strips)
    even, odd, tested = clusters[::2], clusters[1::2], np.argsort(z)[1:-1].tolist()
    sensor = Sensor.calibrate(even, pitch=data["pitch"])
    layers = [even[:, plane] for plane in planes]
    sensors = calibrate_on_tracks(z, [sensor] * len(z), layers, scattering=scattering)
    hits = [sensors[plane].locate(odd[:, plane]) for plane in planes]

    fits = {plane: fit_tracks(z, hits, scattering=scattering, exclude=[plane]) for plane in tested}
    residuals = np.column_stack([fits[plane].residuals[:, plane] for plane in tested])
    pulls = residuals / np.column_stack([fits[plane].residual_sigma[:, plane] for plane in tested])
    sigma = np.column_stack([hits[plane].sigma for plane in tested])
    centroids = plain_centroids(data)
    corrected = np.column_stack([eta_corrected(own) for own in centroids.T])
    plain, eta = (least_squares_residuals(data, own)[:, tested] for own in (centroids, corrected))
    failed = fit_tracks(z, hits, scattering=scattering, outlier_fraction=0.01).failed
    draw(*map(np.ravel, (residuals, plain, eta, pulls)), output)
    excluded = f"plane {tested[0]}" if len(tested) == 1 else f"each of the planes {tested}"
    print(f"calibrated on {len(even)} tracks, judged on {len(odd)} with {excluded} excluded")
    print(f"straggling: {sensors[tested[0]].straggling:.2f} pitches")
    ours, plain, eta = map(rms, (residuals, plain, eta))
    length = f".{max(1 - int(np.floor(np.log10(ours))), 0)}f"  # two digits at least, in any unit
    value, error = resolution(pulls, sigma)
    print(f"residual RMS: {ours:{length}}, or {ours / plain:.2f} of the plain centroids'")
    print(f"residual RMS of plain centroids: {plain:{length}}, and of eta: {eta:{length}}")
    print(f"pull RMS: {rms(pulls):.2f}")
    print(f"resolution: {value:{length}} +- {error:{length}}")
    print(f"failed with all planes and outlier_fraction=0.01: {failed.mean():.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="an .npz file of strip lists")
    parser.add_argument("--strips", type=int, default=5, help="the odd width of a window")
    parser.add_argument("--scattering", type=float, default=0, help="the RMS kink in each plane")
    parser.add_argument("--output", default="telescope.png", help="where to save the figure")
    options = parser.parse_args()
    try:
        analyse(read(options.file), options.strips, options.scattering, options.output)
    except (OSError, ValueError, zipfile.BadZipFile) as error:
        raise SystemExit(f"{options.file}: {error}") from None


if __name__ == "__main__":
    main()
