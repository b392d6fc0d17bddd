"""The density of a whole run's centroids, as a sum of exact terms.

A centroid is V / U, the moment of a window's readings over their sum. Which window that is depends
on comparisons between readings: those of the algorithm, and those that make a strip the seed. For
one particle, seed and branch, U, V and the comparisons are jointly Gaussian. A `Term` fixes the
noise that U and V leave free. Each comparison then is a half-plane in (U, V), and the density along
the line V = x U has a closed form. Particles and free noise come from a Sobol sequence.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._algorithms import Algorithm
from ...._arrays import BLOCK, Floats, Indices
from ...._engine import Table, is_compiled, lookup, summed_kernel, where_needed
from ...._laws.curve import REPLICATES
from ...._laws.gaussian import mills, normal
from ...._records import joined, select
from .simulation import Deposits

# A term is dropped if one of its comparisons fails by this many sigmas: 3e-7 of its probability.
_DROPPED_SIGMAS = 5.0
_UNDERFLOW_SIGMAS = 37.0  # the normal density there is 1e-298
ETA_CELLS = 2**14  # so that a cell is far narrower than any hit's error


class HalfPlane(NamedTuple):
    """A comparison holds where constant + per_u * U + per_v * V is positive."""

    constant: Floats
    per_u: Floats
    per_v: Floats


class Term(NamedTuple):
    """A row of terms, in units of the noise."""

    replicate: Indices
    weight: Floats
    shift: Floats  # is added to the centroid
    mean_u: Floats
    sigma_u: Floats
    # Given U, V is Gaussian about intercept + slope * U.
    intercept: Floats
    slope: Floats
    sigma_v: Floats
    conditions: list[HalfPlane]


class Choice(NamedTuple):
    """One seed and branch: the strips' weights in U, in V and in each comparison."""

    seed: int  # in strips from the likeliest one
    forms: Floats
    least: Floats  # what each comparison has to exceed


def choices(algorithm: Algorithm, reach: int, threshold: float | None) -> Iterator[Choice]:
    """The seed is the largest of the readings within `reach` of the likeliest one."""
    middle = reach + algorithm.reach
    strip = np.eye(2 * middle + 1)
    candidates = range(middle - reach, middle + reach + 1)
    for seed in candidates:
        beats = [strip[seed] - strip[other] for other in candidates if other != seed]
        for form in algorithm.forms:
            sums, own = np.split(form @ strip[seed + np.array(algorithm.positions)], [2])
            comparisons = list(dict.fromkeys(map(tuple, [*own, *beats])))
            if any(tuple(-row) in comparisons for row in own):
                continue  # the branch needs a strip to beat the seed
            least = [0.0] * len(comparisons)
            if threshold is not None:
                comparisons, least = [*comparisons, tuple(strip[seed])], [*least, threshold]
            yield Choice(seed - middle, np.vstack([sums, comparisons]), np.array(least))


def terms_of(choice: Choice, deposits: Deposits, weights: Floats, free_noise: Floats) -> Term:
    """Return all but the negligible terms. `free_noise` has a row of z for each comparison.

    With independent standard normal numbers z, a QR factorisation of the forms gives

        U   = mean_u + sigma_u z_0
        V   = mean_v + v_with_u z_0 + sigma_v z_1
        D_k = mean_k + with_u[k] z_0 + with_v[k] z_1 + free[k] . (z_2, z_3, ...)

    for each comparison D_k. The first two lines give z_0 and z_1, and then
    D_k - least_k = margin_k + per_u[k] (U - mean_u) + per_v[k] (V - mean_v).
    """
    factor = np.linalg.qr(choice.forms.T).R.T
    (sigma_u, _), (v_with_u, sigma_v) = factor[:2, :2]
    with_u, with_v, free = factor[2:, 0], factor[2:, 1], factor[2:, 2:]
    slope, per_v = v_with_u / sigma_u, with_v / sigma_v
    per_u = with_u / sigma_u - per_v * slope
    mean_u, mean_v, *differences = choice.forms @ deposits.signals.T
    margins = differences + free @ free_noise[: free.shape[1]] - choice.least[:, None]
    kept = np.flatnonzero((-_DROPPED_SIGMAS * np.hypot(with_u, with_v) < margins.T).all(axis=1))
    mean_u, mean_v, ones = mean_u[kept], mean_v[kept], np.ones(kept.size)
    constants = margins[:, kept] - np.outer(per_u, mean_u) - np.outer(per_v, mean_v)
    return Term(
        replicate=kept * REPLICATES // weights.size,
        weight=weights[kept],
        shift=deposits.middle[kept] + choice.seed,
        mean_u=mean_u,
        sigma_u=abs(sigma_u) * ones,
        intercept=mean_v - slope * mean_u,
        slope=slope * ones,
        sigma_v=abs(sigma_v) * ones,
        conditions=list(map(HalfPlane, constants, np.outer(per_u, ones), np.outer(per_v, ones))),
    )


