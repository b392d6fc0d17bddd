"""The cdf of cog3_both, straight from the readings, for independent strips.

In each case one reading is integrated in closed form and two by Gauss's rule, in polar
coordinates: all kinks lie on rays. Nothing here uses the package's geometry or its density.
"""

from itertools import combinations, pairwise

import numpy as np
from scipy import special
from scipy.stats import norm

_NODES, _WEIGHTS = special.roots_sh_legendre(160)


def cdf(x, signals, noises):
    """Five strips from left to right, with a total signal over noise of up to about 20."""
    return sum(_seeded_on(seed, x, signals, noises) for seed in (1, 2, 3))


def _seeded_on(seed, x, signals, noises):
    free = {1: 0, 2: 2, 3: 4}[seed]
    plane = [strip for strip in (seed - 1, seed, seed + 1) if strip != free]
    # The free reading at which the sum is 0, the centroid is x, or it ties with one of the others.
    levers = np.arange(-2, 3) - x
    limits = np.array([[-1, -1], -levers[plane] / levers[free], [1, 0], [0, 1]])
    rays = [np.arctan2(a[0] - b[0], b[1] - a[1]) % np.pi for a, b in combinations(limits, 2)]
    rays = np.unique([*rays, 0, np.pi / 2, np.pi])
    reach = np.hypot(*signals[plane]) + 12 * noises[plane].max()
    total = 0
    for start, end in pairwise(np.append(rays, rays[1:] + np.pi)):
        angle, radius = start + (end - start) * _NODES[:, None], reach * _NODES
        point = np.array([radius * np.cos(angle), radius * np.sin(angle)])
        weight = (end - start) * _WEIGHTS[:, None] * reach * _WEIGHTS * radius
        read = dict(zip(plane, point, strict=True))
        for strip in plane:
            weight = weight * norm.pdf(read[strip], signals[strip], noises[strip])
        if seed != 2:
            weight = weight * norm.cdf(read[seed], signals[4 - seed], noises[4 - seed])
        cuts = np.sort(np.tensordot(limits, point, 1), axis=0)
        for low, high in pairwise([np.full_like(weight, -1e6), *cuts, np.full_like(weight, 1e6)]):
            read[free] = (low + high) / 2
            moment, charge = sum((j - 2) * r for j, r in read.items()), sum(read.values())
            counts = (moment - x * charge) * charge <= 0
            for rival in {1, 2, 3} & set(read) - {seed}:
                counts &= read[seed] > read[rival]
            ends = (np.array([low, high]) - signals[free]) / noises[free]
            lower, upper = special.ndtr(np.where(ends[0] > 0, -ends[::-1], ends))
            total += np.sum(weight * counts * (upper - lower))
    return total
