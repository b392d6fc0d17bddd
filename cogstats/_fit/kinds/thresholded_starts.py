"""Starting values for an algorithm with a threshold, which has point masses and no branches."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._laws.family import ON_A_MASS
from ..parameters import Parameters
from .base import Kind


def thresholded_clusters(kind: Kind, known: Parameters) -> Iterator[tuple[Floats, Floats]]:
    """`Kind.starting_clusters`."""
    ordered, coordinates, noises = (
        kind.in_pitches,
        kind.coordinates,
        np.nan_to_num(known.noises, nan=1),
    )
    strips = _Strips(kind, noises)
    mean, spread, peak = ordered.mean(), max(ordered.std(), 1e-5), _tallest_peak(ordered)
    core = max(np.ptp(np.quantile(ordered, [0.16, 0.84])) / 2, spread / 3)
    # Which measure of the sample's width is apt depends on its peaks, so the likelihood chooses.
    tries = np.array(
        [
            [
                strips.completed(signals, mean, spread),
                strips.completed(signals, mean, core),
                strips.completed_at_peak(signals, *peak),
            ]
            for signals in strips.surroundings(known.signals)
        ]
    )
    unit = coordinates.unit
    values = coordinates.given._replace(signals=unit * np.vstack(list(tries)), noises=unit * noises)
    costs = kind.penalised.costs(coordinates.point(values.vector), kind.shortest).reshape(
        len(tries), -1
    )
    chosen = tries[np.arange(len(tries)), costs.argmin(axis=1)]
    return ((signals, noises) for signals in [*chosen, *strips.from_mass(ordered)])


def _tallest_peak(ordered: Floats) -> tuple[float, float]:
    """Its place and its density, from the densest fifth of what is on no strip."""
    apart = ordered[np.abs(ordered - np.rint(ordered)) > ON_A_MASS]
    if apart.size < 10:
        return ordered.mean(), 1.0
    fifth = apart.size // 5
    spans = apart[fifth:] - apart[:-fifth]
    span = max(spans.min(), apart.std() / 100, 1e-6)  # whole counts can make it 0
    return apart[spans.argmin() + fifth // 2], fifth / ordered.size / span


class _Strips:
    """The two strips about the sample's mean take the charge that its place and width need."""

    def __init__(self, kind: Kind, noises: Floats) -> None:
        algorithm = kind.family.algorithm
        self.noises, self.thresholds = noises, algorithm.thresholds[0] / kind.coordinates.unit
        self.offsets = algorithm.subtract * self.thresholds
        self.positions = np.array(algorithm.positions)
        order = np.argsort(self.positions)
        left = np.searchsorted(self.positions[order][1:-1], kind.in_pitches.mean())
        self.pair = order[left : left + 2]

    def surroundings(self, known: Floats) -> Floats:
        """Rows of signals for the other strips: empty, near their thresholds, or over them.

        A search seldom gets from one of these to another.
        """
        left, right = self.positions[self.pair]
        beyond = np.maximum(left - self.positions, self.positions - right)
        empty = np.zeros(beyond.size)
        near, over, well_over = (self.thresholds + margin * self.noises for margin in (-1, 1, 5))
        pairs = [(inner, empty) for inner in (empty, near, over, well_over)]
        pairs += [(well_over, outer) for outer in (near, over, well_over)]
        sides = [np.select([beyond == 1, beyond == 2], pair) for pair in pairs]
        is_left = self.positions < left
        rows = [np.where(is_left, *both) for both in itertools.product(sides, repeat=2)]
        return np.unique(np.where(np.isnan(known), rows, known), axis=0)

    def completed_at_peak(self, signals: Floats, place: float, density: float) -> Floats:
        """`completed`, so that the likeliest set of strips makes this peak."""
        live = self._live(signals)
        width = np.maximum(live, 1 - live).prod() / density / np.sqrt(2 * np.pi)
        return self.completed(signals, place, width, live.round())

    def completed(
        self, signals: Floats, mean: float, width: float, live: Floats | None = None
    ) -> Floats:
        """Signals for centroids of this mean and width, if strips count so often."""
        live = self._live(signals) if live is None else live
        arms, pair = self.positions - mean, self.pair
        weights = np.maximum(signals, self.thresholds + self.noises / 2) - self.offsets
        weights[pair] = 0
        variances = live * self.noises**2 + live * (1 - live) * weights**2
        weights *= live
        wanted = np.sqrt(arms**2 @ variances) / width - weights.sum(), -weights @ arms
        weights[pair] = np.linalg.solve([np.ones(2), arms[pair]], wanted)
        signals = signals.copy()
        signals[pair] = np.maximum(weights + self.offsets, self.thresholds - 2 * self.noises)[pair]
        return signals

    def _live(self, signals: Floats) -> Floats:
        """The chance of each strip to count."""
        live = special.ndtr((signals - self.thresholds) / self.noises)
        live[self.pair] = 1
        return live

    def from_mass(self, ordered: Floats) -> Iterator[Floats]:
        """If one strip is often alone, the events beside it tell how often a neighbour counts."""
        positions, noises, thresholds = self.positions, self.noises, self.thresholds
        alone = [
            np.count_nonzero(np.abs(ordered - position) <= ON_A_MASS) for position in positions
        ]
        if not 0 < max(alone) < ordered.size:
            return
        middle = np.argmax(alone)
        away = ordered - positions[middle]
        away = away[np.abs(away) > ON_A_MASS]
        # A neighbour that seldom counts reads just over its threshold when it does.
        weight = np.mean(thresholds - self.offsets + noises / 2)
        for distance in 1, 2:  # a noisier strip further out may count more often
            signals = np.zeros(positions.size)
            for side in -1, 1:
                share = (np.count_nonzero(away * side > 0) + 0.5) / (ordered.size + 1)
                is_neighbour = positions == positions[middle] + side * distance
                signals += is_neighbour * (thresholds + noises * special.ndtri(share))
            ratio = max(distance / np.median(np.abs(away)) - 1, 0)
            signals[middle] = self.offsets[middle] + weight * ratio
            yield signals
