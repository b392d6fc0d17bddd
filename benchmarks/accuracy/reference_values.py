"""Compare both engines with reference values that were computed elsewhere, in a folder.

`values.json` is a list. Each entry has `distribution`, the signals `a` and noises `s` in the
paper's order, `neighbour_correlation`, points `x`, their `logpdf`, and perhaps `cdf` and `sf`.
`thresholded.json` has the lists `strips` and `spots`, whose keys name arguments and methods.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np

import cogstats
from cogstats.pixels import cog_xy

LEFT_TO_RIGHT = [4, 2, 1, 0, 3]
RULE = {"threshold", "seed_threshold", "subtract", "contiguous"}


def errors(entry, copies):
    """Relative errors. With two copies in different units, each hit is treated on its own."""
    units = 2.0 ** np.arange(copies)[:, None, None]
    signals, noises = (units * np.array(entry[key])[LEFT_TO_RIGHT] for key in "as")
    corr = np.eye(5) + entry["neighbour_correlation"] * (np.eye(5, k=1) + np.eye(5, k=-1))
    law = getattr(cogstats, entry["distribution"]).from_strips(signals, noises, corr)
    for method in {"logpdf", "cdf", "sf"} & set(entry):
        expected = np.array(entry[method], dtype=float)
        scale = np.maximum(1, np.abs(expected)) if method == "logpdf" else expected
        found = getattr(law, method)(entry["x"])
        yield np.max(np.abs(found - expected) / scale, where=np.isfinite(expected), initial=0)


def errors_of_strips(entry):
    """In the cdf, in the log-density down to 1e-6 of its peak, and in the closed forms."""
    rule = {key: entry[key] for key in entry.keys() & RULE}
    positions = np.arange(len(entry["signals"])) - len(entry["signals"]) // 2
    cog = cogstats.make_thresholded_cog(positions, **rule)
    law, x, pdf = cog.from_strips(entry["signals"], entry["noise"]), entry["x"], entry["pdf"]
    shown = np.greater(pdf, 1e-6 * max(pdf))
    exact = np.r_[law.pmf(positions) - entry["pmf"], law.cluster_sizes() - entry["sizes"]]
    in_logs = law.logpdf(x)[shown] - np.log(np.compress(shown, pdf))
    return [np.abs(misses).max() for misses in (law.cdf(x) - entry["cdf"], in_logs, exact)]


def error_of_spot(entry):
    law = cog_xy(**{key: entry[key] for key in ("signals", "noise", "threshold", "subtract")})
    methods = "efficiency", "mean", "cov"
    return max(np.abs(getattr(law, method)() / entry[method] - 1).max() for method in methods)


if __name__ == "__main__":
    plain, thresholded = (
        json.loads((Path(sys.argv[1]) / f"{name}.json").read_text())
        for name in ("values", "thresholded")
    )
    limits = {
        "without a threshold, relative": 1e-9,
        "thresholded cdf": 1e-5,
        "thresholded logpdf": 0.01,
        "masses and sizes": 1e-12,
        "moments of spots, relative": 1e-6,
    }
    for engine in "numpy", "compiled":
        os.environ["COGSTATS_ENGINE"] = engine
        worst = [
            np.max([e for entry in plain for n in (1, 2) for e in errors(entry, n)]),
            *np.max([errors_of_strips(entry) for entry in thresholded["strips"]], axis=0),
            np.max([error_of_spot(entry) for entry in thresholded["spots"]]),
        ]
        for (name, limit), error in zip(limits.items(), worst, strict=True):
            print(f"{engine}, {name}: {error:.1e}")
            if not error < limit:
                sys.exit(f"that is over {limit}")
