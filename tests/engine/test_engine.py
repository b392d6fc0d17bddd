"""Kernels give the same on both engines, and on several threads."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cogstats import cog2, cog3_both, set_workers
from cogstats._engine import (
    Quadrature,
    Series,
    Table,
    compiler,
    fold,
    job,
    kernel,
    lookup,
    lookup_series,
    summed_kernel,
    weighted_sum,
    where_needed,
)


@kernel
def elementary(x):
    return np.exp(x), np.log(x), np.maximum(x, 1.0), np.minimum(1.0, x), np.logaddexp(x, x), x < 1


@kernel
def with_primitives(x, scale, table):
    integral = weighted_sum(Quadrature.legendre(3), lambda t: (t * x) ** 2, like=x)
    return integral * scale, where_needed(x > 2, np.sqrt, x), lookup(table, x)[1]


def product_plus(a, b, c):
    return a * b + c


def test_elementary_functions_equal_numpys(engine):
    special = [0, -0.0, 1, 5e-324, 1e-310, 1.7e308, -1e300, np.inf, -np.inf, np.nan]
    x = np.r_[special, np.linspace(-707, 709, 9001), np.logspace(-300, 300, 999), 1 + 1e-9]
    with np.errstate(all="ignore"), job(x.size):
        for found, expected in zip(elementary(x), elementary.__wrapped__(x), strict=True):
            assert found.dtype == expected.dtype
            assert_allclose(found, expected, rtol=1e-15, atol=0)


@pytest.mark.parametrize("size", [0, 1, 5, 16, 17, 100, 9000])
def test_any_length_and_broadcasting(engine, size):
    x, scale = np.linspace(-1, 9, 2 * size)[::2], np.array([[1.0], [2.0]])
    table = Table(np.arange(10.0).reshape(5, 2))
    with job(size):
        integral, root, entry = with_primitives(x, scale, table)
    assert_allclose(integral, scale * x**2 / 3)
    assert_allclose(root + 0 * scale, np.sqrt(np.where(x > 2, x, 0)) + 0 * scale)
    assert_array_equal(entry + 0 * scale, 2 * np.floor(x).clip(0, 4) + 1 + 0 * scale)


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (3, 3), (5, 16), (16, 70), (70, 70)])
def test_rows_add_up(engine, rows, columns):
    rng = np.random.default_rng(1)
    a, b, c = rng.random((rows, 1)), rng.random(columns), rng.random((rows, columns))
    with job(1):
        assert_allclose(summed_kernel(product_plus)(a, b, c), (a * b + c).sum(axis=0))
        assert_allclose(kernel(product_plus)(a, b, c), a * b + c)


def weighted_moments(x, strips, table):
    def add(sums, strip, entry):
        place, counts = strip
        return sums[0] + counts * entry, sums[1] * (x - place)

    return fold(add, (0.0, 1.0), strips, lookup_series(table, x))


@pytest.mark.parametrize("length", [1, 2, 41])
def test_a_fold_over_a_series(engine, length):
    rng = np.random.default_rng(1)
    x, places = rng.uniform(0, 3, (3, 70)), rng.random((length, 70))
    counts, rows = places > 0.3, rng.random((3, length))
    with job(1):
        strips = Series(zip(places, counts, strict=True))
        total, product = kernel(weighted_moments)(x, strips, Table(rows))
    assert_allclose(total, (rows[x.astype(int)] * counts.T).sum(axis=-1), rtol=1e-14)
    assert_allclose(product, np.prod(x - places[:, None], axis=0), rtol=1e-14)


@pytest.mark.parametrize("engine", ["compiled"], indirect=True)
def test_no_pointer_needs_a_type(engine, monkeypatch):
    from llvmlite import ir

    # llvmlite has announced the end of typed pointers. It still needs them itself for functions.
    for kind in ir.DoubleType, ir.IntType, ir.VectorType, ir.ArrayType:
        monkeypatch.setattr(kind, "as_pointer", lambda *_, **__: ir.PointerType())
    monkeypatch.setattr("llvmlite.ir.types.ir_layer_typed_pointers_enabled", False, raising=False)
    monkeypatch.setattr(compiler, "_loops", {})
    test_any_length_and_broadcasting(engine, 17)
    test_rows_add_up(engine, 3, 3)
    test_a_fold_over_a_series(engine, 2)
    assert len(compiler._loops) == 4


def test_workers_give_identical_values(engine):
    rng = np.random.default_rng(1)
    signals = rng.uniform(5, 30, (50_000, 5))  # more than a block on either engine
    for law in cog2.from_strips(signals, 2), cog3_both.from_strips(signals[0], 4):
        x = law.rvs(50_000, rng)
        with set_workers(3):
            together = law.logpdf(x), law.cdf(x)
        assert_array_equal(together, (law.logpdf(x), law.cdf(x)))


@pytest.mark.parametrize("workers", [0, -10_000, 1.5])
def test_bad_workers(workers):
    with pytest.raises((ValueError, TypeError), match="`workers` must be"):
        set_workers(workers)
