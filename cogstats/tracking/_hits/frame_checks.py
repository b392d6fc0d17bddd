"""Warnings of frames that are not what `find_clusters` was told."""

from collections import Counter

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..._warnings import warn_caller
from .frames import Channels, EventBlock, Frames

# Noise alone goes this far below zero once in a billion readings.
_NEGATIVE_SIGMAS = 6.0
# Any threshold loses some hits: one of five sigmas up to a tenth at a signal over noise of 12.
_MOST_LOST, _LEAST_LOST = 0.15, 10
_HIGH_THRESHOLD = 8.0  # in sigmas. More is not needed against noise, and may be meant as counts
BARE_FLAGS = (
    "the readings are bare flags, which do not say how far the threshold is above the noise. "
    "Multiply them by the read-out's threshold, give `noise` in that unit, and give that "
    "threshold as both `suppressed_below` and `saturated_at`."
)


def count_suspects(
    tally: Counter[str], block: EventBlock, source: Frames, channels: Channels
) -> None:
    """Count the readings that are plainly negative or look wrapped, and what could be flags."""
    noise, least, ceiling = channels
    tally["negative"] += block.exceeding(np.maximum(least, _NEGATIVE_SIGMAS * noise), -1).size
    if np.nanmin(least / noise, initial=np.inf) >= _HIGH_THRESHOLD:
        as_counts = np.maximum(least / noise, _NEGATIVE_SIGMAS * noise)
        tally["over, as counts"] += block.exceeding(as_counts).size
    if not tally["amplitudes"]:
        read = block.values[np.abs(block.values) > 0]
        tally.update(flags=read.size, amplitudes=int(np.count_nonzero(read != 1)))
    if source.dtype.kind == "u":
        top, sign = np.iinfo(source.dtype).max, source.polarity
        high = sign * block.read(block.exceeding(top - _NEGATIVE_SIGMAS * noise, sign))
        # The largest number is also where a read-out of eight bits saturates.
        saturates = top == 255 or (ceiling <= top).any()
        tally["wrapped"] += int(np.count_nonzero(high < top if saturates else high))


def warn_of_raw_readings(tally: Counter[str], source: Frames, is_binary: bool) -> None:
    readings = source.events * source.channels
    if tally["wrapped"] > 0.05 * (tally["over"] if source.is_sparse else readings):
        warn_caller(
            f"`frames` is unsigned, and {tally['wrapped']} readings lie just under its largest "
            "number: they have wrapped. Convert to float before you subtract the pedestal."
        )
    elif tally["negative"] > tally["over"]:
        sign = "negative" if source.polarity > 0 else "positive"
        warn_caller(
            f"the signals in `frames` are mostly {sign}: give `polarity={-source.polarity}`."
        )
    elif tally["flags"] and not tally["amplitudes"] and not (is_binary and tally["over"]):
        warn_caller(BARE_FLAGS)
    elif source.channels >= 16 and tally["over"] > 0.7 * readings:
        warn_caller(
            "most of `frames` is over the threshold: subtract the pedestal, and check `noise`."
        )
    elif tally["over"] < 0.1 * tally["over, as counts"]:
        warn_caller(
            f"`threshold` is in sigmas of noise, and only {tally['over']} readings exceed it, of "
            f"{tally['over, as counts']} that stand out. Divide one in counts by the noise."
        )


def warn_of_faint_seeds(heights: Floats, found: int, readings: int) -> None:
    """`heights` are those of the seeds that missed the threshold, in sigmas of noise."""
    # Over each height, count those that noise cannot explain. Half a sigma allows for the rounding
    # to whole counts, and for a noise that is stated a little too small.
    falling = np.sort(heights)[::-1]
    excess = np.arange(1, heights.size + 1) - readings * special.ndtr(0.5 - falling)
    lost = round(excess.max(initial=0))
    if lost > _MOST_LOST * (lost + found) and (lost >= _LEAST_LOST or not found):
        warn_caller(
            f"{heights.size} seeds passed the read-out's suppression but not `threshold`, and "
            f"{found} passed both. They are in `left_out['faint']`. To keep them, give a "
            f"`threshold` under {falling[-1]:.3g} sigmas."
        )
