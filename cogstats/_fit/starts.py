"""Starting values: cut the sample into peaks, and give each peak to a branch."""

import copy
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .._arrays import Floats
from .problem import SLACK, Problem
from .sample import Sample

_MAX_ASSIGNMENTS = 30  # for each way to cut; only an algorithm with many branches has more
_SURE = 3.5  # sigmas by which a comparison holds if no peak shows its other outcome


class Peak(NamedTuple):
    centre: float
    width: float
    size: int


def starting_points(problem: Problem, sample: Sample) -> Floats:
    """Return rows of the search space, one of which should lie in the best optimum's basin."""
    known = np.where(problem.free, np.nan, problem.fixed)[:-2] / problem.unit
    noises = np.nan_to_num(known[problem.noises], nan=1)
    clusters = list(problem.strategy.starting_clusters(problem, sample, known, noises))
    if problem.selection.fraction is None:
        clean = copy.copy(problem)
        clean.in_pitches = _dense_part(problem.in_pitches)
        if 1 < clean.in_pitches.size < problem.in_pitches.size:
            clusters += problem.strategy.starting_clusters(clean, sample, known, noises)
    starts = np.array([[*cluster * problem.unit, *problem.given[-2:]] for cluster in clusters])
    guessed = np.where(np.isnan(problem.given), starts, problem.given)
    starts = np.vstack([np.where(problem.free, starts, problem.fixed), guessed])
    if problem.free[-2:].any():
        starts = np.vstack([starts, _aligned(problem, np.unique(guessed[:4], axis=0))])
    return np.unique(problem.point(starts), axis=0)


def _dense_part(ordered: Floats) -> Floats:
    """The values that lie closer together than outliers do."""
    rank = np.arange(ordered.size)
    room = ordered.take(rank + 5, mode="clip") - ordered.take(rank - 5, mode="clip")
    # Outliers take up most of the line, so the room at a typical place on it is theirs.
    typical = np.quantile(room, 0.5, weights=room + 1e-300, method="inverted_cdf")
    return ordered[room < typical / 3]


def clusters_from_peaks(
    problem: Problem, _: Sample, known: Floats, noises: Floats
) -> Iterator[Floats]:
    yield np.append(3 * problem.plain, noises)
    branches = range(len(problem.algorithm.rules))
    for peaks in _ways_to_cut(problem.in_pitches, len(branches)):
        for chosen in itertools.islice(
            itertools.permutations(branches, len(peaks)), _MAX_ASSIGNMENTS
        ):
            yield _cluster(problem, dict(zip(chosen, peaks, strict=True)), known, noises)


def _ways_to_cut(ordered: Floats, most: int) -> Iterator[list[Peak]]:
    size = ordered.size
    ranks = np.arange(1, size)
    # The cut that best separates two means, the widest gaps, and some plain fractions.
    central = np.clip(ordered, *np.quantile(ordered, [0.01, 0.99]))
    between = np.cumsum(central - central.mean())[:-1] ** 2 / (ranks * (size - ranks))
    gaps = ranks[np.argsort(np.diff(ordered))[-3:]]
    fractions = ranks[(np.array([0.03, 0.2, 0.5, 0.8, 0.97]) * (size - 1)).astype(int)]
    cuts = [(), *((cut,) for cut in {ranks[between.argmax()], *gaps, *fractions})]
    cuts += [*itertools.combinations(sorted(gaps), 2), tuple(np.unique(fractions[[1, 3]]))]
    least_width = 1e-9 * (central[-1] - central[0]) + 1e-15
    for cut in cuts:
        if len(cut) < most:
            parts = [(np.quantile(p, [0.16, 0.5, 0.84]), p.size) for p in np.split(ordered, cut)]
            yield [Peak(q[1], max((q[2] - q[0]) / 2, least_width), count) for q, count in parts]


def _cluster(problem: Problem, peaks: dict[int, Peak], known: Floats, noises: Floats) -> Floats:
    """Signals and noises under which each branch makes its peak."""
    signals = known[problem.signals]
    if np.isnan(known[problem.noises]).all() and not problem.unit_is_free:
        # The fixed signals set the unit, so see first how large they are against the noise.
        relative = _signals(problem, peaks, np.full(signals.shape, np.nan), noises)
        noises = noises * np.sqrt(
            np.nansum(signals**2) / np.sum(relative[~np.isnan(signals)] ** 2 + 1)
        )
    return np.append(_signals(problem, peaks, signals, noises), noises)


def _signals(problem: Problem, peaks: dict[int, Peak], known: Floats, noises: Floats) -> Floats:
    """A peak's place, width and size are each linear in the signals: solve by least squares."""
    equations: list[tuple[Floats, float, float]] = []  # weights, value, error
    sure, total = [], 0.0
    tallest = max(peaks.values(), key=lambda peak: peak.size)
    for branch, peak in peaks.items():
        denominator, numerator, *differences = problem.algorithm.forms[branch]
        balance = numerator - np.clip(peak.centre, -1e6, 1e6) * denominator
        noise = float(np.linalg.norm(balance * noises))
        equations.append((balance, 0, 0.1 * noise))
        if peak is tallest:
            total = noise / peak.width
        if peak is tallest or peak.size > 20:
            equations.append(
                (denominator, noise / peak.width, 2 * noise / peak.width / peak.size**0.5)
            )
        for pair, difference in zip(
            problem.algorithm.rules[branch].comparisons, differences, strict=True
        ):
            spread = float(np.linalg.norm(difference * noises))
            rivals = sum(
                other.size
                for i, other in peaks.items()
                if pair[::-1] in problem.algorithm.rules[i].comparisons
            )
            if rivals:
                margin = special.ndtri(peak.size / (peak.size + rivals))
                equations.append((difference, margin * spread, 0.2 * spread))
            else:
                sure.append((difference, _SURE * spread, 0.2 * spread))
    plain = total * problem.plain / problem.plain.sum()
    equations += [(row, row @ plain, SLACK * total) for row in np.eye(known.size)]
    signals = _solve(equations, known)
    return _solve(equations + [row for row in sure if row[0] @ signals < row[1]], known)


def _solve(equations: list[tuple[Floats, float, float]], known: Floats) -> Floats:
    weights, values, errors = map(np.array, zip(*equations, strict=True))
    signals, free = np.nan_to_num(known), np.isnan(known)
    system = np.nan_to_num(
        np.column_stack([weights[:, free], values - weights @ signals]) / errors[:, None]
    )
    signals[free] = np.linalg.lstsq(system[:, :-1], system[:, -1])[0]
    return signals


def _aligned(problem: Problem, starts: Floats) -> Floats:
    """The same shapes, with the loc and scale that match the sample's outer quantiles."""
    levels = [0.1, 0.9]
    loc, scale = problem.given[-2:]
    wanted = loc + scale * np.quantile(problem.in_pitches, levels)
    own = problem.dist.ppf(levels, *starts.T[:-2, :, None])
    scale = np.ptp(wanted) / np.ptp(own, axis=1) if problem.free[-1] else np.full(len(own), scale)
    return np.column_stack([starts[:, :-2], wanted.mean() - scale * own.mean(axis=1), scale])
