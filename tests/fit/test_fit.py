import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from cases import CENTRAL, frozen
from cogstats import cog2, cog4, cog5
from cogstats._fit import descent
from simulation.fits import shortfalls

TRUTH = (20, 100, 16, 4, 4, 4)
NOISES = {"fs1": 4, "fs2": 4, "fs3": 4}
DATA = cog2.rvs(*TRUTH, size=4000, random_state=1)


def gain(fit, data=DATA):
    return cog2.logpdf(data, *fit).sum() - cog2.logpdf(data, *TRUTH).sum()


@pytest.mark.parametrize("seed", range(4))
def test_random_clusters_reach_the_likelihood_of_the_truth(dist, seed):
    assert max(shortfalls(dist.name, seed)) < 0.5


def test_result_is_a_repeatable_tuple_that_looks_like_a_cluster(dist):
    data = frozen(dist, "border").rvs(1000, random_state=1)
    fit = dist.fit(data)
    assert fit == dist.fit(data[::-1].tolist())
    assert type(fit) is tuple
    assert fit[-2:] == (0, 1)
    signals, noises = np.reshape(fit[:-2], (2, -1))
    assert_allclose(stats.gmean(noises), 1, rtol=0.02)
    assert noises.max() < 3 * noises.min()
    assert signals.min() > -0.25 * signals.sum()


def test_measured_combinations_of_cog4():
    truth = cog4.from_strips([9, 38, 60, 45, 11], 3)
    noises = {f"fs{strip}": 3 for strip in range(1, 6)}
    a1, a2, a3, a4, a5, *_ = cog4.fit(truth.rvs(50_000, random_state=1), **noises)
    assert_allclose([a1 - a3, a1 + a2 + a3, a4, a5], [7, 143, 11, 9], rtol=0.04)


def test_a_frozen_distribution_fits_with_its_correlation():
    truth = cog2.from_strips([16, 100, 20], 4, corr=0.6 + 0.4 * np.eye(3))
    data = truth.rvs(20_000, random_state=1)
    assert_allclose(truth.dist.fit(data, **NOISES)[:3], TRUTH[:3], rtol=0.03)
    with pytest.warns(UserWarning, match="does not describe the data"):
        assert cog2.fit(data, **NOISES)[1] > 1.05 * TRUTH[1]


def test_swapped_peaks_need_evidence():
    noises = {f"fs{strip}": 4 for strip in range(1, 6)}
    samples = cog4.from_strips([9, 30, 80, 38, 11], 4).rvs((12, 4000), random_state=2)
    assert min(cog4.fit(sample, **noises)[3] for sample in samples) > 0
    negative = cog2.rvs(-20, 100, -16, 4, 4, 4, size=4000, random_state=1)
    assert_allclose(cog2.fit(negative, **NOISES)[:3], [-20, 100, -16], rtol=0.05)


def test_every_way_to_fix_a_shape():
    fits = [cog2.fit(DATA, **{key: 100}) for key in ("f1", "fa2", "fix_a2")]
    assert fits[0] == fits[1] == fits[2]
    assert fits[0][1] == 100
    assert gain(fits[0]) > 0
    assert_allclose(fits[0][:3], TRUTH[:3], rtol=0.05)


def test_one_free_shape_is_the_likelihoods_maximum():
    best = optimize.minimize_scalar(lambda a1: -gain((a1, *TRUTH[1:])), (19, 21)).x
    assert_allclose(cog2.fit(DATA, fa2=100, fa3=16, **NOISES)[0], best, atol=2e-3)


@pytest.mark.parametrize("guesses", [(1,), (-500, 3, 80), TRUTH])
def test_guesses_do_no_harm(guesses):
    assert gain(cog2.fit(DATA, *guesses, **NOISES)) > 0


@pytest.mark.parametrize("unit", [1.6e-19, 1e150])
def test_the_unit_does_not_matter(unit):
    fit = cog2.fit(DATA, **{key: unit * value for key, value in NOISES.items()})
    assert_allclose(np.divide(fit[:3], unit), cog2.fit(DATA, **NOISES)[:3], rtol=1e-3)


def test_fixed_loc_and_scale():
    fit = cog2.fit(4000 + 160 * DATA, floc=4000, fscale=160, **NOISES)
    assert_allclose(fit, [*cog2.fit(DATA, **NOISES)[:6], 4000, 160], rtol=1e-3)


@pytest.mark.parametrize("guess", [{"loc": 4020, "scale": 130}, {"loc": 0, "scale": 1}])
def test_guessed_loc_and_scale_are_fitted(guess):
    fit = cog2.fit(4000 + 160 * DATA, fa1=20, fa2=100, fa3=16, **NOISES, **guess)
    assert_allclose(fit[-2:], [4000, 160], atol=1.5)


def test_data_in_micrometres_get_a_warning():
    with pytest.warns(UserWarning, match="`floc` and the pitch as `fscale`"):
        cog2.fit(160 * DATA[:300], **NOISES)


