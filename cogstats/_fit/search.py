"""The search: many starts at once on a very short sample, then the best few on a longer one."""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.stats import FitError

from .._arrays import Floats, Mask
from .descent import descend, polish
from .kinds.base import Kind, Rounds
from .parameters import Parameters
from .starts import starting_points

# In log-likelihood. A solution that is further behind the best lies over four errors away.
MOST_LAG = 8.0
# A nearer one than this may still turn out the best.
ABOUT_AS_GOOD = 3.0
# With signals below minus their noise, other branches can build any peak. Such a look-alike gains
# a few units of log-likelihood by chance, so it has to lead by this much on top of the prior.
CLEAR_LEAD = 8.0
# For each event. One peak that is this far behind, before any step, stands for two distinct ones.
_HOPELESS = 0.3
_MAX_STEPS = 40


class Optima(NamedTuple):
    """The distinct local optima, with the preferred one first."""

    points: Floats
    costs: Floats  # counted from the first
    is_implausible: Mask
    unfinished: tuple[Floats, ...] = ()  # starts that were dropped while they fitted about as well
    has_converged: bool = True

    @classmethod
    def in_order(
        cls, kind: Kind, points: Floats, costs: Floats, unfinished: tuple[Floats, ...]
    ) -> "Optima":
        is_implausible = kind.is_implausible(kind.coordinates.parameters(points))
        order = np.argsort(costs + CLEAR_LEAD * is_implausible)
        return cls(points[order], costs[order] - costs[order[0]], is_implausible[order], unfinished)

    @property
    def best(self) -> Floats:
        return self.points[0]

    @property
    def look_alike(self) -> int | None:
        """The first optimum that is implausible if the best is not, or the other way round."""
        differs = self.is_implausible != self.is_implausible[0]
        differs &= self.costs < ABOUT_AS_GOOD + CLEAR_LEAD * self.is_implausible[0]
        return int(differs.argmax()) if differs.any() else None

    def with_best(self, point: Floats, has_converged: bool) -> "Optima":
        points = np.vstack([point, self.points[1:]])
        return self._replace(points=points, has_converged=has_converged)


def find_optima(kind: Kind, rounds: Rounds) -> Optima:
    rough, penalised, sample = rough_optima(kind, rounds), kind.penalised, kind.compressed
    points, costs = rough.points, penalised.costs(rough.points, sample)
    # A plausible optimum is refined even if it is far behind, to see whether the lead is clear.
    handicap = CLEAR_LEAD * (rough.is_implausible[0] & ~rough.is_implausible)
    may_win = rough.costs < ABOUT_AS_GOOD + handicap
    may_win &= may_win.cumsum() <= 3
    # An expensive density also has too few digits for a line search, so scoring has to finish.
    steps = _MAX_STEPS if kind.is_expensive else 3 * (may_win.sum() > 1)
    leaders = descend(penalised, sample, points[may_win], costs[may_win], steps)
    points = np.vstack([leaders.points, points[~may_win]])
    costs = np.append(leaders.costs, costs[~may_win])
    optima = Optima.in_order(kind, points, costs, rough.unfinished)
    if kind.is_expensive:
        return optima._replace(has_converged=bool(leaders.has_converged[leaders.costs.argmin()]))
    return optima.with_best(*polish(penalised, kind.finest, optima.best))


def rough_optima(kind: Kind, rounds: Rounds) -> Optima:
    """The optima of `Kind.shortest`."""
    penalised, short, points = kind.penalised.roughly(), kind.shortest, starting_points(kind)
    costs = verdicts = penalised.costs(points, short)
    if not np.isfinite(costs).any():
        raise FitError("no valid starting point: check the fixed values and the unit of `data`")
    left_out = []
    for survivors, steps in rounds:
        order = np.argsort(verdicts)[: np.isfinite(verdicts).sum()]
        is_plausible = ~kind.is_implausible(kind.coordinates.parameters(points[order]))
        # The best plausible start survives, however many others are ahead.
        chosen = np.union1d(order[:survivors], order[is_plausible][:1])
        left_out += [(points[i], costs[i]) for i in np.setdiff1d(order, chosen)]
        points, costs, _ = descend(
            penalised, short, points[chosen], costs[chosen], steps, lag=2 * MOST_LAG
        )
        verdicts = penalised.costs(points, kind.compressed) if kind.has_sharp_edges else costs
    is_near = verdicts < verdicts.min() + 2 * MOST_LAG + CLEAR_LEAD
    unfinished = tuple(point for point, cost in left_out if cost < costs.min() + MOST_LAG)
    return Optima.in_order(kind, points[is_near], verdicts[is_near], unfinished)


def secondary_optima(kind: Kind, optima: Optima) -> tuple[Floats, Floats]:
    """The other solutions within `MOST_LAG` of the best, and how far each is behind it.

    Only the errors need them all. So here the unfinished starts go on, and each ridge gets its best
    point. The prior can tilt a ridge, so that no free search would end on it.
    """
    coordinates, rough, short = kind.coordinates, kind.penalised.roughly(), kind.shortest
    starts = [(start, np.eye(start.size)) for start in optima.unfinished]
    for start, held in kind.ridges(coordinates.parameters(optima.best)):
        columns = linalg.null_space(Parameters(held, 0, 0, 0).vector[:, coordinates.free])
        starts.append((coordinates.point(start.vector), columns @ columns.T))
    points, costs = optima.points[1:], optima.costs[1:]
    if starts:
        further, directions = map(np.array, zip(*starts, strict=True))
        own = rough.costs(np.vstack([optima.best, further]), short)
        own[own > own[0] + MOST_LAG + _HOPELESS * short.weights.sum()] = np.inf
        options = {"worst": own[0] + MOST_LAG, "directions": directions}
        found = descend(rough, short, further, own[1:], 4, **options)
        further = found.points[found.costs < own[0] + 2 * MOST_LAG]
        own = kind.penalised.costs(np.vstack([optima.best, further]), kind.compressed)
        points, costs = np.vstack([points, further]), np.append(costs, own[1:] - own[0])
    # The prior can push a signal just past the limit, and plausible neighbours then fit as well.
    values = coordinates.parameters(points)
    is_implausible = kind.is_implausible(values._replace(noises=1.25 * values.noises))
    lags = np.maximum(costs + CLEAR_LEAD * (is_implausible & ~optima.is_implausible[0]), 0)
    return points[lags < MOST_LAG], lags[lags < MOST_LAG]
