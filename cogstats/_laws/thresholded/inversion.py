"""The density and the cdf of the clusters of several strips, from the transform of W.

With F(u) = E[exp(u W)] and G(u) = E[D exp(u W)] over those clusters, where D is the sum of the
weights, the density at x is the integral of G(u) / (2 pi i) up any vertical line, and the cdf that
of -F(u) / (2 pi i u). The line runs through the saddle point of F, which keeps the digits in tails.
The midpoint rule adds false copies of the law of W, so its step has to put those out of reach.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..._arrays import BLOCK, Floats, Indices, blocks
from ..._engine import is_compiled, map_leaves
from .cluster import Shares, ThresholdedCluster
from .numbers import Complex, InLogs, Taylor
from .pairs import Pairs
from .reading import characteristic, excess, tilt
from .sum_by_size import Factors, Recipe, sum_by_size

# A kink in the density makes the transform decay slowly. So the sum is faded out smoothly, and the
# nodes are doubled until it settles. Only points next to a kink need the last levels.
_LEVELS = 8 * 2 ** np.arange(11)
_NODES = np.arange(_LEVELS[-1]) + 0.5
_FADES = np.exp(-30 * np.minimum(_NODES[:, None] / _LEVELS, 1.3) ** 10)
_FADES[_NODES[:, None] > _LEVELS] = 0
# At these distances from the saddle, in units of one over the width of W, Chernoff's bound on the
# false copies is tried.
_PROBES = np.array([2.0, 4.0, 9.0, 40.0])
# Where the saddle is no deeper than this in log F, the line stays at 0.
_WORTH_A_TILT = 3.0
# Below this share of the spread-out probability, a density gets no further nodes for its own sake.
_FAINT = 1e-8


class Values(NamedTuple):
    """Of the part of the law that is spread out, not yet divided by the efficiency."""

    log_density: Floats
    below: Floats


class Accuracy(NamedTuple):
    """By how much the last doubling of the nodes may change a result. Its error is far less."""

    density: float  # relative
    below: float  # as a share of the spread-out probability; infinite if it is not needed
    copies: float  # the most that the false copies may weigh
    enough_nodes: float = np.inf  # with so many, a density is taken as it is


def evaluate(x: Floats, cluster: ThresholdedCluster, accuracy: Accuracy) -> Values:
    """For a row of points, from the first strip up to but not at the last."""
    result = np.empty((2, x.size))
    for (index,) in blocks(x.shape, max(BLOCK // cluster.readings, 32)):
        own = cluster.take(np.arange(*index.indices(x.size)))
        result[:, index] = _evaluate(x[index], own, accuracy)
    return Values(*result)


def _evaluate(x: Floats, cluster: ThresholdedCluster, accuracy: Accuracy) -> Values:
    known, least = Values(np.full(x.size, -np.inf), np.zeros(x.size)), 2
    if cluster.mean.shape[1] == 1:  # two columns of pixels have no closed form
        pairs, least = Pairs(x, cluster), 3
        below = pairs.below() if np.isfinite(accuracy.below) else known.below
        known = Values(pairs.log_density(), below)
    if len(cluster.positions) < least:
        return known
    arms = (cluster.positions[:, None] - x)[:, None]
    line = _line(arms, cluster, least, accuracy.copies)
    shares = cluster.shares((arms * line.tilt)[:, :, None])
    log_unit = shares.log_scale[0] + np.log(line.step / np.pi)
    log_floor = np.logaddexp(known.log_density, np.log(_FAINT * cluster.normalisation))
    floors = np.exp([log_floor - log_unit, np.log(cluster.normalisation) - log_unit])
    waves = _Wave.of(arms * line.step, shares, cluster)
    density, below, error = _settled_sums(waves, line, cluster, least, floors, accuracy)
    # Deep in a gap only the error is left. The pairs are then a better guess, if any reach there.
    trusted = density * np.clip(density / error - 1, 0, 1)
    density = np.where(known.log_density > -np.inf, trusted, np.fmax(density, error))
    log_density = np.logaddexp(known.log_density, log_unit + np.log(np.fmax(density, 0)))
    total = cluster.sizes[least - 1 :].sum(axis=0)
    below = np.sign(below) * np.exp(log_unit + np.log(np.abs(below)))
    return Values(log_density, known.below + below + total * line.from_pole)


def _settled_sums(
    waves: "_Wave",
    line: "_Line",
    cluster: ThresholdedCluster,
    least: int,
    floors: Floats,
    accuracy: Accuracy,
) -> Floats:
    """The sums of G(u) and -F(u) / u over the nodes that each point needs, and G's error.

    A point passes from one level to the next by degrees, so that a fit meets no jumps.
    """
    is_one_loop = is_compiled() and least == 3  # otherwise each reading has arrays of its own
    size = BLOCK if is_one_loop else max(2 * BLOCK // cluster.readings, 256)
    # A rare, distant cluster makes the steps small. Sums that stop short of the scale of the noise
    # then agree with each other, and are all wrong, unless their terms have died away.
    least_nodes = 6 / (line.step * cluster.noise.mean(axis=(0, 1)))
    # Only real parts are wanted, but those of two levels can agree by chance.
    sums = np.zeros((2, line.step.size, _LEVELS.size), dtype=complex)
    result = np.zeros((3, line.step.size))
    unsettled, nodes = np.ones(line.step.size), np.arange(_LEVELS[1])
    for level, count in enumerate(_LEVELS[1:], 1):
        active, sizes = np.flatnonzero(unsettled), np.zeros((2, line.step.size))
        for rows, columns in blocks((active.size, nodes.size), size):
            points, at, fades = active[rows], _NODES[nodes[columns], None], _FADES[nodes[columns]]
            own = map_leaves(partial(np.take, indices=points, axis=-1), waves)
            f, g = sum_by_size(_F_AND_G, at, own, cluster.reference, least)[least].terms
            sums[0, points] += g.real.T @ fades + 1j * (g.imag.T @ fades)
            sizes[0, points] += np.abs(g.real).sum(axis=0)
            if np.isfinite(accuracy.below):
                u = line.tilt[points] + 1j * line.step[points] * at
                terms = (f.real + 1j * f.imag) / u
                sums[1, points] -= terms.T @ fades
                sizes[1, points] += np.abs(terms.real).sum(axis=0)
        if level == 1:
            copies = accuracy.copies * sizes[0] / 10  # Chernoff's bound is ten times too high
        latest = sums[:, :, level].real
        allowed = accuracy.density * (np.abs(latest[0]) + floors[0]), accuracy.below * floors[1]
        change = np.abs(sums[:, :, level] - sums[:, :, level - 1])
        in_density, in_cdf = change / allowed
        too_few = np.fmin(least_nodes / count, np.fmax(*sizes / allowed))
        roughness = np.fmax.reduce([in_density * (count < accuracy.enough_nodes), in_cdf, too_few])
        goes_on = np.clip(roughness - 1, 0, 1) * (count < _LEVELS[-1])
        result += unsettled * (1 - goes_on) * np.vstack([latest, change[0] / 4 + copies])
        unsettled, nodes = unsettled * goes_on, np.arange(count, 2 * count)
        if not unsettled.any():
            break
    return result


class _Line(NamedTuple):
    """The nodes are u = tilt + i step (n + 1/2)."""

    tilt: Floats
    step: Floats
    from_pole: Floats  # the share of the whole probability that the pole at 0 adds to the cdf


def _line(arms: Floats, cluster: ThresholdedCluster, least: int, copies: float) -> _Line:
    fields = np.broadcast_arrays(cluster.log_dead, arms, cluster.mean, cluster.noise, *cluster.cuts)

    def log_transform(u: Floats, points: Indices) -> Floats:
        own = [field[:, :, None, points] for field in fields]
        return sum_by_size(_LOG_F, u, (*own[:4], own[4:]), cluster.reference, least)[least].log

    def probe(tilt: Floats, points: Indices) -> tuple[Floats, Floats]:
        """Distances from the tilt, and how much log F rises at each: first toward 0, then away."""
        # A strong tilt presses the readings against their cuts, which narrows W.
        distances = _PROBES[:, None] * np.hypot(1 / width[points], tilt / 10)
        inward = np.where(tilt > 0, -distances, distances)
        logs = log_transform(np.vstack([tilt, tilt + inward, tilt - inward]), points)
        return distances, (logs[1:] - logs[0]).reshape(2, *distances.shape)

    width = np.sqrt(((arms * cluster.noise) ** 2).sum(axis=(0, 1)))
    tilt, every_point = np.zeros(width.size), np.arange(width.size)
    distances, rises = probe(tilt, every_point)
    far = np.flatnonzero(rises.min(axis=(0, 1)) < -_WORTH_A_TILT)
    if far.size:
        tilt[far] = _minimum(lambda u: log_transform(u / width[far], far), far.size) / width[far]
        distances[:, far], rises[..., far] = probe(tilt[far], far)
    reaches = (np.maximum(rises, 0) - np.log(copies)) / distances
    period = reaches.min(axis=1).max(axis=0)
    # If the bound was taken beyond 0, the copies of the cdf on that side are whole, and their
    # geometric series is known. Otherwise they are negligible.
    passes_pole = distances[reaches[0].argmin(axis=0), every_point] >= np.abs(tilt)
    from_pole = np.where(passes_pole, special.expit(tilt * period), tilt > 0)
    return _Line(tilt, 2 * np.pi / period, from_pole)


def _minimum(convex: Callable[[Floats], Floats], count: int) -> Floats:
    """Close in on each minimum by halving, in asinh(u) from -12 to 12, to 5%."""
    best, sides = np.zeros(count), np.array([[-1.0], [1.0]])
    (lowest,) = convex(best[None])
    for stride in 6 / 2 ** np.arange(8):
        left, right = convex(np.sinh(best + sides * stride))
        lower = np.minimum(left, right)
        best = best + np.where(left < right, -stride, stride) * (lower < lowest)
        lowest = np.minimum(lower, lowest)
    return np.sinh(best)


class _Wave(NamedTuple):
    """A reading, as `characteristic` needs it."""

    dead: Floats
    rate: Floats  # its w at node 1
    noise: Floats
    levels: tuple[Any, ...]  # z, cut, edge and bulk for each threshold

    @classmethod
    def of(cls, rate: Floats, shares: Shares, cluster: ThresholdedCluster) -> "_Wave":
        z, live = shares.z, shares.live
        edge, bulk = live * excess(z).at_zero, np.where(z < 0, live / special.ndtr(-z), 0)
        rate, noise, cuts = rate[:, :, None], cluster.noise[:, :, None], cluster.cuts[..., None, :]
        levels = tuple(zip(*np.broadcast_arrays(z, cuts, edge, bulk), strict=True))
        dead, rate, noise = np.broadcast_arrays(shares.dead, rate, noise)
        return cls(dead, rate, noise, levels)


def _at_node(node: Floats, wave: _Wave) -> Factors:
    w = node * wave.rate
    return Factors(wave.dead, tuple(characteristic(w, wave.noise, *own) for own in wave.levels))


def _at_real(u: Floats, reading: Any) -> Factors:
    log_dead, arm, mean, noise, cuts = reading
    live = (InLogs(tilt(arm * u, mean, noise, cut)[0]) for cut in cuts)
    return Factors(InLogs(log_dead), tuple(live))


_ZERO = Complex(0.0, 0.0)
_F_AND_G = Recipe(_at_node, Taylor((_ZERO, _ZERO)), Taylor((Complex(1.0, 0.0), _ZERO)))
_LOG_F = Recipe(_at_real, InLogs(-np.inf), InLogs(0.0))
