"""Measuring the straggling, from clusters whose particles' positions are roughly known.

The widths and the prior are set by trial. benchmarks/accuracy/hits.py judges a change of them.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...._arrays import Floats
from ...._engine import summed_kernel
from ...._laws.gaussian.normal import phi
from ..._hits.hits import WRONG_RANGE
from ..._hits.mixture import Mixture
from ..locating.centres import Centres
from ..model.spectrum import KNOTS, Spectrum, weights_of
from ..model.straggling import Straggling, features_of
from .logits import fit_logits, roughness

# In pitches. One more component is as wide as each window's excess variance says.
_WIDTHS = np.array([0.003, 0.01, 0.03, 0.08, 0.2, 0.5, 1.2])

# Where nothing is measured, the straggling is small and each step in width is ten times rarer.
_TYPICAL = np.zeros((KNOTS + 1, _WIDTHS.size + 1))
_TYPICAL[:KNOTS] = [0, 0, -1, -3.5, -7, -11, -15, -6]
_TYPICAL[KNOTS, -1] = 6
FIRST_GUESS = Straggling(_WIDTHS, _TYPICAL)


def _prior_precision() -> Floats:
    """Logits change smoothly from width to width and from knot to knot."""
    knots, widths = np.zeros((2, KNOTS + 1, KNOTS + 1)), np.zeros((_WIDTHS.size + 1,) * 2)
    knots[0, :-1, :-1], knots[1, :-1, :-1] = roughness(KNOTS, 1), roughness(KNOTS, 2)
    widths[:-1, :-1] = roughness(_WIDTHS.size, 3)
    along_charge = np.kron(0.02 * knots[0] + 0.3 * knots[1], np.eye(len(widths)))
    along_width = np.kron(np.eye(KNOTS + 1), 0.2 * widths)
    return along_charge + along_width + 0.004 * np.eye(_TYPICAL.size)


class References(NamedTuple):
    """Clusters with a reference position each, in pitches from their channels."""

    centres: Centres
    features: Floats
    reference: Floats
    variance: Floats  # of the reference, whose error is Gaussian

    @classmethod
    def of(
        cls, spectrum: Spectrum, centres: Centres, reference: Floats, variance: Floats
    ) -> "References":
        features = features_of(spectrum, centres.charge, centres.misfit)
        return cls(centres, features, reference, variance)


def measure(start: Straggling, sample: References) -> Straggling:
    """Fit the straggling to the references. Some of them may belong to other particles."""
    centres, features, reference, variance = sample
    # Ridge regression of `outline_weight`. No stray charge travels much over 3 pitches.
    misses, moves = (reference - centres.core.moments()[0]).clip(-3, 3), centres.to_outline
    outline_weight = float(np.clip(misses @ moves / (moves @ moves + 1), 0, 1))
    core = centres.moved(outline_weight).by_component()
    added = FIRST_GUESS.variances(centres.excess_variance).T + variance
    likelihoods = np.array(_densities(reference, core, list(added))).T
    first = _TYPICAL if start.logits is None else start.logits
    wrong = _wrong_fraction(np.vecdot(likelihoods, weights_of(features, first)))
    likelihoods = (1 - wrong) * likelihoods + wrong / WRONG_RANGE
    logits = fit_logits(features, likelihoods, first, (_TYPICAL, _prior_precision()), steps=100)
    return Straggling(_WIDTHS, logits, outline_weight)


def between(old: Straggling, new: Straggling, fraction: float) -> Straggling:
    """The measured straggling that lies this `fraction` of the way from `old` to `new`."""
    shares = np.array([1 - fraction, fraction])
    logits = np.array([old.logits, new.logits])
    # Weights are averaged, not logits: those would favour the wide tail that both have in common.
    by_charge = np.log(np.tensordot(shares, special.softmax(logits[:, :-1], axis=2), 1) + 1e-30)
    blended = np.vstack([by_charge, shares @ logits[:, -1]])
    return Straggling(_WIDTHS, blended, float(shares @ [old.outline_weight, new.outline_weight]))


def _wrong_fraction(densities: Floats) -> float:
    """The likeliest share of wrong references, by expectation-maximisation."""
    fraction = 0.01
    for _ in range(20):
        odds = fraction / WRONG_RANGE
        fraction = float(np.mean(odds / (odds + (1 - fraction) * densities))) + 1e-9
    return fraction


@summed_kernel
def _densities(x: Floats, core: Mixture, added: list[Floats]) -> list[Floats]:
    units = [1 / np.sqrt(core.variances + variance) for variance in added]
    return [core.weights * unit * phi((x - core.means) * unit) for unit in units]
