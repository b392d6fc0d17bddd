"""One cluster is computed point by point unless a call pays for a table, and both ways agree."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cogstats import make_thresholded_cog
from cogstats._laws.thresholded import cell_table as table
from cogstats.pixels import cog_xy
from simulation.spots import spot

MANY = table.POINTS_IN_A_TABLE


def strips():
    return make_thresholded_cog(range(-2, 3), 8).from_strips([1, 10, 25, 11, 1], 4)


def columns():
    return cog_xy(spot("round", 5, 0.9, 9), 1, threshold=3, origin=(-2, -2)).marginal(0)


@pytest.fixture
def tables_built(monkeypatch):
    monkeypatch.setenv("COGSTATS_ENGINE", "numpy")  # each engine has tables of its own
    built, panels = [], table._panels
    monkeypatch.setattr(table, "_panels", lambda cluster: built.append(cluster) or panels(cluster))
    return built


@pytest.mark.parametrize(
    ("new_law", "in_cdf", "in_pdf"), [(strips, 1e-7, 2e-4), (columns, 1e-4, 1e-2)]
)
def test_few_points_go_without_a_table_and_agree_with_it(new_law, in_cdf, in_pdf, tables_built):
    law, x, q = new_law(), np.linspace(-1.45, 1.45, 24), [0.01, 0.3, 0.95]
    pdf, cdf, sf, quantiles = law.pdf(x), law.cdf(x), law.sf(x), law.ppf(q)
    assert np.isfinite(law.dist.nnlf([*law.args, *law.kwds.values()], law.rvs(200, 1)))
    heavy = np.flatnonzero(law.pmf([-1, 0, 1]) > in_cdf) - 1
    on_strips = law.cdf(heavy)
    assert not tables_built
    assert_allclose(law.cdf(x.repeat(MANY))[::MANY], cdf, atol=in_cdf, rtol=0)
    assert len(tables_built) == 1
    assert_allclose(law.sf(x.repeat(MANY))[::MANY], sf, atol=in_cdf, rtol=0)
    assert_allclose(law.pdf(x.repeat(MANY))[::MANY], pdf, atol=in_pdf * pdf.max(), rtol=0)
    from_table = law.ppf(np.repeat(q, MANY))[::MANY]
    assert_allclose(law.cdf(from_table), law.cdf(quantiles), atol=in_cdf, rtol=0)
    assert_array_equal(law.ppf(on_strips.repeat(MANY))[::MANY], heavy)


def test_a_cdf_never_falls_across_blocks():
    signals = np.outer(np.linspace(1, 1.1, 50), [0, 400, 9])
    x = np.linspace(0.3, 0.31, 400)[:, None]
    law = make_thresholded_cog([-1, 0, 1], 8).from_strips(signals, 4)
    assert np.diff(law.cdf(x), axis=0).min() >= 0


def test_blocks_follow_the_size_of_a_stamp():
    stamps = np.multiply.outer(np.linspace(1, 2, 8), spot("round", 64, 2, 60))
    marginal = cog_xy(stamps, 3, threshold=9).marginal(0)
    tracemalloc.start()
    means = marginal.mean()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    assert_allclose(means, 31.5, atol=1e-8)
