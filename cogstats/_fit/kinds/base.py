"""What the search and the errors need to know about a kind of law."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ..._arrays import Floats, Mask
from ..._laws.family import Family
from ..data.compression import compressed
from ..data.sample import Sample
from ..likelihood.penalised import PenalisedLikelihood
from ..parameters import Coordinates, Parameters

# Each round of a search says how many of the starts take how many steps.
Rounds = tuple[tuple[int, int], ...]
LONG_SEARCH = ((32, 6), (12, 10), (5, 14))
# A larger error, in `Shifts.sizes`, leaves its parameters undetermined.
TOO_LARGE = 0.25


class Shifts(NamedTuple):
    """The shifts of a solution by one error along each axis of its information, as rows."""

    values: Parameters
    sizes: Floats  # the unit of the shifts: a large change of each parameter
    own: Floats
    to_rivals: Floats
    scores: Floats  # of a sample, along each of those axes
    weights: Floats  # of that sample


class Verdict(NamedTuple):
    own: Mask  # which shifts are undetermined
    to_rivals: Mask
    directions: Floats  # further rows of length 1, along which the law may not change at all


def is_too_large(rows: Floats) -> Mask:
    return np.linalg.norm(rows, axis=1) > TOO_LARGE


@dataclass(frozen=True)
class Kind(ABC):
    """One fit: its penalised likelihood and its sample, with what its kind of law adds."""

    penalised: PenalisedLikelihood
    sample: Sample
    in_pitches: Floats  # sorted values without weights, which are spread as the sample is

    searches: ClassVar[tuple[Rounds, ...]]  # to try in turn, until one fits well
    least_gain: ClassVar[float]  # a step that gains less log-likelihood is the last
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

    @cached_property
    def compressed(self) -> Sample:
        return compressed(self.sample, self.has_outliers)

    @abstractmethod
    def starting_clusters(
        self, short: Sample, known: Parameters
    ) -> Iterator[tuple[Floats, Floats]]:
        """Yield signals and noises. These and the `known` ones are in `Coordinates.unit`."""

    def ridges(self, best: Parameters) -> Iterator[Parameters]:
        """Yield points on ridges that may fit about as well as the `best` solution."""
        yield from ()

    @abstractmethod
    def undetermined(self, shifts: Shifts) -> Verdict:
        """Which shifts the sample does not limit, although the information gives them an error."""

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

    def signs_of_rounding(self, is_rejected: bool, is_of_whole_counts: bool) -> Iterator[str]:
        """Yield the sentences of a warning, if rounding has spoiled the sample."""
        yield from ()
