"""The model of a particle's readings, and the law of the charge's centre that follows from it.

With the centre at u, strip j reads Q f_j(u) plus Gaussian noise of variance
s_j^2 + Q^2 (k^2 f_j^2 + c^2). The term in k is energy lost in lumps along the track, and
that in c is charge carried sideways by a hard collision. A cluster belongs to one of a few classes
(k, c), with weights that depend on its charge.
"""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._engine import Table, kernel, lookup, reciprocals
from .._hits.mixture import Mixture
from .by_charge import KNOTS, PRIOR_ROWS, Spectrum, weights_of
from .profiles import Profile
from .windows import SHARE_ERROR, Fit, Path, Strip, Sums, Windows, best_fit, sides

LUMPS = np.array([0.0, 0.15, 0.3, 0.55, 0.15, 0.15])
STRAYS = np.array([0.0, 0.0, 0.0, 0.0, 0.045, 0.18])
_IS_MISFIT = STRAYS > 0
# The logits of a sensor without fluctuations.
IDEAL = np.tile(np.where(LUMPS > 0, -50.0, 0.0), (KNOTS, 1))
# Even then a window may be a misfit. With this weight that takes a chi2 of about 30.
_LEAST_WEIGHT = 1e-5 * _IS_MISFIT
_CELLS = 20


class Model(NamedTuple):
    """What a sensor does to the charge of a particle."""

    profile: Profile
    spectrum: Spectrum
    logits: Floats  # of the classes, at each knot of the spectrum

    def class_weights(self, charge: Floats) -> Floats:
        return weights_of(self.spectrum.hats(charge), self.logits)


def fluctuation(charge: Floats, share: Floats, lumps: Any, strays: Any) -> Floats:
    return lumps**2 * (charge * share) ** 2 + strays**2 * charge**2


class Cells(NamedTuple):
    """For a row of windows: cells of the charge's centre, which are finest at the best fit."""

    fit: Fit
    charge: Floats
    weights: Floats  # (classes, windows), before the readings are seen
    middles: Floats  # (cells, windows)
    widths: Floats


class Locator:
    """A model, with its tables for windows of one width."""

    def __init__(self, model: Model, strips: int) -> None:
        self.model, self.path = model, Path.of(model.profile, strips)
        self.typical_seed = model.spectrum.median * model.profile.shares.max()
        self.log_prior = model.spectrum.log_prior()

    def cells(self, windows: Windows) -> Cells:
        fit = best_fit(windows, self.path)
        # A fit that saturated or unknown strips leave free can run away from what was read.
        seen = sum(np.where(s.below > 0, np.maximum(s.target, 0), 0) for s in windows.strips)
        fit = fit._replace(charge=np.maximum(np.clip(fit.charge, 0.7 * seen, 1.4 * seen), 1))
        charge, core = fit.charge * windows.unit, 1.5 * (1 / fit.charge + SHARE_ERROR)
        first, last = (np.arcsinh((end - fit.distance) / core) for end in (0, self.path.length))
        fractions = np.linspace(0, 1, _CELLS + 1)[:, None]
        edges = _edges(fractions, first, last, fit.distance, core, self.path)
        weights = self.model.class_weights(charge).T + _LEAST_WEIGHT[:, None]
        return Cells(fit, charge, weights, (edges[1:] + edges[:-1]) / 2, np.diff(edges, axis=0))

    def likelihoods(self, windows: Windows, cells: Cells) -> tuple[Floats, ...]:
        """Each class's likelihood in each cell, times the cell's width."""
        return _likelihoods(*self._arguments(windows, cells))

    def posterior(self, windows: Windows, cells: Cells) -> tuple[Mixture, Floats]:
        """The law of the centre as narrow Gaussians, and the probability of stray charge."""
        mass, stray = _mixed(list(cells.weights), *self._arguments(windows, cells))
        inverse = 1 / mass.sum(axis=0)
        # Sampling at the middles already accounts for most of the spread within the cells.
        nodes = Mixture(mass * inverse, cells.middles, cells.widths**2 / 36 + 1e-12)
        return nodes, stray.sum(axis=0) * inverse

    def _arguments(self, windows: Windows, cells: Cells) -> tuple[Any, ...]:
        per_median = windows.unit / self.model.spectrum.median
        scale = _Scale(cells.fit.charge, per_median, _least_chi2(windows.strips, cells.fit))
        return cells.middles, cells.widths, windows.strips, scale, self.path, self.log_prior


