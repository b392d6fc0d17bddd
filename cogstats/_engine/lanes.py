"""Stand-ins for arrays that write each operation on them as an LLVM vector instruction.

LLVM's own vectoriser gives up on a formula that holds a quadrature loop or a table, so we
write vector instructions ourselves. LLVM splits them to whatever width the processor has.

Each operation gives what NumPy gives, or raises `TypeError`.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir

from .instructions import (
    DOUBLE,
    FLOATS,
    INT32S,
    INTEGER,
    INTEGERS,
    POINTER,
    TRUTHS,
    WIDTH,
    constant,
    element,
    embedded,
    for_range,
    splat,
    variable,
)
from .primitives import Quadrature, Traced
from .trees import leaves, map_leaves

# log(2) as a sum. The first term has so few bits that its product with an exponent is exact.
_LOG_2 = (0.693145751953125, 1.4286068203094173e-06)
# The Taylor series of 2 exp(x), good to 2e-16 for |x| < log(2) / 2.
_TWICE_EXP_SERIES = [2 / math.factorial(n) for n in range(13)]
# The series of 2 atanh(z) / z in z^2, good to 3e-17 for |z| < 1/3. Ten terms do for |z| < 0.172.
_ATANH_SERIES = [2 / (2 * n + 1) for n in range(16)]
# Adding this rounds to a whole number, and leaves that number in the lowest bits.
_ROUNDER = 1.5 * 2.0**52


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def _arithmetic(instruction: str, of_truths: str | None = None) -> Callable[..., "Lanes"]:
    def method(self: "Lanes", other: Any) -> "Lanes":
        other = self.as_lanes(other)
        if of_truths and self.is_truth and other.is_truth:
            return _logical(of_truths)(self, other)
        # Allow fused multiply-adds but no other fast math, so that NaN and infinity survive.
        operation = getattr(self.builder, instruction)
        return self.wrap(operation(self.floats(self), self.floats(other), flags=["contract"]))

    return method


def _logical(instruction: str) -> Callable[..., "Lanes"]:
    def method(self: "Lanes", other: Any) -> "Lanes":
        other = self.as_lanes(other)
        if not (self.is_truth and other.is_truth):
            raise TypeError("in a kernel, `&`, `|` and `~` take only truth values")
        return self.wrap(getattr(self.builder, instruction)(self.value, other.value))

    return method


def _comparison(symbol: str) -> Callable[..., Any]:
    def method(self: "Lanes", other: Any) -> "Lanes":
        compare = self.builder.fcmp_unordered if symbol == "!=" else self.builder.fcmp_ordered
        return self.wrap(compare(symbol, self.floats(self), self.floats(other)))

    return method


def _intrinsic(name: str) -> Callable[..., "Lanes"]:
    def method(self: "Lanes", *others: "Lanes") -> "Lanes":
        operands = [self.value, *map(self.floats, others)]
        if self.is_truth:
            raise TypeError(f"a kernel cannot take {name} of truth values")
        module, full_name = self.builder.module, f"llvm.{name}.v{WIDTH}f64"
        if full_name not in module.globals:
            ir.Function(module, ir.FunctionType(FLOATS, [FLOATS] * len(operands)), full_name)
        return self.wrap(self.builder.call(module.globals[full_name], operands))

    return method


class Lanes(Traced):
    """`WIDTH` floats or truth values. NumPy's functions find their methods here by name."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    @property
    def is_truth(self) -> bool:
        return self.value.type == TRUTHS

    def wrap(self, value: Any) -> "Lanes":
        return Lanes(self.builder, value)

    def as_lanes(self, operand: Any) -> "Lanes":
        """The operand, which may be a number, as lanes."""
        if isinstance(operand, Lanes):
            return operand
        if np.ndim(operand):
            raise TypeError("a kernel must get each array as an argument")
        if np.result_type(operand) == np.bool_:
            return self.wrap(TRUTHS(int(operand)))
        return self.wrap(constant(operand))

    def floats(self, operand: Any) -> Any:
        """The LLVM value of a number, of floats, or of truth values as 0 and 1."""
        lanes = self.as_lanes(operand)
        if lanes.is_truth:
            return self.builder.select(lanes.value, constant(1), constant(0))
        return lanes.value

    def __bool__(self) -> bool:
        raise TypeError("a kernel cannot branch on a value: use np.where")

    def __array_ufunc__(self, function: Any, method: str, *args: Any, **options: Any) -> Any:
        if method != "__call__" or options or not hasattr(Lanes, function.__name__):
            raise TypeError(f"a kernel cannot use np.{function.__name__} in this way")
        first, *others = map(self.as_lanes, args)
        return getattr(first, function.__name__)(*others)

    def __array_function__(self, function: Any, _types: Any, args: Any, options: Any) -> Any:
        return self.__array_ufunc__(function, "__call__", *args, **options)

    add = __add__ = __radd__ = _arithmetic("fadd", "or_")
    multiply = __mul__ = __rmul__ = _arithmetic("fmul", "and_")
    subtract = __sub__ = _arithmetic("fsub")
    divide = __truediv__ = _arithmetic("fdiv")
    bitwise_and = __and__ = __rand__ = _logical("and_")
    bitwise_or = __or__ = __ror__ = _logical("or_")
    less = __lt__ = _comparison("<")
    less_equal = __le__ = _comparison("<=")
    greater = __gt__ = _comparison(">")
    greater_equal = __ge__ = _comparison(">=")
    equal = __eq__ = _comparison("==")
    not_equal = __ne__ = _comparison("!=")
    absolute = _intrinsic("fabs")
    sqrt = _intrinsic("sqrt")
    floor = _intrinsic("floor")
    copysign = _intrinsic("copysign")

    def __rsub__(self, other: Any) -> "Lanes":
        return self.as_lanes(other) - self

    def __rtruediv__(self, other: Any) -> "Lanes":
        return self.as_lanes(other) / self

    def __neg__(self) -> "Lanes":
        return self * -1

    def __pow__(self, power: int) -> "Lanes":
        if not isinstance(power, int):
            raise TypeError("in a kernel, an exponent must be an int")
        factor = self if power >= 0 else 1 / self
        return math.prod([factor] * abs(power), start=self.as_lanes(1))

    def __invert__(self) -> "Lanes":
        return _logical("xor")(self, True)

    def where(self, if_true: Any, if_false: Any) -> "Lanes":
        condition = self if self.is_truth else self != 0
        choices = self.as_lanes(if_true), self.as_lanes(if_false)
        are_truths = all(choice.is_truth for choice in choices)
        values = [choice.value if are_truths else self.floats(choice) for choice in choices]
        return self.wrap(self.builder.select(condition.value, *values))

    def isnan(self) -> "Lanes":
        return self != self

    def minimum(self, other: "Lanes") -> "Lanes":
        return other.propagate_nan((other < self).where(other, self))

    def maximum(self, other: "Lanes") -> "Lanes":
        return other.propagate_nan((other > self).where(other, self))

    def propagate_nan(self, value: "Lanes") -> "Lanes":
        """`value`, or NaN where this is NaN. A separate step lets LLVM use native min and max."""
        return self.isnan().where(self, value)

    def clip(self, low: "Lanes", high: "Lanes") -> "Lanes":
        return self.maximum(low).minimum(high)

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
        """Results below 4e-308, where floats begin to lose digits, are 0."""
        builder, rounded = self.builder, self * (1 / math.log(2)) + _ROUNDER
        power = rounded - _ROUNDER
        rest = self - power * _LOG_2[0] - power * _LOG_2[1]
        # Build 2^(power - 1), because 2^power can overflow where the result does not.
        exponent = builder.add(builder.bitcast(rounded.value, INTEGERS), INTEGERS(1022))
        half_power = self.wrap(builder.bitcast(builder.shl(exponent, INTEGERS(52)), FLOATS))
        value = rest.polynomial(_TWICE_EXP_SERIES) * half_power
        return (self < -708).where(0, (self > 710).where(math.inf, value))

    def log(self) -> "Lanes":
        builder, subnormal = self.builder, self < 1e-300
        bits = builder.bitcast(subnormal.where(self * 2.0**64, self).value, INTEGERS)
        # Split off the power of two that leaves a number between sqrt(1/2) and sqrt(2).
        least = _bits(math.sqrt(0.5))
        shifted = builder.add(bits, INTEGERS(_bits(1) - least))
        mantissa = builder.add(builder.and_(shifted, INTEGERS(2**52 - 1)), INTEGERS(least))
        exponent = builder.or_(builder.lshr(shifted, INTEGERS(52)), INTEGERS(_bits(_ROUNDER)))
        near_one, power = (self.wrap(builder.bitcast(b, FLOATS)) for b in (mantissa, exponent))
        power = power - subnormal.where(_ROUNDER + 1023 + 64, _ROUNDER + 1023)
        ratio = (near_one - 1) / (near_one + 1)
        value = power * math.log(2) + ratio * (ratio * ratio).polynomial(_ATANH_SERIES[:10])
        unusual = (self == 0).where(-math.inf, (self > 0).where(math.inf, math.nan))
        return ((self > 0) & (self < math.inf)).where(value, unusual)

    def logaddexp(self, other: "Lanes") -> "Lanes":
        smaller = (self == other).where(1, (-(self - other).absolute()).exp())
        ratio = smaller / (smaller + 2)  # log(1 + smaller) is twice its atanh
        square = ratio * ratio
        # The first term, 2 * ratio, is written so that the division's rounding hardly counts.
        rest = ratio * (smaller - square * square.polynomial(_ATANH_SERIES[1:]))
        return self.maximum(other) + (smaller - rest)

    def weighted_sum(self, rule: Quadrature, function: Callable[[Any], Any]) -> Any:
        builder, totals = self.builder, []
        nodes, weights = embedded(builder, rule.nodes), embedded(builder, rule.weights)
        before = builder.block
        with for_range(builder, INTEGER(len(rule.nodes))) as index:
            node, weight = (
                self.wrap(splat(builder, element(builder, numbers, index)))
                for numbers in (nodes, weights)
            )
            terms = function(node)
            for term in leaves(terms):
                totals.append(variable(builder, constant(0), before))
                total = weight * term + self.wrap(builder.load(totals[-1]))
                builder.store(total.value, totals[-1])
        return _loaded(builder, totals, terms)

    def where_needed(self, function: Callable[[], "Lanes"]) -> "Lanes":
        builder, bits = self.builder, ir.IntType(WIDTH)
        result = variable(builder, constant(0))
        in_any_lane = builder.icmp_unsigned("!=", builder.bitcast(self.value, bits), bits(0))
        with builder.if_then(in_any_lane):
            builder.store(self.where(function(), 0).value, result)
        return self.wrap(builder.load(result))


