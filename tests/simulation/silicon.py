"""A strip sensor simulated from its physics. It takes nothing from the package.

A track is cut into segments. Each loses energy by Landau's law, and whatever it loses beyond the
usual goes to one knock-on electron, which runs off in a random direction. The charge diffuses on
its way to the strips, and capacitances pass some of it to their neighbours.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special, stats

SEGMENTS = 16
# For a minimum-ionising particle in silicon: Landau's scale, and the most probable loss.
XI_KEV_PER_UM, PEAK_KEV_PER_UM = 0.0178, 0.28
# The mode of SciPy's `landau` at a scale of 1.
LANDAU_MODE = -0.4293
FRAME = 13


@dataclass(frozen=True)
class SiliconSensor:
    """Lengths are in micrometres, and readings in whole counts."""

    pitch: float
    signal: float  # the most probable charge
    thickness: float = 300
    diffusion: float = 7  # the width of a cloud that has crossed the whole sensor
    slope: float = 0  # of the tracks, or of the drift in a magnetic field
    has_floating_strips: bool = False
    coupling: float = 0.04
    noise: float = 4

    def frames(self, impacts, rng, slopes=0):
        """The readings of `FRAME` strips, for impact points in pitches from the middle one.

        Each track's own slope adds to the sensor's, and its longer path raises its charge.
        """
        tracks = np.array(np.broadcast_arrays(impacts, np.ravel(slopes)))
        batches = np.array_split(tracks, 1 + impacts.size // 5000, axis=1)
        signals = np.concatenate([self._signals(*batch, rng) for batch in batches])
        return rng.normal(signals, self.noise).round()

    def windows(self, positions, rng, strips=5, slopes=0):
        """Return the readings about each largest one, and its channel."""
        nearest = positions.round().ravel()
        frames = self.frames(positions.ravel() - nearest, rng, slopes)
        first = frames[:, strips // 2 : FRAME - strips // 2].argmax(axis=1)
        windows = np.take_along_axis(frames, first[:, None] + np.arange(strips), axis=1)
        channels = nearest + first + strips // 2 - FRAME // 2
        return windows.reshape(*positions.shape, strips), channels.reshape(positions.shape)

    def _losses(self, count, rng):
        """In keV. A sum of Landau variables is one too, whose peak is placed where it belongs."""
        scale = np.pi / 2 * XI_KEV_PER_UM * self.thickness
        peak_of_sum = LANDAU_MODE + 2 / np.pi * np.log(SEGMENTS)
        draws = stats.landau.rvs(size=(count, SEGMENTS), random_state=rng) - peak_of_sum
        return (PEAK_KEV_PER_UM * self.thickness + scale * draws) / SEGMENTS

    def _signals(self, impacts, slopes, rng):
        losses = self._losses(impacts.size, rng)
        knock_on = np.maximum(losses - PEAK_KEV_PER_UM * self.thickness / SEGMENTS, 0)
        # An electron's range grows as its energy to the power 1.75.
        reach = 0.02 * knock_on**1.75
        # One that gets further than the sensor is thick takes the rest of its energy with it.
        inside = self.thickness / np.maximum(reach, self.thickness)
        path = inside * reach * rng.uniform(-1, 1, losses.shape)
        depth = (np.arange(SEGMENTS) + rng.random(losses.shape)) / SEGMENTS
        across = self.thickness * (self.slope + slopes[:, None])
        start = impacts[:, None] * self.pitch + (depth - 0.5) * across
        cloud = self.diffusion * np.sqrt(depth) + 0.3
        energies = np.hstack([losses - knock_on, inside * knock_on])
        centres = np.hstack([start, start + path / 2]) / self.pitch
        widths = np.hstack([cloud, np.hypot(cloud, path / np.sqrt(12))]) / self.pitch

        def collected(half_width):
            """What lies within this distance of each strip's centre."""
            edges = np.add.outer([-half_width, half_width], np.arange(FRAME) - FRAME // 2)
            below = special.ndtr((edges[..., None, None] - centres) / widths)
            return np.vecdot(below[1] - below[0], energies).T

        # A floating strip gives half of its charge to each neighbour.
        charge = (
            (collected(0.25) + collected(0.75)) / 2 if self.has_floating_strips else collected(0.5)
        )
        coupled = ndimage.convolve1d(charge, [self.coupling, 1 - 2 * self.coupling, self.coupling])
        return (
            np.hypot(1, slopes[:, None])
            * coupled
            * self.signal
            / (PEAK_KEV_PER_UM * self.thickness)
        )


SENSORS = {
    "narrow": SiliconSensor(pitch=75, signal=96),
    "bright": SiliconSensor(pitch=50, signal=220, coupling=0.05),
    "faint": SiliconSensor(pitch=95, signal=50, coupling=0.09),
    "floating": SiliconSensor(pitch=55, signal=105, has_floating_strips=True, coupling=0.02),
    "inclined": SiliconSensor(pitch=75, signal=115, slope=0.5),
}
