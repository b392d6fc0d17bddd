"""The paper's integrals (eqs. 4, 14, 19 and 26), by quasi-Monte Carlo.

The delta function is integrated over one strip, the pivot, whose reading is then fixed by x
and the other readings. Each strip of a window takes its turn as the pivot, weighted by how
likely it is to produce that point. So no turn is noisy where x nears the pivot's position.
"""

import math
from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

from ..._algorithms import Algorithm, Form
from ..._arrays import Floats, blocks
from ..._engine import Table, is_compiled, job, kernel, lookup, numpy_only
from ..curve import REPLICATES

# A smooth density misses its cell's middle value by about 1e-4, with signs that average out.
_CELLS, _MEAN_MISS = 2**15, 5e-4


class StripIntegral:
    def __init__(self, algorithm: Algorithm, laws: Sequence[Any], samples: int) -> None:
        self.algorithm = algorithm
        power = int(np.ceil(np.log2(samples / REPLICATES)))
        sets = [qmc.Sobol(len(laws), rng=seed).random_base2(power) for seed in range(REPLICATES)]
        # Sobol points are multiples of 2^-30; the shift keeps them off the ends of the support.
        levels = np.concatenate(sets).T + 2.0**-31
        self.readings = np.array([law.ppf(row) for law, row in zip(laws, levels, strict=True)])
        self.rarity = 1 / np.array([law.pdf(r) for law, r in zip(laws, self.readings, strict=True)])
        self.laws = list(map(_fast_density, laws, self.readings, self.rarity))
        # One engine serves the whole table. A law without a table is no kernel's argument.
        all_tabulated = all(isinstance(found, _Tabulated) for found in self.laws)
        self.kind = "any noise", algorithm.positions, algorithm.rules
        work = samples * sum(len(rule.window) for rule in algorithm.rules)
        with job(work, self.kind) if all_tabulated else numpy_only():
            self.is_compiled = is_compiled()

    def samples_of_peaks(self) -> list[Floats]:
        """The sample's own centroids, for each branch."""
        branches = (form @ self.readings for form in self.algorithm.forms)
        chosen = [(sums[1] / sums[0])[(sums[2:] >= 0).all(axis=0)] for sums in branches]
        return [centroids[np.isfinite(centroids)] for centroids in chosen]

    def densities(self, x: Floats) -> Floats:
        """A row of estimates at `x` for each replicate."""
        levers = np.array(self.algorithm.positions) - x[:, None]
        levers[levers == 0] = 1e-30
        per_replicate = self.readings.shape[1] // REPLICATES
        total = np.zeros((REPLICATES, x.size))
        with job(math.inf, self.kind) if self.is_compiled else numpy_only():
            forms = self.algorithm.constant_forms
            size = min(per_replicate, 2**15 if is_compiled() else 2**13)
            # Each block of the sample serves every x while it is in the cache.
            for (block,) in blocks(self.readings.shape[1:], size):
                strips = list(self.readings[:, block]), list(self.rarity[:, block]), self.laws
                total[(block.start or 0) // per_replicate] += [
                    _all_terms(forms, list(row), list(1 / row), *strips).sum() for row in levers
                ]
        return total / per_replicate


@kernel
def _all_terms(forms: Sequence[Form], *strips: Any) -> Floats:
    return reduce(add, [_terms(form, *strips) for form in forms])


def _terms(
    form: Form,
    levers: list[Floats],
    per_levers: list[Floats],
    readings: list[Floats],
    rarities: list[Floats],
    densities: list[Any],
) -> Floats:
    """Each sample's estimate of one branch's density. A lever is a strip's position less x."""
    window = [strip for strip, weight in enumerate(form[0]) if weight]
    total, *differences = (
        reduce(add, [reading * w for reading, w in zip(readings, row, strict=True) if w])
        for row in (form[0], *form[2:])
    )
    imbalance = reduce(add, [levers[strip] * readings[strip] for strip in window])
    weights = {strip: np.abs(levers[strip]) * rarities[strip] for strip in window}

    def turn(pivot: int) -> Floats:
        shift = -imbalance * per_levers[pivot]
        density = densities[pivot].pdf(readings[pivot] + shift)
        others = reduce(add, [weights[strip] for strip in window if strip != pivot])
        term = np.abs(total + shift) * density / (np.abs(levers[pivot]) + density * others)
        counts = term > 0  # it is NaN outside the support
        for difference, comparison in zip(differences, form[2:], strict=True):
            counts = counts & (difference + comparison[pivot] * shift >= 0)
        return np.where(counts, term, 0)

    return reduce(add, map(turn, window))


class _Tabulated(NamedTuple):
    """A law's density in equal cells of z / (1 + |z|), where z is the standardised reading.

    The table holds it times (1 + |z|)^2, so that a heavy tail keeps falling within the last cell.
    """

    middle: float
    per_width: float
    table: Table

    @classmethod
    def of(cls, law: Any) -> "_Tabulated":
        low, middle, high = law.ppf([0.1, 0.5, 0.9])
        t = (np.arange(_CELLS) + 0.5) * (2 / _CELLS) - 1
        values = law.pdf(middle + (high - low) * t / (1 - np.abs(t))) / (1 - np.abs(t)) ** 2
        return cls(float(middle), float(1 / (high - low)), Table(values))

    def pdf(self, reading: Floats) -> Floats:
        z = (reading - self.middle) * self.per_width
        inverse = 1 / (1 + np.abs(z))
        return lookup(self.table, (z * inverse + 1) * (_CELLS / 2))[0] * inverse * inverse


def _fast_density(law: Any, readings: Floats, rarity: Floats) -> Any:
    """The law's table, or the law itself if it has a pole or a spike that the table misses."""
    tabulated = _Tabulated.of(law)
    misses = np.abs(tabulated.pdf(readings) * rarity - 1)
    return tabulated if np.mean(misses) < _MEAN_MISS else law
