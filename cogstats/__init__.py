"""Exact SciPy distributions for the centre of gravity of strip-detector clusters."""

from ._distributions import (
    cog2,
    cog3,
    cog3_both,
    cog3_left,
    cog4,
    cog5,
    make_cog,
    make_thresholded_cog,
)
from ._engine import set_workers
from ._fit.result.estimate import Estimate
from ._scipy.summaries import MomentWarning

__version__ = "0.3.0"
__all__ = [
    "Estimate",
    "MomentWarning",
    "cog2",
    "cog3",
    "cog3_both",
    "cog3_left",
    "cog4",
    "cog5",
    "make_cog",
    "make_thresholded_cog",
    "set_workers",
]
