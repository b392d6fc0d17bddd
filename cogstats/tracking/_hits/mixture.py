"""A likelihood of the position as a small sum of Gaussians.

In that form, hits of any origin are alike, and a track fit has closed forms for all it needs.
"""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from ..._arrays import BLOCK, Floats, Indices
from ..._engine import Table, is_compiled, kernel, lookup, summed_kernel
from ..._laws.gaussian import normal
from ..._records import joined

# Six Gaussians of this width, at these places, add up to nearly a standard one. Wider ones would
# do so better, but would overstate the 95% interval of a flat top.
_PLACES, _WIDTH = np.array([-2.05, -1.3, -0.45, 0.45, 1.3, 2.05]), 0.36
_LEVELS = 2048  # of the table below: some hundreds to each component
_REFINEMENTS = 24  # set by trial, for hits with two peaks


def _share_by_level() -> Table:
    """The share of each of those six at each level of the standard Gaussian's cdf."""
    z = special.ndtri((np.arange(_LEVELS) + 0.5) / _LEVELS)[:, None]
    logs = ((z - _PLACES) / _WIDTH) ** 2 + _PLACES**2 / (1 - _WIDTH**2)
    return Table(special.softmax(-0.5 * logs, axis=1) + 1e-30)


_SHARE_BY_LEVEL = _share_by_level()


class Mixture(NamedTuple):
    """Each field has the components along its last axis. The weights add up to 1."""

    weights: Floats
    means: Floats
    variances: Floats

    @classmethod
    def centred(cls, weights: Floats, variances: Floats) -> "Mixture":
        """One whose components all lie at 0."""
        weights, variances = np.broadcast_arrays(weights, variances)
        return cls(weights, np.broadcast_to(0.0, weights.shape), variances)

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the variance."""
        mean = np.vecdot(self.weights, self.means)
        return mean, np.vecdot(self.weights, self.variances + (self.means - mean[..., None]) ** 2)

    def convolved(self, other: "Mixture") -> "Mixture":
        """The distribution of the sum of two independent variables."""
        pairs = [(a[..., :, None], b[..., None, :]) for a, b in zip(self, other, strict=True)]
        fields = np.multiply(*pairs[0]), np.add(*pairs[1]), np.add(*pairs[2])
        return Mixture(*(f.reshape(*f.shape[:-2], f.shape[-2] * f.shape[-1]) for f in fields))

    def by_component(self) -> "Mixture":
        """With the components along the first axis, as a `summed_kernel` wants them."""
        return Mixture(*(np.ascontiguousarray(np.moveaxis(field, -1, 0)) for field in self))

    def log_density(self, x: Floats) -> Floats:
        logs = np.log(self.weights / np.sqrt(2 * np.pi * self.variances))
        logs = logs - 0.5 * (x[..., None] - self.means) ** 2 / self.variances
        top = np.maximum(logs.max(axis=-1), -1e300)
        return top + np.log(np.exp(logs - top[..., None]).sum(axis=-1))

    def quantile(self, level: float) -> Floats:
        """For a row of mixtures, and a `level` of at most 1/2."""
        own = self.means + np.sqrt(self.variances) * special.ndtri(level)
        columns, width = self.by_component(), np.sqrt(self.variances.min(axis=1))

        def excess(x: Floats, rows: Indices) -> Floats:
            chosen = Mixture(*(field.take(rows.astype(np.intp), axis=1) for field in columns))
            probability = _cdf(x * width[rows.astype(np.intp)], chosen)
            return special.ndtri(probability.clip(1e-300, 1 - 1e-16)) - special.ndtri(level)

        # It lies between the components' own quantiles.
        bracket = own.min(axis=1) / width - 0.01, own.max(axis=1) / width + 0.01
        tolerances = {"xatol": 1e-7, "fatol": 1e-7}
        rows = np.arange(len(own))
        return width * elementwise.find_root(excess, bracket, args=(rows,), tolerances=tolerances).x

    def mode(self) -> Floats:
        """For a row of mixtures: climb from the mean of the tallest component.

        The steps are those of Carreira-Perpinan, IEEE Trans. PAMI 22 (2000) 1318.
        """
        tallest = np.nan_to_num(self.weights / np.sqrt(self.variances)).argmax(axis=1)
        x, columns = self.means[np.arange(len(tallest)), tallest], self.by_component()
        for _ in range(12):
            x = np.divide(*_mean_shift_sums(x, columns))
        return x


@summed_kernel
def _cdf(x: Floats, mixture: Mixture) -> Floats:
    return mixture.weights * normal.cdf((x - mixture.means) / np.sqrt(mixture.variances))


@summed_kernel
def _mean_shift_sums(x: Floats, mixture: Mixture) -> tuple[Floats, Floats]:
    weight, mean, variance = mixture
    attraction = (
        weight * normal.phi((x - mean) / np.sqrt(variance)) / (variance * np.sqrt(variance))
    )
    return attraction * mean, attraction


def compress(nodes: Mixture) -> Mixture:
    """Return a few Gaussians with the mean, variance and shape of many narrow ones.

    `nodes` has a column for each hit, in which the means increase and the weights add up to 1.
    The result has a row for each hit. Each component is a soft slice of the cdf, which follows
    a flat top as well as a peak.
    """
    count, hits = nodes.weights.shape
    # NumPy is twice as fast while the products of all components stay in the cache.
    step = max(hits, 1) if is_compiled() else BLOCK // count
    sums = []
    for start in range(0, max(hits, 1), step):
        own = Mixture(*(field[:, start : start + step] for field in nodes))
        sums.append(_sums_by_level(own, np.cumsum(own.weights, axis=0), _SHARE_BY_LEVEL))
    return _as_rows(_normalised(joined(sums)))


def refined(start: Mixture, nodes: Mixture) -> Mixture:
    """Improve the result of `compress` by expectation-maximisation, for a gap or a sharp edge."""
    components = list(map(Mixture, *start.by_component()))
    for _ in range(_REFINEMENTS):
        components = _normalised(_sums_by_likelihood(nodes, _prepared(components)))
    return _as_rows(components)


def _as_rows(components: list[Mixture]) -> Mixture:
    return Mixture(*(np.stack(field, axis=-1) for field in zip(*components, strict=True)))


def _sums(nodes: Mixture, shares: Iterable[Floats]) -> list[tuple[Floats, ...]]:
    """For each component: its share of the nodes' mass, first moment and second moment."""
    mass, means, variances = nodes
    first, second = mass * means, mass * (means**2 + variances)
    return [(share * mass, share * first, share * second) for share in shares]


