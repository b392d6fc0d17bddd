"""The nodes and matrices of polynomial interpolation, for every table and integral."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._arrays import Floats


class Chebyshev(NamedTuple):
    """Interpolation from 0 to 1 on Chebyshev's nodes, which include both ends.

    Each matrix multiplies a row from the right. The polynomials' variable is 2 * fraction - 1.
    """

    nodes: Floats
    to_series: Floats  # from the values at the nodes to Chebyshev coefficients
    to_powers: Floats  # from those to the coefficients of powers, constant first

    @classmethod
    def of_degree(cls, degree: int) -> "Chebyshev":
        nodes = (1 + chebyshev.chebpts2(degree + 1)) / 2
        to_series = np.linalg.inv(chebyshev.chebvander(2 * nodes - 1, degree)).T
        rows = (chebyshev.cheb2poly(unit) for unit in np.eye(degree + 1))
        to_powers = np.array([np.pad(row, (0, degree + 1 - row.size)) for row in rows])
        return cls(nodes, to_series.astype(float), to_powers)

    def basis_at(self, fractions: Floats) -> Floats:
        """Each Chebyshev polynomial at `fractions`, along a new last axis."""
        return chebyshev.chebvander(2 * fractions - 1, self.nodes.size - 1).astype(float)
