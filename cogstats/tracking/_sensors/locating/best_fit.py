"""Fitting a window's readings with the response: the search that every kind of hit starts from.

A reading is compared with charge * share(impact point). The charge is linear, and so is solved for.
The impact point is searched along the path that the shares trace, in equal steps of its length.
"""

from typing import Any, NamedTuple

import numpy as np

from ...._arrays import Floats
from ...._engine import Table, kernel, lookup
from ..model.profiles import Profile

_ROWS = 8192
# A step of one pitch counts as this change of the shares, so that a flat stretch has a length too.
_LENGTH_OF_A_PITCH = 0.25
_FIRST_NODES, _ZOOMS = 16, 4
# No share is known better than this, and the search does not resolve less.
SHARE_ERROR = 1e-3
# Within 0.2, log Phi(-z) is minus half the square of max(z + 1.45, 0) / 1.22, up to z = 2.
_HINGE, _HINGE_WEIGHT = 1.45, 1 / 1.22**2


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
        impacts = np.interp(np.linspace(0, lengths[-1], 1025), lengths, edges)
        rows = np.column_stack([impacts, np.append(np.diff(impacts), 0)])
        return cls(start, 1 / step, lengths[-1], Table((shares[1:] + shares[:-1]) / 2), Table(rows))

    def impact_at(self, distance: Floats) -> Floats:
        row = np.clip(distance * (1024 / self.length), 0, 1024)
        impact, rise = lookup(self.impacts, row)
        return impact + rise * (row - np.floor(row))

    def shares_at(self, impact: Floats) -> Any:
        return lookup(self.shares, (impact - self.start) * self.rows_per_pitch)


class Strip(NamedTuple):
    """One strip of a row of windows, in units of each window's noise.

    A signal costs (signal - target)^2 / variance, times `below` or `above` on either side of
    the target. Both are 1 for a measured strip and 0 for an unknown one. A suppressed strip
    objects only to signals above its target, and a saturated one mostly to those below.
    """

    target: Floats
    variance: Floats
    below: Floats
    above: Floats

    @property
    def both(self) -> Floats:
        return np.minimum(self.below, self.above)