class RunDensity:
    """The density of sign * (shift + centroid), or with `eta` of sign * (shift + eta(centroid)).

    `eta` is a table of its inverse: in equal cells of the corrected position from -1/2 to 1/2, the
    centroid at the start of each and the rise to the next. It repeats from strip to strip.
    """

    def __init__(self, terms: list[Term], sign: float, eta: Table | None) -> None:
        most = max(len(term.conditions) for term in terms)

        def padded(term: Term) -> Term:
            always = HalfPlane(*np.outer([1, 0, 0], np.ones(term.weight.size)))
            return term._replace(conditions=[*term.conditions, *[always] * most][:most])

        column = joined(list(map(padded, terms)))
        self.replicates = [
            select(column, np.flatnonzero(column.replicate == i)[:, None], 1)
            for i in range(REPLICATES)
        ]
        self.sign, self.eta = sign, eta

    def densities(self, x: Floats) -> Floats:
        """A row of estimates at `x` for each replicate."""
        total, points = np.zeros((REPLICATES, x.size)), self.sign * x[None]
        rows = 2**14 if is_compiled() else 1 + BLOCK // x.size
        for own, terms in zip(total, self.replicates, strict=True):
            for start in range(0, len(terms.weight), rows):
                own += _density(points, select(terms, slice(start, start + rows), 1), self.eta)
        return REPLICATES * total


@summed_kernel
def _density(x: Floats, term: Term, eta: Table | None) -> Floats:
    x = x - term.shift
    if eta is None:
        return term.weight * _along_line(x, term)
    strip = np.floor(x + 0.5)
    cell = (x - strip + 0.5) * ETA_CELLS
    start, rise = lookup(eta, cell)
    centroid = strip + start + rise * (cell - np.floor(cell))
    return term.weight * _along_line(centroid, term) * rise * ETA_CELLS


def _along_line(x: Floats, term: Term) -> Floats:
    """The integral of |U| times the density of (U, V), over the allowed part of V = x U.

    W = V - x U is Gaussian, with the mean intercept - tilt mean_u and the variance
    sigma_v^2 + (tilt sigma_u)^2, where tilt = x - slope. So the integral is the density of W at 0,
    phi(miss) / sigma(W), times the mean of |U| given W = 0, taken where all comparisons hold.
    """
    tilt = x - term.slope
    per_width = 1 / np.sqrt(term.sigma_v**2 + (tilt * term.sigma_u) ** 2)
    miss = (term.intercept - tilt * term.mean_u) * per_width
    # Given W = 0, U is Gaussian with this mean and sigma.
    mean = term.mean_u + miss * tilt * term.sigma_u**2 * per_width
    sigma = term.sigma_u * term.sigma_v * per_width
    low, high = mean - normal.NEGLIGIBLE_SIGMAS * sigma, mean + normal.NEGLIGIBLE_SIGMAS * sigma
    for constant, per_u, per_v in term.conditions:
        # On the line, a comparison is constant + rate U > 0, which ends the range of U on one side.
        rate = per_u + per_v * x + 1e-100
        end = -constant / rate
        low = np.where(rate > 0, np.maximum(low, end), low)
        high = np.where(rate > 0, high, np.minimum(high, end))
    counts = (low < high) & (np.abs(miss) < _UNDERFLOW_SIGMAS)
    return per_width * where_needed(counts, _weighted_size, miss, mean, sigma, low, high)


def _weighted_size(miss: Floats, mean: Floats, sigma: Floats, low: Floats, high: Floats) -> Floats:
    """phi(miss) times the integral of |U| over its Gaussian, from `low` to `high`."""
    per_sigma = 1 / sigma

    def beyond(u: Floats) -> Floats:
        """The integral of U itself, from `u` up."""
        z = (u - mean) * per_sigma
        height = normal.phi(z)
        tail = height * mills.mills_in_range(np.abs(z))
        return mean * np.where(z > 0, tail, 1 - tail) + sigma * height

    size = 2 * beyond(np.minimum(np.maximum(low, 0), high)) - beyond(low) - beyond(high)
    return np.maximum(size, 0) * normal.phi(miss)