@kernel
def _mixed(weights: list[Floats], *arguments: Any) -> tuple[Any, Any]:
    joint = [w * own for w, own in zip(weights, _likelihoods(*arguments), strict=True)]
    return sum(joint), sum(itertools.compress(joint, _IS_MISFIT))


@kernel
def _edges(
    fraction: Floats, first: Floats, last: Floats, best: Floats, core: Floats, path: Path
) -> Floats:
    growth = np.exp(first + fraction * (last - first))
    return path.impact_at(best + core * 0.5 * (growth - 1 / growth))


class _Scale(NamedTuple):
    """What a window's best fit sets, whatever u is."""

    charge: Floats  # for the fluctuations
    per_median: Floats  # turns a charge into a multiple of the spectrum's median
    least_chi2: Floats  # is taken off, so that the likelihood of a misfit does not underflow


def precisions_of(strips: Any, shares: Any, charge: Floats, lumps: Any, strays: Any) -> Any:
    pairs = zip(strips, shares, strict=True)
    return reciprocals([s.variance + fluctuation(charge, f, lumps, strays) for s, f in pairs])


def charge_precision(charge: Floats, shares: Any, strips: Any, precisions: Any) -> Floats:
    """One over the variance of the charge, whose error the spectrum limits to about half of it."""
    sums = Sums.of(shares, strips, [strip.both for strip in strips], precisions)
    return sums.shares + 4 / (1 + charge**2)


@kernel
def _least_chi2(strips: tuple[Strip, ...], fit: Fit) -> Floats:
    precisions = precisions_of(strips, fit.shares, fit.charge, float(LUMPS[-1]), float(STRAYS[-1]))
    return Sums.on_sides(fit.shares, strips, precisions).chi2


@kernel
def _likelihoods(
    impact: Floats,
    width: Floats,
    strips: tuple[Strip, ...],
    scale: _Scale,
    path: Path,
    log_prior: Table,
) -> tuple[Floats, ...]:
    """Each class's likelihood, with the charge integrated out."""
    shares = path.shares_at(impact)
    factors = sides(shares, strips, reciprocals([strip.variance for strip in strips]))
    # A measured strip's density falls as its noise widens. A strip beyond a limit is there half
    # of the time however wide that is, and an unknown one says nothing.
    floors = [np.where(s.both == 1, 0, np.where(s.below + s.above > 0, 0.25, 1)) for s in strips]
    likelihoods = []
    for lumps, strays in zip(LUMPS.tolist(), STRAYS.tolist(), strict=True):
        precisions = precisions_of(strips, shares, scale.charge, lumps, strays)
        if strays:  # against so wide a noise, a saturated strip may count as measured
            factors = [
                np.where(s.below > 0, s.below, f) for s, f in zip(strips, factors, strict=True)
            ]
        sums = Sums.of(shares, strips, factors, precisions)
        if strays or not lumps:  # lumps hardly change the charge
            row = PRIOR_ROWS * (1 - 1 / (1 + sums.charge * scale.per_median))
            (log_density,) = lookup(log_prior, row)
        norm = math.prod(
            floor + (1 - floor) * strip.variance * precision
            for floor, strip, precision in zip(floors, strips, precisions, strict=True)
        )
        volume = width * np.sqrt(norm / charge_precision(scale.charge, shares, strips, precisions))
        exponent = log_density - 0.5 * (sums.chi2 - scale.least_chi2)
        likelihoods.append(volume * np.exp(np.minimum(exponent, 300)))
    return tuple(likelihoods)
