"""Values against mpmath, and the fast paths against the careful ones."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from mpmath import mp
from numpy.testing import assert_allclose
from scipy import integrate, special

import cogstats
from cases import CLUSTERS, NAMES, assert_logs_close, frozen, per_hit, random_strips, strips
from cogstats._laws.gaussian import density, exact, mills
from reference.naive import Naive

TABLE = json.loads((Path(__file__).parents[2] / "reference" / "table.json").read_text())


def test_table_covers_every_distribution_and_cluster():
    found = {(row["distribution"], row["cluster"]) for row in TABLE}
    assert found == {(name, cluster) for name in NAMES for cluster in CLUSTERS}


@pytest.mark.parametrize("row", TABLE, ids=lambda row: f"{row['distribution']}-{row['cluster']}")
def test_table(row):
    dist, x = getattr(cogstats, row["distribution"]), row["x"]
    for law in frozen(dist, row["cluster"]), per_hit(dist, row["cluster"], len(x)):
        assert_logs_close(law.logpdf(x), row["logpdf"], 1e-10)
        assert_allclose(law.pdf(x), np.exp(row["logpdf"]), rtol=1e-8, atol=1e-300)
        for tail in {"cdf", "sf"} if "logcdf" in row else ():
            expected = np.exp(row[f"log{tail}"])
            assert_allclose(getattr(law, tail)(x), expected, rtol=0, atol=1e-12)
            assert_allclose(getattr(law, tail)(x), expected, rtol=1e-8, atol=1e-258)
            assert_logs_close(getattr(law, f"log{tail}")(x), row[f"log{tail}"], 1e-10)


@pytest.mark.parametrize("name", NAMES[:3] + NAMES[4:])
@pytest.mark.parametrize("ratio", [0, 1, 5, 15, 40, 300, 10_000])
def test_random_clusters_against_mpmath(name, ratio):
    rng = np.random.default_rng([ratio, NAMES.index(name)])
    signals, noises = random_strips(rng, ratio)
    law, naive = getattr(cogstats, name).from_strips(signals, noises), Naive(name, signals, noises)
    x = [*law.rvs(2, random_state=rng), *rng.uniform(-1, 1, 2), 30 * rng.normal()]
    assert_logs_close(law.logpdf(x), [float(mp.log(naive.pdf(point))) for point in x], 1e-10)


@pytest.mark.parametrize("cluster", CLUSTERS)
def test_cdf_of_both_borders_is_the_integral_of_its_density(cluster):
    law = frozen(cogstats.cog3_both, cluster)
    edges = np.unique([*law.ppf(special.expit(np.linspace(-12, 12, 400))), -0.5, 0.5])
    masses = integrate.tanhsinh(law.pdf, edges[:-1], edges[1:], atol=1e-15, minlevel=3).integral
    assert_allclose(law.cdf(edges[1:]), law.cdf(edges[0]) + masses.cumsum(), rtol=0, atol=1e-11)


@given(strips())
def test_short_form_agrees_with_the_exact_form_up_to_where_it_hands_over(dist, cluster):
    law = dist.from_strips(*cluster)
    x = np.sort([*np.linspace(-3, 3, 300), *law.rvs(300, random_state=1)])
    with np.errstate(all="ignore"):
        described, _ = dist._family.cluster(dist._family.convert(law.args))
        for _ in range(4):  # close in on each point at which the choice changes
            changes = np.flatnonzero(np.diff(density.short_form(x, described)[1]))
            x = np.sort(np.append(x, np.linspace(x[changes], x[changes + 1], 12)))
        expected = exact.log_density(x, described)
    assert_logs_close(law.logpdf(x), expected, 2e-11)


@given(strips(most=3))
def test_tables_agree_with_per_hit_integration(cluster):
    signals, noises = cluster
    law = cogstats.cog4.from_strips(signals, noises)
    # About the probabilities at which one table hands over to the next, and to none.
    x = law.ppf(np.exp([-1, -24.9, -25.1, -200, -690]))
    x = np.append(x, x[-1] - np.array([0.01, 0.1]))
    units = 2.0 ** np.arange(x.size)[:, None]
    hits = cogstats.cog4.from_strips(units * signals, units * noises)
    assert_logs_close(law.logcdf(x), hits.logcdf(x), 1e-10)


def test_interpolated_mills_ratio():
    z = np.linspace(*mills.MILLS_RANGE, 100_003)
    expected = np.sqrt(np.pi / 2) * special.erfcx(z / np.sqrt(2))
    assert_allclose(mills.mills_in_range(z), expected, rtol=1e-13)
