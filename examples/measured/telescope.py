"""Calibrate a telescope on its own tracks, and compare its hits with the best simple centroid.

Even tracks calibrate. Odd tracks give the residuals and pulls of the inner planes, each of which is
left out of the fit in turn. The six rivals are the centroids of the readings, of their squares, and
of their excess over the suppression, each with and without the eta correction.

The input is a NumPy .npz file of strip lists. `track`, `plane`, `channel` and `amplitude` have an
entry for each strip that was read. A position is `pitch * channel + offset[track, plane]`, and `z`
places the planes. `noise`, `suppressed_below` and `saturated_at` are in the amplitudes' unit.
These and `pitch` are one number, or one for each plane. All but `pitch` may also be an array of
(planes, channels), as is the optional mask `dead`. Tracks beside a dead channel are not judged.
"""

import argparse
import zipfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import ndimage, sparse, stats

from cogstats.tracking import Clusters, Hits, Sensor, calibrate_on_tracks, find_clusters, fit_tracks

LISTS = "track", "plane", "channel", "amplitude"
LIMITS = "suppressed_below", "saturated_at"
MOST_CHANNELS = 10**6
BESIDE_DEAD = 4  # channels
WEIGHTS = {
    "plain": lambda amplitude, limit: amplitude,
    "squared": lambda amplitude, limit: amplitude**2,
    # A little less than the limit, so that the faintest cluster keeps a weight.
    "subtracted": lambda amplitude, limit: np.maximum(amplitude - 0.9 * limit, 1e-6 * limit),
}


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
        needed = *LISTS, "z", "offset", "pitch", "noise", *LIMITS
        if missing := [name for name in needed if name not in file]:
            raise ValueError(f"it lacks {', '.join(missing)}")
        data = {name: numbers_of(file, name) for name in (*needed, "dead") if name in file}
    data |= {name: data[name].ravel() for name in (*LISTS, "z")}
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
    tables = [np.squeeze(data.setdefault(name, 0)) for name in ("dead", "noise", *LIMITS)]
    channels = max([data["channel"].max() + 1, *(own.shape[1] for own in tables if own.ndim == 2)])
    for name in "dead", "noise", *LIMITS, "pitch":
        data[name] = by_plane(data, name, 1 if name == "pitch" else channels)
    data["pitch"] = data["pitch"].ravel()
    return data


def by_plane(data, name, channels):
    """An array of (planes, channels)."""
    given, shape = np.squeeze(data[name]), (len(data["z"]), channels)
    if given.shape not in ((), shape[:1], shape):
        raise ValueError(f"`{name}` must be one number, or one for each plane; got {given.shape}")
    values = np.broadcast_to(given.T, shape[::-1]).T
    if name == "pitch" and not (np.abs(values) > 0).all():
        raise ValueError("`pitch` must be a number other than 0")
    if name in ("noise", *LIMITS) and not (values[data["dead"] == 0] > 0).all():
        raise ValueError(f"`{name}` must be a number over 0")
    return values


def frames_of(data, plane, amplitudes):
    own, shape = data["plane"] == plane, (len(data["offset"]), data["dead"].shape[1])
    return sparse.csr_array((amplitudes[own], (data["track"][own], data["channel"][own])), shape)


def clusters_of(data, plane, strips):
    """One cluster for each track, with the file's offsets added to its channel."""
    noise, dead = data["noise"][plane], data["dead"][plane] != 0
    limits = {name: data[name][plane] for name in LIMITS}
    # Any strip that was read can be a seed.
    threshold = 0.99 * np.min((limits["suppressed_below"] / noise)[~dead])
    frames, options = frames_of(data, plane, data["amplitude"]), {"dead": dead, "partial": True}
    found = find_clusters(frames, noise, threshold=threshold, strips=strips, **options, **limits)
    found = found.per_event(len(data["offset"]))
    channels = found.channel + data["offset"][:, plane] / data["pitch"][plane]
    limits = {name: getattr(found, name) for name in LIMITS}
    return Clusters.from_windows(found.signals, found.noise, channels, **limits)


def is_clear_of_dead(data):
    """For each track."""
    is_near = ndimage.maximum_filter1d(data["dead"] != 0, 2 * BESIDE_DEAD + 1, axis=1)
    planes = range(len(data["z"]))
    seeds = [frames_of(data, plane, data["amplitude"]).argmax(axis=1) for plane in planes]
    return ~np.take_along_axis(is_near, np.array(seeds), axis=1).any(axis=0)


def rivals_of(data):
    """Yield each rival's name and its positions in channels, as (tracks, planes)."""
    limits = data["suppressed_below"][data["plane"], data["channel"]]
    for name, weight in WEIGHTS.items():
        weights = weight(data["amplitude"], limits)
        frames = [frames_of(data, plane, weights) for plane in range(len(data["z"]))]
        with np.errstate(invalid="ignore"):  # a missing hit becomes NaN
            centroids = [own @ np.arange(own.shape[1]) / own.sum(axis=1) for own in frames]
        yield name, np.transpose(centroids)
        yield f"{name} with eta", np.transpose([eta_corrected(own) for own in centroids])


def eta_corrected(centroids):
    """Replace one plane's positions within a strip by their ranks among those of even tracks."""
    strip = np.floor(centroids + 0.5)
    within = (centroids - strip).round(9)
    known = np.sort(within[::2][np.isfinite(within[::2])])
    # Clusters of one strip tie, and share their middle rank.
    ranks = np.mean([np.searchsorted(known, within, side) for side in ("left", "right")], axis=0)
    return strip + ranks / known.size - 0.5


