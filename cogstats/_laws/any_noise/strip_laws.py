"""The distribution of a centroid whose strips have any independent laws."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..._algorithms import Algorithm
from ..._arrays import Floats
from ..._conversion import as_count
from ..._strips import columns
from ..curve import Curve
from .integral import StripIntegral

DEFAULT_SAMPLES, MIN_SAMPLES, MAX_SAMPLES = 2**18, 2**8, 2**22


class StripLaws:
    """An algorithm with one distribution for each strip that it reads."""

    def __init__(self, algorithm: Algorithm, distributions: Sequence[Any], samples: int) -> None:
        if not isinstance(distributions, Sequence | np.ndarray):
            raise TypeError(f"`distributions` must be a list, got {distributions!r:.60}")
        used = columns(algorithm, len(distributions), "distributions")
        if not MIN_SAMPLES <= as_count(samples, "samples") <= MAX_SAMPLES:
            raise ValueError(
                f"`samples` must be from {MIN_SAMPLES} to {MAX_SAMPLES}, got {samples}"
            )
        self.algorithm, self.samples = algorithm, samples
        self.laws = [_checked(distributions[i], f"`distributions[{i}]`") for i in used]

    @cached_property
    def curve(self) -> Curve:
        # Interpolation should add less error than the integration has.
        tolerance = 1e-4 * math.sqrt(DEFAULT_SAMPLES / self.samples)
        with np.errstate(all="ignore"):
            return Curve(StripIntegral(self.algorithm, self.laws, self.samples), tolerance)

    def sample(self, count: int, generator: Any) -> Floats:
        readings = [law.rvs(size=count, random_state=generator) for law in self.laws]
        return self.algorithm.apply(np.array(readings))


def _checked(law: Any, name: str) -> Any:
    try:
        median = law.ppf(0.5)
        law.pdf(median)
    except (AttributeError, TypeError):
        raise TypeError(
            f"{name} must be a frozen continuous distribution, such as "
            f"scipy.stats.laplace(12, 3), got {law!r:.60}"
        ) from None
    if np.ndim(median) or not np.isfinite(median):
        raise ValueError(f"{name} must have valid, scalar parameters: its median is {median}")
    return law
