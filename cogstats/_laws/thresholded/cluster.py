"""The readings of one or many hits, and the probabilities of the clusters that they form."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Floats, Indices, Mask
from .reading import tilt
from .sum_by_size import Factors, Recipe, sum_by_size

# The most that a signal or a noise may exceed the least noise by. Rounding costs the variance the
# square of this ratio.
MAX_RATIO = 1e6
# No reading gets over a cut of this many noises. A higher one could overflow.
NEVER = 1e8
# A smaller efficiency underflows along the way.
LEAST_EFFICIENCY = 1e-280


class Shares(NamedTuple):
    """The readings' transforms at a real u, each divided by a number that keeps it in range."""

    dead: Floats
    live: Floats
    z: Floats
    log_scale: Floats  # what a `sum_by_size` of these lacks


@dataclass(frozen=True, eq=False)
class ThresholdedCluster:
    """Arrays have the axes (strips, pixels, hits). A strip has one pixel, and a column several.

    A weight counts if it is over `cuts[0]`. One of those that count has to be over `cuts[-1]`.
    """

    positions: Floats  # whole numbers, rising
    contiguous: bool
    mean: Floats
    noise: Floats
    cuts: Floats
    shape: tuple[int, ...] = ()  # of the hits, before they were put in a row

    @classmethod
    def of(
        cls,
        positions: Floats,
        signals: Floats,
        noises: Floats,
        thresholds: Floats,
        *,
        subtract: bool,
        contiguous: bool = False,
        shape: tuple[int, ...] = (),
    ) -> "ThresholdedCluster":
        """From the readings' signals and thresholds, in any unit."""
        unit, offset = noises.max(axis=(0, 1)), subtract * thresholds[0]
        cuts = np.minimum((thresholds - offset) / unit, NEVER)
        mean = np.maximum((signals - offset) / unit, -NEVER)
        return cls(positions, contiguous, mean, noises / unit, cuts, shape)

    @property
    def hits(self) -> int:
        return self.mean.shape[-1]

    @property
    def readings(self) -> int:
        """How many a hit has, counted once for each threshold."""
        return math.prod(self.cuts.shape[:-1])

    @property
    def reference(self) -> int | None:
        """The strip that an unbroken run has to hold."""
        return int(-self.positions[0]) if self.contiguous else None

    def rows(self, shape: tuple[int, ...]) -> Indices:
        """The hit of each element of an array of this shape, in a row."""
        return np.broadcast_to(np.arange(self.hits).reshape(self.shape), shape).ravel()

    def take(self, rows: Indices) -> "ThresholdedCluster":
        """These hits. A single one serves any number of points, and stays as it is."""
        if self.hits == 1:
            return self
        mean, noise, cuts = (field[..., rows] for field in (self.mean, self.noise, self.cuts))
        return replace(self, mean=mean, noise=noise, cuts=cuts, shape=rows.shape)

    @cached_property
    def mirrored(self) -> "ThresholdedCluster":
        mean, noise, cuts = self.mean[::-1], self.noise[::-1], self.cuts[:, ::-1]
        return replace(self, positions=-self.positions[::-1], mean=mean, noise=noise, cuts=cuts)

    @cached_property
    def z(self) -> Floats:
        """By how many noises each cut is over its mean."""
        return (self.cuts - self.mean) / self.noise

    @cached_property
    def log_dead(self) -> Floats:
        return special.log_ndtr(self.z[0])

    @cached_property
    def sizes(self) -> Floats:
        """The probability of a centroid from 1, 2... strips, in rows."""
        chances = Factors(special.ndtr(self.z[0]), tuple(special.ndtr(-self.z)))
        totals = sum_by_size(
            Recipe(None, 0.0, 1.0), None, chances, self.reference, len(self.positions)
        )
        return np.maximum(totals[1:], 0)

    @cached_property
    def efficiency(self) -> Floats:
        return np.minimum(self.sizes.sum(axis=0), 1)

    @cached_property
    def spread_out(self) -> Floats:
        """The probability of a centroid that is on no point mass."""
        return self.sizes[1:].sum(axis=0)

    @property
    def normalisation(self) -> Floats:
        """What tolerances are shares of: `spread_out`, unless that is about to underflow."""
        return np.maximum(self.spread_out, 1e-290)

    def log_nothing_else(self, members: Mask) -> Floats:
        """For each row of `members`: the log-probability that no further strip joins those."""
        joining, possible = ~members, np.ones(len(members), dtype=bool)
        if self.contiguous:
            padded = np.pad(members, ((0, 0), (1, 1)))
            joining &= padded[:, :-2] | padded[:, 2:]
            runs = (members & ~padded[:, :-2]).sum(axis=1)
            possible = members[:, self.reference] & (runs == 1)
        return np.where(possible[:, None], joining @ self.log_dead.sum(axis=1), -np.inf)

    @cached_property
    def log_masses(self) -> Floats:
        """For each strip, the log-probability that it is the whole cluster."""
        seeding = -np.expm1(special.log_ndtr(self.z[-1]).sum(axis=1))
        return self.log_nothing_else(np.eye(len(self.positions), dtype=bool)) + np.log(seeding)

    def shares(self, u: Floats) -> Shares:
        """For exp(sum of u y), where `u` has the axes (strips, 1, rows, hits)."""
        fields = self.log_dead, self.mean, self.noise, self.cuts
        log_dead, mean, noise, cuts = (field[..., None, :] for field in fields)
        log_live, z = tilt(u, mean, noise, cuts)
        if self.reference is None:
            log_sums = np.logaddexp(log_dead, log_live[0])
            log_scale = log_sums.sum(axis=(0, 1))
        else:
            # A live strip brings those beyond it along.
            middle, log_sums = self.reference, log_live[0].copy()
            log_scale = log_sums[middle, 0]
            for side in range(middle), range(len(log_sums) - 1, middle, -1):
                log_beyond = np.zeros(log_scale.shape)
                for strip in side:
                    log_live[:, strip] += log_beyond
                    log_beyond = np.logaddexp(log_dead[strip, 0], log_live[0, strip, 0])
                    log_sums[strip] = log_beyond
                log_scale = log_scale + log_beyond
        dead = np.exp(np.minimum(log_dead - log_sums, 0))
        return Shares(dead, np.exp(log_live - log_sums), z, log_scale)
