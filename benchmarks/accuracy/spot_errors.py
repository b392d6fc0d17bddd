"""Whether the errors of `measure_spots` hold on simulated spots, beside those of sep."""

import numpy as np

from benchmarks.report import RESULTS, Report
from simulation.spot_errors import (
    LIMITS,
    NOISE,
    coverage,
    exposures,
    pull_rms,
    random_case,
    rms_about_mean,
)
from simulation.spots import SHAPES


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
