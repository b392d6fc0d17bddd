"""Locate the hits of an ALiBaVa laser scan, and of runs with a source."""

import argparse
from pathlib import Path

import numpy as np

import alibava
from cogstats import cog2
from cogstats.tracking import Response, find_clusters, locate


def read_laser(path, pedestal):
    """Return a run's seed channel, and its events' windows about it."""
    frames = alibava.read_frames(path, pedestal)
    seed = frames.mean(axis=0).argmax()
    return seed, alibava.window(path, alibava.remove_common_mode(frames, seed), seed)


def stage_positions(numbers, centroids, step):
    """Return a function from a run's number to the laser's place in pitches.

    The stage gives only steps. Its origin is where two strips share the charge equally.
    """
    step = np.copysign(step, centroids[-1] - centroids[0])
    origins = [
        np.round(a + b) / 2 - step * (m + (n - m) * (np.round(a + b) / 2 - a) / (b - a))
        for m, n, a, b in zip(numbers, numbers[1:], centroids, centroids[1:], strict=False)
        if np.round(a) != np.round(b) and np.round(a + b) % 2
    ]
    if not origins:
        raise SystemExit("the odd laser runs do not cross a border between strips")
    return lambda number: np.mean(origins) + step * number


def laser_scan(paths, pedestal, noise, pitch, step):
    runs = {alibava.run_number(path): read_laser(path, pedestal) for path in paths}
    odd = sorted(number for number in runs if number % 2)
    if len(runs) < len(paths) or len(odd) < 2:
        raise SystemExit(
            "the laser runs need distinct step numbers in their names, two of them odd"
        )
    seeds = np.array([runs[number][0] for number in odd])
    means = np.array([runs[number][1].mean(axis=0) for number in odd])
    place = stage_positions(odd, seeds + cog2.centroid(means), step / pitch)
    response = Response.from_scan(place(np.array(odd)) - seeds, means)

    print("run  in strip (um)  charge  mean residual  scatter  median sigma  plain cog2 median")
    for number in sorted(set(runs) - set(odd)):
        seed, signals = runs[number]
        hits = locate(signals, noise[seed - 2 : seed + 3], response, loc=seed * pitch, scale=pitch)
        residuals, inside = hits.position - pitch * place(number), pitch * (place(number) - seed)
        plain = pitch * np.median(cog2.centroid(signals)) - inside
        print(
            f"{number:3}{inside:15.0f}{signals.sum(axis=1).mean():8.0f}{residuals.mean():15.1f}"
            f"{residuals.std():9.1f}{np.median(hits.sigma):14.1f}{plain:21.1f}"
        )


def source_run(path, pedestal, noise, pitch):
    frames = alibava.read_frames(path, pedestal)
    frames = alibava.remove_common_mode(frames, frames.argmax(axis=1, keepdims=True))
    clusters = find_clusters(frames, noise)
    response = Response.from_clusters(clusters.signals)
    hits = locate(
        clusters.signals, clusters.noise, response, loc=clusters.channel * pitch, scale=pitch
    )
    low, middle, high = np.nanquantile(hits.sigma, [0.1, 0.5, 0.9])
    print(f"\n{Path(path).name}: {clusters}\n  {response}\n  {hits}")
    print(f"  sigma: median {middle:.1f} um, 10% under {low:.1f} um, 10% over {high:.1f} um")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pedestal", required=True, help="a run without signal")
    parser.add_argument("--laser", nargs="+", help="runs whose names end in their step's number")
    parser.add_argument("--source", nargs="+", default=[], help="runs with evenly spread hits")
    parser.add_argument("--pitch", type=float, default=160, help="in micrometres")
    parser.add_argument("--step", type=float, default=10, help="of the laser, in micrometres")
    options = parser.parse_args()
    if not (options.laser or options.source):
        parser.error("give --laser or --source runs")
    if not (0 < options.pitch < np.inf and 0 < options.step < np.inf):
        parser.error("--pitch and --step must be positive")
    counts = alibava.read(options.pedestal)
    pedestal = counts.mean(axis=0)
    noise = (counts - counts.mean(axis=1, keepdims=True)).std(axis=0)
    path = "the laser runs"
    try:
        if options.laser:
            laser_scan(options.laser, pedestal, noise, options.pitch, options.step)
        for path in options.source:
            source_run(path, pedestal, noise, options.pitch)
    except ValueError as error:
        raise SystemExit(f"{path}: {error}") from None


if __name__ == "__main__":
    main()
