"""Thresholded centroids without transforms, and without any code of the package.

Each set of live strips is integrated on its own. For a set, W = sum (position - x) y is a sum of
cut normals. The widest term is done in closed form, and the others by Gauss-Legendre rules.
"""

import itertools

import numpy as np
from scipy import special, stats

REACH = 9.0


class Thresholded:
    """Strips from left to right, centred on 0."""

    def __init__(
        self, signals, noise, threshold, seed_threshold=None, subtract=False, contiguous=False
    ):
        self.signals = np.array(signals, dtype=float)
        self.noise, self.threshold = (
            np.broadcast_to(v, self.signals.shape) * 1.0 for v in (noise, threshold)
        )
        self.seed = np.maximum(self.threshold, 0 if seed_threshold is None else seed_threshold)
        self.offset, self.contiguous = self.threshold * subtract, contiguous
        self.positions = np.arange(len(signals)) - len(signals) // 2
        self.boxes = list(self._boxes())
        sizes = np.zeros(len(signals) + 1)
        self.masses = np.zeros(len(signals))
        for live, _, _, _, probability in self.boxes:
            sizes[len(live)] += probability
            self.masses[live] += probability * (len(live) == 1)
        self.efficiency = sizes.sum()
        self.sizes = np.r_[1 - self.efficiency, sizes[1:]]
        self.masses /= self.efficiency

    def _boxes(self):
        """The live strips, their ranges, the chance that no other joins, and the whole chance."""
        count = len(self.signals)
        law = stats.norm(self.signals, self.noise)
        dead = law.cdf(self.threshold)
        for size in range(1, count + 1):
            for live in map(list, itertools.combinations(range(count), size)):
                others = set(range(count)) - set(live)
                if self.contiguous:
                    if count // 2 not in live or live[-1] - live[0] >= size:
                        continue
                    others &= {live[0] - 1, live[-1] + 1}
                alone = dead[list(others)].prod()
                for i, first_seed in enumerate(live):
                    low, high = self.threshold.copy(), np.full(count, np.inf)
                    low[first_seed], high[live[:i]] = self.seed[first_seed], self.seed[live[:i]]
                    chance = alone * (law.sf(low) - law.sf(high))[live].prod()
                    if chance > 0:
                        yield live, low, high, alone, chance

    def pdf_and_cdf(self, x, nodes=24, negligible=1e-13):
        pdf, cdf = 0.0, self.masses[self.positions <= x].sum() * self.efficiency
        for live, low, high, alone, chance in self.boxes:
            if len(live) < 2 or x < self.positions[live[0]]:
                continue
            if x >= self.positions[live[-1]]:
                cdf += chance
            elif chance > negligible * self.efficiency:
                density, below = self._integrate(x, live, low, high, nodes)
                pdf, cdf = pdf + alone * density, cdf + alone * below
        return pdf / self.efficiency, cdf / self.efficiency

    def _integrate(self, x, live, low, high, nodes):
        """Nested rules, each split wherever a corner of the remaining box makes W zero."""
        arms = self.positions - x
        mean, noise = self.signals - self.offset, self.noise
        low = np.maximum(low - self.offset, mean - REACH * noise)
        high = np.minimum(high - self.offset, np.maximum(mean, low) + REACH * noise)
        high = np.maximum(high, low)
        order = sorted(live, key=lambda j: abs(arms[j]) * noise[j])
        fractions, weights = special.roots_sh_legendre(nodes)
        w, total, mass = np.zeros(1), np.zeros(1), np.ones(1)
        for done, j in enumerate(order[:-1], 1):
            rest = order[done:]
            corners = np.array(list(itertools.product(*([low[k], high[k]] for k in rest))))
            # A face that the readings never reach leaves no kink.
            likeliest = np.maximum(mean, low)[rest]
            unlikely = (np.abs(corners - likeliest) > 0.99 * REACH * noise[rest]).any(axis=1)
            kinks = -(w[:, None] + corners[~unlikely] @ arms[rest]) / arms[j]
            ends = np.broadcast_to(np.linspace(low[j], high[j], 3), (w.size, 3))
            edges = np.sort(np.hstack([kinks.clip(low[j], high[j]), ends]))
            widths = np.diff(edges)[..., None]
            y = edges[:, :-1, None] + widths * fractions
            mass = mass[:, None, None] * widths * weights * stats.norm.pdf(y, mean[j], noise[j])
            kept = mass > 1e-18 * mass.max()
            w, total = (w[:, None, None] + arms[j] * y)[kept], (total[:, None, None] + y)[kept]
            mass = mass[kept]
        j = order[-1]
        y, last = -w / arms[j], stats.norm(mean[j], noise[j])
        density = ((y > low[j]) & (y < high[j])) * last.pdf(y) * (total + y) / abs(arms[j])
        y = y.clip(low[j], high[j])
        below = last.sf(low[j]) - last.sf(y) if arms[j] > 0 else last.sf(y) - last.sf(high[j])
        return mass @ density, mass @ below
