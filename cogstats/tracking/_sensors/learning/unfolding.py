"""Learning the model of the readings from clusters alone, if their hits are spread evenly.

The eta method ranks noisy centroids, and so keeps their blur in the response. Stochastic
expectation-maximisation (Celeux and Diebolt, Comput. Stat. Q. 2 (1985) 73) removes it. Each round
draws an impact point for every cluster from its posterior, stretches those points until they fill
a pitch evenly, and fits the response to them.

The constants here are set by trial. benchmarks/accuracy/hits.py judges a change of any of them.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats

from ...._arrays import Floats
from ...._batches import with_bar
from ...._records import select
from ..locating.best_fit import Windows
from ..locating.posterior import Locator
from ..locating.readings import Readings
from ..model.fluctuations import LUMPS, ChargeModel
from ..model.profiles import Profile
from ..model.spectrum import KNOTS, Spectrum
from . import draws
from .logits import fit_logits, roughness
from .response_fit import BINS_PER_PITCH, Bins, fit_cloud, shares_of, with_departure

# A small sample is repeated to give 6,000 draws. Over 16,000 add little to a smooth response.
_LEAST_DRAWS, _MOST_CLUSTERS = 6000, 16_000
# The first rounds fit only a cloud's few parameters, so as not to learn the eta method's blur.
_CLOUD_ROUNDS, _ROUNDS_AVERAGED, _MAX_ROUNDS = 12, 6, 72

_IF_QUICK = 12, 6, 6  # rounds in all, of the cloud alone, and averaged
# The response has converged once its mean over the last rounds moves by less than
# _SETTLED * noise / charge + _LEAST_MOVE. The latter is about the resolution of `best_fit`.
_SETTLED, _LEAST_MOVE = 0.04, 1.5e-3
# The prior: wider classes are rarer, and weights change little from one charge to the next.
_FIRST_LOGITS = np.tile([0.0, -1, -2, -3, -4, -4], (KNOTS, 1))
_CLASS_PRIOR = (
    _FIRST_LOGITS,
    np.kron(0.3 * roughness(KNOTS, 1), np.eye(LUMPS.size)) + 0.01 * np.eye(_FIRST_LOGITS.size),
)


class _Task(NamedTuple):
    """What no round changes."""

    clusters: int  # how many different ones there are
    copies: int  # of each
    least_share: float
    learn_noise: bool
    rng: np.random.Generator


class _State(NamedTuple):
    """What one round hands to the next."""

    model: ChargeModel
    cloud: Floats  # the parameters of the cloud that is nearest to the response
    readings: Readings  # with the latest noise
    windows: Windows  # of those readings


def unfold(
    readings: Readings, *, learn_noise: bool = False, quickly: bool = False, progress: bool = False
) -> tuple[ChargeModel, bool]:
    """Return the model, and whether it settled. With `learn_noise`, the noise is a first guess.

    One of many models that will be blended can be learnt `quickly`, in a few rounds of few draws.
    """
    rng, count = np.random.default_rng(0), len(readings.signals)
    rows, copies = (
        rng.permutation(count)[:_MOST_CLUSTERS],
        -(-_LEAST_DRAWS // (3 if quickly else 1) // count),
    )
    readings = select(readings, np.tile(rows, copies), 1)
    # Suppression hides negative signals, and nothing would stop a share from drifting below 0.
    task = _Task(rows.size, copies, 0 if (readings.low > 0).any() else -np.inf, learn_noise, rng)
    rounds, cloud_rounds, last = (
        _IF_QUICK if quickly else (_MAX_ROUNDS, _CLOUD_ROUNDS, 2 * _ROUNDS_AVERAGED)
    )
    state, history, settled = _first_state(readings, task), [], False
    for iteration in with_bar(range(rounds), progress, "calibrate"):
        if not settled:  # no break, so that the bar reaches its end
            state = _one_round(state, task, cloud_only=iteration < cloud_rounds)
            history.append(state.model.profile.shares)
            settled = _has_settled(history[_CLOUD_ROUNDS:], state)
    shares = np.mean(history[-last:], axis=0)
    profile = state.model.profile._replace(shares=np.r_[0, shares[1:-1], 0])
    return state.model._replace(profile=profile), settled


def _first_state(readings: Readings, task: _Task) -> _State:
    draw = draws.from_centroids(readings, task.rng)
    filled = np.where(readings.signals < readings.low, 0, readings.signals)
    bins = Bins.of(draw, filled, readings.noise**2 * task.copies, task.least_share)
    cloud = fit_cloud(bins)
    profile = Profile(bins.offsets, shares_of(cloud, bins.offsets))
    model = ChargeModel(profile, Spectrum.of(draw.charge), _FIRST_LOGITS)
    return _State(model, cloud, readings, Windows.of(*readings))


def _one_round(state: _State, task: _Task, *, cloud_only: bool) -> _State:
    # Draw what happened in each cluster.
    model, cloud, readings, windows = state
    locator = Locator(model, readings.signals.shape[1])
    cells = locator.cells(windows)
    likelihoods = np.array(locator.likelihoods(windows, cells))
    draw, charges = draws.from_posterior(cells, likelihoods, windows, model.profile, task.rng)
    expected, variance = draws.expected(readings, draw, model.profile)

    # Fit the response to the evened draws.
    evened = draw._replace(impact=draws.evened(draw.impact, readings))
    filled = draws.filled_in(readings, expected, variance)
    bins = Bins.of(evened, filled, variance * task.copies, task.least_share)
    cloud = fit_cloud(bins, start=cloud)
    shares = np.maximum(shares_of(cloud, bins.offsets), task.least_share)
    profile = Profile(bins.offsets, shares if cloud_only else with_departure(shares, bins))

    # Fit the classes' weights, to one copy of each cluster.
    spectrum, own = Spectrum.of(charges), slice(task.clusters)
    knot_weights = spectrum.knot_weights(cells.charge[own])
    evidence = likelihoods.sum(axis=1).T[own]
    logits = fit_logits(knot_weights, evidence, model.logits, _CLASS_PRIOR, steps=6)

    if task.learn_noise:
        scatter = stats.median_abs_deviation(readings.signals - expected, None, scale="normal")
        noise = np.full(variance.shape, max(scatter, 1e-4 * model.spectrum.median))
        readings = readings._replace(noise=noise)
        windows = Windows.of(*readings)
    return _State(ChargeModel(profile, spectrum, logits), cloud, readings, windows)


def _has_settled(history: list[Floats], state: _State) -> bool:
    if len(history) < 3 * _ROUNDS_AVERAGED or len(history) % _ROUNDS_AVERAGED:
        return False
    before, now = np.split(np.array(history[-2 * _ROUNDS_AVERAGED :]), 2)
    move = np.sqrt(np.sum((now.mean(axis=0) - before.mean(axis=0)) ** 2) / BINS_PER_PITCH)
    # The draws themselves move the response, however bright the clusters are.
    jitter = np.sqrt(np.sum(now.var(axis=0)) / BINS_PER_PITCH)
    noise_over_charge = np.nanmedian(state.readings.noise) / state.model.spectrum.median
    return move < max(_SETTLED * noise_over_charge + _LEAST_MOVE, 1.5 * jitter)
