"""Test the error bars of `measure_spots` on repeated exposures of a star field.

The file is an .npz with `frames` (exposures, rows, columns), free of sky and drifts, and each
pixel's `noise`. The stars stand still, so the scatter of a centroid is its true error.
"""

import argparse
import zipfile

import numpy as np

from cogstats.pixels import cog_xy, measure_spots

# Rows and columns of the patches that are faint enough for a threshold to matter.
PATCHES = [((0, 3), (0, 3)), ((0, 4), (7, 10)), ((2, 7), (0, 3))]


def read(path):
    try:
        with open(path, "rb") as file:
            data = np.load(file)
            frames, noise = data["frames"], data["noise"]
    except (OSError, EOFError, LookupError, ValueError, zipfile.BadZipFile) as problem:
        raise SystemExit(f"{path}: not an .npz with `frames` and `noise` ({problem})") from None
    if frames.shape[1:] != (7, 10) or noise.shape != (7, 10):
        raise SystemExit(f"{path}: the patches need frames and a noise map of 7 x 10 pixels")
    return frames, noise


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file")
    frames, noise = read(parser.parse_args().file)
    print("Patch   Threshold   Pull RMS, x and y   Scatter over that of cog_xy")
    for number, (rows, columns) in enumerate(PATCHES, 1):
        patch = np.s_[..., slice(*rows), slice(*columns)]
        stamps, noises = frames[patch], noise[patch]
        for in_noises in 2, 3:
            threshold = in_noises * np.median(noises)
            spots = measure_spots(stamps, noises, threshold=threshold)
            offsets = spots.position - np.nanmean(spots.position, axis=0)
            pulls = np.sqrt(np.nanmean((offsets / spots.sigma) ** 2, axis=0))
            law = cog_xy(stamps.mean(axis=0), noises, threshold=threshold)
            ratios = np.nanstd(offsets, axis=0) / np.sqrt(law.cov().diagonal())
            print(
                f"{number:5}   {in_noises} noises    {pulls[0]:.2f}  {pulls[1]:.2f}"
                f"          {ratios[0]:.2f}  {ratios[1]:.2f}"
            )


if __name__ == "__main__":
    main()
