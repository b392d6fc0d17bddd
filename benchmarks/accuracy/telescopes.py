"""Judge `Sensor.locate` on measured tracks, against the best of six simple centroids."""

import runpy
import warnings

from scipy import stats

from benchmarks import TESTS
from benchmarks.report import Report

EXAMPLE = runpy.run_path(str(TESTS.parent / "examples" / "measured" / "telescope.py"))
read, compare, rms, core = (EXAMPLE[name] for name in ("read", "compare", "rms", "core"))
# Each file with its unit, its window and its scattering.
FILES = {
    "gem": ("µm", 7, 0),
    "intt": ("µm", 5, 0),
    "numen_18": ("µm", 5, 0),
    "numen_19": ("µm", 5, 0),
    "numen_21": ("µm", 5, 0),
    "timepix": ("µm", 5, 0.1),
    "views": ("pitches", 5, 0),
}


def rows(report):
    ratios = []
    for name, (unit, *options) in FILES.items():
        data = read(report.folder / f"{name}.npz")
        residuals, pulls, _, rivals = compare(data, *options)
        best = min(rivals, key=lambda rival: rms(rivals[rival]))
        ratios.append(rms(residuals) / rms(rivals[best]))
        # An offset for each track makes the channels fractional, and gains need whole ones.
        with_gains = "" if data["offset"].any() else compare(data, *options, gains=True)[0]
        yield (
            name,
            best,
            f"{rms(rivals[best]):.3g} {unit}",
            report.within(ratios[-1], 0, 1.03),
            report.within(rms(pulls), 0.85, 1.15),
            f"{core(pulls):.2f}",
            report.within(rms(with_gains) / rms(rivals[best]), 0, 1.03 * ratios[-1])
            if len(with_gains)
            else "",
        )
    yield "geometric mean", "", "", report.within(stats.gmean(ratios), 0, 0.97), "", "", ""


if __name__ == "__main__":
    report = Report(__doc__, reads=True)
    warnings.filterwarnings("ignore", "the layers differ|the tracks bend")  # in numen_21
    warnings.filterwarnings("ignore", "the clusters .* change their width")  # in timepix
    header = [
        "Data",
        "Best rival",
        "Its residual",
        "Ours over that",
        "Pull RMS",
        "68% of the pulls",
    ]
    report.table("telescopes", [*header, "Ours with gains"], rows(report))
    report.finish()
