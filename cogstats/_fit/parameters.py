"""The parameters by name, and the coordinates of the search. No other module knows their order."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats
from .._laws import family as laws


class Parameters(NamedTuple):
    """One value for each parameter, or a stack of them. The strips run along the last axis."""

    signals: Any
    noises: Any
    loc: Any
    scale: Any

    @classmethod
    def of(cls, vector: Any) -> "Parameters":
        """Name the entries of `vector`, which are in SciPy's order along its last axis."""
        strips = vector.shape[-1] // 2 - 1
        return cls(vector[..., :strips], vector[..., strips:-2], vector[..., -2], vector[..., -1])

    @property
    def vector(self) -> Any:
        """The inverse of `of`. A field that is one number serves all strips and the whole stack."""
        signals, noises = np.broadcast_arrays(self.signals, self.noises)
        place = (np.broadcast_to(own, signals.shape[:-1]) for own in (self.loc, self.scale))
        return np.concatenate([signals, noises, np.stack([*place], axis=-1)], axis=-1)

    @property
    def shapes(self) -> Any:
        return np.concatenate([self.signals, self.noises], axis=-1)

    @property
    def arguments(self) -> laws.Parameters:
        """As a `Family` takes them. A stack runs down the rows, and leaves the columns to x."""
        values = self.vector
        *shapes, loc, scale = values.tolist() if values.ndim == 1 else values.T[..., None]
        return shapes, loc, scale


def names_of(family: laws.Family) -> Parameters:
    return Parameters.of(np.array([*family.shape_names, "loc", "scale"]))


class Coordinates:
    """Maps parameters to points of the search space, and back.

    A point holds the free ones of: the signals and log(noises) in `unit`, loc and log(scale).
    """

    def __init__(self, family: laws.Family, fixed: Parameters, guessed: Parameters) -> None:
        """NaN stands for a value that the user has not fixed, or not guessed."""
        self.names, self.fixed, self._fixed = names_of(family), fixed, fixed.vector
        self.free = np.isnan(self._fixed)
        self.is_free = Parameters.of(self.free)
        self.given = given = Parameters.of(np.where(self.free, guessed.vector, self._fixed))
        self.unit_is_free = not (np.nan_to_num(fixed.shapes).any() or family.threshold)
        self.unit = self._typical_noise(family)
        each_strip = np.ones(fixed.signals.size)
        self._in_logs = Parameters(0 * each_strip, 1, 0, 1).vector.astype(bool)
        self._units = Parameters(self.unit * each_strip, self.unit, given.scale, given.scale).vector
        self._origin = Parameters(0 * each_strip, 0, given.loc, 0).vector

    def _typical_noise(self, family: laws.Family) -> float:
        """The geometric mean of the noises given, else a tenth of the signals given.

        With neither it is a third of the threshold, or 1.
        """
        for values in (self.fixed, self.given):
            if not np.isnan(values.noises).all():
                return float(np.exp(np.nanmean(np.log(values.noises))))
            if np.nan_to_num(values.signals).any() and not self.unit_is_free:
                return float(np.nanmax(np.abs(values.signals)) / 10)
        return family.threshold / 3 or 1.0

    def vector(self, points: Floats) -> Floats:
        """All parameters at `points`, in SciPy's order."""
        full = np.zeros((*points.shape[:-1], self.free.size))
        full[..., self.free] = points
        full = np.where(self._in_logs, np.exp(full), full) * self._units + self._origin
        return np.where(self.free, full, self._fixed)

    def point(self, vector: Floats) -> Floats:
        scaled = self.scaled(vector)
        return np.where(self._in_logs, np.log(scaled), scaled)[..., self.free]

    def parameters(self, points: Floats) -> Parameters:
        return Parameters.of(self.vector(points))

    def scaled(self, vector: Floats) -> Floats:
        """The shapes in `unit`, and the place in pitches from the one that was given."""
        return (vector - self._origin) / self._units

    def sizes(self, points: Floats) -> Floats:
        """A large change of each coordinate: the whole cluster for a signal, else 1."""
        values = self.parameters(points)
        cluster = np.linalg.norm(values.shapes / self.unit, axis=-1, keepdims=True)
        return Parameters(cluster, np.ones(values.noises.shape), 1, 1).vector[..., self.free]

    def describe(self, vector: Floats) -> str:
        """The free parameters, as in "a1 = 20.1, a2 = 100, a3 = -16.3"."""
        values, digits = Parameters.of(vector), 1 - int(np.floor(np.log10(self.unit)))
        # Digits far below the noise only distract, and so does the sign of a zero.
        values = values._replace(signals=values.signals.round(digits) + 0.0)
        pairs = zip(self.names.vector[self.free], values.vector[self.free], strict=True)
        return ", ".join(f"{name} = {value:.4g}" for name, value in pairs)
