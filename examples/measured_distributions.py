"""Test the distributions against ALiBaVa runs in which a laser was held still."""

import argparse
from collections import Counter
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import alibava
from cogstats import cog2, cog3, cog4, cog5
from cogstats.plotting import plot_fit

DISTRIBUTIONS = [cog2, cog3, cog4, cog5]
LEVEL = 0.01


def compare(path, pedestal, rng):
    """Return centroids and a frozen distribution for each model and algorithm."""
    raw = alibava.read_frames(path, pedestal)
    raw += rng.uniform(-0.5, 0.5, raw.shape)  # integer counts would put centroids on a lattice
    seed = raw.mean(axis=0).argmax()
    quiet, clean = alibava.is_quiet(raw, seed), alibava.remove_common_mode(raw, seed)
    # The noise comes from empty strips, because the pulse energy widens the seed's own spread.
    noise, raw_noise = (np.sqrt(frames[:, quiet].var(axis=0).mean()) for frames in (clean, raw))
    correlation = 1 - (noise / raw_noise) ** 2
    corr = correlation + (1 - correlation) * np.eye(5)
    clean, raw = (alibava.window(path, frames, seed) for frames in (clean, raw))

    found = {}
    for dist in DISTRIBUTIONS:
        x, raw_x, signals = dist.centroid(clean), dist.centroid(raw), clean.mean(axis=0)
        models = {
            "exact distribution": (x, dist.from_strips(signals, noise)),
            "noise set 1.5 times too high": (x, dist.from_strips(signals, 1.5 * noise)),
            "Gaussian": (x, stats.norm(x.mean(), x.std())),
            "common mode left in, ignored": (raw_x, dist.from_strips(raw.mean(axis=0), raw_noise)),
            "common mode left in, modelled": (
                raw_x,
                dist.from_strips(raw.mean(axis=0), raw_noise, corr),
            ),
        }
        found |= {(model, dist.name): pair for model, pair in models.items()}
    return found


def draw(runs, output):
    figure, axes = plt.subplots(len(runs), 4, figsize=(15, 3.6 * len(runs)), layout="constrained")
    for row, (path, found) in zip(np.atleast_2d(axes), runs, strict=True):
        for ax, dist in zip(row, DISTRIBUTIONS, strict=True):
            x, law = found["exact distribution", dist.name]
            plot_fit(law, x, ax)[0].set_title(Path(path).name)
    try:
        figure.savefig(output)
    except (OSError, ValueError) as error:
        raise SystemExit(f"{output}: cannot save the figure: {error}") from None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", help="laser runs")
    parser.add_argument("--pedestal", required=True, help="a run without signal")
    parser.add_argument("--output", default="measured.png", help="a figure of up to three runs")
    options = parser.parse_args()
    pedestal, rng = alibava.read(options.pedestal).mean(axis=0), np.random.default_rng(1)
    paths = sorted(options.runs, key=alibava.run_number)

    names = "".join(f"{dist.name:>8}" for dist in DISTRIBUTIONS)
    rejected, shown, lines = Counter(), [], [f"{'Kolmogorov-Smirnov p-value':32}{names}"]
    for i, path in enumerate(paths):
        found = compare(path, pedestal, rng)
        p = {key: stats.kstest(x, law.cdf).pvalue for key, (x, law) in found.items()}
        rejected.update({key: int(value < LEVEL) for key, value in p.items()})
        exact = "".join(f"{p['exact distribution', dist.name]:8.3f}" for dist in DISTRIBUTIONS)
        lines.append(f"{Path(path).name:32}{exact}")
        if i in (len(paths) // 6, 3 * len(paths) // 4, len(paths) - 1):
            shown.append((path, found))

    lines.append(f"\n{f'Runs of {len(paths)} with p < {LEVEL}':32}{names}")
    for model in dict.fromkeys(model for model, _ in rejected):
        lines.append(f"{model:32}" + "".join(f"{rejected[model, d.name]:8}" for d in DISTRIBUTIONS))
    draw(shown, options.output)
    print(*lines, f"\nsaved {options.output}", sep="\n")


if __name__ == "__main__":
    main()
