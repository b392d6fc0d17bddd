"""Where the search starts: the clusters that the kind of law proposes, and the user's guesses."""

from dataclasses import replace

import numpy as np

from .._arrays import Floats
from .kinds.base import Kind
from .likelihood.observed import Law
from .parameters import Parameters


def starting_points(kind: Kind) -> Floats:
    """Return rows of the search space, one of which should lie in each optimum's basin."""
    coordinates, given = kind.coordinates, kind.coordinates.given
    known = Parameters.of(coordinates.scaled(coordinates.fixed.vector))
    clusters = list(kind.starting_clusters(known))
    if (
        kind.has_outliers
        and 1 < (dense := _dense_part(kind.in_pitches)).size < kind.in_pitches.size
    ):
        clusters += replace(kind, in_pitches=dense).starting_clusters(known)
    signals, noises = coordinates.unit * np.stack(clusters, axis=1)
    starts = given._replace(signals=signals, noises=noises).vector
    guessed = np.where(np.isnan(given.vector), starts, given.vector)
    rows = [starts, guessed]
    if coordinates.is_free.loc or coordinates.is_free.scale:
        rows.append(_aligned(kind, Parameters.of(np.unique(guessed[:4], axis=0))).vector)
    return np.unique(coordinates.point(np.vstack(rows)), axis=0)


def _dense_part(ordered: Floats) -> Floats:
    """The values that lie closer together than outliers do."""
    rank = np.arange(ordered.size)
    room = ordered.take(rank + 5, mode="clip") - ordered.take(rank - 5, mode="clip")
    # Outliers take up most of the line, so the room at a typical place on it is theirs.
    typical = np.quantile(room, 0.5, weights=room + 1e-300, method="inverted_cdf")
    return ordered[room < typical / 3]


def _aligned(kind: Kind, starts: Parameters) -> Parameters:
    """The same shapes, with the loc and scale that match the sample's outer quantiles."""
    levels, (_, _, loc, scale) = np.array([0.1, 0.9]), kind.coordinates.given
    wanted = loc + scale * np.quantile(kind.in_pitches, levels)
    own = Law(kind.family, starts._replace(loc=0, scale=1).arguments).ppf(levels)
    if kind.coordinates.is_free.scale:
        scale = np.ptp(wanted) / np.ptp(own, axis=1)
    return starts._replace(loc=wanted.mean() - scale * own.mean(axis=1), scale=scale)
