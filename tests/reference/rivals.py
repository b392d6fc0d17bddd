"""Positions and errors as experiments compute them, in pitches from each window's seed."""

import numpy as np
from scipy import stats

from cogstats import cog2


def touching(windows, least):
    """The seed and the strips over `least` that connect to it. The others become 0."""
    middle = windows.shape[1] // 2
    over = windows > least
    over[:, middle] = True
    left = np.logical_and.accumulate(over[:, middle::-1], axis=1)[:, :0:-1]
    return windows * np.hstack([left, np.logical_and.accumulate(over[:, middle:], axis=1)])


def centroid(windows):
    total = windows.sum(axis=1)
    places = np.arange(windows.shape[1]) - windows.shape[1] // 2
    return windows @ places / np.where(total == 0, np.inf, total)


def eta(centroids):
    """Move the centroids, in order, until they fill a pitch evenly."""
    strip = np.floor(centroids + 0.5)
    ranks = stats.rankdata(centroids - strip).reshape(centroids.shape)
    return strip + (ranks - 0.5) / centroids.size - 0.5


def best_eta(windows, noise, impacts):
    """The best of three eta methods, with the true RMS error of each cluster size."""
    cluster, middle = touching(windows, 3 * noise), windows.shape[1] // 2
    centroids = (
        cog2.centroid(windows),
        centroid(windows[:, middle - 1 : middle + 2]),
        centroid(cluster),
    )
    best = min(map(eta, centroids), key=lambda positions: np.std(positions - impacts))
    best -= np.mean(best - impacts)
    size = np.count_nonzero(cluster, axis=1)
    variances = np.bincount(size, (best - impacts) ** 2) / np.maximum(np.bincount(size), 1)
    return best, np.sqrt(variances[size])


def cms(windows, noise, strips_crossed):
    """The centroid of the strips over two sigmas, with an error from the track's angle."""
    sigma = 0.300 - 0.326 * strips_crossed * np.exp(-0.618 * strips_crossed)
    return centroid(touching(windows, 2 * noise)), np.full(len(windows), sigma)


def belle_2(windows, noise):
    """The centroid up to two strips and the head-tail method above, without tuned factors."""
    cluster, rows = touching(windows, 3 * noise), np.arange(len(windows))
    size, charge = np.count_nonzero(cluster, axis=1), cluster.sum(axis=1)
    head = (cluster != 0).argmax(axis=1)
    tail = head + size - 1
    ends = cluster[rows, head], cluster[rows, tail]
    inner = np.maximum((charge - ends[0] - ends[1]) / np.maximum(size - 2, 1), noise)
    left, right = (np.minimum(end, inner) for end in ends)
    head_tail = (head + tail) / 2 - windows.shape[1] // 2 + (right - left) / (2 * inner)
    sigma = 3 * noise / (charge + 3 * noise * (size == 1))
    return np.where(size > 2, head_tail, centroid(cluster)), np.where(size > 2, np.nan, sigma)


def corryvreckan(windows, noise):
    """Eta for clusters of two strips, the centroid for others, and one error for all."""
    cluster = touching(windows, 3 * noise)
    positions, pairs = centroid(cluster), np.count_nonzero(cluster, axis=1) == 2
    # The pairs fill only their own share of the pitch, about the border.
    left = np.floor(positions[pairs])
    ranks = (stats.rankdata(positions[pairs] - left) - 0.5) / pairs.sum()
    positions[pairs] = left + 0.5 + (ranks - 0.5) * pairs.mean()
    return positions, np.full(len(windows), 1 / np.sqrt(12))
