"""Approximate each hit's log-likelihood by parabolas, on cells that are halved until they fit.

Its constants are set by trial. The tests judge them against the likelihood on a fine grid.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Floats, Indices, Mask, sums_by_group
from ..._records import joined, select
from .._hits.mixture import Mixture
from .likelihood import Likelihood

_CELLS_PER_PITCH = 3
_MAX_ROUNDS = 24  # halvings, down to 2e-8 pitches
# A cell whose log-likelihood is this far below the maximum adds nothing to the variance.
_DEPTH = 12.0
# The error allowed near the maximum, measured before a cell's last halving, which divides it by 8.
_TOLERANCE = 0.06
# Up to this second difference a cell spans under four sigmas, which six nodes integrate to 1e-4.
_MAX_BEND = 4.0
_NODES, _WEIGHTS = special.roots_legendre(6)
_BINS = 31
# Other hits of a track can favour a peak that lies this far below the maximum.
_SECOND_PEAK_DEPTH = 6.0
# An edge is sharp if it curves this many times more than a Gaussian of the same variance.
_SHARP = 50.0


class Parabolas(NamedTuple):
    """At centre + half_width * u, the log-likelihood is middle + slope * u + bend * u^2 / 2."""

    hit: Indices
    centre: Floats
    half_width: Floats
    middle: Floats
    slope: Floats
    bend: Floats

    @classmethod
    def through(
        cls, hit: Indices, centre: Floats, half_width: Floats, values: Floats
    ) -> "Parabolas":
        low, middle, high = values
        return cls(hit, centre, half_width, middle, (high - low) / 2, high + low - 2 * middle)

    def at(self, u: Floats | float) -> Floats:
        return self.middle + u * (self.slope + 0.5 * u * self.bend)

    def argmax(self) -> Floats:
        """The u of each cell's largest value."""
        return np.clip(self.slope / np.maximum(-self.bend, 1e-300), -1, 1)


def first_edges(likelihood: Likelihood) -> Floats:
    """Edges that are closer together where the shares change faster."""
    impacts = np.linspace(*likelihood.limits, 2049)
    change = np.abs(np.diff(likelihood.response(impacts), axis=0)).sum(axis=1)
    path_length = np.append(0, np.cumsum(change + 2 * change.mean() + 1e-12))
    count = 2 * round(np.ptp(impacts) * _CELLS_PER_PITCH / 2)
    return np.interp(np.linspace(0, path_length[-1], count + 1), path_length, impacts)


def search(likelihood: Likelihood, edges: Floats) -> tuple[Parabolas, Floats]:
    """Return the cells, with heights relative to their hit's maximum, and those maxima.

    Cells far below the maximum are dropped, and a missing hit has none.
    """
    count = likelihood.centroid.size
    centre, half_width = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    values = likelihood(np.append(edges, centre)[:, None])
    best = values.max(axis=0)
    ends, middles = values[: edges.size], values[edges.size :]
    hit = np.tile(np.arange(count), centre.size)
    triples = np.array([ends[:-1], middles, ends[1:]]).reshape(3, -1)
    cells = Parabolas.through(hit, centre.repeat(count), half_width.repeat(count), triples)
    # A cell beside a local maximum of the grid may hide a narrow peak of any height.
    hidden = np.where(
        _beside_local_maximum(ends, middles), best - triples.max(axis=0).reshape(middles.shape), 0
    )
    error, finished = 0.5 * np.abs(cells.bend) + 1 + hidden.ravel(), []
    for _ in range(_MAX_ROUNDS):
        depth = best[cells.hit] - cells.at(cells.argmax()) - error
        matters = depth < _DEPTH
        excess = np.maximum(error / _TOLERANCE, np.abs(cells.bend) / _MAX_BEND)
        needs_halving = matters & (np.log(excess) > 0.5 * np.maximum(depth, 0))
        finished.append(select(cells, matters & ~needs_halving, 1))
        cells = select(cells, needs_halving, 1)
        if not cells.hit.size:
            break
        cells, error = _halve(cells, likelihood)
        np.maximum.at(best, cells.hit, cells.middle)
    cells = joined([*finished, cells])
    return cells._replace(middle=cells.middle - best[cells.hit]), best


