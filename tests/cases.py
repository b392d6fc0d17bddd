"""Clusters and helpers that several test files share."""

from functools import cache

import numpy as np
from hypothesis import strategies as st
from scipy import special

from cogstats.tracking import Clusters
from reference.clusters import CLUSTERS
from simulation.ideal import NAMES as NAMES
from simulation.silicon import SENSORS

# Each statistical check raises a false alarm this often, were its seed changed.
FALSE_ALARM = 1e-4

# Shapes of cog4, in the paper's strip order.
CENTRAL = (12, 120, 12, 2, 2, *[3.9] * 5)
BRIGHT = (9000, 9001, 700, 650, 649, *[2] * 5)
FAINT = (7, 9, 2.5, 3.1, 1.2, 3.1, 2.3, 4.2, 1.7, 2.9)


def frozen(dist, cluster, **place):
    signals, noises, correlation = CLUSTERS[cluster]
    corr = correlation + (1 - correlation) * np.eye(5) if correlation else None
    return dist.from_strips(signals, noises, corr, **place)


def per_hit(dist, cluster, count):
    """The same cluster `count` times, in different units, so that no table can serve it."""
    signals, noises, correlation = CLUSTERS[cluster]
    units = 1 + np.arange(count)[:, None] / 64
    return dist.from_strips(
        units * signals, units * noises, correlation + (1 - correlation) * np.eye(5)
    )


def random_strips(rng, ratio):
    """Signals with this total over the noise, and unequal noises."""
    cloud = special.ndtr((np.arange(-2.5, 3) - rng.uniform(-0.6, 0.6)) / rng.uniform(0.1, 1.2))
    shares = np.diff(cloud) + rng.normal(0, 0.01, 5)
    return ratio * shares, np.exp(rng.uniform(-0.7, 0.7, 5))


def strips(least=-1, most=4):
    """A Hypothesis strategy, for a signal over noise from 10**least to 10**most."""
    return st.builds(
        lambda seed, exponent: random_strips(np.random.default_rng(seed), 10**exponent),
        st.integers(0, 2**32),
        st.floats(least, most),
    )


@cache
def silicon_run(count, seed, kind="narrow"):
    """True positions, and their clusters from the physical simulation."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform(0, 100, count)
    windows, channels = SENSORS[kind].windows(truth, rng)
    return truth, Clusters.from_windows(windows, SENSORS[kind].noise, channels)


def assert_logs_close(actual, expected, tolerance):
    """Absolute error for a small logarithm, relative for a large one."""
    error = np.abs(actual - np.asarray(expected)) / np.maximum(1, np.abs(expected))
    assert error.max() <= tolerance
