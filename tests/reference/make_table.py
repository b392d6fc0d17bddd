"""Add the missing rows to table.json: `python -m tests.reference.make_table`."""

import json
from itertools import product
from pathlib import Path

from mpmath import mp

from .clusters import CLUSTERS
from .naive import BRANCHES, Naive


def points(naive):
    """Each branch's peak and flanks, the gaps, and the far tails."""
    peaks = [branch.peak() for branch in naive.branches]
    near = [centre + step * width for centre, width in peaks for step in (-12, -2, 0, 5)]
    gaps = [-0.5, 0, 0.5]
    return sorted({float(mp.nstr(mp.mpf(x), 8)) for x in [*near, *gaps, -1e6, 3.0, 400.0]})


def row(name, cluster):
    naive = Naive(name, *CLUSTERS[cluster])
    x = points(naive)
    result = {"distribution": name, "cluster": cluster, "x": x}
    result["logpdf"] = [float(mp.log(naive.pdf(point))) for point in x]
    if name != "cog3_both":  # its cdf would be a triple integral
        masses = naive.masses(x)
        assert abs(sum(masses) - 1) < 1e-14
        result["logcdf"] = [float(mp.log(sum(masses[: i + 1]))) for i in range(len(x))]
        result["logsf"] = [float(mp.log(sum(masses[i + 1 :]))) for i in range(len(x))]
    return result


if __name__ == "__main__":
    path = Path(__file__).with_name("table.json")
    stored = {(r["distribution"], r["cluster"]): r for r in json.loads(path.read_text())}
    rows = [json.dumps(stored.get(key) or row(*key)) for key in product(BRANCHES, CLUSTERS)]
    path.write_text("[\n" + ",\n".join(rows) + "\n]\n")