@pytest.mark.parametrize("optimizer", ["powell", "fmin_bfgs", optimize.fmin])
def test_scipys_optimizers(optimizer):
    assert gain(cog2.fit(DATA, optimizer=optimizer, **NOISES)) > 0


def test_own_optimizer_sees_the_free_parameters_and_decides_the_result():
    def to_the_truth(func, x0, args=(), disp=0):
        assert func(x0, *args) < func(TRUTH[:3], *args)
        return np.array(TRUTH[:3])

    with pytest.warns(RuntimeWarning, match="did not converge"):
        assert_allclose(cog2.fit(DATA, optimizer=to_the_truth, **NOISES)[:6], TRUTH)
    with pytest.raises(stats.FitError):
        cog2.fit(DATA, optimizer=lambda func, x0, **_: x0 * np.nan, **NOISES)


def test_a_search_that_runs_out_warns(monkeypatch):
    monkeypatch.setattr(descent, "_MAX_RESTARTS", 0)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        cog2.fit(DATA, **NOISES)


@pytest.mark.parametrize(
    "censored",
    [
        stats.CensoredData(DATA),
        stats.CensoredData.right_censored(np.minimum(DATA, 0.17), DATA > 0.17),
        stats.CensoredData.left_censored(np.maximum(DATA, -0.15), DATA < -0.15),
        stats.CensoredData.interval_censored(np.floor(DATA * 30) / 30, np.ceil(DATA * 30) / 30),
    ],
)
def test_censored_data(censored):
    assert_allclose(cog2.fit(censored, **NOISES)[:3], TRUTH[:3], rtol=0.05)


def test_wide_overflow_bins():
    edges = np.array([-5, *np.linspace(-0.17, 0.2, 12), 5])
    place = np.digitize(DATA, edges)
    bins = stats.CensoredData.interval_censored(edges[place - 1], edges[place])
    assert_allclose(cog2.fit(bins, **NOISES)[:3], TRUTH[:3], rtol=0.05)


def test_method_of_moments(dist):
    truth = frozen(dist, "wide")
    data = truth.rvs(5000, random_state=1)
    noises = {f"f{i}": truth.args[i] for i in range(dist.numargs // 2, dist.numargs)}
    fit = dist(*dist.fit(data, method="MM", **noises))
    assert abs(fit.mean() - data.mean()) < 0.01 * data.std()
    assert_allclose(fit.std(), data.std(), rtol=0.01)


def test_method_of_moments_refuses_a_faint_cluster():
    with pytest.raises(stats.FitError, match="method='MLE'"):
        cog5.fit(frozen(cog5, "empty").rvs(500, random_state=1), method="MM")


@pytest.mark.parametrize("size", [2, 3, 10])
def test_tiny_samples(size):
    assert gain(cog2.fit(DATA[:size], **NOISES), DATA[:size]) > -0.5


def test_a_wild_point_does_not_stop_the_fit():
    data = np.append(cog4.rvs(*CENTRAL, size=500, random_state=1), 1e200)
    with pytest.warns(UserWarning, match="leaves 1 of the values unexplained"):
        assert cog4.logpdf(data, *cog4.fit(data)).sum() > cog4.logpdf(data, *CENTRAL).sum()


@pytest.mark.parametrize(
    ("data", "options", "error", "cause"),
    [
        ([], {}, ValueError, "empty"),
        ([0.2] * 9, {}, ValueError, "constant"),
        ([0.1, 0.2, np.nan], {}, ValueError, "non-finite"),
        ([0.1, 0.2, np.inf], {}, ValueError, "non-finite"),
        (np.ma.masked_equal([0.1, 0.2, 9], 9), {}, ValueError, "masked"),
        (DATA, {"fs1": 0}, ValueError, "`fs1` must be one finite, positive"),
        (DATA, {"fa1": np.nan}, ValueError, "`fa1` must be one finite"),
        (DATA, {"fa1": [1, 2]}, ValueError, "`fa1` must be one"),
        (DATA, {"fscale": -1}, ValueError, "`fscale` must be"),
        (DATA, {"f0": 1, "fa1": 1}, ValueError, "more than once"),
        (DATA, {"fa1": 1, "fa2": 1, "fa3": 1, **NOISES}, ValueError, "All parameters fixed"),
        (DATA, {"fa4": 1}, TypeError, "Unknown arguments: fa4"),
        (DATA, {"method": "best"}, ValueError, "`method` must be"),
        (DATA, {"optimizer": "best"}, ValueError, "`optimizer` must be"),
        (stats.CensoredData(DATA, right=[0]), {"method": "MM"}, ValueError, "censored"),
    ],
)
def test_bad_input_names_the_cause(data, options, error, cause):
    with pytest.raises(error, match=cause):
        cog2.fit(data, **options)
