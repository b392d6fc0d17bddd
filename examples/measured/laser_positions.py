"""Locate the hits of an ALiBaVa laser scan."""

import argparse

import numpy as np

import alibava
from cogstats import cog2
from cogstats.tracking import Response, locate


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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pedestal", required=True, help="a run without signal")
    parser.add_argument("runs", nargs="+", help="runs whose names end in their step's number")
    parser.add_argument("--pitch", type=float, default=160, help="in micrometres")
    parser.add_argument("--step", type=float, default=10, help="of the laser, in micrometres")
    options = parser.parse_args()
    if not (0 < options.pitch < np.inf and 0 < options.step < np.inf):
        parser.error("--pitch and --step must be positive")
    pedestal, noise = alibava.read_pedestal(options.pedestal)
    try:
        laser_scan(options.runs, pedestal, noise, options.pitch, options.step)
    except ValueError as error:
        raise SystemExit(f"the laser runs: {error}") from None


if __name__ == "__main__":
    main()