def least_squares_residuals(data, centroids, is_clear, scattering):
    """Those of the odd tracks, with each plane aligned by its mean residual on the even ones."""
    positions, sigmas = data["pitch"] * centroids + data["offset"], np.abs(data["pitch"]) / 12**0.5
    hits = Hits.gaussian(positions - np.nanmean(positions, axis=0), sigmas)
    residuals = fit_tracks(data["z"], hits, scattering=scattering).residuals
    even, odd = (residuals[first::2][is_clear[first::2]] for first in (0, 1))
    return odd - np.nanmean(even, axis=0)


def rms(values):
    return np.sqrt(np.nanmean(values**2))


def resolution(pulls, sigma):
    """The planes' RMS error, from their shares of the residuals, and the uncertainty of that."""
    shares = pulls * sigma
    value = rms(shares)
    # The residuals of one track are correlated, so each track counts once.
    by_track = np.ma.masked_invalid(shares**2).mean(axis=1).compressed()
    return value, stats.sem(by_track) / (2 * value)


def core(values):
    return np.nanquantile(np.abs(values), 0.6827)


def with_error(value, error):
    """Both to the first digit of the error."""
    digits = -int(np.floor(np.log10(error)))
    return " +- ".join(f"{round(x, digits):.{max(digits, 0)}f}" for x in (value, error))


def draw(residuals, rival, name, pulls, output):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
    edges = np.linspace(-5, 5, 61)
    left.hist(rival, edges * rms(rival), color="0.8", label=f"centroid, {name}")
    left.hist(residuals, edges * rms(rival), histtype="step", color="C0", label="Sensor.locate")
    left.set(xlabel="residual (in the file's unit of length)", ylabel="hits")
    left.locator_params("x", nbins=6)
    right.hist(pulls, edges, histtype="step", label="Sensor.locate")
    gaussian = np.isfinite(pulls).sum() * stats.norm.pdf(edges) * (edges[1] - edges[0])
    right.plot(edges, gaussian, "k--", label="unit Gaussian")
    right.set(xlabel="pull", ylabel="hits")
    for ax in left, right:
        ax.legend(frameon=False, loc="upper left")
    figure.savefig(output, dpi=110)


def calibrated(data, even, scattering, gains):
    """A sensor for each plane. Those of one pitch are taken to be alike."""
    sensors = {}
    for pitch in np.unique(data["pitch"]):
        alike = [own for own, its in zip(even, data["pitch"], strict=True) if its == pitch]
        signals, noise, channel, low, high = (
            np.concatenate([getattr(own, name) for own in alike])
            for name in ("signals", "noise", "channel", *LIMITS)
        )
        joined = Clusters.from_windows(
            signals, noise, channel, suppressed_below=low, saturated_at=high
        )
        sensors[pitch] = Sensor.calibrate(joined, pitch=pitch)
    sensors = [sensors[pitch] for pitch in data["pitch"]]
    return calibrate_on_tracks(data["z"], sensors, even, scattering=scattering, gains=gains)


def compare(data, strips=5, scattering=0, gains=False):
    """Return our residuals, pulls and errors, and each rival's residuals, as (tracks, planes)."""
    z, tested, is_clear = data["z"], np.argsort(data["z"])[1:-1].tolist(), is_clear_of_dead(data)
    layers = [clusters_of(data, plane, strips) for plane in range(len(z))]
    sensors = calibrated(data, [own[::2] for own in layers], scattering, gains)
    odd = is_clear[1::2]
    hits = [sensor.locate(own[1::2][odd]) for sensor, own in zip(sensors, layers, strict=True)]
    fits = {plane: fit_tracks(z, hits, scattering=scattering, exclude=[plane]) for plane in tested}
    residuals = np.column_stack([fits[plane].residuals[:, plane] for plane in tested])
    pulls = residuals / np.column_stack([fits[plane].residual_sigma[:, plane] for plane in tested])
    sigma = np.column_stack([hits[plane].sigma for plane in tested])
    rivals = {
        name: least_squares_residuals(data, own, is_clear, scattering)
        for name, own in rivals_of(data)
    }
    return residuals, pulls, sigma, {name: own[:, tested] for name, own in rivals.items()}


def report(residuals, pulls, sigma, rivals, output):
    best = min(rivals, key=lambda name: rms(rivals[name]))
    draw(residuals.ravel(), rivals[best].ravel(), best, pulls.ravel(), output)
    length = f"12.{max(2 - int(np.floor(np.log10(rms(residuals)))), 0)}f"  # three digits
    print(f"{len(residuals)} odd tracks, with {residuals.shape[1]} inner planes left out in turn")
    print(f"{'residuals':20}{'RMS':>12}{'68% within':>12}")
    for name, own in (rivals | {"Sensor.locate": residuals}).items():
        print(f"{name:20}{rms(own):{length}}{core(own):{length}}")
    print(f"our RMS is {rms(residuals) / rms(rivals[best]):.2f} of the best rival's ({best})")
    print(f"pull RMS: {rms(pulls):.2f}, and 68% are within {core(pulls):.2f}")
    print(f"resolution: {with_error(*resolution(pulls, sigma))}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="an .npz file of strip lists")
    parser.add_argument("--strips", type=int, default=5, help="the odd width of a window")
    parser.add_argument("--scattering", type=float, default=0, help="the RMS kink in each plane")
    parser.add_argument("--gains", action="store_true", help="learn each channel's gain")
    parser.add_argument("--output", default="telescope.png", help="where to save the figure")
    options = parser.parse_args()
    try:
        found = compare(read(options.file), options.strips, options.scattering, options.gains)
        report(*found, options.output)
    except (OSError, ValueError, zipfile.BadZipFile) as error:
        raise SystemExit(f"{options.file}: {error}") from None


if __name__ == "__main__":
    main()
