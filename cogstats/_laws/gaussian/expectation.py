"""The expectation of a user's scalar function under one cluster's density."""

from typing import Any

import numpy as np
from scipy import integrate

from ..._arrays import Floats
from ..tails import CUTS, Integrand, Nodes, TailsDecide, mean_of
from .density import log_density
from .geometry import Geometry
from .landmarks import edges_between, log_density_by_row
from .moments import is_resolvable
from .quadrature import NODES, WEIGHTS, is_far, points, resolve, to_panel_coordinate
from .quantile import quantile

# Panels less likely than this are left out, so that a fast-growing function cannot overflow there.
_LOG_UNSEEN = -700.0


def expectation(
    integrand: Integrand, cluster: Geometry, breaks: Floats, options: dict[str, Any]
) -> tuple[float, float]:
    """Return the function's mean between its limits, and the probability between them.

    `breaks` are further break points, and `options` go to `scipy.integrate.quad`.
    """
    if not is_resolvable(cluster):
        raise TailsDecide
    low, high = np.array([[integrand.low], [integrand.high]])
    # The cuts are about the median, or about the limit if the median is outside the range.
    middle = np.clip(quantile(np.array([0.5]), cluster, upper=False), low, high)
    edges = edges_between(low, high, cluster, np.append(middle + CUTS, breaks)[None])
    # These panels only show `quad` where the peaks are. It refines each one itself.
    panels = resolve(log_density_by_row(cluster), edges, 1e-11)
    log_total = panels.log_totals(1)[0]
    panels = panels.take(panels.log_mass > log_total + _LOG_UNSEEN)
    x, _ = points(panels.low, panels.high, NODES)
    nodes = Nodes(
        panels.owner, x, WEIGHTS * panels.values * np.exp(panels.top - log_total)[:, None]
    )
    options = {"epsabs": 1e-13, "epsrel": 1e-10, "limit": 200} | options

    def over_panel(panel: int) -> float:
        far = is_far(panels.low[panel], panels.high[panel])
        ends = to_panel_coordinate(np.array([panels.low[panel], panels.high[panel]]), far)

        def log_weights(t: Floats) -> Floats:
            x = -1 / t if far else t
            return log_density(x, cluster) - log_total + (2 * np.log(np.abs(x)) if far else 0)

        # `quad` asks for one point at a time. A dry run collects its first points, so that one
        # call of the density serves them all.
        first: list[float] = []
        integrate.quad(lambda t: first.append(t) or 0.0, *ends)  # type: ignore[func-returns-value]
        known = dict(zip(first, log_weights(np.array(first)), strict=True))

        def weighted(t: float) -> float:
            log_weight = known[t] if t in known else log_weights(np.asarray(t))
            return integrand.function(np.float64(-1 / t if far else t)) * float(np.exp(log_weight))

        return integrate.quad(weighted, *ends, **options)[0]

    return mean_of(integrand, nodes, middle[0], over_panel), np.exp(log_total)
