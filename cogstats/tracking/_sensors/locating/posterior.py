"""The posterior law of the centre of a cluster's charge, in the model of `fluctuations`."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ...._arrays import Floats
from ...._engine import Table, kernel, lookup, reciprocals
from ..._hits.mixture import Mixture
from ..model.fluctuations import CALM, LUMPS, STRAYS, ChargeModel, fluctuation
from ..model.spectrum import PRIOR_ROWS
from .best_fit import SHARE_ERROR, Fit, Path, Strip, Sums, Windows, best_fit, sides

_IS_MISFIT = STRAYS > 0
# Any sensor's window may be a misfit. With this weight that takes a chi2 of about 30.
_LEAST_WEIGHT = 1e-5 * _IS_MISFIT
_WIDEST = float(LUMPS[STRAYS.argmax()]), float(STRAYS.max())
_CELLS = 20  # enough for the pulls of benchmarks/hit_errors.py; a hit's time grows with them
_LARGEST_EXPONENT = 300  # keeps sums of likelihoods far from overflow


class Cells(NamedTuple):
    """For a row of windows: cells of the charge's centre, which are finest at the best fit."""

    fit: Fit
    charge: Floats
    weights: Floats  # (classes, windows), before the readings are seen
    middles: Floats  # (cells, windows)
    widths: Floats


class Locator:
    """A model, with its tables for windows of one width."""

    def __init__(self, model: ChargeModel, strips: int) -> None:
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
    precisions = precisions_of(strips, fit.shares, fit.charge, *_WIDEST)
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
    """Each class's likelihood in a cell, with the charge Q integrated out by Laplace's method.

    With v_j the class's variance of strip j, and s_j^2 that of its noise alone, it is

        width * sqrt(prod(s_j^2 / v_j)) * sigma(Q) * prior(best Q) * exp(-chi2 / 2).
    """
    shares = path.shares_at(impact)
    on_sides = sides(shares, strips, reciprocals([strip.variance for strip in strips]))
    # Against so wide a noise as that of stray charge, a saturated strip may count as measured.
    as_measured = [np.where(s.below > 0, s.below, f) for s, f in zip(strips, on_sides, strict=True)]
    # A measured strip's density falls as its noise widens. A strip beyond a limit is there half
    # of the time however wide that is, and an unknown one says nothing.
    floors = [np.where(s.both == 1, 0, np.where(s.below + s.above > 0, 0.25, 1)) for s in strips]

    def fitted(lumps: float, strays: float) -> tuple[Sums, Floats]:
        precisions = precisions_of(strips, shares, scale.charge, lumps, strays)
        sums = Sums.of(shares, strips, as_measured if strays else on_sides, precisions)
        norm = math.prod(
            floor + (1 - floor) * strip.variance * precision
            for floor, strip, precision in zip(floors, strips, precisions, strict=True)
        )
        precision = charge_precision(scale.charge, shares, strips, precisions)
        return sums, width * np.sqrt(norm / precision)

    def log_prior_at(charge: Floats) -> Floats:
        return lookup(log_prior, PRIOR_ROWS * (1 - 1 / (1 + charge * scale.per_median)))[0]

    fits = list(map(fitted, LUMPS.tolist(), STRAYS.tolist()))
    # Lumps hardly change the charge, so all classes without strays share one prior.
    shared = log_prior_at(fits[CALM][0].charge)
    likelihoods = []
    for (sums, volume), is_misfit in zip(fits, _IS_MISFIT, strict=True):
        log_density = log_prior_at(sums.charge) if is_misfit else shared
        exponent = log_density - 0.5 * (sums.chi2 - scale.least_chi2)
        likelihoods.append(volume * np.exp(np.minimum(exponent, _LARGEST_EXPONENT)))
    return tuple(likelihoods)
