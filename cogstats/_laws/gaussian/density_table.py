"""One cluster's log-density as piecewise polynomials, for many points at the price of few.

The cells are equal in t = x / (1 + |x|), from -1 to 1. The density of t is smooth and positive up
to both ends, and the kink that `cog3_both` has at 0 falls between two cells.
"""

import numpy as np

from ..._arrays import Floats, Mask
from ..._engine import Table, cached_by_engine, kernel, lookup, polynomial
from . import exact
from .chebyshev import Chebyshev
from .geometry import Geometry

_CELLS, _DEGREE = 1024, 7
# A cell is sampled for one degree more than it keeps, and is refused if that term exceeds this.
_TOLERANCE = 3e-12
_CELL = Chebyshev.of_degree(_DEGREE + 1)
# A narrower peak, in pitches, could hide between two nodes.
_LEAST_WIDTH = 5e-4


def is_worth_a_table(points: int, cluster: Geometry) -> bool:
    """Whether this is one cluster, with about as many points as it takes to build its table."""
    enough = points >= _CELLS * _DEGREE
    return enough and not cluster.shape and bool(cluster.least_width > _LEAST_WIDTH)


def interpolate(x: Floats, cluster: Geometry, log: bool) -> tuple[Floats, Mask]:
    """Return the density or its logarithm, and where the table does not have it."""
    values = _interpolate(x, _table(cluster), log)
    return values, np.isnan(values)


@kernel
def _interpolate(x: Floats, table: Table, log: bool) -> Floats:
    inverse = 1 / (1 + np.abs(x))
    place = x * inverse * (_CELLS / 2)
    cell = np.minimum(np.floor(place), _CELLS / 2 - 1)
    logs = polynomial(lookup(table, cell + _CELLS / 2), 2 * (place - cell) - 1)
    return logs + 2 * np.log(inverse) if log else np.exp(logs) * inverse * inverse


@cached_by_engine
def _table(cluster: Geometry) -> Table:
    """Each cell's coefficients, or NaN if they do not reach the tolerance."""
    t = (np.arange(-_CELLS / 2, _CELLS / 2)[:, None] + _CELL.nodes) / (_CELLS / 2)
    x = (t / np.maximum(1 - np.abs(t), 1e-30)).ravel()
    logs = (exact.log_density(x, cluster) + 2 * np.log1p(np.abs(x))).reshape(t.shape)
    series = logs @ _CELL.to_series
    allowed = _TOLERANCE * np.maximum(1, np.abs(logs).min(axis=1) / 10)
    # The last term can vanish by chance, so the one before it has to be small too.
    converged = np.maximum(np.abs(series[:, -1]), np.abs(series[:, -2]) / 100) < allowed
    powers = series[:, :-1] @ _CELL.to_powers[:-1, :-1]
    return Table(np.where(converged[:, None], powers, np.nan))
