"""Calibrate on the even clusters of ALiBaVa runs with a source, and predict the odd ones."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import alibava
from cogstats import cog2, cog3_both, cog4, cog5
from cogstats.plotting import plot_fit
from cogstats.tracking import Sensor, find_clusters

ALGORITHMS = [cog2, cog3_both, cog4, cog5]
MISFIT = 30  # a chi2 that noise alone exceeds once in a million windows


def analyse(path, pedestal, noise, axes):
    frames = alibava.read_frames(path, pedestal)
    frames = alibava.remove_common_mode(frames, frames.argmax(axis=1, keepdims=True))
    clusters, name = find_clusters(frames, noise), Path(path).name
    # Without true positions the straggling cannot be measured, so `sigma` is the readings' alone.
    sensor, odd = Sensor.calibrate(clusters[::2], straggling=0), clusters[1::2]
    hits = sensor.locate(odd)
    misfits, precise = hits.chi2 > MISFIT, hits.sigma < np.nanquantile(hits.sigma, 0.1)
    ratio = np.median(sensor.charge) / sensor.noise
    print(f"{name}: {len(clusters)} clusters, median signal over noise {ratio:.0f}")
    print(f"  windows that fit no impact point: {misfits.mean():.0%}")
    print(f"  of those, among the most precise tenth: {np.sum(misfits & precise)}")
    for algorithm, ax in zip(ALGORITHMS, axes, strict=True):
        centroids, law = algorithm.centroid(odd.signals), sensor.centroids(algorithm)
        distance = stats.kstest(centroids, law.cdf).statistic
        print(f"  Kolmogorov-Smirnov distance of {algorithm.name}: {distance:.3f}")
        plot_fit(law, centroids, ax, bins=np.linspace(-0.8, 0.8, 65))[0].set_title(name)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", help="runs with evenly spread hits")
    parser.add_argument("--pedestal", required=True, help="a run without signal")
    parser.add_argument("--output", default="source.png", help="where to save the figure")
    options = parser.parse_args()
    pedestal, noise = alibava.read_pedestal(options.pedestal)
    columns = len(options.runs)
    figure, axes = plt.subplots(4, columns, figsize=(4.6 * columns, 12), layout="constrained")
    for path, own in zip(options.runs, axes.reshape(4, -1).T, strict=True):
        try:
            analyse(path, pedestal, noise, own)
        except ValueError as error:
            raise SystemExit(f"{path}: {error}") from None
    alibava.save(figure, options.output)


if __name__ == "__main__":
    main()
