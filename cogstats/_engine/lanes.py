"""Stand-ins for arrays that write each operation on them as an LLVM vector instruction.

Numba's own vectoriser gives up on a formula that holds a quadrature loop or a table, so the
vectors are spelled out. LLVM splits them to whatever width the processor has.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from .primitives import Rule, Traced

# Two of the widest registers, so that one hides the latency of the other.
WIDTH = 16
DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
FLOATS, INTEGERS = ir.VectorType(DOUBLE, WIDTH), ir.VectorType(INTEGER, WIDTH)

# The first part has so few bits that its product with an exponent is exact.
_LOG_2 = (0.693145751953125, 1.4286068203094173e-06)
_EXP_SERIES = [1 / math.factorial(n) for n in range(13)]  # to 2e-16 within log(2) / 2
_ATANH_SERIES = [2 / (2 * n + 1) for n in range(10)]  # to 3e-17 within 0.172
# Adding this rounds to a whole number, and leaves that number in the lowest bits.
_ROUNDER = 1.5 * 2.0**52


def splat(builder: Any, scalar: Any) -> Any:
    """A vector that holds `scalar` in every lane."""
    empty, first = ir.Constant(FLOATS, None), ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), 0)
    return builder.shuffle_vector(builder.insert_element(empty, scalar, INTEGER(0)), empty, first)


def _arithmetic(instruction: str, *, reflected: bool = False) -> Callable[..., "Lanes"]:
    def method(self: "Lanes", other: Any) -> "Lanes":
        operands = [self.floats(self), self.floats(other)][:: -1 if reflected else 1]
        # Fusing a product with a sum is the only liberty, so NaN and infinity survive.
        return self.like(getattr(self.builder, instruction)(*operands, flags=["contract"]))

    return method


def _comparison(symbol: str) -> Callable[..., Any]:
    def method(self: "Lanes", other: Any) -> "Lanes":
        return self.like(self.builder.fcmp_ordered(symbol, self.floats(self), self.floats(other)))

    return method


class Lanes(Traced):
    """`WIDTH` floats or truth values. NumPy's functions find their methods here by name."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def like(self, value: Any) -> "Lanes":
        return Lanes(self.builder, value)

    def floats(self, operand: Any) -> Any:
        """The LLVM value of a number, of floats, or of truth values as 0 and 1."""
        if not isinstance(operand, Lanes):
            return ir.Constant(FLOATS, float(operand))
        if operand.value.type == FLOATS:
            return operand.value
        return self.builder.select(operand.value, self.floats(1), self.floats(0))

    def __bool__(self) -> bool:
        raise TypeError("a kernel cannot branch on a value: use np.where")

    def __array_ufunc__(self, function: Any, _method: str, *args: Any) -> Any:
        first, *others = (a if isinstance(a, Lanes) else self.like(self.floats(a)) for a in args)
        return getattr(first, function.__name__)(*others)

    def __array_function__(self, function: Any, _types: Any, args: Any, _kwds: Any) -> Any:
        return self.__array_ufunc__(function, "__call__", *args)

    add = __add__ = __radd__ = _arithmetic("fadd")
    multiply = __mul__ = __rmul__ = _arithmetic("fmul")
    subtract = __sub__ = _arithmetic("fsub")
    divide = __truediv__ = _arithmetic("fdiv")
    __rsub__ = _arithmetic("fsub", reflected=True)
    __rtruediv__ = _arithmetic("fdiv", reflected=True)
    __lt__, __le__, __eq__ = _comparison("<"), _comparison("<="), _comparison("==")
    __gt__, __ge__ = _comparison(">"), _comparison(">=")

    def __neg__(self) -> "Lanes":
        return self * -1

    def __pow__(self, power: int) -> "Lanes":
        return math.prod([self] * power, start=self.like(self.floats(1)))

    def __and__(self, other: "Lanes") -> "Lanes":
        return self.like(self.builder.and_(self.value, other.value))

    def __or__(self, other: "Lanes") -> "Lanes":
        return self.like(self.builder.or_(self.value, other.value))

    def __invert__(self) -> "Lanes":
        return self.like(self.builder.not_(self.value))

    def where(self, if_true: Any, if_false: Any) -> "Lanes":
        return self.like(self.builder.select(self.value, *map(self.floats, (if_true, if_false))))

    def isnan(self) -> "Lanes":
        return self.like(self.builder.fcmp_unordered("uno", self.value, self.value))

    def minimum(self, other: "Lanes") -> "Lanes":
        return ((other < self) | other.isnan()).where(other, self)

    def maximum(self, other: "Lanes") -> "Lanes":
        return ((other > self) | other.isnan()).where(other, self)

    def clip(self, low: "Lanes", high: "Lanes") -> "Lanes":
        return self.maximum(low).minimum(high)

    def _intrinsic(self, name: str) -> "Lanes":
        signature = ir.FunctionType(FLOATS, [FLOATS])
        full_name = f"llvm.{name}.v{WIDTH}f64"
        function = cgutils.get_or_insert_function(self.builder.module, signature, full_name)
        return self.like(self.builder.call(function, [self.value]))

    def absolute(self) -> "Lanes":
        return self._intrinsic("fabs")

    def sqrt(self) -> "Lanes":
        return self._intrinsic("sqrt")

    def floor(self) -> "Lanes":
        return self._intrinsic("floor")

    def polynomial(self, coefficients: Sequence[Any]) -> "Lanes":
        """Even and odd powers form two chains, which the processor works on side by side."""
        square, chains = self * self, []
        for chain in coefficients[::2], coefficients[1::2]:
            value = chain[-1]
            for coefficient in chain[-2::-1]:
                value = square * value + coefficient
            chains.append(value)
        return self * chains[1] + chains[0]

    def exp(self) -> "Lanes":
        """Results below 3e-308, which lack digits anyway, are 0."""
        builder, rounded = self.builder, self * (1 / math.log(2)) + _ROUNDER
        twos = rounded - _ROUNDER
        rest = self - twos * _LOG_2[0] - twos * _LOG_2[1]
        exponent = builder.add(builder.bitcast(rounded.value, INTEGERS), INTEGERS(1023))
        power = self.like(builder.bitcast(builder.shl(exponent, INTEGERS(52)), FLOATS))
        value = rest.polynomial(_EXP_SERIES) * power
        return (self < -708).where(0, (self > 709.4).where(math.inf, value))

    def log(self) -> "Lanes":
        builder, subnormal = self.builder, self < 1e-300
        bits = builder.bitcast(subnormal.where(self * 2.0**64, self).value, INTEGERS)
        least = INTEGERS(int(np.sqrt(0.5).view(np.int64)))
        exponent = builder.ashr(builder.sub(bits, least), INTEGERS(52))
        mantissa = builder.sub(bits, builder.shl(exponent, INTEGERS(52)))
        near_one = self.like(builder.bitcast(mantissa, FLOATS))
        ratio = (near_one - 1) / (near_one + 1)
        twos = self.like(builder.sitofp(exponent, FLOATS)) - 64 * subnormal
        value = twos * math.log(2) + ratio * (ratio * ratio).polynomial(_ATANH_SERIES)
        unusual = (self == 0).where(-math.inf, (self > 0).where(math.inf, math.nan))
        return ((self > 0) & (self < math.inf)).where(value, unusual)

    def logaddexp(self, other: "Lanes") -> "Lanes":
        ratio = (self == other).where(1, (-(self - other).absolute()).exp())
        return self.maximum(other) + (1 + ratio).log()

    def weighted_sum(self, rule: Rule, function: Callable[[Any], Any]) -> Any:
        builder, count = self.builder, len(rule.nodes)
        numbers = ir.Constant(ir.ArrayType(DOUBLE, 2 * count), [*rule.nodes, *rule.weights])
        stored = cgutils.global_constant(builder, builder.module.get_unique_name("rule"), numbers)
        with cgutils.for_range(builder, INTEGER(count)) as loop:
            node, weight = (
                self.like(splat(builder, builder.load(builder.gep(stored, [INTEGER(0), index]))))
                for index in (loop.index, builder.add(loop.index, INTEGER(count)))
            )
            terms, totals = function(node), []
            is_first = builder.icmp_signed("==", loop.index, INTEGER(0))
            for term in terms if isinstance(terms, tuple) else [terms]:
                total = cgutils.alloca_once(builder, FLOATS)
                so_far = builder.select(is_first, self.floats(0), builder.load(total))
                builder.store((weight * term + self.like(so_far)).value, total)
                totals.append(total)
        sums = tuple(self.like(builder.load(total)) for total in totals)
        return sums if isinstance(terms, tuple) else sums[0]

    def where_needed(self, function: Callable[[], "Lanes"]) -> "Lanes":
        builder, bits = self.builder, ir.IntType(WIDTH)
        result = cgutils.alloca_once_value(builder, self.floats(0))
        in_any_lane = builder.icmp_unsigned("!=", builder.bitcast(self.value, bits), bits(0))
        with builder.if_then(in_any_lane):
            builder.store(self.where(function(), 0).value, result)
        return self.like(builder.load(result))


class TracedTable(Traced):
    """A `Table` in memory, from `data` on."""

    def __init__(self, builder: Any, data: Any, size: Any, columns: int) -> None:
        self.builder, self.data, self.columns = builder, data, columns
        last = builder.sub(builder.sdiv(size, INTEGER(columns)), INTEGER(1))
        self.last = Lanes(builder, splat(builder, builder.sitofp(last, DOUBLE)))

    def lookup(self, row: Lanes) -> list[Lanes]:
        builder = self.builder
        inside = (row > 0).where((row < self.last).where(row, self.last), 0)
        starts = builder.mul(builder.fptosi(inside.value, INTEGERS), INTEGERS(self.columns))
        columns = [ir.Constant(FLOATS, None)] * self.columns
        for lane in map(INTEGER, range(WIDTH)):
            start = builder.gep(self.data, [builder.extract_element(starts, lane)])
            for i, column in enumerate(columns):
                entry = builder.load(builder.gep(start, [INTEGER(i)]))
                columns[i] = builder.insert_element(column, entry, lane)
        return [row.like(column) for column in columns]
