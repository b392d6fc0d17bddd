"""Fitting a window's readings with the response: the search that every kind of hit starts from.

A reading is compared with charge * share(impact point). The charge is linear, and so is solved for.
The impact point is searched along the path that the shares trace, in equal steps of its length.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from operator import mul
from typing import NamedTuple, TypeAlias

import numpy as np

from ...._arrays import Floats
from ...._engine import Series, Table, fold, kernel, lookup, lookup_series
from ..model.profiles import Profile

# Within one of this many rows a share changes by far less than `SHARE_ERROR`.
_ROWS = 8192
_STEPS_OF_LENGTH = 1024  # the impact point is interpolated between them, so fewer serve
# A step of one pitch counts as this change of the shares, so that a flat stretch has a length too.
_LENGTH_OF_A_PITCH = 0.25
# Each zoom divides the step by 3, so the last is under a thousandth of the path.
_FIRST_NODES, _ZOOMS = 16, 4
# A window with one strip above its threshold fits a whole stretch of the path equally well. This
# pull, far above rounding, decides for the point nearest to the middle, or just left of it.
_PULL, _MIDDLE = 1e-5, 0.4997
# No share is known better than this, and the search does not resolve less.
SHARE_ERROR = 1e-3
# For readings beyond a limit: log Phi(-z) = -(max(z + 1.45, 0) / 1.22)^2 / 2 +- 0.2, up to z = 2.
_HINGE, _HINGE_WEIGHT = 1.45, 1 / 1.22**2

# The rows of a lower triangle that makes correlated noise independent.
Whitening: TypeAlias = list[list[float]]


class Path(NamedTuple):
    """The shares of a window's strips, for the impact points that its seed can have."""

    start: float
    rows_per_pitch: float
    length: float
    shares: Table  # at equal steps of the impact point
    impacts: Table  # at equal steps of the length, each with the rise to the next

    @classmethod
    def of(cls, profile: Profile, strips: int) -> "Path":
        start, end = profile.seed_range()
        edges, step = np.linspace(start, end, _ROWS + 1, retstep=True)
        shares = profile.window(edges, strips)
        steps = np.linalg.norm(np.diff(shares, axis=0), axis=1) + _LENGTH_OF_A_PITCH * step
        lengths = np.append(0, np.cumsum(steps))
        impacts = np.interp(np.linspace(0, lengths[-1], _STEPS_OF_LENGTH + 1), lengths, edges)
        rows = np.column_stack([impacts, np.append(np.diff(impacts), 0)])
        return cls(start, 1 / step, lengths[-1], Table((shares[1:] + shares[:-1]) / 2), Table(rows))

    def impact_at(self, distance: Floats) -> Floats:
        row = np.clip(distance * (_STEPS_OF_LENGTH / self.length), 0, _STEPS_OF_LENGTH)
        impact, rise = lookup(self.impacts, row)
        return impact + rise * (row - np.floor(row))

    def row_at(self, impact: Floats) -> Floats:
        return (impact - self.start) * self.rows_per_pitch

    def shares_at(self, impact: Floats) -> Series:
        return lookup_series(self.shares, self.row_at(impact))


class Strip(NamedTuple):
    """One strip of a row of windows, in units of each window's noise.

    A signal costs (signal - target)^2 / variance, times `below` or `above` on either side of
    the target. Both are 1 for a measured strip and 0 for an unknown one. For a suppressed
    strip any signal below the target is free, and for a saturated one nearly any above it.
    """

    target: Floats
    variance: Floats
    precision: Floats  # one over the variance
    below: Floats
    above: Floats

    @property
    def both(self) -> Floats:
        return np.minimum(self.below, self.above)

    def side(self, signal: Floats) -> Floats:
        """`below` or `above`, as the signal lies."""
        # If a saturated strip alone sets the charge, the signal equals its target: count it below.
        return np.where(signal < 1.001 * self.target, self.below, self.above)


# Gives a strip's weight in a sum, from the strip and its share.
Weight: TypeAlias = Callable[[Strip, Floats], Floats]