def _loaded(builder: Any, variables: list[Any], like: Any) -> Any:
    """The current values of these variables, nested in the same way as `like`."""
    unread = iter(variables)
    return map_leaves(lambda _: Lanes(builder, builder.load(next(unread))), like)


class TracedSeries(Traced):
    """A `Series` of `count` items. `item(index)` writes the instructions that fetch one."""

    def __init__(self, builder: Any, count: Any, item: Callable[[Any], Any]) -> None:
        self.builder, self.count, self.item = builder, count, item

    def fold(self, step: Callable[..., Any], start: Any, *series: "TracedSeries") -> Any:
        builder, floats = self.builder, Lanes(self.builder, None).floats
        state = [variable(builder, floats(value)) for value in leaves(start)]
        count = self.count
        for other in series:  # never read beyond the end of one
            count = builder.select(builder.icmp_signed("<", other.count, count), other.count, count)
        with for_range(builder, count) as index:
            new = step(_loaded(builder, state, start), *(own.item(index) for own in series))
            for value, place in zip(leaves(new), state, strict=True):
                if isinstance(value, Lanes) and value.is_truth:  # it would come back as a float
                    raise TypeError("the state of a fold cannot hold truth values")
                builder.store(floats(value), place)
        return _loaded(builder, state, start)


