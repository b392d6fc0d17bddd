"""Histograms, weights, ranges and outliers, against iminuit on a likelihood written out here."""

import pickle
import re

import boost_histogram as bh
import numpy as np
import pytest
import uproot
from iminuit import Minuit
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from cogstats import cog2, cog3, cog5, make_cog, make_thresholded_cog
from cogstats._fit.likelihood.penalised import PenalisedLikelihood
from simulation.fits import IN_TURN, KINDS, draw_measured, outcome

THRESHOLDED = make_thresholded_cog([-1, 0, 1], 8)
SIGNALS = {cog2: [20, 100, 16], THRESHOLDED: [6, 40, 9]}
RNG = np.random.default_rng(1)
DATA = cog2.rvs(20, 100, 16, 4, 4, 4, size=5000, random_state=RNG)
WEIGHTS = 10 ** RNG.random(5000)
HISTOGRAM = np.histogram(DATA, 60, (-0.18, 0.21))


def filled(data, weights=None, axis=None):
    storage = bh.storage.Double() if weights is None else bh.storage.Weight()
    histogram = bh.Histogram(axis or bh.axis.Regular(60, -0.18, 0.21), storage=storage)
    return histogram.fill(data, weight=weights)


def by_iminuit(dist, x, weights, limits, edges, has_outliers):
    """The values and errors of three signals and the fraction. With weights, the sandwich's."""
    low, high = limits
    is_kept = (x >= low) & (x <= high)
    x, weights = x[is_kept], weights[is_kept]
    sums = [
        np.histogram(x, edges, weights=w)[0] if edges is not None else w
        for w in (weights, weights**2)
    ]

    def logs(parameters):
        law, fraction = dist(*parameters[:3], 4, 4, 4), parameters[3]
        if edges is None:
            masses = law.pmf(x) if dist is THRESHOLDED else 0
            own, flat = np.where(masses, masses, law.pdf(x)), (masses == 0) / (high - low)
        else:
            own, flat = np.diff(law.cdf(edges - 1e-9)), np.diff(edges) / (high - low)
        return np.log((1 - fraction) * own / np.ptp(law.cdf(limits)) + fraction * flat + 1e-300)

    minuit = Minuit(lambda p: -sums[0] @ logs(p), [*SIGNALS[dist], 0.05 * has_outliers])
    minuit.errordef, minuit.errors, minuit.fixed[3] = 0.5, [0.05, 0.2, 0.05, 1e-3], not has_outliers
    minuit.strategy, minuit.limits[3] = 0, (0, 1)
    values, inverse = np.array(minuit.migrad().hesse().values), np.array(minuit.covariance)
    if np.ptp(weights) == 0:
        return values, np.sqrt(inverse.diagonal())
    steps = 1e-4 * np.diag(~np.array(minuit.fixed))
    scores = np.array([logs(values + step) - logs(values - step) for step in steps]) / 2e-4
    return values, np.sqrt((inverse @ (scores * sums[1]) @ scores.T @ inverse).diagonal())