@summed_kernel
def _sums_by_level(nodes: Mixture, cumulative: Floats, shares: Table) -> list[tuple[Floats, ...]]:
    level = cumulative - 0.5 * nodes.weights
    return _sums(nodes, lookup(shares, level * _LEVELS))


@summed_kernel
def _sums_by_likelihood(
    nodes: Mixture, components: list[tuple[Floats, ...]]
) -> list[tuple[Floats, ...]]:
    logs = [
        log_height - half_precision * ((nodes.means - mean) ** 2 + nodes.variances)
        for log_height, mean, half_precision in components
    ]
    top = reduce(np.maximum, logs)
    odds = [np.exp(log - top) + 1e-30 for log in logs]
    inverse = 1 / sum(odds)
    return _sums(nodes, (own * inverse for own in odds))


@kernel
def _normalised(sums: list[tuple[Floats, ...]]) -> list[Mixture]:
    # The floor is what rounding leaves of the difference.
    return [
        Mixture(mass, first / mass, np.maximum(second - first**2 / mass, 1e-14 * second) / mass)
        for mass, first, second in sums
    ]


@kernel
def _prepared(components: list[Mixture]) -> list[tuple[Floats, ...]]:
    return [
        (np.log(weight / np.sqrt(variance)), mean, 0.5 / variance)
        for weight, mean, variance in components
    ]