class TracedTable(Traced):
    """A `Table` in memory, from `address` on."""

    def __init__(self, builder: Any, address: Any, rows: Any, columns: int) -> None:
        self.builder, self.columns = builder, columns
        self.data = builder.inttoptr(address, POINTER)
        self.last = Lanes(builder, splat(builder, builder.sitofp(rows, DOUBLE))) - 1

    def lookup(self, row: Lanes) -> list[Lanes]:
        series = self.lookup_series(row)
        return [series.item(INTEGER(column)) for column in range(self.columns)]

    def lookup_series(self, row: Lanes) -> TracedSeries:
        builder = self.builder
        inside = (row > 0).where(row, 0)
        inside = (inside < self.last).where(inside, self.last)
        # Most processors convert whole vectors only to 32-bit integers.
        offsets = builder.mul(builder.fptosi(inside.value, INT32S), INT32S(self.columns))
        lanes = [INTEGER(lane) for lane in range(WIDTH)]
        firsts = (builder.extract_element(offsets, lane) for lane in lanes)
        starts = [builder.gep(self.data, [first], source_etype=DOUBLE) for first in firsts]

        def column(index: Any) -> Lanes:
            found = ir.Constant(FLOATS, None)
            for lane, start in zip(lanes, starts, strict=True):
                found = builder.insert_element(found, element(builder, start, index), lane)
            return row.wrap(found)

        return TracedSeries(builder, INTEGER(self.columns), column)