@pytest.mark.parametrize(
    ("dist", "kind"),
    [(cog2, kind) for kind in KINDS]
    + [(THRESHOLDED, "histogram")]
    + [pytest.param(THRESHOLDED, kind, marks=pytest.mark.sweep) for kind in KINDS[1:]],
    ids=lambda value: getattr(value, "name", value),
)
def test_values_and_errors_agree_with_iminuit(dist, kind):
    rng, is_all = np.random.default_rng(2), kind == "all together"
    size = {"weights": 20_000, "all together": 100_000}.get(kind, 6000)  # a sandwich is noisy
    x = dist.rvs(*SIGNALS[dist], 4, 4, 4, size=size, random_state=rng)
    weights, edges = np.ones(size), None
    limits, keywords = (-1, 1), {}
    if kind == "outliers" or is_all:
        x[: size // 20], keywords["outliers"] = rng.uniform(-1, 1, size // 20), True
    if kind == "weights" or is_all:
        efficiency = 0.1 ** stats.norm.cdf(x / 0.15)
        is_seen = rng.random(x.size) < efficiency
        x, weights = x[is_seen], 1 / efficiency[is_seen]
    if kind in ("range", "histogram") or is_all:
        limits = (-0.3, 0.25) if is_all or dist is THRESHOLDED else (-0.18, 0.21)
    if kind == "histogram" or is_all:
        edges = np.linspace(*limits, 56).round(9)
        data = filled(x, weights if is_all else None, bh.axis.Variable(edges))
    else:
        data, keywords["range"] = x, limits
        keywords |= {"weights": weights} if kind == "weights" else {}
    result = dist.estimate(data, noise=4, **keywords)
    values, errors = by_iminuit(dist, x, weights, limits, edges, "outliers" in keywords)
    fraction, its_error = result.outlier_fraction
    assert_allclose([*result.errors[:3], its_error], errors, rtol=0.1)
    assert (np.abs([*result.params[:3], fraction] - values) <= 0.1 * errors).all()
    assert result.pvalue > 1e-3
    assert result.params == dist.fit(data, noise=4, **keywords)
    _, residuals = result.plot()
    assert np.abs(residuals.patches[-1].get_data().values).max() < 4.5


def test_noise_runs_from_left_to_right():
    data = cog3.from_strips([0, 6, 66, 62, 5], [9, 3, 4, 5, 6]).rvs(500, random_state=1)
    assert cog3.fit(data, noise=[np.nan, 3, 4, 5, 6]) == cog3.fit(data, fs1=5, fs2=4, fs3=3, fs4=6)
    together, by_name = (
        cog2.estimate(DATA, noise=4, fixed_errors={key: 0.2})
        for key in ("noise", ("s1", "s2", "s3"))
    )
    assert_array_equal(together.covariance, by_name.covariance)


def test_every_kind_of_histogram_gives_the_same_fit(tmp_path):
    with uproot.recreate(tmp_path / "run.root") as file:
        file["plain"], file["weighted"] = HISTOGRAM, filled(DATA, WEIGHTS)
    with uproot.open(tmp_path / "run.root") as file:
        plain = [HISTOGRAM, [part.tolist() for part in HISTOGRAM], filled(DATA), file["plain"]]
        weighted = [filled(DATA, WEIGHTS), filled(DATA, 1e-9 * WEIGHTS), file["weighted"]]
        found = [[cog2.estimate(one, noise=4) for one in kind] for kind in (plain, weighted)]
    for first, *others in found:
        for other in others:
            assert_allclose(other.params + other.errors, first.params + first.errors, rtol=1e-3)
    growth = np.sqrt(np.mean(WEIGHTS**2)) / WEIGHTS.mean()
    assert_allclose(found[1][0].errors, growth * np.array(found[0][0].errors), rtol=0.1)


def test_a_histogram_of_a_billion_entries():
    edges = HISTOGRAM[1]
    counts = np.random.default_rng(1).poisson(1e9 * np.diff(cog2.cdf(edges, 20, 100, 16, 4, 4, 4)))
    result = cog2.estimate((counts, edges), noise=4)
    assert (
        np.abs(np.subtract(result.params[:3], [20, 100, 16])) < 3 * np.array(result.errors[:3])
    ).all()
    assert max(result.errors) < 0.01 < result.pvalue


@pytest.mark.parametrize(
    "edges", [np.linspace(-1, 1, 41), np.linspace(-0.6, 1, 41), np.linspace(-1, 0, 21)]
)
def test_a_point_mass_on_an_edge_goes_where_numpy_puts_it(edges):
    data = THRESHOLDED.from_strips([5, 22, 9], 4).rvs(20_000, random_state=1)
    result = THRESHOLDED.estimate(np.histogram(data, edges), noise=4)
    assert abs(result.params.a1 - 5) < 3 * result.errors.a1 < 1


@pytest.mark.parametrize(
    ("prepare", "limits"),
    [
        (lambda x: filled(x, axis=bh.axis.Regular(40, -1, 1)), None),
        (lambda x: filled(x, axis=bh.axis.Regular(40, -1, 1, overflow=False)), None),
        (lambda x: bh.numpy.histogram(x, 20, (-1, 0), histogram=bh.Histogram), None),
        (lambda x: np.histogram(x, 40, (-1, 1)), (-1, 0)),
        (lambda x: x, (1e-9, 1)),
        (lambda x: x[x > 0], (0, 1)),
    ],
)
def test_a_point_mass_on_a_limit_counts_only_if_its_events_were_kept(prepare, limits):
    data = THRESHOLDED.from_strips([8, 14, 12], 4).rvs(20_000, random_state=1)
    result = THRESHOLDED.estimate(prepare(data), noise=4, range=limits)
    assert abs(result.params.a2 - 14) < 3 * result.errors.a2 < 2


def test_a_range_drops_values_and_bins_and_says_so():
    result, is_kept = cog2.estimate(DATA, noise=4, range=(-np.inf, 0.2)), DATA <= 0.2
    assert result.params == cog2.fit(DATA[is_kept], noise=4, range=(-np.inf, 0.2))
    assert f"The range is -inf to 0.2. Dropped outside it: {np.sum(~is_kept)}." in str(result)
    counts, edges = HISTOGRAM
    inner = cog2.fit((counts[1:-2], edges[1:-2]), noise=4)
    assert cog2.fit(HISTOGRAM, noise=4, range=(edges[1], edges[-2] - 1e-3)) == inner


def test_only_the_ratios_of_weights_matter():
    given = WEIGHTS.copy()
    plain, equal, zero, *scaled = (
        cog2.estimate(data, noise=4, weights=weights)
        for data, weights in [
            (DATA, None),
            (DATA, np.full(5000, 7)),
            (np.append(DATA, 9), np.append(np.ones(5000), 0)),
            (DATA, given),
            (DATA, 1e200 * given),
        ]
    )
    for one, other in (plain, equal), (plain, zero), scaled:
        assert_allclose(
            [*one.params, *one.errors, one.pvalue],
            [*other.params, *other.errors, other.pvalue],
            rtol=1e-3,
        )
    assert_array_equal(given, WEIGHTS)


def test_outliers_cost_a_clean_sample_nothing():
    plain, careful = (cog2.estimate(DATA, noise=4, outliers=flag) for flag in (False, True))
    assert_allclose(careful.errors, plain.errors, rtol=0.01)
    assert plain.outlier_fraction == (0, 0)
    assert careful.outlier_fraction[0] == 0 < careful.outlier_fraction[1] < 3e-3


@pytest.mark.parametrize("seed", [1, 9, 11])
def test_a_small_sample_is_not_taken_for_outliers_around_a_few_close_values(seed):
    data = cog5.from_strips([5, 22, 90, 30, 7], 4).rvs(15, random_state=seed)
    assert cog5.estimate(data, noise=4, outliers=True).outlier_fraction[0] == 0


def test_a_range_that_hides_outliers_widens_the_errors():
    pair = make_cog([0, 1])
    data, cut = pair.rvs(80, 40, 4, 4, size=5000, random_state=1), {"range": (0.29, 0.38)}
    plain, careful = (pair.estimate(data, noise=4, outliers=flag, **cut) for flag in (False, True))
    assert careful.errors.a1 > 2 * plain.errors.a1


def test_the_table_and_the_plot_show_the_outliers():
    data = np.append(DATA, np.linspace(-1.5, 1.5, 500))
    result = pickle.loads(pickle.dumps(cog2.estimate(data, noise=4, outliers=True)))
    assert re.search(r"\n  outliers +share of the events +0\.09\d\d ± 0\.004\d\n", str(result))
    x, density = result.plot()[0].lines[0].get_data()
    assert_allclose(density[np.abs(x) > 1], 500 / 5500 / 3, rtol=0.03)


def test_a_far_outlier_does_not_squeeze_the_plot():
    main, _ = cog2.estimate(np.append(DATA, -999), noise=4, outliers=True).plot()
    assert -5 < main.get_xlim()[0] < -0.3


def test_bins_of_a_plot_must_overlap_a_histogram():
    with pytest.raises(ValueError, match="`bins` must cover some of the histogram"):
        cog2.estimate(HISTOGRAM, noise=4).plot(bins=[5, 6])


def test_bins_of_a_plot_join_those_of_a_histogram():
    main, _ = cog2.estimate(HISTOGRAM, noise=4).plot(bins=20)
    assert_allclose(main.patches[0].get_data().edges, HISTOGRAM[1][::3])


@pytest.mark.parametrize(
    ("data", "keywords", "cause"),
    [
        (DATA, {"range": (1, 1)}, "`range` must be"),
        (DATA, {"range": (0, np.nan)}, "`range` must be"),
        (DATA, {"range": 1}, "`range` must be"),
        (DATA, {"range": (5, 6)}, "empty within `range`"),
        (HISTOGRAM, {"range": (5, 6)}, "whole bins within `range`"),
        (DATA, {"weights": -WEIGHTS}, "`weights` must be finite and not negative"),
        (DATA, {"weights": np.inf * WEIGHTS}, "`weights` must be finite"),
        (DATA, {"weights": WEIGHTS[1:]}, "`weights` must have the shape"),
        (DATA, {"weights": 0 * WEIGHTS}, "`weights` must .* not all be 0"),
        (HISTOGRAM, {"weights": WEIGHTS}, "`weights` need a list"),
        (DATA, {"outliers": 0.1}, "`outliers` must be True or False"),
        (DATA, {"noise": 4, "fs1": 4}, "fixed more than once: fs1, noise"),
        (DATA, {"noise": [4, 4]}, "`noise` must have an odd number"),
        (DATA, {"noise": 0}, "`noise` must be finite and positive"),
        (DATA, {"noise": np.ones((2, 3))}, "`noise` must be a number"),
        (np.histogram2d(DATA, DATA), {}, "`data` must have one axis"),
        (np.histogramdd([DATA, DATA]), {}, "`data` must have one axis"),
        (bh.Histogram(*[bh.axis.Regular(5, 0, 1)] * 2), {}, "`data` must count events along one"),
        (bh.Histogram(bh.axis.StrCategory(["a"])), {}, "`data` must count events along one"),
        ((HISTOGRAM[0], HISTOGRAM[1][::-1]), {}, "edges of the histogram in `data` must rise"),
        ((HISTOGRAM[0], HISTOGRAM[1][1:]), {}, "one more edge than counts"),
        ((HISTOGRAM[1][1:], HISTOGRAM[0]), {}, "one more edge than counts"),
        (HISTOGRAM[::-1], {}, "one more edge than counts"),
        ((-HISTOGRAM[0], HISTOGRAM[1]), {}, "`data` must be finite and not negative"),
        ((0 * HISTOGRAM[0], HISTOGRAM[1]), {}, "`data` is empty"),
        (np.histogram(DATA, density=True), {}, "`data` must hold whole counts.*density"),
        (filled(DATA) / 7, {}, "`data` must hold whole counts"),
        (([5, 9], [-np.inf, 0, 1]), {"outliers": True}, "open interval: give a finite `range`"),
        (HISTOGRAM, {"method": "MM"}, "`method` must be 'MLE' for histograms"),
        (DATA, {"method": "MM", "outliers": True}, "`method` must be 'MLE'"),
    ],
)
def test_bad_input_names_the_argument(data, keywords, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        cog2.fit(data, **keywords)


def test_errors_cover_a_second_cluster_that_outliers_hide():
    assert np.abs(outcome(*draw_measured("outliers", 100)).pulls).max() < 4


@pytest.mark.sweep
def test_pulls_and_p_values_of_random_clusters():
    seeds = [seed for seed in range(100, 122) if "threshold" not in IN_TURN[seed % len(IN_TURN)]]
    found = [outcome(*draw_measured(kind, seed)) for kind in KINDS for seed in seeds]
    pulls = np.concatenate([one.pulls for one in found])
    assert 0.85 < np.sqrt(np.mean(pulls**2)) < 1.15
    assert stats.kstest([one.pvalue for one in found], "uniform", nan_policy="omit").pvalue > 1e-3


@pytest.mark.sweep
@pytest.mark.parametrize(("kind", "seed"), [("histogram", 30), ("outliers", 261)])
def test_thresholded_clusters_that_a_short_search_mistakes(kind, seed):
    assert np.abs(outcome(*draw_measured(kind, seed)).pulls).max() < 4


@pytest.mark.sweep
def test_errors_cover_the_ridge_that_a_strip_near_its_threshold_beats_by_chance():
    # The true signals are 82, 172 and 73. The best fit has 21, 289 and 12, with a threshold of 7.
    truth, data, keywords = draw_measured("range", 184)
    assert np.isinf(truth.dist.estimate(data, **keywords).errors[1:4]).all()


def test_a_fit_that_only_rounding_stops_has_converged(monkeypatch):
    data = THRESHOLDED.from_strips(SIGNALS[THRESHOLDED], 4).rvs(2000, random_state=1)
    exact, costs = THRESHOLDED.fit(data, noise=4), PenalisedLikelihood.costs
    # With 1e9 entries the cost is this coarse by itself, but only some samples then get stuck.
    monkeypatch.setattr(PenalisedLikelihood, "costs", lambda *args: costs(*args).round(1))
    assert_allclose(THRESHOLDED.fit(data, noise=4), exact, rtol=0.03)  # a warning fails the test
