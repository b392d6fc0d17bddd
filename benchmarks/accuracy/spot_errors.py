"""Whether the errors of `measure_spots` hold on simulated spots, beside those of sep."""

from typing import NamedTuple

import numpy as np

from benchmarks.report import RESULTS, Report
from cogstats.pixels import measure_spots
from simulation.spots import SHAPES, spot

NOISE = 4.0  # electrons
LIMITS = dict.fromkeys(SHAPES, (0.65, 1.25)) | dict.fromkeys(["round", "elliptical"], (0.8, 1.2))


class Case(NamedTuple):
    signals: np.ndarray
    threshold: float
    subtract: bool
    gain: float | None


def random_case(shape, rng):
    side = rng.choice([5, 7, 9, 11, 15, 21])
    width = rng.uniform(0.8, np.clip(side / 6, 1.2, 2.5))
    peak = NOISE * np.clip(5 * 200 ** rng.uniform(-0.1, 1.05), 5, 1000)  # some at each end
    signals = spot(shape, side, width, peak, rng.uniform(-0.5, 0.5, 2), rng.uniform(0, np.pi))
    threshold = NOISE * rng.choice([1, 2, 3])
    return Case(signals, threshold, rng.random() < 0.5, 1.0 if rng.random() < 1 / 3 else None)


def exposures(signals, gain, count, rng):
    shape = (count, *signals.shape)
    light = signals if gain is None else rng.poisson(signals * gain, shape) / gain
    return light + rng.normal(0, NOISE, shape)


def rms_about_mean(positions, sigmas):
    """Errors describe scatter, so the pulls are taken about the centroid's own mean."""
    return np.sqrt(np.nanmean(((positions - np.nanmean(positions, axis=0)) / sigmas) ** 2))


def pull_rms(case, count, rng):
    stamps = exposures(case.signals, case.gain, count, rng)
    spots = measure_spots(
        stamps, NOISE, threshold=case.threshold, subtract=case.subtract, gain=case.gain
    )
    return rms_about_mean(spots.position, spots.sigma)


def pull_rms_of_sep(case, count, rng):
    """Each stamp is one given segment, of its pixels over the threshold."""
    import sep

    stamps = exposures(case.signals, case.gain, count, rng)
    stamps = stamps[(stamps > case.threshold).any(axis=(1, 2))]
    side, offset = stamps.shape[1], case.subtract * case.threshold
    segments = (stamps > case.threshold) * np.arange(1, len(stamps) + 1)[:, None, None]
    sep.set_extract_pixstack(10**6)
    found, _ = sep.extract(
        stamps.reshape(-1, side) - offset,
        0,
        err=NOISE,
        gain=case.gain,
        minarea=1,
        filter_kernel=None,
        deblend_cont=1,
        clean=False,
        segmentation_map=segments.reshape(-1, side).astype(np.int32),
    )
    positions = np.transpose([found["x"], found["y"] - side * (found["ymin"] // side)])
    return rms_about_mean(positions, np.sqrt([found["errx2"], found["erry2"]]).T)


def coverage(side, ratio, gain, count, rng):
    """Without a threshold: the share of pulls within 1, for a sum of `ratio` times its noise."""
    signals = spot("round", side, 1, 1, rng.uniform(-0.5, 0.5, 2))
    shot = ratio**2 / (2 * (gain or np.inf))
    signals *= (shot + np.hypot(shot, ratio * side * NOISE)) / signals.sum()
    spots = measure_spots(exposures(signals, gain, count, rng), NOISE, gain=gain)
    return np.mean(np.abs(spots.position - np.median(spots.position, axis=0)) < spots.sigma)


def draw(cases, ours, theirs):
    import matplotlib.pyplot as plt

    figure, panels = plt.subplots(1, 2, figsize=(8, 3.4), sharey=True, layout="constrained")
    peaks = np.array([case.signals.max() / NOISE for case in cases])
    for panel, subtract in zip(panels, (False, True), strict=True):
        own = np.array([case.subtract == subtract for case in cases])
        panel.plot(peaks[own], theirs[own], "x", color="C1", ms=4, label="sep")
        panel.plot(peaks[own], ours[own], ".", color="C0", label="measure_spots")
        panel.axhline(1, color="k", lw=0.6)
        title = "Threshold subtracted" if subtract else "Threshold not subtracted"
        panel.set(xscale="log", yscale="log", xlabel="peak over noise", title=title)
        panel.set_yticks([0.5, 1, 2, 4], ["0.5", "1", "2", "4"])
        panel.tick_params(axis="y", which="minor", left=False, labelleft=False)
    panels[0].set_ylabel("RMS of the pulls")
    panels[1].legend()
    figure.savefig(RESULTS / "spot_errors.png", dpi=130)


if __name__ == "__main__":
    report, rng = Report(__doc__), np.random.default_rng(1)
    shapes = np.repeat(list(SHAPES), [100, 100, 40, 40, 40, 40])
    cases = [random_case(shape, rng) for shape in shapes]
    ours, theirs = (
        np.array([method(case, 1000, np.random.default_rng(i)) for i, case in enumerate(cases)])
        for method in (pull_rms, pull_rms_of_sep)
    )
    rows = []
    for shape, limits in LIMITS.items():
        low, median, high = np.quantile(ours[shapes == shape], [0, 0.5, 1])
        middle = (0.95, 1.05) if shape in ("round", "elliptical") else limits
        cells = (
            report.within(low, *limits),
            report.within(median, *middle),
            report.within(high, *limits),
        )
        rows.append([shape, *cells, *np.quantile(theirs[shapes == shape], [0, 0.5, 1]).round(2)])
    report.table(
        None, ["Pull RMS", "least", "median", "most", "sep: least", "median", "most"], rows
    )
    ratios = [5, 6, 8, 20, 200]
    rows = [
        [f"{side} pixels, gain {gain}"]
        + [report.within(coverage(side, r, gain, 10_000, rng), 0.63, 0.73, ".3f") for r in ratios]
        for side in (5, 11, 21)
        for gain in (None, 1)
    ]
    report.table(None, ["Pulls within 1, at a sum over noise of", *map(str, ratios)], rows)
    if report.save:
        draw(cases, ours, theirs)
    report.finish()
