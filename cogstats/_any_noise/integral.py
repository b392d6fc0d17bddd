"""The paper's integrals (eqs. 4, 14, 19 and 26), by quasi-Monte Carlo.

The delta function is integrated over one strip, the pivot, whose reading is then fixed by x
and the other readings. Each strip of a window takes its turn as the pivot, weighted by how
likely it is to produce that point. So no turn is noisy where x nears the pivot's position.
"""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._algorithms import Algorithm
from .._arrays import Array, blocks

# Independent scramblings, whose scatter gives the error.
REPLICATES = 8


class Integral:
    def __init__(self, algorithm: Algorithm, laws: Sequence[Any], samples: int) -> None:
        self.algorithm, self.laws = algorithm, laws
        power = int(np.ceil(np.log2(samples / REPLICATES)))
        sets = [qmc.Sobol(len(laws), rng=seed).random_base2(power) for seed in range(REPLICATES)]
        # Sobol points are multiples of 2^-30; the shift keeps them off the ends of the support.
        levels = np.concatenate(sets).T + 2.0**-31
        self.readings = np.array([law.ppf(row) for law, row in zip(laws, levels, strict=True)])
        self.rarity = 1 / np.array([law.pdf(r) for law, r in zip(laws, self.readings, strict=True)])
        self.sums = [form @ self.readings for form in algorithm.forms]

    def centroids_by_branch(self) -> list[Array]:
        """Where the sample's own centroids fall, which tells where to look for peaks."""
        chosen = [(sums[1] / sums[0])[(sums[2:] >= 0).all(axis=0)] for sums in self.sums]
        return [centroids[np.isfinite(centroids)] for centroids in chosen]

    def density(self, x: float) -> Array:
        """One estimate for each replicate."""
        total = np.empty(self.readings.shape[1])
        for (points,) in blocks(total.shape):
            total[points] = self._terms(x, points)
        return total.reshape(REPLICATES, -1).mean(axis=1)

    def _terms(self, x: float, points: slice) -> Array:
        levers = np.array(self.algorithm.positions) - x
        levers[levers == 0] = 1e-30
        readings = self.readings[:, points]
        rarities = np.abs(levers[:, None]) * self.rarity[:, points]
        total = np.zeros(readings.shape[1])
        for form, all_sums in zip(self.algorithm.forms, self.sums, strict=True):
            window, sums = np.flatnonzero(form[0]).tolist(), all_sums[:, points]
            imbalance = sums[1] - x * sums[0]
            for pivot in window:
                shift = imbalance * (-1 / levers[pivot])
                i = np.flatnonzero((sums[2:] + form[2:, pivot, None] * shift >= 0).all(axis=0))
                own = abs(levers[pivot]) / self.laws[pivot].pdf((readings[pivot] + shift)[i])
                others = reduce(np.add, [rarities[strip] for strip in window if strip != pivot])
                total[i] += np.fmax(np.abs(sums[0] + shift)[i] / (own + others[i]), 0)
        return total
