"""The spread-out part of one cluster's law, computed at a thousand points and then looked up.

Panels between the strips are divided until polynomials follow both the cdf and the log-density.
Each is then cut into the cells of a `CellTable`.
"""

import itertools
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats, Mask
from ..._engine import cached_by_engine
from ..cells import CellTable, cell_masses
from ..gaussian.chebyshev import Chebyshev
from .cluster import ThresholdedCluster
from .inversion import Accuracy, evaluate


class Demands(NamedTuple):
    of_points: Accuracy
    log_density: float  # what a polynomial may miss, near the peak
    below: float  # the same for the cdf, in the heaviest panels


_OF_STRIPS = Demands(Accuracy(density=3e-4, below=6e-9, copies=2e-10), 2e-4, 1e-9)
# Two columns of pixels have no closed form, and their sums settle slowly.
_OF_COLUMNS = Demands(Accuracy(3e-2, 2e-5, 1e-7, enough_nodes=512), 3e-2, 3e-6)


def demands(cluster: ThresholdedCluster) -> Demands:
    return _OF_STRIPS if cluster.mean.shape[1] == 1 else _OF_COLUMNS


POINTS_IN_A_TABLE = 500  # a table costs as much as about so many single points


def table_if_it_pays(cluster: ThresholdedCluster, points: int) -> CellTable | None:
    """Earlier calls have no say, so that a minimiser gets the same digits each time."""
    return table(cluster) if cluster.hits == 1 and points >= POINTS_IN_A_TABLE else None


# The ends are among the nodes, so that the cdf is continuous from panel to panel.
_PANEL, _CELLS = Chebyshev.of_degree(14), 512
_NODES = _PANEL.nodes
_FINE = np.linspace(0, 1, 2 * _CELLS + 1)  # the ends and the middles of the cells
_CURVED = _PANEL.to_series @ _PANEL.basis_at(_FINE).T
_STRAIGHT = np.array([np.interp(_FINE, _NODES, row) for row in np.eye(_NODES.size)])
# The polynomials follow log(_CEILING - log-density), which tames its plunge at the outer strips.
_CEILING, _LOG_ZERO = 60.0, -1e12
# The peak of a density that integrates to 1 over at most 64 pitches is higher than this.
_LEAST_TOP = -4.2
# Thirds of thirds reach 1e-10 pitches. Most laws need 20 to 80 panels.
_MAX_ROUNDS, _MAX_PANELS = 20, 1500


@cached_by_engine
def table(cluster: ThresholdedCluster) -> CellTable:
    low, high, depths, below, is_smooth = _panels(cluster)
    depths = np.where(is_smooth[:, None], depths @ _CURVED, depths @ _STRAIGHT)
    logs = _CEILING - np.exp(depths) + np.log(cluster.normalisation)
    starts, middles, ends = logs[:, :-1:2], logs[:, 1::2], logs[:, 2::2]
    slopes = ends - starts
    # A parabola's mean lies two thirds of the way from its chord to its middle.
    starts = starts + (middles - (starts + ends) / 2).clip(-1, 1) * (2 / 3)
    masses = cell_masses(starts, slopes, (high - low)[:, None] / _CELLS)
    # The cdf has more digits than the density, except in the tails.
    below = below - below[:, :1]
    steps = np.diff(below @ _CURVED[:, ::2]).clip(0.98 * masses, 1.02 * masses)
    steps = np.where(masses > 1e5 * _last_terms(below)[:, None] / _CELLS, steps, masses)
    in_panel = below[:, -1:]
    steps *= in_panel / steps.sum(axis=1, keepdims=True)
    masses = np.where(
        in_panel > 100 * demands(cluster).below * cluster.normalisation, steps, masses
    ).ravel()
    masses *= np.nan_to_num(cluster.spread_out / masses.sum(), posinf=0)
    return CellTable(np.append(low, high[-1]), starts.ravel(), slopes.ravel(), masses)


