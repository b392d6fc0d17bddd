"""The paper's equations and the exact densities, each as a check on the other."""

import inspect

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose
from scipy import integrate, special

from cases import FAINT, strips
from cogstats import cog3, cog3_left, cog4, cog5, make_cog, published
from cogstats.published import cog3_approx, cog3_cauchy, cog3_main, cog3_small

X = np.linspace(-3, 3, 601)
FIGURE_3 = (66.5, 66.5, 5.17, 5.17, *[3.9] * 4)
UNEQUAL = (70, 61, 9, 4, 2, 3.1, 4.3, 3.6, 2.4, 5.0)
FIXED_FOUR = make_cog([1, 0, -1, 2])


def both_small_terms(x, a1, a2, a3, a4, s1, s2, s3, s4):
    return cog3_small(x, a1, a2, a3, s1, s2, s3) + cog3_small(1 - x, a2, a1, a4, s2, s1, s4)


def error_over_peak(approximate, exact):
    return np.abs(approximate - exact).max() / exact.max()


def test_error_of_eq_7_for_the_papers_figure_3():
    x = np.linspace(0.2, 0.8, 6001)
    exact, approximate = cog3.pdf(x, *FIGURE_3), cog3_approx(x, *FIGURE_3)
    assert_allclose(error_over_peak(approximate, exact), 0.0088, atol=5e-5)
    assert np.abs(approximate + both_small_terms(x, *FIGURE_3) - exact).max() < 1e-12


def test_eq_8_at_unequal_signals_and_noises():
    shapes = np.delete(UNEQUAL, [4, 9])
    completed = cog3_approx(X, *shapes) + both_small_terms(X, *shapes)
    assert_allclose(completed, cog3.pdf(X, *shapes), atol=1e-12)


def test_eq_9_without_signal_holds_less_than_its_half():
    mass = integrate.quad(cog3_cauchy, -np.inf, np.inf, args=(0, 0, 0, 1, 1, 1))[0]
    assert_allclose(mass, 0.433, atol=5e-4)


def test_eq_9_is_the_exact_cauchy_term_but_for_its_last_line():
    a1, a2, a3, s1, s2, s3 = 2, 5, 1, 1.5, 2.1, 1.2
    v1, v2, v3 = s1**2, s2**2, s3**2
    F = v1 * v2 + 4 * v1 * v3 + v2 * v3
    last_line = 9 * v1 * v2 * v3 / (2 * np.pi * F**0.5 * (v1 * v2 + (v1 + v2) * v3))
    # Where both sums vanish, the readings are t * (1, -2, 1), and strip 2 is the seed if t < 0.
    line, mean, noise = np.array([[1, -2, 1], [a1, a2, a3], [s1, s2, s3]])
    along = line / noise @ (mean / noise) / np.linalg.norm(line / noise)
    expected = np.exp((along**2 - np.sum((mean / noise) ** 2)) / 2) * 2 * special.ndtr(-along)
    assert_allclose(cog3_cauchy(0, a1, a2, a3, s1, s2, s3), expected * last_line)


def test_left_border():
    shapes = (9, 61, 70, 4, 3.1, 4.3, 3.6, 2.4)
    assert error_over_peak(published.cog3_left_approx(X, *shapes), cog3_left.pdf(X, *shapes)) < 0.02


@given(strips(most=2.5))
def test_main_and_cauchy_terms_add_up_to_the_exact_density(cluster):
    for dist, main, cauchy in (
        (FIXED_FOUR, published.cog4_window_main, published.cog4_window_cauchy),
        (cog5, published.cog5_main, published.cog5_cauchy),
    ):
        shapes = dist.from_strips(*cluster).args
        exact = dist.pdf(X, *shapes)
        assert_allclose(main(X, *shapes) + cauchy(X, *shapes), exact, rtol=1e-9, atol=1e-250)


