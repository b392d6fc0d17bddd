"""Read runs of an ALiBaVa read-out: HDF5 files whose `events/signal` is events x channels."""

import re
from pathlib import Path

import h5py
import numpy as np

MIN_EVENTS = 20
# Channels further than this from the seed carry no signal.
QUIET_DISTANCE = 6


def read(path):
    """Return a run's raw counts, or stop with one line that says what is wrong."""
    if not Path(path).is_file():
        raise SystemExit(f"{path}: no such file")
    try:
        with h5py.File(path) as file:
            counts = file.get("events/signal")
            if not isinstance(counts, h5py.Dataset) or counts.dtype.kind not in "iuf":
                raise SystemExit(f"{path}: not an ALiBaVa run: no numbers at events/signal")
            if counts.ndim != 2 or counts.shape[0] < MIN_EVENTS or counts.shape[1] < 32:
                raise SystemExit(
                    f"{path}: expected at least {MIN_EVENTS} events of at least 32 channels, "
                    f"got the shape {counts.shape}"
                )
            counts = counts[...].astype(float)
    except OSError:
        raise SystemExit(f"{path}: not a readable HDF5 file") from None
    if not np.isfinite(counts).all() or not counts.std(axis=0).any():
        raise SystemExit(f"{path}: the counts are constant or not finite")
    return counts


def read_pedestal(path):
    """Return each channel's pedestal, and its noise without the common mode."""
    counts = read(path)
    return counts.mean(axis=0), (counts - counts.mean(axis=1, keepdims=True)).std(axis=0)


def read_frames(path, pedestal):
    """Return a run's counts less each channel's pedestal."""
    counts = read(path)
    if counts.shape[1] != pedestal.size:
        raise SystemExit(
            f"{path}: has {counts.shape[1]} channels, the pedestal run {pedestal.size}"
        )
    return counts - pedestal


def is_quiet(frames, seed):
    """Which channels are far from the seed, which is one number or a column of them."""
    return np.abs(np.arange(frames.shape[1]) - seed) > QUIET_DISTANCE


def remove_common_mode(frames, seed):
    return frames - frames.mean(axis=1, keepdims=True, where=is_quiet(frames, seed))


def window(path, frames, seed, strips=5):
    """The columns about one seed channel."""
    if not strips // 2 <= seed < frames.shape[1] - strips // 2:
        raise SystemExit(f"{path}: the signal is on channel {seed}, too near the sensor's edge")
    return frames[:, seed - strips // 2 : seed + strips // 2 + 1]


def run_number(path):
    """The last number in a file's name, or 0."""
    return int(["0", *re.findall(r"\d+", Path(path).stem)][-1])


def save(figure, path):
    try:
        figure.savefig(path)
    except (OSError, ValueError) as error:
        raise SystemExit(f"{path}: cannot save the figure: {error}") from None
