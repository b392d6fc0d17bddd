"""From a user's arguments to batches of stamps in float64."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Indices, Mask, common_shape
from .._conversion import as_flag, as_float, as_not_negative, as_positive, check_same_unit
from .._laws.thresholded.cluster import NEVER
from .._laws.thresholded.spots import Pixels
from .._warnings import warn_caller

MAX_SIDE = 64
# In electrons. The first stands for a noise of 0, which no formula could divide by. With the
# second, a spot needs about seven photons to be significant.
_LEAST_NOISE, _STRAY_NOISE = 1e-3, 0.4


class Batch(NamedTuple):
    """Arrays with the axes (rows, columns, stamps). A pixel that is left out reads 0."""

    readings: Floats
    noise: Floats
    known: Mask
    threshold: Floats | None
    subtract: bool
    gain: Floats | None

    @property
    def places(self) -> Floats:
        """x and y of each pixel, with the axes (2, pixels)."""
        return np.indices(self.readings.shape[:2], dtype=float)[::-1].reshape(2, -1)

    @property
    def columns(self) -> tuple[Floats, ...]:
        """The same as two columns, which broadcast against the axes (pixels, stamps)."""
        return tuple(self.places[..., None])

    @property
    def size(self) -> Floats:
        """The number of pixels along x and along y, as a column."""
        return np.array(self.readings.shape[1::-1], dtype=float)[:, None]

    @property
    def shot(self) -> Floats | float:
        """The variance that each unit of a signal adds, with the axes (pixels, stamps)."""
        return 0.0 if self.gain is None else in_a_row(1 / self.gain)

    @property
    def variance_of_sky(self) -> Floats:
        """What a spot has to stand clear of. With a gain, one stray photon is no spot."""
        return self.noise**2 + (0 if self.gain is None else (_STRAY_NOISE / self.gain) ** 2)

    def in_units_of_noise(self) -> "Batch":
        """With each stamp's least noise as its unit, in which no square overflows."""
        unit = self.noise.min(axis=(0, 1))
        return self._replace(
            readings=self.readings / unit,
            noise=self.noise / unit,
            threshold=None if self.threshold is None else self.threshold / unit,
            gain=None if self.gain is None else np.multiply(self.gain, unit, order="C"),
        )

    def noise_at(self, signals: Floats, least: float = 1.0) -> Floats:
        """With the shot noise of these signals. A variance keeps at `least` this share."""
        if self.gain is None:
            return self.noise
        growth = 1 + (signals / self.noise) / (self.gain * self.noise)
        return self.noise * np.sqrt(np.maximum(growth, least))

    def pixels(self, signals: Floats) -> Pixels:
        """The weights that these signals give under the threshold, in units of the top noise."""
        assert self.threshold is not None
        noise, offset = self.noise_at(signals), self.subtract * self.threshold
        unit = noise.max(axis=(0, 1))
        mean = np.where(self.known, (signals - offset) / unit, -NEVER)
        return Pixels(*map(in_a_row, (mean, noise / unit, (self.threshold - offset) / unit)))


def in_a_row(values: Any) -> Any:
    """Join the axes of the rows and the columns."""
    return values.reshape(values.shape[0] * values.shape[1], values.shape[2])


class Frame(NamedTuple):
    """The user's coordinates. Both arrays end in the axis (x, y). The methods work in place."""

    origin: Floats
    pitch: Floats

    def points(self, in_pixels: Floats) -> Floats:
        in_pixels *= self.pitch
        in_pixels += self.origin
        return in_pixels

    def covariances(self, in_pixels: Floats) -> Floats:
        in_pixels *= self.pitch[..., None]
        in_pixels *= self.pitch[..., None, :]
        return in_pixels


