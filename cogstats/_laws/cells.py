"""A density in panels of equal cells, within each of which its logarithm is straight.

So it cannot turn negative, its cdf cannot fall, and the inverse of that has a closed form.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from .._arrays import Floats, Indices


def cell_masses(starts: Floats, slopes: Floats, widths: Floats) -> Floats:
    return widths * np.exp(starts + np.maximum(slopes, 0)) * special.exprel(-np.abs(slopes))


@dataclass(frozen=True, eq=False)
class CellTable:
    """Each array but `edges`, those of the panels, has an entry for each cell."""

    edges: Floats
    starts: Floats  # the log-density at the cell's start
    slopes: Floats  # its change over the cell
    masses: Floats

    @cached_property
    def mirrored(self) -> "CellTable":
        ends = self.starts + self.slopes
        return CellTable(-self.edges[::-1], ends[::-1], -self.slopes[::-1], self.masses[::-1])

    @property
    def _per_panel(self) -> int:
        return self.starts.size // (self.edges.size - 1)

    @cached_property
    def _cumulative(self) -> Floats:
        return np.append(0, self.masses.cumsum())

    @cached_property
    def _rises(self) -> tuple[Floats, Floats]:
        """The slopes, kept from 0 and from overflowing, and the integral of each cell's shape."""
        slopes = np.where(np.abs(self.slopes) < 1e-12, 1e-12, self.slopes.clip(-700, 700))
        return slopes, np.expm1(slopes)

    def _cell(self, x: Floats) -> tuple[Indices, Floats]:
        """The cell of each point, and how far into it the point is."""
        panel = np.searchsorted(self.edges[1:-1], x, side="right")
        place = (x - self.edges.take(panel)) * (self._per_panel / np.diff(self.edges)).take(panel)
        place = place.clip(0, self._per_panel)
        within = place.astype(np.intp).clip(0, self._per_panel - 1)  # NaN may become any number
        return panel * self._per_panel + within, place - within

    def _position(self, cell: Indices, fraction: Floats) -> Floats:
        panel, within = np.divmod(cell, self._per_panel)
        x = self.edges[panel] + np.diff(self.edges)[panel] * ((within + fraction) / self._per_panel)
        return np.minimum(x, self.edges[panel + 1])

    def log_density(self, x: Floats) -> Floats:
        cell, fraction = self._cell(x)
        return self.starts.take(cell) + fraction * self.slopes.take(cell)

    def below(self, x: Floats) -> Floats:
        (cell, fraction), (slopes, rises) = self._cell(x), self._rises
        share = np.expm1(fraction * slopes.take(cell)) / rises.take(cell)
        return self._cumulative.take(cell) + self.masses.take(cell) * np.minimum(share, 1)

    def inverse(self, below: Floats) -> Floats:
        cell, (slopes, rises) = np.searchsorted(self._cumulative[1:-1], below), self._rises
        share = np.fmin((below - self._cumulative[cell]) / self.masses[cell], 1).clip(0)
        return self._position(cell, np.minimum(np.log1p(share * rises[cell]) / slopes[cell], 1))

    def nodes(self, breaks: Floats) -> tuple[Floats, Floats]:
        """Points and probabilities for integrals from the first of the `breaks` to the last."""
        cells = np.flatnonzero(self.masses)
        edges = np.concatenate([self._position(cells, np.zeros(())), self.edges, breaks])
        edges = np.unique(edges.clip(breaks[0], breaks[-1]))
        # Each piece is measured from the nearer tail, which keeps the digits.
        below, above = self.below(edges), self.mirrored.below(-edges)
        masses = np.where(below[1:] < above[1:], np.diff(below), -np.diff(above))
        x = edges[:-1, None] + np.diff(edges)[:, None] * special.roots_sh_legendre(2)[0]
        weights = masses[:, None] * special.softmax(self.log_density(x), axis=1)
        return x[weights > 0], weights[weights > 0]
