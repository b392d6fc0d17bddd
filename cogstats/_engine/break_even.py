"""For each kind of job, the work on which compiled code saves as much time as compiling takes.

``python -m benchmarks.speed.break_even`` checks these figures. A factor of 3 does little harm.
"""

import math
from typing import NamedTuple

PAYS_FROM = {
    "points": 1e6,  # for a kernel that runs on its own
    "thresholded": 5000,  # strips, or columns of pixels, times points
    "any noise": 1e5,  # samples times the strips of all windows
    "moments of spots": 6e6,  # pixels times nodes
    "windowed spots": 3e6,  # pixels
    "errors of ratios": 1.5e4,  # faint stamps
    "locating": 2.2e5,  # readings
    "ideal": 6e4,  # hits, as in the next four
    "likelihood of hits": 2e6,
    "intervals and modes": 5e4,
    "tracks": 6e4,
    "calibration on tracks": 1.3e4,
    "laws of a run": 2,  # laws
}


class GaussianPaysFrom(NamedTuple):
    """Without a threshold the gain depends on the call, so each of these would pay alone."""

    calls: float
    faint_hits: float = math.inf
    bright_hits: float = math.inf
    points_of_one: float = math.inf  # of one cluster; a table of the cdf gains nothing


# By the task: first for branches with at most one condition, and then for those with two.
GAUSSIAN_PAYS_FROM = {
    "density": (GaussianPaysFrom(4000, 8e5, 5e6, 7e6), GaussianPaysFrom(1500, 5e5, 3e6, 7e6)),
    "probability": (GaussianPaysFrom(3000, 2.5e5, 8e5), GaussianPaysFrom(600, 3e4, 1e6)),
    "quantile": (GaussianPaysFrom(3000, 2e4, 6e4), GaussianPaysFrom(400, 4000, 3e4)),
    "summary": (GaussianPaysFrom(1000, 1000), GaussianPaysFrom(300, 300)),
    "fit": (GaussianPaysFrom(12, points_of_one=8e5), GaussianPaysFrom(6, points_of_one=4e5)),
}
