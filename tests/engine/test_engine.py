"""The two engines, the choice between them, and threads."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import cogstats
from cogstats import cog2, cog3_both, set_workers
from cogstats._engine import (
    Rule,
    Table,
    job,
    kernel,
    lookup,
    summed_kernel,
    weighted_sum,
    where_needed,
)

SMALL = "import sys, cogstats, numpy as np; law = cogstats.cog5.from_strips([2, 9, 80, 9, 2], 4)\n"
LARGE = (
    SMALL + "with cogstats._engine.job(1, pays_from=1):\n"
    "    print(law.pdf(np.zeros(50))[0].round(6), 'cogstats._engine.compiled' in sys.modules)"
)
EXPECTED = str(cogstats.cog5.from_strips([2, 9, 80, 9, 2], 4).pdf(0).round(6))


def run(code, folder, **variables):
    inherited = {key: value for key, value in os.environ.items() if key != "COGSTATS_ENGINE"}
    result = subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=inherited | variables,
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result


@kernel
def elementary(x):
    return np.exp(x), np.log(x), np.maximum(x, 1.0), np.minimum(1.0, x), np.logaddexp(x, x), x < 1


@kernel
def with_primitives(x, scale, table):
    integral = weighted_sum(Rule.legendre(3), lambda t: (t * x) ** 2, like=x)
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


def test_small_calls_do_not_import_numba(tmp_path):
    code = SMALL + "law.pdf([0, 1]), law.ppf(0.3), law.var(); print('numba' in sys.modules)"
    assert run(code, tmp_path).stdout.split() == ["False"]


def test_a_numba_that_fails_to_import(tmp_path):
    (tmp_path / "numba.py").write_text("raise RuntimeError('built for another NumPy')")
    result = run(LARGE, tmp_path)
    assert result.stdout.split() == [EXPECTED, "False"]
    assert "built for another NumPy" in result.stderr


def test_the_cache_is_used_and_not_needed(tmp_path):
    pytest.importorskip("numba")
    package = tmp_path / "cogstats"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(cogstats.__file__).parent, package, ignore=ignored)
    # A file in the place of each folder stops even the superuser from writing there.
    blocked = package / "_engine" / "__pycache__"
    blocked.touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(blocked))
    assert run(LARGE, tmp_path, **nowhere).stdout.split() == [EXPECTED, "True"]
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    assert "data saved" in run(LARGE, tmp_path, **cache).stdout
    assert "data loaded" in run(LARGE, tmp_path, **cache).stdout


def test_an_unknown_engine_is_refused(monkeypatch):
    monkeypatch.setenv("COGSTATS_ENGINE", "fortran")
    with pytest.raises(ValueError, match="auto, numpy or numba"):
        cog2.pdf([0, 1], 1, 9, 1, 1, 1, 1)


def test_workers_give_identical_values(engine):
    rng = np.random.default_rng(1)
    signals = rng.uniform(5, 30, (100_000, 5))
    for law in cog2.from_strips(signals, 2), cog3_both.from_strips(signals[0], 4):
        x = law.rvs(100_000, rng)
        with set_workers(3):
            together = law.logpdf(x), law.cdf(x)
        assert_array_equal(together, (law.logpdf(x), law.cdf(x)))


@pytest.mark.parametrize("workers", [0, -10_000, 1.5])
def test_bad_workers(workers):
    with pytest.raises((ValueError, TypeError), match="`workers` must be"):
        set_workers(workers)
