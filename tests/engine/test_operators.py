"""Whatever a kernel does to its arguments, compiled code agrees with NumPy or refuses."""

import operator
from functools import cache

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from cogstats._engine import Series, fold, job, kernel

pytest.importorskip("llvmlite")

UFUNCS = {
    f for f in vars(np).values() if isinstance(f, np.ufunc) and f.nout == 1 and not f.signature
}
BINARY = "add sub mul truediv floordiv mod pow lt le gt ge eq ne and_ or_ xor lshift"
OPERATIONS = {
    **{f"np.{f.__name__}": f for f in UFUNCS if f.nin == 2},
    **{f"np.{f.__name__}": (lambda a, _, f=f: f(a)) for f in UFUNCS if f.nin == 1},
    **{name: getattr(operator, name) for name in BINARY.split()},
    **{f.__name__: (lambda a, _, f=f: f(a)) for f in (abs, operator.neg, operator.invert)},
    **{f"** {power}": (lambda a, _, n=power: a**n) for power in (-3, -2, -1, 0, 1, 3, 0.5, 2.0)},
    "where": lambda a, b: np.where(a, b, a),
    "clip": lambda a, b: np.clip(a, b, 5.0),
    "outer": np.subtract.outer,
    "accumulate": lambda a, _: np.add.accumulate(a),
    "sum": lambda a, _: np.sum(a),
    "keyword": lambda a, b: np.add(a, b, dtype=int, casting="unsafe"),
}
OPERANDS = {
    "floats": lambda x, y: (x, y),
    "truths": lambda x, y: (x > 0, y > 0),
    "a truth and a float": lambda x, y: (x > 0, y),
    "a number first": lambda x, y: (np.float64(2), y),
}
SPECIAL = [0, -0.0, 1, -1, 2, -50, 709.7, 1e-310, 1e-160, 1.7e308, np.inf, -np.inf, np.nan]


@cache
def as_kernel(operation, operands):
    # Adding to the result shows whether it is a truth value.
    return kernel(
        lambda x, y: (value := OPERATIONS[operation](*OPERANDS[operands](x, y)), value + (x > 0))
    )


@settings(max_examples=4, phases=[Phase.generate])
@given(st.lists(st.floats(), min_size=8, max_size=8))
def test_every_operation_agrees_or_refuses(numbers):
    x, y = (grid.ravel() for grid in np.meshgrid(*[SPECIAL + numbers] * 2))
    agreed = set()
    with np.errstate(all="ignore"), pytest.MonkeyPatch.context() as patch:
        patch.setenv("COGSTATS_ENGINE", "compiled")
        for case in ((operation, operands) for operation in OPERATIONS for operands in OPERANDS):
            try:
                expected = as_kernel(*case).__wrapped__(x, y)
                with job(1):
                    found = as_kernel(*case)(x, y)
            except TypeError:
                continue
            except ValueError:  # NumPy has no negative powers of truth values
                assert case[0].startswith("** -")
                continue
            # NumPy works on truth values in half precision.
            digits = 1e-3 if np.result_type(expected[0]) == np.float16 else 1e-15
            assert_allclose(found[0], expected[0], rtol=digits, atol=4e-308, err_msg=str(case))
            assert_allclose(found[1], expected[1], rtol=digits, atol=digits, err_msg=str(case))
            agreed.add(case)
    assert {(name, "floats") for name in ("** -2", "ne", "np.logaddexp", "where")} <= agreed
    assert {("add", "truths"), ("lt", "a number first")} <= agreed


@pytest.mark.parametrize("engine", ["compiled"], indirect=True)
def test_a_fold_refuses_a_state_of_truth_values(engine):
    # In NumPy, True + True is True. As floats they would make 2.
    any_positive = kernel(lambda series: fold(lambda seen, x: (seen > 0) + (x > 0), 0.0, series))
    with job(1), pytest.raises(TypeError, match="truth values"):
        any_positive(Series([np.ones(20)] * 2))
