"""A law without a threshold, in which each branch of the algorithm makes one peak."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._arrays import Floats
from ..likelihood.penalised import SLACK
from ..parameters import Parameters
from .base import Kind

_MAX_ASSIGNMENTS = 30  # for each way to cut; only an algorithm with many branches has more
_SURE = 3.5  # sigmas by which a comparison holds if no peak shows its other outcome
_HARMFUL = 2.0  # a bias, in errors


class Peak(NamedTuple):
    centre: float
    width: float
    size: int


class Smooth(Kind):
    searches = (((32, 2), (14, 3), (8, 6), (5, 14)),)
    fewest_groups = 16

    def starting_clusters(self, known: Parameters) -> Iterator[tuple[Floats, Floats]]:
        """Cut the sample into peaks, and give each peak to a branch."""
        yield 3 * self.penalised.plain, np.nan_to_num(known.noises, nan=1)
        branches = range(len(self.family.algorithm.rules))
        for peaks in _ways_to_cut(self.in_pitches, len(branches)):
            assignments = itertools.permutations(branches, len(peaks))
            for chosen in itertools.islice(assignments, _MAX_ASSIGNMENTS):
                yield self._cluster(dict(zip(chosen, peaks, strict=True)), known)

    def ridges(self, best: Parameters) -> Iterator[tuple[Parameters, Floats]]:
        """One branch alone may make the whole sample. Its comparisons then hold by any margin."""
        unit, forms = self.coordinates.unit, self.family.algorithm.forms
        known = np.where(self.coordinates.is_free.signals, np.nan, best.signals / unit)
        (peak,), noises = next(_ways_to_cut(self.in_pitches, 1)), best.noises / unit
        # By this margin, one sample in ten has an event in another branch.
        margin = -special.ndtri(0.1 / self.sample.weights.sum())
        for branch, (_, _, *differences) in enumerate(forms if len(forms) > 1 else ()):
            signals = unit * self._signals({branch: peak}, known, noises, margin)
            tightest = min(differences, key=lambda row: row @ signals)
            yield best._replace(signals=signals), tightest[None]

    def windows(self, values: Parameters) -> Floats:
        return np.array([form[0] for form in self.family.algorithm.forms])

    def signs_of_rounding(
        self, fitted: Parameters, is_rejected: bool, has_whole_counts: bool
    ) -> Iterator[str]:
        """All ties of whole counts take one branch, which moves a comparison by half a count."""
        if not has_whole_counts or self.coordinates.unit_is_free:
            return
        for row in (row for _, _, *rows in self.family.algorithm.forms for row in rows):
            spread = np.linalg.norm(row * fitted.noises)
            chance = special.ndtr((row @ fitted.signals + np.array([0, 0.5])) / spread)
            # This function of a binomial share has the error 1 / (2 sqrt(events)).
            bias = 2 * np.ptp(np.arcsin(np.sqrt(chance))) * np.sqrt(self.sample.weights.sum())
            if bias > _HARMFUL:
                yield (
                    "The readings look like whole counts, whose ties all take one branch and bias "
                    "the fit. Add uniform noise of ±0.5 to the readings before you take centroids."
                )
                return

    def _cluster(self, peaks: dict[int, Peak], known: Parameters) -> tuple[Floats, Floats]:
        """Signals and noises under which each branch makes its peak."""
        signals, noises = known.signals, np.nan_to_num(known.noises, nan=1)
        if np.isnan(known.noises).all() and not self.coordinates.unit_is_free:
            # The fixed signals set the unit, so see first how large they are against the noise.
            relative = self._signals(peaks, np.full(signals.shape, np.nan), noises)
            noises *= np.sqrt(np.nansum(signals**2) / np.sum(relative[~np.isnan(signals)] ** 2 + 1))
        return self._signals(peaks, signals, noises), noises

    def _signals(
        self, peaks: dict[int, Peak], known: Floats, noises: Floats, least_margin: float = _SURE
    ) -> Floats:
        """A peak's place, width and size are each linear in the signals: solve by least squares."""
        equations: list[tuple[Floats, float, float]] = []  # weights, value, error
        algorithm, sure, total = self.family.algorithm, [], 0.0
        tallest = max(peaks.values(), key=lambda peak: peak.size)
        for branch, peak in peaks.items():
            denominator, numerator, *differences = algorithm.forms[branch]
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
                algorithm.rules[branch].comparisons, differences, strict=True
            ):
                spread = float(np.linalg.norm(difference * noises))
                beyond = sum(
                    other.size
                    for i, other in peaks.items()
                    if pair[::-1] in algorithm.rules[i].comparisons
                )
                if beyond:
                    margin = special.ndtri(peak.size / (peak.size + beyond))
                    equations.append((difference, margin * spread, 0.2 * spread))
                else:
                    sure.append((difference, least_margin * spread, 0.2 * spread))
        plain = total * self.penalised.plain / self.penalised.plain.sum()
        equations += [(row, row @ plain, SLACK * total) for row in np.eye(known.size)]
        signals = _solve(equations, known)
        return _solve(equations + [row for row in sure if row[0] @ signals < row[1]], known)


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


def _solve(equations: list[tuple[Floats, float, float]], known: Floats) -> Floats:
    weights, values, errors = map(np.array, zip(*equations, strict=True))
    signals, free = np.nan_to_num(known), np.isnan(known)
    system = np.nan_to_num(
        np.column_stack([weights[:, free], values - weights @ signals]) / errors[:, None]
    )
    signals[free] = np.linalg.lstsq(system[:, :-1], system[:, -1])[0]
    return signals