class Stamps:
    """The arguments of `cog_xy` and `measure_spots`. Large ones are converted by batches."""

    def __init__(
        self,
        name: str,
        readings: ArrayLike,
        noise: ArrayLike,
        threshold: ArrayLike | None,
        subtract: bool,
        gain: ArrayLike | None,
        origin: ArrayLike,
        pitch: ArrayLike,
    ) -> None:
        check_same_unit(**{name: readings}, noise=noise, threshold=threshold)
        size = np.shape(readings)[-2:] if hasattr(readings, "shape") else ()
        if max(size, default=0) <= MAX_SIDE:
            readings = _unconverted(readings, name)
            size = readings.shape[-2:]
        if len(size) < 2 or not 1 <= min(size) <= max(size) <= MAX_SIDE:
            raise ValueError(
                f"`{name}` must end in the axes (rows, columns), of 1 to {MAX_SIDE} pixels each, "
                f"got the shape {np.shape(readings)}. Cut a larger image into stamps"
            )
        self.name, self.size, self.subtract = name, size, as_flag(subtract, "subtract")
        self.has_threshold = threshold is not None
        if self.subtract and not self.has_threshold:
            raise ValueError("`subtract` needs a `threshold`")
        optional = {"threshold": threshold, "gain": gain}
        given = {name: readings, "noise": noise} | {
            k: v for k, v in optional.items() if v is not None
        }
        self.by_pixel = {key: _unconverted(value, key) for key, value in given.items()}
        origin, pitch = as_float(origin, "origin"), as_float(pitch, "pitch")
        if np.any(pitch == 0) or np.isinf(pitch).any() or np.isinf(origin).any():
            raise ValueError("`origin` and `pitch` must be finite, and `pitch` must not be 0")
        leading = {key: _leading(values, key, size) for key, values in self.by_pixel.items()}
        leading |= {
            "origin": _leading(origin, "origin", (2,)),
            "pitch": _leading(pitch, "pitch", (2,)),
        }
        self.shape = common_shape(**leading)
        self.frame = Frame(origin * np.ones(2), pitch * np.ones(2))
        for key, values in self.by_pixel.items():
            # One or two axes of an argument always go to the pixels, even if they fit the stack.
            axes = values.ndim
            if key != name and values.size > 1 and axes <= 2 and values.shape == self.shape[-axes:]:
                warn_caller(
                    f"`{key}` of shape {values.shape} is ambiguous, and is taken for each "
                    f"{'column' if axes == 1 else 'pixel'}. To say so, give it three axes. For one "
                    f"value for each stamp, give `{key}[..., None, None]`"
                )

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def batch(self, rows: slice) -> Batch:
        """Some of the stamps, counted as if they stood in one row."""
        numbers = np.arange(*rows.indices(self.count))
        own = {
            name: as_float(self._share(values, numbers), name)
            for name, values in self.by_pixel.items()
        }

        def stamps_last(values: Any) -> Any:
            return np.moveaxis(np.broadcast_to(values, (numbers.size, *self.size)), 0, -1)

        known = ~np.isnan(sum(np.abs(values) for values in own.values()))
        known = known & (own["noise"] != np.inf)
        checks = {"gain": as_positive, "noise": as_positive, "threshold": as_not_negative}
        if (is_zero := own["noise"] == 0).any():
            # Beside noisy pixels, a 0 marks a bad one. Taken at its word, it would outweigh them.
            has_zero, has_noise = ((known & z).any(axis=(-2, -1)) for z in (is_zero, ~is_zero))
            if np.any(has_zero & (has_noise | ("gain" not in own))):
                raise ValueError(
                    "`noise` is 0 for a pixel. To leave it out, mask it or give it a noise of NaN. "
                    "For counted photons, give a `gain`, and a noise of 0 for all pixels"
                )
            own["noise"] = np.where(is_zero, _LEAST_NOISE / own.get("gain", 1), own["noise"])
        for name in filter(own.__contains__, checks):
            # A map may hold anything for a pixel that is left out.
            own[name] = np.where(known, own[name], 1.0) if own[name].ndim else own[name]
            checks[name](own[name], name)
        known = known & ~(known & np.isinf(own[self.name])).any(axis=(-2, -1), keepdims=True)
        readings = stamps_last(np.where(known, own[self.name], 0)).copy()
        noise, known = stamps_last(own["noise"]), stamps_last(known).copy()
        noise = np.where(known, noise, noise.max(axis=(0, 1), where=known, initial=1e-300))
        threshold, gain = (
            stamps_last(own[name]) if name in own else None for name in ("threshold", "gain")
        )
        return Batch(readings, noise, known, threshold, self.subtract, gain)

    def sample(self) -> Batch:
        """About sixteen stamps from all over the stack."""
        return self.batch(slice(None, None, self.count // 16 + 1))

    def _share(self, values: Any, numbers: Indices) -> Any:
        """What an argument holds for these stamps, without expanding what they have in common."""
        own = values.shape[:-2]
        if math.prod(own) == 1:
            return values.reshape(values.shape[-2:])
        index = np.unravel_index(numbers, self.shape)[-len(own) :]
        return values[tuple(i % length for i, length in zip(index, own, strict=True))]


def _unconverted(value: ArrayLike, name: str) -> Any:
    """A stack of small integers would grow eightfold as floats, so arrays stay as they are."""
    if isinstance(value, np.ndarray) and value.size and value.dtype != object:
        return value
    return as_float(value, name, if_ragged="Pad smaller stamps with NaN")


def _leading(values: Floats, name: str, last: tuple[int, ...]) -> tuple[int, ...]:
    """The axes of an argument before those that have to broadcast to `last`."""
    if any(own not in (1, n) for own, n in zip(values.shape[::-1], last[::-1], strict=False)):
        axes, advice = (
            "(rows, columns)",
            f"one value for each stamp, give `{name}[..., None, None]`",
        )
        if len(last) == 1:
            axes, advice = "(x, y)", "a pair for each stamp, give `numpy.column_stack([x, y])`"
        raise ValueError(
            f"`{name}` must end in the axes {axes}, and so broadcast to {last}, got the shape "
            f"{values.shape}. For {advice}"
        )
    return values.shape[: -len(last)]
