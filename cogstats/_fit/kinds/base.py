"""What the search and the errors need to know about a kind of law."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..._arrays import Floats, Mask
from ..._laws.family import Family
from ..data.compression import binned, compressed, shortened
from ..data.sample import Sample
from ..likelihood.penalised import PenalisedLikelihood
from ..parameters import Coordinates, Parameters

# Each round of a search says how many of the starts take how many steps.
Rounds = tuple[tuple[int, int], ...]
_USUAL_SIZE = 20_000  # events


@dataclass(frozen=True)
class Kind(ABC):
    """One fit: its penalised likelihood and its sample, with what its kind of law adds."""

    penalised: PenalisedLikelihood
    sample: Sample
    in_pitches: Floats  # sorted values without weights, which are spread as the sample is

    searches: ClassVar[tuple[Rounds, ...]]  # to try in turn, until one fits well
    fewest_groups: ClassVar[int]  # of a compressed sample that still shows all optima
    # Whether the density costs so much that a compressed sample has to do for the whole one.
    is_expensive: ClassVar[bool] = False

    @property
    def family(self) -> Family:
        return self.penalised.likelihood.family

    @property
    def coordinates(self) -> Coordinates:
        return self.penalised.coordinates

    @property
    def has_outliers(self) -> bool:
        return self.penalised.likelihood.selection.fraction is None

    @property
    def has_sharp_edges(self) -> bool:
        """Whether the density may have edges that slip between the points of a short sample."""
        return False

    @cached_property
    def shortest(self) -> Sample:
        """What the search begins with."""
        sample = self.sample
        if not (sample.is_histogram or (self.has_outliers and not sample.intervals.size)):
            return shortened(sample, self.fewest_groups * (1 + self.has_sharp_edges))
        # The limits of the search suit a sample of a usual size, and would prolong it for more.
        short = binned(sample, 40)
        return short._replace(weights=short.weights * min(_USUAL_SIZE / short.weights.sum(), 1))

    @cached_property
    def compressed(self) -> Sample:
        """A few hundred observations that tell optima apart as well as the sample does."""
        return compressed(self.sample, self.has_outliers)

    @cached_property
    def finest(self) -> Sample:
        """What the last steps use. Its optimum is the sample's, to a small part of an error."""
        sample = self.sample
        if self.is_expensive or sample.intervals.size:
            return self.compressed
        return sample if self.has_outliers else shortened(sample, 200 + sample.values.size // 200)

    @abstractmethod
    def starting_clusters(self, known: Parameters) -> Iterator[tuple[Floats, Floats]]:
        """Yield signals and noises. These and the `known` ones are in `Coordinates.unit`."""

    @abstractmethod
    def ridges(self, best: Parameters) -> Iterator[tuple[Parameters, Floats]]:
        """Yield a point on each ridge that may fit about as well as the `best` solution.

        With it come the weights of sums of signals, as rows, that hold the point on its ridge.
        """

    def flat_directions(self, values: Parameters, shifts: Floats) -> tuple[Mask, Floats]:
        """What may not change the law at all, although the `shifts` by one error each limit it.

        Return a mask of such parameters, and rows of length 1 of such changes to the signals.
        """
        return np.zeros(values.vector.size, dtype=bool), np.empty((0, values.signals.size))

    @abstractmethod
    def windows(self, values: Parameters) -> Floats:
        """A row for each set of strips that makes a peak, with 1 for each of them."""

    @property
    def flaw(self) -> str:
        """What makes a solution implausible."""
        return "negative signals"

    def is_implausible(self, values: Parameters) -> Mask:
        """Whether a free signal is below minus its noise, and so may mimic a real cluster."""
        return np.any((values.signals < -values.noises) & self.coordinates.is_free.signals, axis=-1)

    @abstractmethod
    def signs_of_rounding(
        self, fitted: Parameters, is_rejected: bool, has_whole_counts: bool
    ) -> Iterator[str]:
        """Yield the sentences of a warning, if rounding has spoiled the sample."""
