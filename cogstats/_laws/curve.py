"""A density that is costly to evaluate, tabulated once where it has structure."""

from typing import Protocol

import numpy as np
from scipy import interpolate, special

from .._arrays import Floats
from .cells import CellTable, cell_masses
from .tails import Nodes

# Independent parts of an integral, whose scatter gives its error.
REPLICATES = 8
LOG_ZERO = -700.0
_MAX_ROUNDS, _MAX_KNOTS = 14, 800
# Between knots the logarithm is a cubic, followed by this many straight pieces.
_PIECES = 32
_LEVELS = np.array([0, 0.002, 0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.998, 1])
_TAILS = np.array([1.5, 2, 2.5, 3, 4, 5, 7, 9, 12, 16])


class Integral(Protocol):
    def samples_of_peaks(self) -> list[Floats]:
        """Some draws from each part of the law, which tell where to look for peaks."""

    def densities(self, x: Floats) -> Floats:
        """A row of estimates at `x` for each replicate."""


class Curve:
    """The density of t = asinh((x - middle) / width), in which a 1 / x^2 tail is exponential."""

    def __init__(self, integral: Integral, tolerance: float) -> None:
        branches = [found for found in integral.samples_of_peaks() if found.size]
        low, self.middle, high = np.quantile(np.concatenate(branches), [0.1, 0.5, 0.9])
        self.width = max((high - low) / 2, 1e-14)
        seeds = [-_TAILS, _TAILS]
        for centroids in branches:
            marks = self.chart(np.quantile(centroids, _LEVELS))
            flanks = np.ptp(marks[2:-2]) * np.array([0.3, 1, 3])
            seeds += [marks, marks[0] - flanks, marks[-1] + flanks]
        knots = np.unique(np.clip(np.concatenate(seeds), -_TAILS[-1], _TAILS[-1]).round(12))
        self.knots, values, self.errors = self._refine(integral, knots, tolerance)

        steps = np.arange(_PIECES * (self.knots.size - 1) + 1) / _PIECES
        self.t = np.interp(steps, np.arange(self.knots.size), self.knots)
        self.logs = _log_spline(self.knots, values, self.t)
        # One more panel on each side follows the tail to beyond the largest double.
        far = np.linspace(0, 750, _PIECES + 1)[1:]
        t = np.r_[self.t[0] - far[::-1], self.t, self.t[-1] + far]
        logs = np.r_[self.logs[0] - far[::-1], self.logs, self.logs[-1] - far]
        masses = cell_masses(logs[:-1], np.diff(logs), np.diff(t))
        self.total = masses.sum()
        self.cells = CellTable(t[::_PIECES], logs[:-1], np.diff(logs), masses / self.total)

    def chart(self, x: Floats) -> Floats:
        return np.arcsinh((x - self.middle) / self.width)

    def position(self, t: Floats) -> Floats:
        return self.middle + self.width * np.sinh(t)

    def _refine(self, integral: Integral, knots: Floats, tolerance: float) -> Floats:
        """Halve each interval until the curve predicts its middle. Return knots, values, errors."""

        def measure(t: Floats) -> Floats:
            found = integral.densities(self.position(t)) * self.width * np.cosh(t)
            # Four standard errors of eight replicates are exceeded once in 200 times.
            return np.array(
                [t, found.mean(axis=0), 4 * found.std(axis=0, ddof=1) / REPLICATES**0.5]
            )

        table, rough = measure(knots), np.arange(knots.size - 1)
        for _ in range(_MAX_ROUNDS):
            knots, values, _errors = table
            new = measure((knots[rough] + knots[rough + 1]) / 2)
            miss = np.abs(np.exp(_log_spline(knots, values, new[0])) - new[1])
            # Near the peak the aim is absolute, and in tails 2% down to where nobody looks.
            peak = (values / np.cosh(knots)).max() * np.cosh(new[0])
            allowed = np.clip(0.02 * new[1], 1e-10 * values.max(), tolerance * peak)
            allowed = np.maximum(allowed, new[2] / 2)
            # A miss can be small by luck, so no interval may hold much of the probability.
            heavy = new[1] * np.diff(knots)[rough] > 200 * tolerance
            # At the edge of a gap, the middle says little of how far the peak reaches.
            three = np.array([values[rough], new[1], values[rough + 1]])
            drop = three.max(axis=0) - 4 * three.min(axis=0)
            steep = drop * np.diff(knots)[rough] > 5 * tolerance
            split = heavy | steep | (miss > allowed)
            again = (rough + np.arange(rough.size))[split]
            new[2] += np.minimum(miss, allowed) + tolerance * new[1]
            table = np.insert(table, rough + 1, new, axis=1)
            rough = np.sort(np.append(again, again + 1))
            if not rough.size or table.shape[1] + rough.size > _MAX_KNOTS:
                break
        return table

    def log_density(self, x: Floats) -> Floats:
        t = self.chart(x)
        logs = np.interp(t, self.t, self.logs)
        beyond = np.maximum(np.abs(t) - self.t[-1], 0)
        per_x = logs - beyond - np.log(np.hypot(self.width, x - self.middle) * self.total)
        return np.where(logs <= LOG_ZERO + 1, -np.inf, per_x)

    def error(self, x: Floats) -> Floats:
        """The largest error of the nearby knots, and that of the normalisation."""
        nearby = np.lib.stride_tricks.sliding_window_view(np.pad(self.errors, 1, "edge"), 4)
        piece = np.clip(np.searchsorted(self.knots, self.chart(x)) - 1, 0, len(nearby) - 1)
        local = nearby.max(axis=1)[piece] / np.hypot(self.width, x - self.middle)
        return local + abs(self.total - 1) * np.exp(self.log_density(x))

    def nodes(self, low: float, high: float, breaks: Floats) -> Nodes:
        """A rule for integrals over the density from `low` to `high`, with these break points."""
        tails = self.t[-1] + np.arange(1, 30)
        edges = np.concatenate([self.t, -tails, tails, self.chart(breaks)])
        edges = np.unique(np.clip(edges, self.chart(np.array(low)), self.chart(np.array(high))))
        fractions, weights = special.roots_sh_legendre(2)
        steps = np.diff(edges)[:, None]
        t = edges[:-1, None] + steps * fractions
        x = self.position(t)
        mass = np.exp(self.log_density(x)) * self.width * np.cosh(t) * steps * weights
        seen = mass.any(axis=1)
        return Nodes(np.zeros(seen.sum(), np.intp), x[seen], mass[seen])

    def tail(self, x: Floats, upper: bool) -> Floats:
        t = self.chart(x)
        return np.minimum(self.cells.mirrored.below(-t) if upper else self.cells.below(t), 1)

    def quantile(self, q: Floats, upper: bool) -> Floats:
        return self.position(-self.cells.mirrored.inverse(q) if upper else self.cells.inverse(q))


def _log_spline(knots: Floats, values: Floats, t: Floats) -> Floats:
    """Local cubics through the logarithms, kept from overshooting where the density ends."""
    logs = np.maximum(np.log(values), LOG_ZERO)
    result = interpolate.CubicHermiteSpline(knots, logs, np.gradient(logs, knots))(t)
    piece = np.clip(np.searchsorted(knots, t) - 1, 0, knots.size - 2)
    low, high = np.minimum(logs[piece], logs[piece + 1]), np.maximum(logs[piece], logs[piece + 1])
    return np.clip(result, np.maximum(low - 0.2, LOG_ZERO), high + 0.2)