class Windows(NamedTuple):
    """A row of windows. One whose middle strip is unknown has a NaN `unit`."""

    strips: tuple[Strip, ...]
    unit: Floats

    @classmethod
    def of(
        cls, signals: Floats, noise: Floats, low: Floats | None = None, high: Floats | None = None
    ) -> "Windows":
        """From arrays of (windows, strips), with the limits of the read-out."""
        lowest = np.array(-np.inf) if low is None else low.T
        highest = np.array(np.inf) if high is None else high.T
        signals, noise = np.ascontiguousarray(signals.T), noise.T
        unit = noise[len(noise) // 2] + 0 * signals[len(noise) // 2]
        largest = np.fmax.reduce(np.abs(signals), axis=0)
        fields = _strips(signals, noise, lowest, highest, unit, largest)
        return cls(tuple(Strip(*row) for row in zip(*fields, strict=True)), unit)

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
    # Over the ceiling a signal is nearly free: the spectrum of charges has the last word.
    above = np.where(saturated, np.minimum((noise / high) ** 2, 0.1), 1)
    above = np.where(suppressed, _HINGE_WEIGHT, above)
    variance = (noise / unit) ** 2 + (SHARE_ERROR * largest / unit) ** 2
    fields = (target / unit, 0), (variance, 1), (below, 0), (above, 0)
    return Strip(*(np.where(known, field, otherwise) for field, otherwise in fields))


class Sums(NamedTuple):
    """The normal equation of the charge."""

    shares: Floats  # the weighted sum of their squares
    mixed: Floats
    targets: Floats

    @classmethod
    def of(cls, shares: Any, strips: Any, factors: Any, precisions: Any) -> "Sums":
        # The precision comes last, so that compiled calls that differ only in it share the rest.
        terms = [
            (w * f * f * p, w * f * strip.target * p, w * strip.target**2 * p)
            for f, strip, w, p in zip(shares, strips, factors, precisions, strict=True)
        ]
        squares, mixed, targets = (
            sum(column[1:], column[0]) for column in zip(*terms, strict=True)
        )
        return cls(squares + 1e-30, mixed, targets)

    @classmethod
    def on_sides(cls, shares: Any, strips: Any, precisions: Any) -> "Sums":
        """With each strip weighted for the side of its target on which its signal lies."""
        return cls.of(shares, strips, sides(shares, strips, precisions), precisions)

    @property
    def charge(self) -> Floats:
        return np.maximum(self.mixed / self.shares, 0)

    @property
    def chi2(self) -> Floats:
        return self.targets - self.mixed * self.charge


def sides(shares: Any, strips: Any, precisions: Any) -> list[Floats]:
    """Each strip's `below` or `above`, for the charge that the two-sided strips suggest."""
    charge = Sums.of(shares, strips, [strip.both for strip in strips], precisions).charge
    # A saturated strip that sets the charge alone has to keep holding it up.
    return [
        np.where(charge * share < 1.001 * strip.target, strip.below, strip.above)
        for share, strip in zip(shares, strips, strict=True)
    ]


class Fit(NamedTuple):
    """The response that suits each window best."""

    distance: Floats  # along the path
    impact: Floats
    charge: Floats  # in the windows' unit
    chi2: Floats
    shares: tuple[Floats, ...]


def best_fit(windows: Windows, path: Path, whitening: Any = None) -> Fit:
    """Try the whole path, and then ever finer steps about the best point.

    `whitening` is a lower triangle that makes correlated noise independent.
    """
    step, columns = path.length / _FIRST_NODES, np.arange(windows.unit.size)
    precisions = [1 / strip.variance for strip in windows.strips]
    has_limits = any((strip.below != strip.above).any() for strip in windows.strips)
    fixed = path, windows.strips, precisions, whitening, has_limits
    best, least = np.full(columns.size, path.length / 2), np.full(columns.size, np.inf)
    steps = np.arange(_FIRST_NODES) - (_FIRST_NODES - 1) / 2
    for _ in range(1 + _ZOOMS):
        chi2 = _chi2(best, step * steps[:, None], *fixed)
        row = chi2.argmin(axis=0)
        lowest = chi2[row, columns]
        best, least = best + step * steps[row] * (lowest < least), np.minimum(lowest, least)
        step, steps = step / 3, np.array([-2.0, -1.0, 1.0, 2.0])
    return _fit(best.clip(0, path.length), *fixed)


@kernel
def _chi2(centre: Floats, offset: Floats, *fixed: Any) -> Floats:
    return _fit(centre + offset, *fixed).chi2


@kernel
def _fit(
    distance: Floats, path: Path, strips: Any, precisions: Any, whitening: Any, has_limits: bool
) -> Fit:
    impact = path.impact_at(distance)
    shares = path.shares_at(impact)
    if whitening is not None:
        sums = _whitened_sums(shares, strips, whitening)
    elif has_limits:
        sums = Sums.on_sides(shares, strips, precisions)
    else:
        sums = Sums.of(shares, strips, [strip.below for strip in strips], precisions)
    return Fit(distance, impact, sums.charge, np.maximum(sums.chi2, 0), tuple(shares))


def _whitened_sums(shares: Any, strips: Any, whitening: Any) -> Sums:
    def whitened(values: Any) -> list[Any]:
        scaled = [v * s.both / np.sqrt(s.variance) for v, s in zip(values, strips, strict=True)]
        return [sum(a * b for a, b in zip(row, scaled, strict=False)) for row in whitening]

    targets = whitened([strip.target for strip in strips])
    independent = [s._replace(target=t) for s, t in zip(strips, targets, strict=True)]
    ones = [1.0] * len(strips)
    return Sums.of(whitened(shares), independent, ones, ones)


@kernel
def excess_variance(strips: Any, fit: Fit) -> Floats:
    """By how much a window is wider or narrower than its fit, in square pitches.

    A window that fits no impact point holds charge that has strayed about this far.
    """
    fitted = [fit.charge * share for share in fit.shares]
    return np.abs(_moments(_read_or_fitted(strips, fitted))[1] - _moments(fitted)[1])


@kernel
def outline_centre(strips: Any, fit: Fit, ceiling: Floats) -> Floats:
    """The impact point from the centroid of the readings, with none counted above `ceiling`.

    The path of a knock-on electron looks alike from both ends, so the middle of a misfit's outline
    is nearer to the particle than its brightest strip is.
    """
    fitted = [fit.charge * share for share in fit.shares]
    read = _read_or_fitted(strips, fitted)
    own, expected = (_moments([np.minimum(q, ceiling) for q in row])[0] for row in (read, fitted))
    return fit.impact + own - expected


def _read_or_fitted(strips: Any, fitted: list[Floats]) -> list[Floats]:
    pairs = zip(strips, fitted, strict=True)
    return [np.where(strip.below > 0, strip.target, signal) for strip, signal in pairs]


def _moments(charges: list[Floats]) -> tuple[Any, Any]:
    """The mean and the variance of the strips' places, weighted by the size of their charges."""
    sizes = [np.abs(charge) for charge in charges]
    inverse = 1 / (sum(sizes) + 1e-30)
    mean = inverse * sum(place * size for place, size in enumerate(sizes))
    return mean, inverse * sum((place - mean) ** 2 * size for place, size in enumerate(sizes))