def _first_edges(cluster: ThresholdedCluster) -> Floats:
    """The strips, where the density jumps, and the kinks where two are both at their cuts."""
    if demands(cluster) is _OF_COLUMNS and cluster.sizes[:3].sum() < 1e-9 * cluster.normalisation:
        return cluster.positions[[0, -1]]  # clusters of four columns and more have no sharp feature
    edges = [cluster.positions, (cluster.positions[1:] + cluster.positions[:-1]) / 2]
    for i, j in itertools.combinations(range(len(cluster.positions)), 2):
        left, right = cluster.cuts[:, i, 0], cluster.cuts[:, j, 0].T
        # A cut that the readings never come near leaves no kink.
        is_near = (np.abs(cluster.z[:, i, 0]) < 5) & (np.abs(cluster.z[:, j, 0].T) < 5)
        kinks = (cluster.positions[i] * left + cluster.positions[j] * right) / (left + right)
        edges.append(kinks[is_near & (left * right > 0) & (j - i <= 2)])
    return np.unique(np.concatenate(edges).round(12))


def _panels(cluster: ThresholdedCluster) -> tuple[Floats, Floats, Floats, Floats, Mask]:
    """Return each panel's ends, its depths and its cdf at the nodes, and whether it is resolved."""
    edges, wanted = _first_edges(cluster), demands(cluster)
    low, high, top = edges[:-1], edges[1:], _LEAST_TOP
    finished: list[tuple[np.ndarray, ...]] = []
    for rounds_left in range(_MAX_ROUNDS, -1, -1):
        x = low[:, None] + (high - low)[:, None] * _NODES
        x[:, -1] = np.nextafter(high, low)
        logs, below = (v.reshape(x.shape) for v in evaluate(x.ravel(), cluster, wanted.of_points))
        logs = np.maximum(logs - np.log(cluster.normalisation), _LOG_ZERO)
        if wanted is _OF_COLUMNS:
            _mend_jumps(logs, low, high)
        depths, tops = np.log(_CEILING - logs), logs.max(axis=1)
        top = max(top, tops.max())

        # Down to 1e-7 of the peak the log-density gets its full accuracy, and then ever less.
        log_miss = _last_terms(depths) * (_CEILING - logs.min(axis=1))
        allowed = wanted.log_density * np.maximum(1, (top - tops) - 15) ** 2
        mass = (below[:, -1] - below[:, 0]) / cluster.normalisation
        allowed_below = wanted.below / (10 * mass).clip(1e-3, 1) * cluster.normalisation
        # From exp(-22) of the peak down, a gap holds only noise, which no division smooths.
        narrowest = np.select([tops < top - 40, tops < top - 22], [0.1, 0.3 * np.exp(-top)], 0)
        is_rough = (log_miss > allowed) & (high - low > narrowest)
        # The cells of a heavy panel would be too wide for a straight log-density.
        is_rough |= (_last_terms(below) > allowed_below) | (mass > 0.25)
        has_room = sum(part[0].size for part in finished) + 3 * low.size < _MAX_PANELS
        split = is_rough & (rounds_left > 0 and has_room)
        is_smooth = log_miss < np.minimum(allowed, 1 + (top - tops) / 20)
        finished.append(tuple(part[~split] for part in (low, high, depths, below, is_smooth)))
        if not split.any():
            break
        thirds = np.linspace(low[split], high[split], 4)
        low, high = thirds[:-1].ravel(), thirds[1:].ravel()
    parts = [np.concatenate(part) for part in zip(*finished, strict=True)]
    return tuple(part[np.argsort(parts[0])] for part in parts)  # type: ignore[return-value]


def _mend_jumps(logs: Floats, low: Floats, high: Floats) -> None:
    """On a strip an inversion gives the mean of both sides. Extrapolate, to at most twice that."""
    for side, end in (logs, low), (logs[:, ::-1], high):
        straight = side[:, 1] + (side[:, 1] - side[:, 2]) * _NODES[1] / (_NODES[2] - _NODES[1])
        on_strip = np.abs(end - np.rint(end)) < 1e-12
        side[on_strip, 0] = np.minimum(straight, side[:, 0] + np.log(2))[on_strip]


def _last_terms(values: Floats) -> Floats:
    return np.abs(values @ _PANEL.to_series[:, -3:]).max(axis=1)
