"""One cluster's cdf as piecewise polynomials, for many points at the price of few."""

import numpy as np

from ..._arrays import Floats, Mask
from ..._engine import cached_by_engine
from .geometry import Geometry
from .landmarks import edges_between, log_density_by_row
from .quadrature import NODES, PANEL, WEIGHTS, Panels, is_far, refine, to_panel_coordinate

# The least log-probabilities that a table serves. Samples need only the first, which is
# ten times cheaper to build. The second reaches below the smallest double.
DEPTHS = (-25.0, -750.0)
# Rounding of x blurs a narrower peak, in pitches, too much for a polynomial to follow it.
LEAST_WIDTH = 1e-7

_TOLERANCE = 1e-11  # for the density; integration gains two more digits
_LOG_NEGLIGIBLE = -30.0
# Within a panel the density varies by at most this factor, so that
# an error relative to its largest value is also small against its least.
_MAX_RATIO = 100.0

# From the density at the nodes to its mean between the panel's start and each node.
_TO_MEAN = PANEL.to_series @ np.einsum("ijk,j->ki", PANEL.basis_at(np.outer(NODES, NODES)), WEIGHTS)


class CdfTable:
    """At the fraction f of a panel, the cdf is exp(log_after) * (before + f * mean(f))."""

    def __init__(self, low: Floats, high: Floats, log_mass: Floats, values: Floats) -> None:
        self.low, self.high, self.far = low, high, is_far(low, high)
        self.start = to_panel_coordinate(low, self.far)
        self.length = to_panel_coordinate(high, self.far) - self.start
        cumulative = np.logaddexp.accumulate(log_mass)
        self.log_after = cumulative - cumulative[-1]
        self.log_before = np.append(-np.inf, self.log_after[:-1])
        self.before = np.exp(self.log_before - self.log_after)
        mean = values @ _TO_MEAN
        mean *= (np.exp(log_mass - cumulative) / mean[:, -1])[:, None]
        self.powers = np.ascontiguousarray((mean @ PANEL.to_series @ PANEL.to_powers).T[::-1])

    def log_cdf(self, x: Floats) -> Floats:
        panel = np.searchsorted(self.low, x, side="right") - 1
        offset = to_panel_coordinate(x, self.far[panel]) - self.start[panel]
        fraction = offset / self.length[panel]
        t, mean = 2 * fraction - 1, np.zeros(x.shape)
        for row in self.powers:
            mean *= t
            mean += row.take(panel)
        log_after = self.log_after[panel]
        result = log_after + np.log(self.before[panel] + fraction * mean)
        return np.clip(result, self.log_before[panel], log_after)

    def quantile(self, log_q: Floats) -> Floats:
        panel = np.searchsorted(self.log_after, log_q)
        wanted = np.exp(log_q - self.log_after[panel]) * -np.expm1(self.log_before[panel] - log_q)
        powers = self.powers[:, panel]
        fraction = np.clip(wanted / powers[-1], 1e-308, 1)
        # Newton's method on log(f * mean) against log f, which is nearly a straight line.
        for _ in range(30):
            t, mean, derivative = 2 * fraction - 1, np.zeros(panel.shape), np.zeros(panel.shape)
            for row in powers:
                derivative = derivative * t + mean
                mean = mean * t + row
            step = np.log(wanted / (fraction * mean)) / (1 + 2 * fraction * derivative / mean)
            fraction, last = np.clip(fraction * np.exp(step), 1e-308, 1), fraction
            if np.all(np.abs(fraction - last) <= 1e-9 * last):
                break
        x = to_panel_coordinate(self.start[panel] + fraction * self.length[panel], self.far[panel])
        return np.clip(x, self.low[panel], self.high[panel])


@cached_by_engine
def tables(cluster: Geometry, depth: float) -> tuple[CdfTable, CdfTable]:
    """Return the tables of the cluster and of its mirror image, good down to exp(depth)."""

    def uneven(panels: Panels) -> Mask:
        return panels.values.min(axis=1) < 1 / _MAX_RATIO

    def rough(panels: Panels) -> Mask:
        inexact = (panels.error > _TOLERANCE) & ~panels.noisy
        divisible = panels.high - panels.low > 1e-14 * np.minimum(1 + np.abs(panels.low), 1e14)
        return (panels.top > depth + _LOG_NEGLIGIBLE) & (inexact | uneven(panels)) & divisible

    edges = edges_between(np.array([-np.inf]), np.array([np.inf]), cluster)
    panels = refine(log_density_by_row(cluster), edges, rough)
    panels = panels.take(np.flatnonzero(np.isfinite(panels.log_mass)))
    panels = panels.take(np.argsort(panels.low))
    low = np.append(-np.inf, panels.low[1:])
    high = np.append(low[1:], np.inf)
    # A polynomial through an unresolved panel could turn negative; its mass is negligible.
    values = np.where(uneven(panels)[:, None], 1.0, panels.values)
    return (
        CdfTable(low, high, panels.log_mass, values),
        CdfTable(-high[::-1], -low[::-1], panels.log_mass[::-1], values[::-1, ::-1]),
    )
