"""The paper's integrals (eqs. 4, 14, 19 and 26), by quasi-Monte Carlo.

The delta function is integrated over one strip, the pivot, whose reading is then fixed by x
and the other readings. Each strip of a window takes its turn as the pivot, weighted by how
likely it is to produce that point. So no turn is noisy where x nears the pivot's position.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import qmc

from .._algorithms import Algorithm
from .._arrays import Array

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
        levers = np.array(self.algorithm.positions) - x
        levers[levers == 0] = 1e-30
        total = np.zeros(self.readings.shape[1])
        for form, sums in zip(self.algorithm.forms, self.sums, strict=True):
            window = np.flatnonzero(form[0])
            imbalance = sums[1] - x * sums[0]
            rarities = np.abs(levers[window, None]) * self.rarity[window]
            for turn, pivot in enumerate(window.tolist()):
                shift = -imbalance / levers[pivot]
                holds = (sums[2:] + form[2:, pivot, None] * shift >= 0).all(axis=0)
                i = np.flatnonzero(holds)
                own = abs(levers[pivot]) / self.laws[pivot].pdf(self.readings[pivot, i] + shift[i])
                others = np.delete(rarities, turn, axis=0).sum(axis=0)
                total[i] += np.nan_to_num(np.abs(sums[0, i] + shift[i]) / (own + others[i]))
        return total.reshape(REPLICATES, -1).mean(axis=1)
