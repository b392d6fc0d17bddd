"""The posterior of the centre of a cluster's charge, in the model of `fluctuations`."""

import itertools
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np

from ...._arrays import Floats
from ...._engine import Series, Table, fold, job, kernel, lookup, reciprocals
from ..._hits.mixture import Mixture
from ..model.fluctuations import LUMPS, NO_FLUCTUATION, STRAYS, ChargeModel, fluctuation
from ..model.spectrum import PRIOR_ROWS
from .best_fit import SHARE_ERROR, Fit, Path, Strip, Sums, Weight, Windows, best_fit, noise_alone

_IS_MISFIT = STRAYS > 0
# Any sensor's window may be a misfit. With this weight that takes a chi2 of about 30.
_LEAST_WEIGHT = 1e-5 * _IS_MISFIT
_WIDEST = float(LUMPS[STRAYS.argmax()]), float(STRAYS.max())
_CELLS = 20  # enough for the pulls of benchmarks/accuracy/hits.py; a hit's time grows with them
_LARGEST_EXPONENT = 300  # keeps sums of likelihoods far from overflow
_READINGS_IN_A_CALL = 500  # as much work as the fixed cost of a call
READINGS_IN_A_CALIBRATION = 800_000  # it locates at least 6,000 clusters some 30 times


def locating_job(readings: int) -> AbstractContextManager[None]:
    """Choose the engine for all that locates clusters, since they share their kernels."""
    return job(readings + _READINGS_IN_A_CALL, "locating")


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
        # With saturated or unknown strips, the fitted charge can be far from what was read.
        seen = sum(np.where(s.below > 0, np.maximum(s.target, 0), 0) for s in windows.strips)
        fit = fit._replace(charge=np.maximum(np.clip(fit.charge, 0.7 * seen, 1.4 * seen), 1))
        # The cells are even within about 1.5 errors of the distance, and grow beyond.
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
        """The centre's posterior as narrow Gaussians, and the probability of stray charge."""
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
    """What a window's best fit sets for all of its cells."""

    charge: Floats  # for the fluctuations
    per_median: Floats  # turns a charge into a multiple of the spectrum's median
    least_chi2: Floats  # is taken off, so that the likelihood of a misfit does not underflow


def _fluctuating(charge: Floats, lumps: Floats | float, strays: Floats | float) -> Weight:
    """The precision of a reading in this class."""
    return lambda strip, share: 1 / (strip.variance + fluctuation(charge, share, lumps, strays))


def _with_spectrum(precision: Floats | float, charge: Floats) -> Floats:
    """The charge's precision, given that the spectrum limits its error to about half of it."""
    return precision + 4 / (1 + charge**2)


def charge_in_class(
    strips: Series, shares: Sequence[Floats], rough_charge: Floats, lumps: Floats, strays: Floats
) -> tuple[Floats, Floats]:
    """The best charge for these shares and fluctuations, and one over its variance."""
    precision = _fluctuating(rough_charge, lumps, strays)
    charge = Sums.on_sides(strips, shares, precision).charge
    return charge, _with_spectrum(Sums.two_sided(strips, shares, precision).shares, charge)


@kernel
def _least_chi2(strips: Series, fit: Fit) -> Floats:
    return Sums.on_sides(strips, fit.shares, _fluctuating(fit.charge, *_WIDEST)).chi2


class _Evidence(NamedTuple):
    """Sums over the strips, for one class of fluctuations."""

    sums: Sums
    charge_precision: Floats | float
    norm: Floats | float  # the product of s_j^2 / v_j


def _evidence(strips: Series, shares: Series, rough_charge: Floats) -> Sequence[_Evidence]:
    """The sums over all strips, for each class."""
    charge = Sums.two_sided(strips, shares, noise_alone).charge
    classes = list(zip(LUMPS.tolist(), STRAYS.tolist(), strict=True))

    def add(so_far: Sequence[_Evidence], strip: Strip, share: Floats) -> list[_Evidence]:
        side = strip.side(charge * share)
        on_its_side = Sums.term(strip.target, share, side)
        # Against so wide a noise as that of stray charge, a saturated strip may count as measured.
        as_measured = Sums.term(strip.target, share, np.where(strip.below > 0, strip.below, side))
        two_sided = strip.both * share**2
        # A measured strip's density falls as its noise widens. A strip beyond a limit is there half
        # of the time however wide that is, and an unknown one says nothing.
        floor = np.where(strip.both == 1, 0, np.where(strip.below + strip.above > 0, 0.25, 1))
        falling = (1 - floor) * strip.variance
        variances = [strip.variance + fluctuation(rough_charge, share, *own) for own in classes]
        return [
            _Evidence(
                own.sums.plus((as_measured if is_misfit else on_its_side).times(precision)),
                own.charge_precision + two_sided * precision,
                own.norm * (floor + falling * precision),
            )
            for own, precision, is_misfit in zip(
                so_far, reciprocals(variances), _IS_MISFIT, strict=True
            )
        ]

    return fold(add, [_Evidence(Sums(), 0.0, 1.0)] * len(classes), strips, shares)


@kernel
def _likelihoods(
    impact: Floats,
    width: Floats,
    strips: Series,
    scale: _Scale,
    path: Path,
    log_prior: Table,
) -> tuple[Floats, ...]:
    """Each class's likelihood in a cell, with the charge Q integrated out by Laplace's method.

    With v_j the class's variance of strip j, and s_j^2 that of its noise alone, it is

        width * sqrt(prod(s_j^2 / v_j)) * sigma(Q) * prior(best Q) * exp(-chi2 / 2).
    """

    def log_prior_at(charge: Floats) -> Floats:
        return lookup(log_prior, PRIOR_ROWS * (1 - 1 / (1 + charge * scale.per_median)))[0]

    classes = _evidence(strips, path.shares_at(impact), scale.charge)
    # Lumps hardly change the charge, so all classes without strays share one prior.
    shared = log_prior_at(classes[NO_FLUCTUATION].sums.charge)
    likelihoods = []
    for (sums, precision, norm), is_misfit in zip(classes, _IS_MISFIT, strict=True):
        volume = width * np.sqrt(norm / _with_spectrum(precision, scale.charge))
        log_density = log_prior_at(sums.charge) if is_misfit else shared
        exponent = log_density - 0.5 * (sums.chi2 - scale.least_chi2)
        likelihoods.append(volume * np.exp(np.minimum(exponent, _LARGEST_EXPONENT)))
    return tuple(likelihoods)
