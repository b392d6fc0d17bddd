"""From strip readings to hit positions and tracks, through each hit's full likelihood."""

from ._clusters import Clusters, find_clusters
from ._hits import Hits, locate
from ._response import Response
from ._tracks import Tracks, fit_tracks

__all__ = ["Clusters", "Hits", "Response", "Tracks", "find_clusters", "fit_tracks", "locate"]

# Pickles name a class by its module. With this they survive a move of the private files.
for _public in (Clusters, Hits, Response, Tracks):
    _public.__module__ = __name__