def _beside_local_maximum(ends: Floats, middles: Floats) -> Mask:
    padded = np.pad(middles, ((1, 1), (0, 0)), constant_values=np.inf)
    at_end = ends > np.maximum(padded[:-1], padded[1:])
    return at_end[:-1] | at_end[1:] | (middles > np.maximum(ends[:-1], ends[1:]))


def _halve(cells: Parabolas, likelihood: Likelihood) -> tuple[Parabolas, Floats]:
    """Return both halves of each cell, and by how much its parabola missed their middles."""
    u = np.array([[-0.5], [0.5]])
    centre = cells.centre + cells.half_width * u
    new = select(likelihood, cells.hit, 1)(centre)
    error = np.abs(new - cells.at(u)).max(axis=0)
    values = np.array([[cells.at(-1), cells.middle], new, [cells.middle, cells.at(1)]])
    hit, half_width = np.tile(cells.hit, 2), np.tile(cells.half_width / 2, 2)
    halves = Parabolas.through(hit, centre.ravel(), half_width, values.reshape(3, -1))
    return halves, np.tile(error, 2)


class Summary(NamedTuple):
    nodes: Mixture  # a column for each hit, with positions relative to its mode
    mode: Floats
    log_total: Floats
    smoothing: Floats  # the variance of `nodes` minus that of the likelihood
    is_irregular: Mask  # whether it has a second peak or a sharp edge


def summarise(cells: Parabolas, count: int) -> Summary:
    """Gather each hit's cells into `_BINS` bins, which widen away from its mode."""
    argmax = cells.argmax()
    heights, top, mode = cells.at(argmax), np.full(count, -np.inf), np.full(count, np.nan)
    np.maximum.at(top, cells.hit, heights)
    highest = heights == top[cells.hit]
    mode[cells.hit[highest]] = (cells.centre + cells.half_width * argmax)[highest]

    u = _NODES[:, None]
    masses = np.exp(cells.at(u)) * _WEIGHTS[:, None] * cells.half_width
    total = sums_by_group(cells.hit, masses.sum(axis=0), count)
    offsets = cells.centre - mode[cells.hit] + cells.half_width * u
    # The total over the height at the mode is 2.5 sigmas of the main peak.
    places = 2.8 * np.arcsinh(2.5 * offsets / total[cells.hit]) + _BINS / 2
    bins = np.nan_to_num(places).clip(0, _BINS - 1).astype(np.intp) * count + cells.hit
    # A node stands for its share of the cell, so a bin with one node still has a width.
    spread = (_WEIGHTS[:, None] * cells.half_width) ** 2 / 12

    def binned(values: Floats) -> Floats:
        return sums_by_group(bins.ravel(), values.ravel(), _BINS * count).reshape(_BINS, count)

    mass = binned(masses) + 1e-300
    means = binned(masses * offsets) / mass
    variances = np.maximum(binned(masses * (offsets**2 + spread)) / mass - means**2, 0)
    nodes = Mixture(mass / total, means, variances + 1e-14)
    smoothing = sums_by_group(cells.hit, (masses * spread).sum(axis=0), count) / total
    rises_again = np.sign(cells.centre - mode[cells.hit]) * cells.slope > 0.1
    variance = (nodes.weights * (means - (nodes.weights * means).sum(axis=0)) ** 2).sum(axis=0)
    curvature = np.abs(cells.bend) / cells.half_width**2 * variance[cells.hit]
    has_second_peak = rises_again & (heights > -_SECOND_PEAK_DEPTH)
    has_sharp_edge = (curvature > _SHARP) & (heights > -1)
    is_irregular = np.isin(np.arange(count), cells.hit[has_second_peak | has_sharp_edge])
    return Summary(nodes, mode, np.log(total), smoothing, is_irregular)
