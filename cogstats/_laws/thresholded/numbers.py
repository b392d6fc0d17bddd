"""Kinds of number for `sum_by_size` to add and multiply. Each is a tuple, so kernels take it.

A plain factor has to stand on the right.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats


class Complex(NamedTuple):
    real: Any
    imag: Any

    def __add__(self, other: Any) -> "Complex":
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Any) -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Complex":
        if not isinstance(other, Complex):
            return Complex(self.real * other, self.imag * other)
        (a, b), (c, d) = self, other
        return Complex(a * c - b * d, a * d + b * c)


class Taylor(NamedTuple):
    """The first terms of a power series in e, such as E[f] and E[f y] for E[f exp(e y)]."""

    terms: tuple[Any, ...]

    def __add__(self, other: Any) -> "Taylor":
        return Taylor(tuple(a + b for a, b in zip(self.terms, other.terms, strict=True)))

    def __sub__(self, other: Any) -> "Taylor":
        return Taylor(tuple(a - b for a, b in zip(self.terms, other.terms, strict=True)))

    def __mul__(self, other: Any) -> "Taylor":
        if not isinstance(other, Taylor):
            return Taylor(tuple(term * other for term in self.terms))
        product = [self.terms[0] * term for term in other.terms]
        for i, own in enumerate(self.terms[1:], 1):
            for n in range(i, len(product)):
                product[n] = product[n] + own * other.terms[n - i]
        return Taylor(tuple(product))


class InLogs(NamedTuple):
    """A number that is not negative, and may be far outside the range of floats."""

    log: Floats | float

    def __add__(self, other: Any) -> "InLogs":
        return InLogs(np.logaddexp(self.log, other.log))

    def __sub__(self, other: Any) -> "InLogs":
        return InLogs(self.log + np.log(1 - np.exp(np.minimum(other.log - self.log, 0))))

    def __mul__(self, other: Any) -> "InLogs":
        return InLogs(self.log + other.log)
