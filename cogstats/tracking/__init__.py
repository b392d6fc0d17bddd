"""From strip readings to hit positions and tracks, through each hit's full likelihood."""

from .._records import publish as _publish
from ._hits.clusters import Clusters
from ._hits.finding import find_clusters
from ._hits.hits import Hits
from ._ideal.locate import locate
from ._sensors.response import Response
from ._sensors.sensor import Sensor, StragglingWarning
from ._tracks.calibration import calibrate_on_tracks
from ._tracks.fit import fit_tracks
from ._tracks.scattering import scattering_angle
from ._tracks.tracks import Tracks

__all__ = [
    "Clusters",
    "Hits",
    "Response",
    "Sensor",
    "StragglingWarning",
    "Tracks",
    "calibrate_on_tracks",
    "find_clusters",
    "fit_tracks",
    "locate",
    "scattering_angle",
]

_publish(__name__, Clusters, Hits, Response, Sensor, StragglingWarning, Tracks)
