"""`fit` and `estimate` say when their data have spoiled them, and only then."""

import warnings

import numpy as np
import pytest
from scipy import stats

import cogstats
from cases import NAMES, random_strips
from simulation.ideal import simulate

THRESHOLDED = cogstats.make_thresholded_cog([-1, 0, 1], 8)
FIVE = cogstats.cog5.from_strips([5, 22, 90, 30, 7], 4).rvs(20_000, random_state=1)
ON_STRIPS = THRESHOLDED.from_strips([5, 22, 9], 4).rvs(4000, random_state=1)


@pytest.mark.parametrize("name", ["cog2", "cog3", "cog4"])
def test_a_whole_run_gets_a_warning(name):
    dist = getattr(cogstats, name)
    with pytest.warns(UserWarning, match=r"not of one cluster.*Sensor\.centroids"):
        dist.fit(dist.centroid(simulate(1500).signals))


def test_a_histogram_of_a_whole_run_gets_one_too():
    x = 20 * cogstats.cog3.centroid(simulate(1500).signals).ravel()
    with pytest.warns(UserWarning, match="not of one cluster"):
        cogstats.cog3.fit(stats.CensoredData.interval_censored(np.floor(x), np.ceil(x)), fscale=20)


@pytest.mark.sweep
def test_right_models_get_none():
    rng, warned = np.random.default_rng(1), []
    for i in range(200):
        dist, size = getattr(cogstats, NAMES[i % 6]), rng.choice([200, 2000, 20_000])
        signals, noises = 2 * np.array(random_strips(rng, 10 ** rng.uniform(0.7, 2)))
        readings = rng.normal(signals, noises, (size, 5))
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            dist.fit(dist.centroid(readings.round() if i // 6 % 2 else readings))
        warned += [(i, str(warning.message)) for warning in caught]
    assert len(warned) <= 1, warned


@pytest.mark.parametrize("method", ["fit", "estimate"])
@pytest.mark.parametrize(
    ("name", "signals", "size", "strays"),
    [
        ("cog5", [3, 20, 110, 35, 4], 2000, [1.8, -1.4, 0.9]),
        ("cog4", [5, 22, 90, 30, 7], 5000, [-1.4, -0.9, -0.7, 1.1, 1.3]),
    ],
)
def test_outliers_are_counted_and_cured(method, name, signals, size, strays):
    dist = getattr(cogstats, name)
    data = np.append(dist.from_strips(signals, 4).rvs(size, random_state=1), strays)
    with pytest.warns(UserWarning, match=f"leaves {len(strays)} of the values .*`outliers=True`"):
        getattr(dist, method)(data, noise=4)
    total, error = dist.estimate(data, noise=4, outliers=True).propagate(lambda p: sum(p[:5]))
    assert abs(total - sum(signals)) < 3 * error < 10


def test_a_cut_is_named_and_cured():
    data = FIVE[np.abs(FIVE) < 0.25]
    with pytest.warns(UserWarning, match=r"ends abruptly at 0\.2499\d+:.*`range`") as caught:
        (cogstats.cog5.fit(data, noise=4), result := cogstats.cog5.estimate(data, noise=4))
    of_fit, of_estimate = (str(warning.message) for warning in caught)
    assert of_fit == of_estimate
    assert "unexplained" not in of_fit
    assert f"(p = {result.pvalue:.1g})" in of_fit
    cured = cogstats.cog5.estimate(data, noise=4, range=(-0.25, 0.25))
    total, error = cured.propagate(lambda p: sum(p[:5]))
    assert abs(total - 154) < 3 * error < 4


def test_whole_counts_move_a_threshold():
    rng = np.random.default_rng(1)
    counts = rng.normal([5, 22, 9], 4, (4000, 3)).round()
    counts = counts[counts.max(axis=1) > 8]
    with pytest.warns(UserWarning, match=r'"over 8" is a threshold of 8\.5'):
        THRESHOLDED.fit(THRESHOLDED.centroid(counts), noise=4)
    with pytest.warns(UserWarning, match="look like whole counts"):
        THRESHOLDED.fit(THRESHOLDED.centroid(counts).round(4), noise=4)
    cog = cogstats.make_thresholded_cog([-1, 0, 1], 8.5)
    result = cog.estimate(cog.centroid(counts + rng.uniform(-0.5, 0.5, counts.shape)), noise=4.01)
    total, error = result.propagate(lambda p: p.a1 + p.a2 + p.a3)
    assert abs(total - 36) < 3 * error


@pytest.mark.parametrize(
    "data", [ON_STRIPS.round(3), np.random.default_rng(1).choice(ON_STRIPS, 2000)]
)
def test_other_ties_are_not_taken_for_whole_counts(data):
    assert THRESHOLDED.fit(data, noise=4)[0] == pytest.approx(5, abs=0.4)


def test_intervals_that_meet_on_a_point_mass():
    counts, edges = np.histogram(ON_STRIPS, np.linspace(-1, 1, 21))
    data = stats.CensoredData.interval_censored(edges[:-1].repeat(counts), edges[1:].repeat(counts))
    with pytest.warns(UserWarning, match=r"meet on the point mass at 0\..*\(counts, edges\)"):
        THRESHOLDED.fit(data, noise=4)


@pytest.mark.parametrize(
    ("stored", "loc", "value"),
    [
        (lambda x: x.round(3), 9.7125, r"9\.71[23]"),
        (lambda x: x.astype(np.float32).astype(float) - 9.7125, 0, r"-?\d\.\d+e-0[78]"),
    ],
)
def test_rounding_that_moves_a_point_mass(stored, loc, value):
    data = stored(9.7125 + 0.0755 * ON_STRIPS)
    with pytest.warns(UserWarning, match=rf"The value {value} occurs .* rounding"):
        THRESHOLDED.fit(data, noise=4, floc=loc, fscale=0.0755)


def test_ties_of_single_precision_do_not_hide_a_misfit():
    readings = stats.t(25, [16, 100, 20], 4).rvs((100_000, 3), random_state=1)
    with pytest.warns(UserWarning, match="does not describe the data"):
        cogstats.cog2.fit(cogstats.cog2.centroid(readings).astype(np.float32), noise=4)


@pytest.mark.parametrize("decimals", [3, 4])
def test_rounded_centroids_do_not_hide_a_misfit(decimals):
    data = FIVE + np.random.default_rng(0).choice([-0.06, 0.06], FIVE.size)
    with pytest.warns(UserWarning, match="does not describe the data"):
        cogstats.cog5.fit(data.round(decimals), noise=4)


@pytest.mark.parametrize(
    ("data", "keywords", "cause"),
    [
        (np.histogram(FIVE[np.abs(FIVE) < 0.25], 50, (-0.5, 0.5)), {}, "ends abruptly.*`range`"),
        (np.r_[FIVE[:2000], 1.8, -1.4, 0.9], {"method": "MM"}, "unexplained"),
        (np.r_[FIVE[:600], np.linspace(-1.5, 1.5, 19_400)], {"outliers": True}, "at its limit"),
        (np.r_[FIVE[:2000], np.full(200, 1.5)], {"outliers": True}, "not spread evenly"),
    ],
)
def test_the_warning_names_the_cause(data, keywords, cause):
    with pytest.warns(UserWarning, match=cause):
        cogstats.cog5.fit(data, noise=4, **keywords)


def test_rounding_that_moves_a_point_mass_across_an_edge():
    data, edges = (9.7125 + 0.0755 * x for x in (ON_STRIPS, np.linspace(-1, 1, 41)))
    histogram = np.histogram(data.astype(np.float32), edges)
    with pytest.warns(UserWarning, match=r"point mass at 9\.7125.*keep the edges off the strips"):
        THRESHOLDED.fit(histogram, noise=4, floc=9.7125, fscale=0.0755)


def test_bins_that_long_tails_have_widened_are_still_in_pitches():
    data = cogstats.cog5.from_strips([1, 3, 12, 4, 1], 4).rvs(4000, random_state=0)
    result = cogstats.cog5.estimate(np.histogram(data, 50), noise=4)
    total, error = result.propagate(lambda p: sum(p[:5]))
    assert abs(total - 21) < 3 * error < 3
