"""Random clusters and rules with a threshold, and their errors against nested quadrature."""

import numpy as np
from scipy import special

from cogstats import make_thresholded_cog
from reference.thresholded import Thresholded

LEVELS = [1e-7, 1e-5, 1e-3, *np.linspace(0.03, 0.97, 12), 1 - 1e-3, 1 - 1e-5, 1 - 1e-7]


def random_case(rng, ratio):
    """Signals of this total over the noise, and a rule. Five strips take the reference longest."""
    strips = 5 if rng.random() < 0.2 else 3
    borders = np.arange(strips + 1) - strips / 2 - rng.uniform(-0.5, 0.5)
    shares = np.diff(special.ndtr(borders / rng.uniform(0.1, 0.5)))
    noise = np.exp(rng.uniform(-0.3, 0.3, strips))
    signals = ratio * shares + rng.uniform(0, 2, strips) * (rng.random() < 0.5)
    threshold = rng.choice([0, 1, 2, 3, 4]) * (noise if rng.random() < 0.5 else 1)
    rule = {
        "threshold": threshold,
        "seed_threshold": threshold + 2 if rng.random() < 0.4 else None,
        "subtract": rng.random() < 0.4,
        "contiguous": rng.random() < 0.5,
    }
    return signals, noise, rule


def errors(signals, noise, rule, rng):
    """The worst and the median error of the cdf, then those of the pdf, logpdf and masses."""
    reference = Thresholded(signals, noise, **rule)
    cog = make_thresholded_cog(reference.positions, **rule)
    law = cog.from_strips(signals, noise)
    # Points follow what is spread out, and crowd about the strips, where the density has kinks.
    grid = np.linspace(*law.support(), 400_000)[1:-1]
    density = law.pdf(grid)
    x = np.interp(LEVELS, density.cumsum() / density.sum(), grid)
    bulk = slice(3, len(LEVELS) - 3)
    x = np.r_[x, rng.choice([-1, 1], 6) * 10 ** rng.uniform(-5, -1, 6), -0.999, 0.999]
    nodes = 32 if len(signals) == 3 else 17
    pdf, cdf = np.transpose([reference.pdf_and_cdf(point, nodes) for point in x])
    seen = pdf > 1e-6 * density.max()
    by_hit = cog.from_strips(np.outer(1 + 1e-15 * np.arange(x.size), signals), noise)
    misses = np.abs([own.cdf(x) - cdf for own in (law, by_hit)]).max(axis=0)
    counts = [
        law.pmf(reference.positions) - reference.masses,
        law.cluster_sizes() - reference.sizes,
    ]
    return (
        misses.max(),
        np.median(misses[bulk]),
        max(np.abs(own.pdf(x) - pdf).max() for own in (law, by_hit)) / density.max(),
        max(np.abs(own.logpdf(x)[seen] - np.log(pdf[seen])).max() for own in (law, by_hit)),
        np.abs(np.concatenate(counts)).max(),
    )


TARGETS = [1e-5, 1e-9, 2e-3, 1e-2, 1e-12]