@pytest.mark.parametrize(
    ("approximate", "dist"), [(published.cog4_approx, cog4), (published.cog5_approx, cog5)]
)
def test_approximations_are_exact_for_a_real_cluster_only(approximate, dist):
    assert error_over_peak(approximate(X, *UNEQUAL), dist.pdf(X, *UNEQUAL)) < 1e-13
    assert 1e-6 < error_over_peak(approximate(X, *FAINT), dist.pdf(X, *FAINT)) < 1e-2


def normal(value, mean, noise):
    return np.exp(-0.5 * ((value - mean) / noise) ** 2) / (noise * np.sqrt(2 * np.pi))


def panels(*edges):
    nodes, weights = special.roots_sh_legendre(90)
    widths = np.diff(edges)[:, None]
    return (np.array(edges[:-1])[:, None] + widths * nodes).ravel(), (widths * weights).ravel()


@pytest.mark.parametrize("x", [-1.2, 0.1, 0.5, 0.9])
def test_cog3_against_integration_of_eq_4(x):
    def eq_4(x, a1, a2, a3, s1, s2, s3):
        (beta, w_beta), (z, w_z) = panels(0, 20), panels(-10, 0, 20)
        beta = beta[:, None]
        integrand = np.abs(z) * normal(z * (1 + x) - beta, a1, s1)
        integrand *= normal(2 * beta + z * (1 + x), a2, s2) * normal(z * (1 - 2 * x) - beta, a3, s3)
        return 9 * w_beta @ integrand @ w_z

    a1, a2, a3, a4, s1, s2, s3, s4 = shapes = np.delete(FAINT, [4, 9])
    expected = eq_4(x, a1, a2, a3, s1, s2, s3) + eq_4(1 - x, a2, a1, a4, s2, s1, s4)
    assert_allclose(cog3.pdf(x, *shapes), expected, rtol=1e-9)


@pytest.mark.parametrize("x", [-1.2, 0.1, 0.9])
def test_cog4_against_integration_of_eq_19(x):
    def eq_19(x, a1, a2, a3, a4, a5, s1, s2, s3, s4, s5):
        z, w_z = panels(-25, 0, 70)
        beta, w_beta = panels(a3 - 8 * s3, a3 + 8 * s3)
        gamma, w_gamma = panels(a4 - 8 * s4, a4 + 8 * s4)
        z, beta, gamma = np.ix_(z, beta, gamma)
        integrand = normal(z * x + beta - 2 * gamma, a1, s1) * np.abs(z)
        integrand *= normal(z * (1 - x) + gamma - 2 * beta, a2, s2) * normal(beta, a3, s3)
        integrand *= normal(gamma, a4, s4) * special.ndtr((gamma - a5) / s5)
        return integrand @ w_gamma @ w_beta @ w_z

    mirrored = np.reshape(FAINT, (2, 5))[:, [2, 1, 0, 4, 3]].ravel()
    assert_allclose(cog4.pdf(x, *FAINT), eq_19(x, *FAINT) + eq_19(-x, *mirrored), rtol=1e-8)


@pytest.mark.parametrize("name", published.__all__)
def test_each_equation_behaves_as_a_pdf_does(name):
    term = getattr(published, name)
    names = list(inspect.signature(term).parameters)[1:-2]
    named = {n: FAINT[int(n[1]) - 1 + 5 * (n[0] == "s")] for n in names}
    shapes, value = np.array(list(named.values())), term(0.3, **named)
    assert value != 0
    assert_allclose(term(1.6, *1e-200 * shapes, loc=1, scale=2), value / 2)
    assert_allclose(
        term([[0.3], [np.nan]], *shapes[:-1], [shapes[-1], 0]), [[value, np.nan], [np.nan] * 2]
    )
    assert np.isnan(term(0.3, *shapes, scale=-1))
    assert (term([-np.inf, 1e200], *shapes) == 0).all()
    assert np.isfinite(term(0.3, *np.repeat(np.int16([0, 200]), len(names) // 2)))
    assert "Eq" in term.__doc__


def test_eq_6_is_one_branch_only():
    mass = integrate.quad(cog3_main, 0, 1, args=(66.5, 66.5, 5.17, 3.9, 3.9, 3.9))[0]
    assert_allclose(2 * mass, 1.0082, atol=5e-5)
