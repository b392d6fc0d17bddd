"""Compare both engines with a file of reference values that were computed elsewhere.

The file is a JSON list. Each entry has `distribution`, the signals `a` and noises `s` in the
paper's order, `neighbour_correlation`, points `x`, their `logpdf`, and perhaps `cdf` and `sf`.
"""

import json
import os
import sys
from pathlib import Path

import numpy as np

import cogstats

LEFT_TO_RIGHT = [4, 2, 1, 0, 3]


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


if __name__ == "__main__":
    entries = json.loads(Path(sys.argv[1]).read_text())
    for engine in "numpy", "numba":
        os.environ["COGSTATS_ENGINE"] = engine
        worst = np.max([e for entry in entries for n in (1, 2) for e in errors(entry, n)])
        print(f"{engine}: largest relative error {worst:.1e}")
        if not worst < 1e-9:
            sys.exit("that is over 1e-9")
