"""Adaptive integration, in logarithms, of many positive functions at once.

SciPy's integrators either share their panels between all integrands or take no break
points. Here each integrand, the `owner` of its panels, has narrow peaks of its own.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._arrays import Floats, Indices, Mask, blocks, sums_by_group
from .chebyshev import Chebyshev

# Clenshaw-Curtis nodes include a panel's ends, so a steep flank there cannot be missed.
PANEL = Chebyshev.of_degree(20)
NODES = PANEL.nodes
WEIGHTS = PANEL.to_series[:, ::2] @ (1 / (1 - np.arange(0, NODES.size, 2) ** 2))

# Beyond this, panels are linear in -1/x, which turns a 1/x^2 tail into a finite flat stretch.
_FAR = 4.0
_PARTS = 4
_MAX_ROUNDS = 32  # 4^32 exceeds the resolution of a double
# Real features take a few hundred panels. An integrand that needs more is rounding noise.
_MAX_PANELS = 4000
_EPS = np.finfo(float).eps

LogIntegrand: TypeAlias = Callable[[Floats, Indices], Floats]


def to_panel_coordinate(x: Floats, far: Mask) -> Floats:
    """The coordinate in which a panel is linear: x, or -1 / x if `far`. It is its own inverse."""
    return np.where(far, -1 / x, x)


def is_far(low: Floats, high: Floats) -> Mask:
    return (low >= _FAR) | (high <= -_FAR)


def points(low: Floats, high: Floats, fractions: Floats) -> tuple[Floats, Floats]:
    """Return x and log(dx / d(fraction)) at `fractions` of each panel."""
    far = is_far(low, high)
    start = to_panel_coordinate(low, far)
    length = to_panel_coordinate(high, far) - start
    x = start[:, None] + length[:, None] * fractions
    log_step = np.log(length)[:, None] + np.zeros_like(fractions)
    if far.any():
        # A finite x replaces the node at infinity, so far out that x^2 p(x) is constant there.
        size = 1 / np.maximum(np.abs(x[far]), 1e-30 * length[far, None] + 1e-308)
        x[far] = np.copysign(size, high[far, None])
        log_step[far] += 2 * np.log(size)
    return x, log_step


class Panels(NamedTuple):
    owner: Indices
    low: Floats
    high: Floats
    top: Floats  # the largest log(integrand * dx / d(fraction)) at the nodes
    values: Floats  # (panels, nodes), relative to exp(top)
    error: Floats  # of the polynomial through `values`
    noisy: Mask  # whether that error is rounding, which splitting cannot reduce

    def take(self, index: Indices | Mask) -> "Panels":
        return Panels._make(field[index] for field in self)

    @property
    def log_mass(self) -> Floats:
        return self.top + np.log(self.values @ WEIGHTS)

    def misses(self, log_allowed: Floats) -> Mask:
        """Whether splitting is needed, and would help, to bring the error below this."""
        return (self.top + np.log(self.error) > log_allowed) & ~self.noisy

    def log_totals(self, owners: int) -> Floats:
        top = np.full(owners, -1e300)
        np.maximum.at(top, self.owner, self.top)
        masses = np.exp(self.log_mass - top[self.owner])
        return top + np.log(sums_by_group(self.owner, masses, owners))


def _sample(log_integrand: LogIntegrand, owner: Indices, low: Floats, high: Floats) -> Panels:
    x, logs = points(low, high, NODES)
    for (rows,) in blocks(owner.shape, 384):
        logs[rows] += log_integrand(x[rows], owner[rows, None])
    top = np.maximum(logs.max(axis=1, initial=-np.inf), -1e300)
    values = np.exp(logs - top[:, None])
    error = np.abs(values @ PANEL.to_series[:, -3:]).max(axis=1, initial=0)
    # Rounding enters through the logarithms themselves, and through x on a steep flank.
    far = is_far(low, high)
    fall = np.clip(top - logs.min(axis=1, initial=np.inf), 1, 40)
    rounding = _EPS * (
        8 * np.abs(top) + fall / (to_panel_coordinate(high, far) - to_panel_coordinate(low, far))
    )
    return Panels(owner, low, high, top, values, error, ~(error > rounding))


def refine(log_integrand: LogIntegrand, edges: Floats, rough: Callable[[Panels], Mask]) -> Panels:
    """Split the panels between each row's `edges`, in any order, until none is `rough`.

    `log_integrand(x, owner)` evaluates the function of row `owner`.
    """
    seams = np.clip([-_FAR, _FAR], edges.min(axis=1)[:, None], edges.max(axis=1)[:, None])
    edges = np.sort(np.hstack([edges, seams]), axis=1)
    owner, column = np.nonzero(edges[:, 1:] > edges[:, :-1])
    panels = _sample(log_integrand, owner, edges[owner, column], edges[owner, column + 1])
    for _ in range(_MAX_ROUNDS):
        split = rough(panels) & (np.bincount(panels.owner) < _MAX_PANELS)[panels.owner]
        if not split.any():
            break
        pieces = _split(log_integrand, panels.take(split))
        panels = Panels._make(map(np.concatenate, zip(panels.take(~split), pieces, strict=True)))
    return panels


def _split(log_integrand: LogIntegrand, panels: Panels) -> Panels:
    cuts, _ = points(panels.low, panels.high, np.arange(1, _PARTS) / _PARTS)
    cuts = np.clip(cuts, panels.low[:, None], panels.high[:, None])
    low, high = np.column_stack([panels.low, cuts]), np.column_stack([cuts, panels.high])
    pieces = _sample(log_integrand, panels.owner.repeat(_PARTS), low.ravel(), high.ravel())
    # A small error that stays in every part is noise: a real feature lies in one or two.
    errors = pieces.error.reshape(-1, _PARTS)
    stalled = (errors.min(axis=1) > panels.error / 16) & (errors.max(axis=1) < 1e-5)
    return pieces._replace(noisy=pieces.noisy | stalled.repeat(_PARTS))


def resolve(log_integrand: LogIntegrand, edges: Floats, tolerance: Floats | float) -> Panels:
    """Return panels that give each row's integral to a relative `tolerance`."""

    def rough(panels: Panels) -> Mask:
        return panels.misses((panels.log_totals(len(edges)) + np.log(tolerance))[panels.owner])

    return refine(log_integrand, edges, rough)


def log_integral(log_integrand: LogIntegrand, edges: Floats, tolerance: Floats | float) -> Floats:
    """Return the logarithm of each row's integral, from its least to its greatest edge."""
    return resolve(log_integrand, edges, tolerance).log_totals(len(edges))
