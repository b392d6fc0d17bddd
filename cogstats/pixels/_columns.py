"""The law of one coordinate under a threshold: each column of pixels acts as a strip."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Floats, Mask
from .._laws.thresholded.cluster import ThresholdedCluster
from .._laws.thresholded.family import ThresholdedFamily
from .._laws.thresholded.spots import Pixels
from .._scipy.thresholded import DistributionWithMasses


@dataclass(frozen=True, eq=False)
class Columns(ThresholdedFamily):
    """Its two shapes choose one of the stamps, and whether to mirror it (-1) or not (1)."""

    pixels: Pixels  # with the axes (columns, rows, stamps)
    valid: Mask  # for each stamp

    @property
    def shape_names(self) -> list[str]:
        return ["stamp", "direction"]

    @property
    def masses_at(self) -> tuple[int, ...]:  # type: ignore[override]
        return tuple(range(len(self.pixels.mean)))

    @property
    def readings(self) -> int:  # type: ignore[override]
        return len(self.pixels.mean) * self.pixels.mean.shape[1]

    def describe(self, stamp: Floats, direction: Floats) -> tuple[ThresholdedCluster, Mask]:
        stamp, direction = np.broadcast_arrays(stamp[0], direction[0])
        chosen = stamp.astype(np.intp).ravel()
        valid = self.valid[chosen]
        fields = (np.where(valid, field[..., chosen], 1) for field in self.pixels)
        mean, noise, cut = (np.where(direction.ravel() < 0, f[::-1], f) for f in fields)
        positions = np.array(self.masses_at, dtype=float)
        cluster = ThresholdedCluster(positions, False, mean, noise, cut[None], stamp.shape)
        return cluster, valid.reshape(stamp.shape)

    def frozen(self, stamp: Any, origin: Floats, pitch: Floats) -> Any:
        first = origin + np.minimum(pitch, 0) * self.masses_at[-1]
        dist = DistributionWithMasses(self, name="cog_xy marginal")
        return dist(stamp, np.sign(pitch), loc=first, scale=np.abs(pitch))
