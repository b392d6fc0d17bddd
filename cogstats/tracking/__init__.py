"""From strip readings to hit positions and tracks, through each hit's full likelihood."""

from typing import get_type_hints as _get_type_hints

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


def _publish(*classes: type) -> None:
    """A pickle names its class's module, so give each the one that never moves."""
    for kind in classes:
        kind.__annotations__ = _get_type_hints(kind)  # while their names can still be found
        # Its methods go with it, or doctest would skip their examples.
        for member in kind, *(getattr(m, "__func__", m) for m in vars(kind).values()):
            if callable(member):
                member.__module__ = __name__


_publish(Clusters, Hits, Response, Sensor, StragglingWarning, Tracks)
