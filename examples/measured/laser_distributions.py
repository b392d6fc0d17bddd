"""Test the distributions against ALiBaVa runs in which a laser was held still."""

import argparse
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import alibava
from cogstats import cog2, cog3, cog3_both, cog4, cog5, make_thresholded_cog
from cogstats.plotting import plot_fit

DISTRIBUTIONS = [cog2, cog3, cog3_both, cog4, cog5]
LEVEL = 0.01
RULES = {"kept": {}, "subtracted": {"subtract": True}, "contiguous": {"contiguous": True}}


class Run(NamedTuple):
    """Each event's five readings about the laser, with and without the common mode."""

    clean: np.ndarray
    raw: np.ndarray
    noise: float
    raw_noise: float


def read_run(path, pedestal, rng):
    raw = alibava.read_frames(path, pedestal)
    raw += rng.uniform(-0.5, 0.5, raw.shape)  # integer counts would put centroids on a lattice
    seed = raw.mean(axis=0).argmax()
    quiet, clean = alibava.is_quiet(raw, seed), alibava.remove_common_mode(raw, seed)
    # The noise comes from empty strips, because the pulse energy widens the seed's own spread.
    noises = (np.sqrt(frames[:, quiet].var(axis=0).mean()) for frames in (clean, raw))
    return Run(*(alibava.window(path, frames, seed) for frames in (clean, raw)), *noises)


def levels_of_events(dist, windows, noises):
    """Each run's values of the cdf, which are uniform if the model is right.

    The events of all runs go into one call, each with its run's signals and noise.
    """
    events = [len(run) for run in windows]
    signals = np.repeat([run.mean(axis=0) for run in windows], events, axis=0)
    law = dist.from_strips(signals, np.repeat(noises, events)[:, None])
    return np.split(law.cdf(dist.centroid(np.concatenate(windows))), np.cumsum(events)[:-1])


def levels_with_common_mode(dist, run):
    correlation = 1 - (run.noise / run.raw_noise) ** 2
    corr = correlation + (1 - correlation) * np.eye(5)
    return dist.from_strips(run.raw.mean(axis=0), run.raw_noise, corr).cdf(dist.centroid(run.raw))


def p_values(dist, runs):
    """For each model, the Kolmogorov-Smirnov p-value of each run."""
    clean, raw, noise, raw_noise = zip(*runs, strict=True)
    models = {
        "exact distribution": levels_of_events(dist, clean, noise),
        "noise set 1.5 times too high": levels_of_events(dist, clean, 1.5 * np.array(noise)),
        "Gaussian": [stats.norm.cdf(stats.zscore(dist.centroid(run))) for run in clean],
        "common mode left in, ignored": levels_of_events(dist, raw, raw_noise),
        "common mode left in, modelled": [levels_with_common_mode(dist, run) for run in runs],
    }
    return {
        model: np.array([stats.kstest(run, "uniform").pvalue for run in levels])
        for model, levels in models.items()
    }


def p_value_with_threshold(run, rule, noise, rng):
    """The threshold is two noises. Spreading each point mass over its jump makes levels uniform."""
    cog = make_thresholded_cog(range(-2, 3), 2 * run.noise, **rule)
    law, x = cog.from_strips(run.clean.mean(axis=0), noise), cog.centroid(run.clean)
    x = x[np.isfinite(x)]
    return stats.kstest(law.cdf(x) - rng.random(x.size) * law.pmf(x), "uniform").pvalue


def fitted(run):
    """cog2's fit of the centroids alone, for a noise that is known to 5%."""
    errors = {"noise": 0.05 * run.noise}
    return cog2.estimate(cog2.centroid(run.clean), noise=run.noise, fixed_errors=errors)


def lines_of_fits(paths, runs, shown):
    fits = [fitted(run) for run in runs]
    yield f"\ncog2.estimate has p < {LEVEL} in {sum(fit.pvalue < LEVEL for fit in fits)} runs"
    yield f"{'':16}{'left':>16}{'middle':>16}{'right':>16}"
    for i in shown:
        signals = zip(*fits[i].propagate(lambda p: [p.a3, p.a2, p.a1]), strict=True)
        texts = (f"{a:.1f} +- {e:.1f}" if np.isfinite(e) else "undetermined" for a, e in signals)
        cells = "".join(text.rjust(16) for text in texts)
        yield f"{Path(paths[i]).name:16}{cells}   p = {fits[i].pvalue:.3f}"
        yield "  mean readings " + "".join(f"{a:16.1f}" for a in runs[i].clean.mean(axis=0)[1:4])


def draw(runs, output):
    figure, axes = plt.subplots(5, len(runs), figsize=(3.8 * len(runs), 14), layout="constrained")
    for column, (path, run) in zip(axes.reshape(5, -1).T, runs, strict=True):
        for ax, dist in zip(column, DISTRIBUTIONS, strict=True):
            law = dist.from_strips(run.clean.mean(axis=0), run.noise)
            plot_fit(law, dist.centroid(run.clean), ax)[0].set_title(Path(path).name)
    alibava.save(figure, output)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("runs", nargs="+", help="laser runs")
    parser.add_argument("--pedestal", required=True, help="a run without signal")
    parser.add_argument("--output", default="measured.png", help="a figure of up to three runs")
    options = parser.parse_args()
    pedestal, rng = alibava.read_pedestal(options.pedestal)[0], np.random.default_rng(1)
    paths = sorted(options.runs, key=alibava.run_number)

    names = "".join(f"{dist.name:>10}" for dist in DISTRIBUTIONS)
    runs = [read_run(path, pedestal, rng) for path in paths]
    found = [p_values(dist, runs) for dist in DISTRIBUTIONS]
    lines = [f"{'Kolmogorov-Smirnov p-value':32}{names}"]
    for i, path in enumerate(paths):
        exact = "".join(f"{p['exact distribution'][i]:10.3f}" for p in found)
        lines.append(f"{Path(path).name:32}{exact}")
    lines.append(f"\n{f'Runs of {len(paths)} with p < {LEVEL}':32}{names}")
    for model in found[0]:
        lines.append(f"{model:32}" + "".join(f"{np.sum(p[model] < LEVEL):10}" for p in found))
    lines.append(f"\n{'The same with a threshold':32}" + "".join(f"{name:>12}" for name in RULES))
    for model, factor in ("exact distribution", 1), ("noise set 1.5 times too high", 1.5):
        rejected = [
            sum(p_value_with_threshold(run, rule, factor * run.noise, rng) < LEVEL for run in runs)
            for rule in RULES.values()
        ]
        lines.append(f"{model:32}" + "".join(f"{count:12}" for count in rejected))
    shown = sorted({len(paths) // 6, 3 * len(paths) // 4, len(paths) - 1})
    lines += lines_of_fits(paths, runs, shown)
    draw([(paths[i], runs[i]) for i in shown], options.output)
    print(*lines, f"\nsaved {options.output}", sep="\n")


if __name__ == "__main__":
    main()
