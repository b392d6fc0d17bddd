"""An `Estimate` as a person sees it: printed, in a notebook, plotted, and read back from a file."""

import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from cogstats import cog2, cog3_both, cog4, make_cog
from cogstats._fit.result.report import _cells

DATA = cog4.from_strips([9, 30, 80, 38, 11], 4).rvs(2000, random_state=1)
NOISES = {f"fs{strip}": 4 for strip in range(1, 6)}


@pytest.fixture(scope="module")
def result():
    return cog4.estimate(DATA, **NOISES, fixed_errors={"s5": 0.1})


def test_the_table_names_sides_and_marks_what_is_not_measured(result):
    total, error = result.propagate(lambda p: p.a1 + p.a2 + p.a3)
    for line in [
        "cog4 fitted to 2,000 centroids",
        r"  a3 +signal, left +undetermined",
        rf"  a4 +signal, 2nd right +{result.params.a4:.2f} ± {result.errors.a4:.2f}",
        r"  s2 +noise, middle +4 fixed",
        r"  s5 +noise, 2nd left +4.00 ± 0.10, fixed",
        rf"  a1 \+ a2 \+ a3 +{total:.1f} ± {error:.1f}",
        r"  a1 - a3 +\d.\d\d ± 0.\d\d",
        rf"p-value {result.pvalue:.2g}, log-likelihood {result.log_likelihood:.1f}",
    ]:
        assert re.search(f"^{line}$", str(result), re.MULTILINE), line


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (19.994, 0.2194, "19.99 ± 0.22"),
        (99.575, 0.996, "99.6 ± 1.0"),
        (-0.001, 0.12, "0.00 ± 0.12"),
        (23456, 789, "23460 ± 790"),
        (0, 3, "0.0 ± 3.0"),
        (9.958e-14, 1.02e-15, "9.96e-14 ± 0.10e-14"),
        (2.5e7, 1.3e6, "2.50e7 ± 0.13e7"),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert " ".join(_cells(value, error)) == text


def test_without_a_unit_the_table_gives_the_peaks_and_the_remedy():
    text = str(cog2.estimate(cog2.rvs(20, 100, 16, 4, 4, 4, size=2000, random_state=1)))
    assert re.search(r"a1 / \(a1 \+ a2\) +0.16\d+ ±.*\n +-a3 / \(a2 \+ a3\) +-0.1[34]", text)
    assert "Fix the noises" in text


def test_the_table_tells_of_a_look_alike():
    data = cog3_both.from_strips([1, 9, 129, 7, 1], 1.9).rvs(1000, random_state=19)
    text = str(cog3_both.estimate(data, **dict.fromkeys(NOISES, 1.9)))
    assert re.search(r"fits about as well, but needs negative signals: .*a4 = -85", text)


def test_a_rejected_fit_of_whole_counts_names_the_remedy():
    counts = np.random.default_rng(1).normal([9, 129, 7], 1.9, (5000, 3)).round()
    with pytest.warns(UserWarning, match="look like whole counts"):
        result = cog2.estimate(cog2.centroid(counts), fs1=1.92, fs2=1.92, fs3=1.92)
    assert str(result).endswith("Add uniform noise of ±0.5 to whole counts.")


def test_the_table_says_why_there_is_no_p_value():
    three_bins = stats.CensoredData(left=[0.0] * 30, right=[0.1] * 60, interval=[[0, 0.1]] * 10)
    result = cog2.estimate(three_bins, fs1=4, fs2=4, fs3=4)
    assert np.isnan(result.pvalue)
    assert "no p-value (nothing is left to test)" in str(result)


def test_html_has_the_same_words_and_a_name_stays_text():
    dist = make_cog([-1, 0, 1], name="<b>R&D</b>")
    result = dist.estimate(
        dist.rvs(9, 80, 20, 4, 4, 4, size=500, random_state=1), fs1=4, fs2=4, fs3=4
    )
    page = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    assert re.search(r"\n  -a1 \+ a3 +1\d\.", str(result))
    assert page.find("table/tr/th").text.startswith("<b>R&D</b> fitted")
    assert " ".join(page.itertext()).split() == str(result).split()


def test_plot_shows_the_sample_as_it_was_fitted():
    data = DATA.copy()
    result = cog4.estimate(data, **NOISES)
    data[:] = 0
    main, residuals = result.plot(bins=np.linspace(-1, 1, 41))
    assert_array_equal(
        main.patches[0].get_data().values > 0, np.histogram(DATA, 40, (-1, 1))[0] > 0
    )
    assert np.abs(residuals.patches[-1].get_data().values).max() < 4


def test_plot_of_censored_data_has_no_false_residuals():
    censored = stats.CensoredData.right_censored(np.minimum(DATA, 0.2), DATA > 0.2)
    _, residuals = cog4.estimate(censored, **NOISES).plot()
    assert np.abs(residuals.patches[-1].get_data().values).max() < 4


def test_it_pickles(result):
    copy = pickle.loads(pickle.dumps(result))
    assert (str(copy), copy.params, copy.errors.a4) == (
        str(result),
        result.params,
        result.errors.a4,
    )
    assert copy.propagate(lambda p: p.a1 - p.a3) == result.propagate(lambda p: p.a1 - p.a3)


def test_the_table_says_how_to_fix_an_undetermined_place(result):
    assert "give `floc` and `fscale`" in str(cog4.estimate(DATA, noise=4, loc=0, scale=1))
    assert "floc" not in str(result)
