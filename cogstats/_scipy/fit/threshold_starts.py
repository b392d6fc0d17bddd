"""Starting values for an algorithm with a threshold, which has point masses and no branches."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..family import ON_A_MASS
from .problem import Problem


def thresholded_clusters(problem: Problem, known: Floats, noises: Floats) -> Iterator[Floats]:
    """Signals and noises, in the problem's unit."""
    thresholds = problem.algorithm.thresholds[0] / problem.unit
    yield from _from_mean(problem, known[problem.signals], noises, thresholds)
    yield from _from_mass(problem, noises, thresholds)


def _from_mean(
    problem: Problem, known: Floats, noises: Floats, thresholds: Floats
) -> Iterator[Floats]:
    """Clusters with about the sample's mean and scatter.

    The two strips about the mean take the charge that this needs. The strips beside them start
    empty, near their thresholds or well over them, since a search seldom gets from one to another.
    """
    positions, ordered = np.array(problem.algorithm.positions), problem.in_pitches
    offsets = problem.algorithm.subtract * thresholds
    arms = positions - np.clip(ordered.mean(), positions.min() + 1e-3, positions.max() - 1e-3)
    left, right = (
        np.where(arms <= 0, arms, -np.inf).argmax(),
        np.where(arms > 0, arms, np.inf).argmin(),
    )
    pair = [left, right]
    beyond = np.maximum(positions[left] - positions, positions - positions[right])
    scatter = max(np.ptp(np.quantile(ordered, [0.16, 0.84])) / 2, ordered.std() / 3, 1e-5)
    empty, near, well_over = np.zeros(arms.size), thresholds - noises, thresholds + 5 * noises
    pairs = [(empty, empty), (near, empty), (thresholds + noises, empty), (well_over, empty)]
    sides = [np.select([beyond <= 1, beyond == 2], side) for side in [*pairs, (well_over, near)]]
    for on_left, on_right in itertools.product(sides, repeat=2):
        signals = np.where(arms < 0, on_left, on_right)
        signals = np.where(np.isnan(known), signals, known)
        live = special.ndtr((signals - thresholds) / noises)
        live[pair] = 1
        weights = live * (np.maximum(signals, thresholds + noises / 2) - offsets)
        weights[pair] = 0
        variances = live * noises**2 + (1 - live) / (live + 1e-300) * weights**2
        total = np.sqrt(arms**2 @ variances) / scatter
        wanted = total - weights.sum(), -weights @ arms
        weights[pair] = np.linalg.solve([np.ones(2), arms[pair]], wanted)
        signals[pair] = np.maximum(weights + offsets, thresholds - 2 * noises)[pair]
        yield np.append(signals, noises)


def _from_mass(problem: Problem, noises: Floats, thresholds: Floats) -> Iterator[Floats]:
    """If one strip is often alone, the events on each side tell how often that neighbour counts."""
    positions, ordered = np.array(problem.algorithm.positions), problem.in_pitches
    alone = [np.count_nonzero(np.abs(ordered - position) <= ON_A_MASS) for position in positions]
    if not 0 < max(alone) < ordered.size:
        return
    middle = np.argmax(alone)
    away = ordered - positions[middle]
    away, signals = away[np.abs(away) > ON_A_MASS], np.zeros(positions.size)
    for side in -1, 1:
        share = (np.count_nonzero(away * side > 0) + 0.5) / (ordered.size + 1)
        is_neighbour = positions == positions[middle] + side
        signals += is_neighbour * (thresholds + noises * special.ndtri(share))
    # A neighbour that seldom counts reads just over its threshold when it does.
    offsets = problem.algorithm.subtract * thresholds
    weight = np.mean(thresholds - offsets + noises / 2)
    signals[middle] = offsets[middle] + weight * max(1 / np.median(np.abs(away)) - 1, 0)
    yield np.append(signals, noises)
