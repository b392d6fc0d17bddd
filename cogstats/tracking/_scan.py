"""A global, adaptive scan of each hit's log-likelihood, as parabolas on cells."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Array
from ._likelihood import Likelihood

_CELLS_PER_PITCH = 3
_MAX_ROUNDS = 24
# A cell this far below the best value holds nothing that shows in the variance.
_DEPTH = 12.0
# How far a cell's parent may have missed at the best value; its own error is 8 times less.
_TOLERANCE = 0.06
# Up to this second difference a cell spans under four sigmas, which six nodes integrate to 1e-4.
_MAX_BEND = 4.0
_NODES, _WEIGHTS = special.roots_legendre(6)


class Cells(NamedTuple):
    """At centre + half * u, the log-likelihood is middle + slope * u + bend * u^2 / 2."""

    hit: Array
    centre: Array
    half: Array
    middle: Array
    slope: Array
    bend: Array

    @classmethod
    def through(cls, hit: Array, centre: Array, half: Array, values: Array) -> "Cells":
        low, middle, high = values
        return cls(hit, centre, half, middle, (high - low) / 2, high + low - 2 * middle)

    def take(self, index: Array) -> "Cells":
        return Cells(*(field[index] for field in self))

    def at(self, u: Array | float) -> Array:
        return self.middle + u * (self.slope + 0.5 * u * self.bend)

    def summit(self) -> Array:
        """The u of each cell's largest value."""
        return np.clip(self.slope / np.maximum(-self.bend, 1e-300), -1, 1)


def first_edges(likelihood: Likelihood) -> Array:
    """Edges that are closer together where the shares change faster."""
    impacts = np.linspace(*likelihood.limits, 2049)
    change = np.abs(np.diff(likelihood.response(impacts), axis=0)).sum(axis=1)
    progress = np.append(0, np.cumsum(change + 2 * change.mean() + 1e-12))
    count = 2 * round(np.ptp(impacts) * _CELLS_PER_PITCH / 2)
    return np.interp(np.linspace(0, progress[-1], count + 1), progress, impacts)


def scan(likelihood: Likelihood, edges: Array) -> tuple[Cells, Array]:
    """Return the cells that matter, less each hit's best value, and that. Bad hits have none."""
    count = likelihood.centroid.size
    centre, half = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
    values = likelihood(np.append(edges, centre)[:, None])
    best = values.max(axis=0)
    ends, middles = values[: edges.size], values[edges.size :]
    hit = np.tile(np.arange(count), centre.size)
    triples = np.array([ends[:-1], middles, ends[1:]]).reshape(3, -1)
    cells = Cells.through(hit, centre.repeat(count), half.repeat(count), triples)
    # Beside a node that tops its neighbours there may be a narrow peak of any height.
    hidden = np.where(
        _beside_summit(ends, middles), best - triples.max(axis=0).reshape(-1, count), 0
    )
    error, finished = 0.5 * np.abs(cells.bend) + 1 + hidden.ravel(), []
    for _ in range(_MAX_ROUNDS):
        depth = best[cells.hit] - cells.at(cells.summit()) - error
        live = depth < _DEPTH
        excess = np.maximum(error / _TOLERANCE, np.abs(cells.bend) / _MAX_BEND)
        rough = live & (np.log(excess) > 0.5 * np.maximum(depth, 0))
        finished.append(cells.take(live & ~rough))
        cells = cells.take(rough)
        if not cells.hit.size:
            break
        cells, error = _halve(cells, likelihood)
        np.maximum.at(best, cells.hit, cells.middle)
    cells = Cells(*map(np.concatenate, zip(*finished, cells, strict=True)))
    return cells._replace(middle=cells.middle - best[cells.hit]), best


def _beside_summit(ends: Array, middles: Array) -> Array:
    padded = np.pad(middles, ((1, 1), (0, 0)), constant_values=np.inf)
    at_end = ends > np.maximum(padded[:-1], padded[1:])
    return at_end[:-1] | at_end[1:] | (middles > np.maximum(ends[:-1], ends[1:]))


def _halve(cells: Cells, likelihood: Likelihood) -> tuple[Cells, Array]:
    """Return both halves of each cell, and by how much its parabola missed their middles."""
    u = np.array([[-0.5], [0.5]])
    centre = cells.centre + cells.half * u
    new = likelihood.take(cells.hit)(centre)
    error = np.abs(new - cells.at(u)).max(axis=0)
    values = np.array([[cells.at(-1), cells.middle], new, [cells.middle, cells.at(1)]])
    hit, half = np.tile(cells.hit, 2), np.tile(cells.half / 2, 2)
    return Cells.through(hit, centre.ravel(), half, values.reshape(3, -1)), np.tile(error, 2)


def summarise(cells: Cells, count: int) -> Array:
    """Rows of each hit's mean, standard deviation and mode, and the log of its integral."""
    u = _NODES[:, None]
    masses = np.exp(cells.at(u)) * _WEIGHTS[:, None] * cells.half
    impacts = cells.centre + cells.half * u
    total = np.bincount(cells.hit, masses.sum(axis=0), count)
    mean = np.bincount(cells.hit, (masses * impacts).sum(axis=0), count) / total
    spread = np.bincount(cells.hit, (masses * (impacts - mean[cells.hit]) ** 2).sum(axis=0), count)
    summit = cells.summit()
    heights, top, mode = cells.at(summit), np.full(count, -np.inf), np.full(count, np.nan)
    np.maximum.at(top, cells.hit, heights)
    highest = heights == top[cells.hit]
    mode[cells.hit[highest]] = (cells.centre + cells.half * summit)[highest]
    return np.array([mean, np.sqrt(spread / total), mode, np.log(total)])


def quantiles(cells: Cells, count: int, levels: Array) -> Array:
    """One row of impact points for each level."""
    cells = cells.take(np.lexsort((cells.centre, cells.hit)))
    u = np.linspace(-1, 1, 25)[:, None]
    masses = (np.exp(cells.at((u[1:] + u[:-1]) / 2)) * cells.half).T
    total = np.bincount(cells.hit, masses.sum(axis=1), count)
    known = total > 0
    result = np.full((levels.size, count), np.nan)
    if known.any():
        # Each hit's masses add up to 1, so one running sum serves all hits.
        masses = (masses / total[cells.hit, None]).ravel()
        running = np.cumsum(masses)
        wanted = np.arange(known.sum()) + np.clip(levels, 1e-9, 1 - 1e-9)[:, None]
        i = np.searchsorted(running, wanted)
        cell, piece = np.divmod(i, u.size - 1)
        place = u[piece + 1, 0] - (u[1] - u[0]) * (running[i] - wanted) / masses[i]
        result[:, known] = cells.centre[cell] + cells.half[cell] * place
    return result
