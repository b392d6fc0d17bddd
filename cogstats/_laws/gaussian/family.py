"""The family of laws of an algorithm without a threshold, under Gaussian noise."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._algorithms import Algorithm
from ..._arrays import Floats, Mask, blocks, share_of_block
from ..._engine import job
from ..._engine.break_even import GAUSSIAN_PAYS_FROM
from ..family import Family, Task, stack, without_repeats
from . import cumulative, density, expectation, moments, quantile
from .bounds import TOLERANCE
from .description import describe
from .geometry import Geometry

# Between these totals of signal over noise, ever more hits get by with the short forms.
_FAINT, _BRIGHT_WITH_ONE, _BRIGHT_WITH_TWO = 14, 19, 42
# A sample tells how bright a call's hits are. A small call, which it would slow, counts as faint.
_SAMPLE, _HITS_WORTH_A_SAMPLE = 50, 1000


@dataclass(frozen=True, eq=False)
class GaussianFamily(Family):
    """An algorithm with its strips' noise correlation, as a Cholesky factor."""

    algorithm: Algorithm
    mixing: Floats | None = None

    max_ratio = 1e100  # squares must not overflow
    least_rough_probability = 1e-10
    points_worth_a_table = {"probability": 2000, "quantile": 2000}  # noqa: RUF012

    def describe(self, signals: Floats, noises: Floats) -> tuple[Geometry, Mask]:
        # The extremes of the whole block mostly show that every hit is valid, and in a fit unit.
        least, largest = noises.min(), np.maximum(signals.max(), -signals.min())
        valid = least > 1e-3 and noises.max() < 1e3 and largest / least <= self.max_ratio
        if not valid:
            valid = self.are_valid(signals, noises)
            if not valid.all():
                signals, noises = np.where(valid, signals, 100.0), np.where(valid, noises, 1.0)
            # A power of two removes the unit without rounding anything.
            unit = np.ldexp(0.5, np.frexp(noises.max(axis=0))[1])
            signals, noises = signals / unit, noises / unit
        return describe(self.algorithm.constant_forms, signals, noises, self.mixing), valid

    def job(
        self, task: Task, points: int, clusters: int, shapes: Sequence[Floats] = ()
    ) -> AbstractContextManager[None]:
        rules = self.algorithm.rules
        has_two_conditions = any(len(rule.comparisons) == 2 for rule in rules)
        task = "density" if task in ("log-density", "likelihood", "rough cdf") else task
        pays_from = GAUSSIAN_PAYS_FROM[task][has_two_conditions]
        if clusters == 1 or points >= self.points_worth_a_table["probability"] * clusters:
            share = points / pays_from.points_of_one + clusters / pays_from.calls
        else:
            share = points / pays_from.faint_hits
            if shapes and clusters >= _HITS_WORTH_A_SAMPLE:
                levels = _FAINT, _BRIGHT_WITH_TWO if has_two_conditions else _BRIGHT_WITH_ONE
                brightness = np.interp(_some_signals_over_noise(shapes), levels, (0, 1))
                share *= np.mean((pays_from.faint_hits / pays_from.bright_hits) ** brightness)
            share += 1 / pays_from.calls
        return job(share, (task, self.algorithm.positions, rules, self.mixing is None), pays_from=1)

    log_density = staticmethod(density.log_density)
    density = staticmethod(density.density)
    quantile = staticmethod(quantile.quantile)
    central_moments = staticmethod(moments.central_moments)
    expectation = staticmethod(expectation.expectation)

    def log_likelihood(self, x: Floats, cluster: Geometry, tolerance: float) -> Floats:
        return density.log_density(x, cluster, tolerance or TOLERANCE)

    def rough_cdf(self, x: Floats, cluster: Geometry) -> Floats:
        logs = cumulative.log_cdf_by_hit(x.ravel(), cluster.flattened(x.shape), floor=0)
        return np.exp(logs).reshape(x.shape)

    def probability(self, x: Floats, cluster: Geometry, *, upper: bool, log: bool) -> Floats:
        values = cumulative.log_probability(np.asarray(x), cluster, upper=upper, deep=log)
        return values if log else np.exp(values)

    def entropy(self, cluster: Geometry) -> Floats:
        return np.array(np.broadcast_arrays(moments.entropy(cluster), 1.0))

    @np.errstate(all="ignore")
    def simulate(self, shapes: Sequence[Floats], size: tuple[int, ...], generator: Any) -> Floats:
        shapes = [without_repeats(shape) for shape in shapes]
        strips = len(self.algorithm.positions)
        result = np.empty(size)
        for index in blocks(size):
            shape = result[index].shape
            signals, noises = stack([share_of_block(values, index) for values in shapes], len(size))
            # Strips vary fastest, so that the stream of numbers does not depend on the blocks.
            draws = generator.standard_normal((math.prod(shape), strips)).T
            draws = draws.copy() if self.mixing is None else self.mixing @ draws
            unit = noises.max(axis=0)
            readings = draws.reshape(strips, *shape)
            readings *= noises / unit
            readings += signals / unit
            result[index] = self.algorithm.apply(readings.reshape(strips, -1)).reshape(shape)
        return result


def _some_signals_over_noise(shapes: Sequence[Floats]) -> Floats:
    """The total signal over the largest noise, for a sample of the hits. 0 in place of NaN."""
    hits = np.broadcast_arrays(*shapes)
    sample = np.arange(_SAMPLE) * (hits[0].size - 1) // (_SAMPLE - 1)
    signals, noises = stack([shape.flat[sample] for shape in hits])
    return np.fmax(np.abs(signals.sum(axis=0)) / noises.max(axis=0), 0)
