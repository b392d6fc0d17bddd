"""Centroids of spots on pixels: their exact law, and error bars for measured stamps."""

from .._records import publish as _publish
from ._flags import SpotFlag
from ._law import cog_xy
from ._measure import Spots, measure_spots

__all__ = ["SpotFlag", "Spots", "cog_xy", "measure_spots"]

_publish(__name__, Spots)
SpotFlag.__module__ = __name__
