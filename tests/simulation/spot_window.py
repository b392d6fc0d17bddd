"""Spots at known positions, for the error of a windowed centroid and for the flags."""

from typing import NamedTuple

import numpy as np

from cogstats.pixels import SpotFlag, measure_spots
from simulation.spot_errors import NOISE
from simulation.spots import light, spot

# Sides and widths in pixels, for which the stamp holds the spot. An elliptical spot's axes are 1.4
# times longer and shorter than its width, and so also run from 0.8 to 2.5.
ROUND_SIZES = [(7, 0.8), (7, 1.0), (9, 1.3), (11, 1.0), (13, 1.8), (17, 2.5), (21, 0.8), (21, 2.5)]
SIZES = dict.fromkeys(["round", "Moffat", "Airy"], ROUND_SIZES)
SIZES["elliptical"] = [(11, 1.12), (15, 1.5), (17, 1.78), (21, 1.12)]
# Peaks in noises, or else whole photons in a stamp that has no other noise.
LEVELS = {"sky": [8, 30, 100, 300, 1000], "shot": [8, 100, 1000], "photons": [30, 300, 3000]}
RULES = {
    "auto": {"window": "auto"},
    "width 1.3": {"window": 1.3},
    "threshold": {"threshold": 3 * NOISE},
    "subtracted": {"threshold": 3 * NOISE, "subtract": True},
    "plain": {},
}


class Case(NamedTuple):
    shape: str
    side: int
    width: float
    regime: str  # a key of LEVELS
    level: float
    masked: float = 0  # the share of the pixels that is left out
    unequal: float = 1  # the noises of the pixels differ by up to this factor


def against_the_bound(case, rng, places=40, repeats=50):
    """The RMS error over the bound for a known shape and flux, and the RMS of the pulls."""
    shape, side, width, regime, level = case[:5]
    centred, gain = light(shape, side, width), None if regime == "sky" else 1
    scale = level / centred.sum() if regime == "photons" else level * NOISE / centred.max()
    offsets, angles = rng.uniform(-0.5, 0.5, (places, 2)), rng.uniform(0, np.pi, places)

    def moved(step):
        placed = zip(offsets + step, angles, strict=True)
        return scale * np.array([light(shape, side, width, *place) for place in placed])

    signals = moved(0)
    slopes = np.array([(moved(step) - signals) / 1e-5 for step in 1e-5 * np.eye(2)])
    noise = NOISE * (regime != "photons") * case.unequal ** rng.uniform(-0.5, 0.5, signals.shape)
    known = rng.random(signals.shape) >= case.masked
    weights = known / (noise**2 + (gain or 0) * signals + 1e-12)
    information = np.einsum("isrc,jsrc,src->sij", slopes, slopes, weights)
    bound = np.sqrt(np.linalg.inv(information).diagonal(axis1=1, axis2=2).mean())
    size = (repeats, *signals.shape)
    stamps = rng.normal(rng.poisson(signals, size) if gain else signals, noise, size)
    found = measure_spots(np.where(known, stamps, np.nan), noise, gain=gain, window="auto")
    errors = found.position - (offsets + side // 2)
    return np.sqrt(np.mean(errors**2)) / bound, np.sqrt(np.mean((errors / found.sigma) ** 2))


def cases_of(shape, regime):
    return [Case(shape, *size, regime, level) for size in SIZES[shape] for level in LEVELS[regime]]


def troubled(trouble, rng, count=1000, side=11):
    """Stamps with one kind of trouble, or for None without any, and their true positions."""
    widths, peaks = rng.uniform(0.8, 1.5, count), np.geomspace(8, 1000, count)
    offsets = rng.uniform(-0.5, 0.5, (count, 2))
    padding = np.arange(count) % 2 * 2 * (trouble is SpotFlag.EDGE)  # columns off the image
    if trouble is SpotFlag.EDGE:
        offsets[:, 0] = padding - side / 2 + widths * rng.uniform(0, 3, count)
    elif trouble is SpotFlag.UNRESOLVED:
        widths = rng.uniform(0.15, 0.4, count)
    elif trouble is SpotFlag.FAINT:
        widths, peaks = rng.uniform(0.5, 1.2, count), rng.uniform(1, 5, count)
    spots = zip(rng.choice(["round", "Moffat"], count), widths, peaks, offsets, strict=True)
    signals = np.array([spot(s, side, w, NOISE * peak, offset) for s, w, peak, offset in spots])
    missing = np.broadcast_to(np.arange(side) < padding[:, None, None], signals.shape)
    if trouble is SpotFlag.MASKED:  # a saturated core, and dead pixels
        saturated = signals > (NOISE * peaks * rng.uniform(0.5, 1.5, count))[:, None, None]
        missing = saturated | (rng.random(signals.shape) < 0.03)
    if trouble is SpotFlag.MISFIT:  # a hot pixel, a cosmic ray or a neighbour
        others = np.zeros((3, side, side))
        others[0, side // 2, side // 2 + 2] = others[1, 1:3, 1:3] = 2
        others[2] = spot("round", side, 1.2, 0.7, (-3.5, 3.5))
        signals += NOISE * peaks[:, None, None] * others[np.arange(count) % 3]
    # The wings of a bright Moffat spot reach the border, and do bias a centroid without a window.
    border = np.pad(np.zeros((side - 2, side - 2), dtype=bool), 1, constant_values=True)
    kept = np.s_[:] if trouble else signals[:, border].max(axis=1) < 3 * NOISE
    return np.where(missing, np.nan, rng.normal(signals, NOISE))[kept], offsets[kept] + side // 2


def flagged(stamps, truth, rule):
    """Whether each spot has a flag, and whether it is off by more than four errors."""
    found = measure_spots(stamps, NOISE, **RULES[rule])
    return found.flags != 0, (np.abs(found.position - truth) > 4 * found.sigma).any(axis=-1)