class Windows(NamedTuple):
    """A row of windows. One whose middle strip is unknown has a NaN `unit`."""

    strips: Series  # of `Strip`
    unit: Floats

    @classmethod
    def of(cls, signals: Floats, noise: Floats, low: Floats, high: Floats) -> "Windows":
        """From arrays of (windows, strips), with the read-out's limits, which may be infinite."""
        signals, noise = np.ascontiguousarray(signals.T), noise.T
        unit = noise[len(noise) // 2] + 0 * signals[len(noise) // 2]
        largest = np.fmax.reduce(np.abs(signals), axis=0)
        fields = _strips(signals, noise, low.T, high.T, unit, largest)
        return cls(Series(Strip(*row) for row in zip(*fields, strict=True)), unit)

    @property
    def ndof(self) -> Floats:
        """The strips that are neither unknown nor at a limit, less the two numbers of a fit."""
        measured = np.sum([strip.both == 1 for strip in self.strips], axis=0, dtype=float)
        return np.maximum(measured - 2, 0)


@kernel
def _strips(
    reading: Floats, noise: Floats, low: Floats, high: Floats, unit: Floats, largest: Floats
) -> Strip:
    known = np.abs(reading + noise) < np.inf
    suppressed, saturated = reading < low, reading >= high
    target = np.where(saturated, high + _HINGE * noise, reading)
    target = np.where(suppressed, low - _HINGE * noise, target)
    below = np.where(suppressed, 0, np.where(saturated, _HINGE_WEIGHT, 1))
    # Over the ceiling a signal is nearly free: only the spectrum of charges limits it.
    above = np.where(saturated, np.minimum((noise / high) ** 2, 0.1), 1)
    above = np.where(suppressed, _HINGE_WEIGHT, above)
    variance = (noise / unit) ** 2 + (SHARE_ERROR * largest / unit) ** 2
    fields = (target / unit, 0), (variance, 1), (1 / variance, 1), (below, 0), (above, 0)
    return Strip(*(np.where(known, field, otherwise) for field, otherwise in fields))


class Sums(NamedTuple):
    """The normal equation of the charge: weighted sums over the strips."""

    shares: Floats | float = 1e-30  # of their squares; not 0, so that no weight gives charge 0
    mixed: Floats | float = 0.0
    targets: Floats | float = 0.0

    @classmethod
    def term(cls, target: Floats, share: Floats, weight: Floats | float) -> "Sums":
        weighted = weight * share
        return cls(weighted * share, weighted * target, weight * target**2)

    @classmethod
    def of(cls, strips: Sequence[Strip], shares: Sequence[Floats], weight: Weight) -> "Sums":
        def add(sums: Sums, strip: Strip, share: Floats) -> Sums:
            return sums.plus(cls.term(strip.target, share, weight(strip, share)))

        return fold(add, cls(), strips, shares)

    @classmethod
    def two_sided(
        cls, strips: Sequence[Strip], shares: Sequence[Floats], precision: Weight
    ) -> "Sums":
        """With each strip's smaller weight, so that suppressed and saturated ones hardly count."""
        return cls.of(strips, shares, lambda strip, share: strip.both * precision(strip, share))

    @classmethod
    def on_sides(
        cls, strips: Sequence[Strip], shares: Sequence[Floats], precision: Weight
    ) -> "Sums":
        """With each strip weighted for the side of its target that `two_sided` suggests."""
        charge = cls.two_sided(strips, shares, precision).charge

        def weight(strip: Strip, share: Floats) -> Floats:
            return strip.side(charge * share) * precision(strip, share)

        return cls.of(strips, shares, weight)

    def plus(self, other: "Sums") -> "Sums":
        return Sums(*(own + more for own, more in zip(self, other, strict=True)))

    def times(self, factor: Floats) -> "Sums":
        return Sums(*(own * factor for own in self))

    @property
    def charge(self) -> Floats:
        return np.maximum(self.mixed / self.shares, 0)

    @property
    def chi2(self) -> Floats:
        return self.targets - self.mixed * self.charge


def noise_alone(strip: Strip, _share: Floats) -> Floats:
    """The precision of a reading whose charge does not fluctuate."""
    return strip.precision


class Fit(NamedTuple):
    """The response that suits each window best."""

    distance: Floats  # along the path
    impact: Floats
    charge: Floats  # in the windows' unit
    chi2: Floats
    shares: Series


class _Problem(NamedTuple):
    path: Path
    strips: Series | tuple[Strip, ...]
    whitening: Whitening | None
    has_limits: bool


def best_fit(windows: Windows, path: Path, whitening: Whitening | None = None) -> Fit:
    """Try the whole path, and then ever finer steps about the best point."""
    step, columns = path.length / _FIRST_NODES, np.arange(windows.unit.size)
    has_limits = any((strip.below != strip.above).any() for strip in windows.strips)
    # Whitening mixes the strips, so they cannot be taken one by one.
    strips = windows.strips if whitening is None else tuple(windows.strips)
    problem = _Problem(path, strips, whitening, has_limits)
    best, least = np.full(columns.size, path.length / 2), np.full(columns.size, np.inf)
    steps = np.arange(_FIRST_NODES) - (_FIRST_NODES - 1) / 2
    for _ in range(1 + _ZOOMS):
        chi2 = _chi2(best, step * steps[:, None], problem)
        row = chi2.argmin(axis=0)
        lowest = chi2[row, columns]
        best, least = best + step * steps[row] * (lowest < least), np.minimum(lowest, least)
        step, steps = step / 3, np.array([-2.0, -1.0, 1.0, 2.0])
    distance = best.clip(0, path.length)
    impact, charge, chi2 = _fit_at(distance, problem)
    shares = Series(map(np.ascontiguousarray, path.shares_at(impact)))
    return Fit(distance, impact, charge, chi2, shares)


@kernel
def _chi2(centre: Floats, offset: Floats, problem: _Problem) -> Floats:
    distance = centre + offset
    return _fit_at(distance, problem)[-1] + _PULL * np.abs(distance - _MIDDLE * problem.path.length)


@kernel
def _fit_at(distance: Floats, problem: _Problem) -> tuple[Floats, Floats, Floats]:
    """The impact point, the charge and the chi2."""
    path, strips, whitening, has_limits = problem
    impact = path.impact_at(distance)
    if whitening is not None:
        sums = _whitened_sums(strips, lookup(path.shares, path.row_at(impact)), whitening)
    elif has_limits:
        sums = Sums.on_sides(strips, path.shares_at(impact), noise_alone)
    else:
        sums = Sums.two_sided(strips, path.shares_at(impact), noise_alone)
    return impact, sums.charge, np.maximum(sums.chi2, 0)


def _whitened_sums(strips: Sequence[Strip], shares: Sequence[Floats], whitening: Whitening) -> Sums:
    def whitened(values: Sequence[Floats]) -> list[Floats]:
        scaled = [v * s.both * np.sqrt(s.precision) for v, s in zip(values, strips, strict=True)]
        return [reduce(np.add, map(mul, row, scaled)) for row in whitening]

    def add(sums: Sums, target: Floats, share: Floats) -> Sums:
        return sums.plus(Sums.term(target, share, 1.0))

    return fold(add, Sums(), whitened([strip.target for strip in strips]), whitened(shares))


@kernel
def excess_variance(strips: Series, fit: Fit) -> Floats:
    """By how much a window is wider or narrower than its fit, in square pitches.

    A window that fits no impact point holds charge that has strayed about this far.
    """
    read, fitted = _outlines(strips, fit, np.inf)
    return np.abs(read.variance - fitted.variance)


@kernel
def outline_centre(strips: Series, fit: Fit, ceiling: Floats) -> Floats:
    """The impact point from the centroid of the readings, with none counted above `ceiling`.

    The path of a knock-on electron looks alike from both ends, so the middle of a misfit's outline
    is nearer to the particle than its brightest strip is.
    """
    read, fitted = _outlines(strips, fit, ceiling)
    return fit.impact + read.mean - fitted.mean


class _Outline(NamedTuple):
    """Sums of the strips' places to the powers 0, 1 and 2, weighted by their charges' size."""

    total: Floats | float = 1e-30
    first: Floats | float = 0.0
    second: Floats | float = 0.0

    def plus(self, place: Floats, charge: Floats) -> "_Outline":
        size = np.abs(charge)
        return _Outline(self.total + size, self.first + place * size, self.second + place**2 * size)

    @property
    def mean(self) -> Floats:
        return np.divide(self.first, self.total)

    @property
    def variance(self) -> Floats:
        return self.second / self.total - self.mean**2


def _outlines(strips: Series, fit: Fit, ceiling: Floats | float) -> tuple[_Outline, _Outline]:
    """The outlines of the readings and of the fit. The fit fills in any unread strips."""

    def add(
        state: tuple[Floats, _Outline, _Outline], strip: Strip, share: Floats
    ) -> tuple[Floats, _Outline, _Outline]:
        place, read, fitted = state
        signal = fit.charge * share
        reading = np.where(strip.below > 0, strip.target, signal)
        read = read.plus(place, np.minimum(reading, ceiling))
        return place + 1, read, fitted.plus(place, np.minimum(signal, ceiling))

    return fold(add, (0.0, _Outline(), _Outline()), strips, fit.shares)[1:]
