"""A read-out that suppresses small readings and clips large ones."""

import numpy as np

from cogstats.tracking import Clusters


def read_out(device, windows, channels, is_limited):
    if not is_limited:
        return Clusters.from_windows(windows, device.noise, channels)
    low, high = 3 * device.noise, 1.7 * device.signal
    kept = np.minimum(np.where(windows < low, 0, windows), high)
    return Clusters.from_windows(
        kept, device.noise, channels, suppressed_below=low, saturated_at=high
    )
