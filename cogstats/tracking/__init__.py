"""From strip readings to hit positions and tracks, through each hit's full likelihood."""

from ._clusters import Clusters, find_clusters
from ._hits import Hits, locate
from ._response import Response
from ._tracks import Tracks, fit_tracks

__all__ = ["Clusters", "Hits", "Response", "Tracks", "find_clusters", "fit_tracks", "locate"]
