"""Measuring the straggling, from clusters whose particles' positions are roughly known.

The widths and the prior are set by trial. benchmarks/accuracy/hits.py judges a change of them.
"""

import numpy as np
from scipy import linalg, special

from ...._arrays import Floats
from ...._engine import summed_kernel
from ...._laws.gaussian.normal import phi
from ..._hits.hits import WRONG_RANGE
from ..._hits.mixture import Mixture
from ..model.correction import SIGMAS, shares_of_sigmas
from ..model.spectrum import KNOTS, weights_of
from ..model.state import SensorState
from ..model.straggling import Straggling
from .layer import References
from .logits import fit_logits, roughness

# In pitches. One more component is as wide as each window's excess variance says.
_WIDTHS = np.array([0.003, 0.01, 0.03, 0.08, 0.2, 0.5, 1.2])

# Where nothing is measured, the straggling is small and each step in width is ten times rarer.
_TYPICAL = np.zeros((KNOTS + 1, _WIDTHS.size + 1))
_TYPICAL[:KNOTS] = [0, 0, -1, -3.5, -7, -11, -15, -6]
_TYPICAL[KNOTS, -1] = 6
FIRST_GUESS = Straggling(_WIDTHS, _TYPICAL)
_LEAST_SHRINKING = 0.05  # in the logarithm of a factor. Without it, simulated silicon's pulls grow
# The logarithm of a factor is within about 0.5 of 0, and within 0.3 of its neighbour's.
_FACTOR_PRIOR = np.eye(SIGMAS.size) / 0.5**2 + roughness(SIGMAS.size, 1) / 0.3**2


def _prior(slopes: int) -> tuple[Floats, Floats]:
    """The logits' centre and precision. They change smoothly with width, charge and slope."""
    widths = linalg.block_diag(roughness(_WIDTHS.size, 3), 0)
    of_charge = 0.02 * roughness(KNOTS, 1) + 0.3 * roughness(KNOTS, 2)
    rows = linalg.block_diag(of_charge, 0, 0.005 * roughness(slopes, 1))
    centre = np.pad(_TYPICAL, ((0, slopes), (0, 0)))
    smooth = np.kron(rows, np.eye(len(widths))) + np.kron(np.eye(len(rows)), 0.2 * widths)
    return centre, smooth + 0.004 * np.eye(centre.size)


def guessed(state: SensorState) -> SensorState:
    """With the straggling that a measurement starts from."""
    slopes = state.knots.slopes.size if state.knots else 0
    return state._replace(straggling=Straggling(_WIDTHS, _prior(slopes)[0]))


def measure(state: SensorState, sample: References, share: float = 1) -> SensorState:
    """Move the straggling, and the errors' factors, by this `share` toward the references'.

    Some of those may belong to other particles.
    """
    (centres, features, reference, variance), start = sample, state.straggling or FIRST_GUESS
    core = state.correction.shrunk(centres.core)
    added = FIRST_GUESS.variances(centres.excess_variance).T + variance
    densities = np.array(_densities(reference, core.by_component(), list(added))).T
    prior, first = _prior(centres.by_slope.shape[1]), start.logits
    first = prior[0] if first is None else first
    wrong = _wrong_fraction(np.vecdot(densities, weights_of(features, first)))
    likelihoods = (1 - wrong) * densities + wrong / WRONG_RANGE
    logits = fit_logits(features, likelihoods, first, prior, steps=100)

    weights = weights_of(features, logits)
    chances = (1 - wrong) * weights * densities / np.vecdot(weights, likelihoods)[:, None]
    log_factors = _shrunk(state.correction.log_factors, sample, core, added, chances.T)
    correction = state.correction._replace(log_factors=log_factors)
    return state._replace(straggling=_between(first, logits, share), correction=correction)


def _shrunk(
    old: Floats, sample: References, core: Mixture, added: Floats, chances: Floats
) -> Floats:
    """A step of Fisher scoring for `Correction.log_factors`, since straggling can only add.

    The last two have a row for each width of the straggling: the variance that it and the
    reference add, and its probability given the reference.
    """
    (mean, own), shares = core.moments(), shares_of_sigmas(sample.centres.core.moments()[1])
    squares, totals = (sample.reference - mean) ** 2, own + added
    scores = shares * own * np.sum(chances * (squares / totals - 1) / totals, axis=0)
    information = scores @ scores.T
    # More straggling can make up for a narrower core, so only a clear wish to shrink counts.
    least = _LEAST_SHRINKING * information.sum(axis=1)
    step = np.linalg.solve(
        information + _FACTOR_PRIOR, scores.sum(axis=1) + least - _FACTOR_PRIOR @ old
    )
    return np.minimum(old + step.clip(-0.5, 0.5), 0)


def _between(old: Floats, new: Floats, share: float) -> Straggling:
    """The straggling that lies this `share` of the way from the `old` logits to the `new`."""
    shares, logits = np.array([1 - share, share]), np.array([old, new])
    # Weights are averaged, not logits: those would favour the wide tail that both have in common.
    by_charge = np.log(np.tensordot(shares, special.softmax(logits[:, :KNOTS], axis=2), 1) + 1e-30)
    return Straggling(_WIDTHS, np.vstack([by_charge, np.tensordot(shares, logits[:, KNOTS:], 1)]))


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
