"""The exact density in plain NumPy and SciPy, with the equations of arXiv:2011.14474."""

import numpy as np
from scipy.special import erf, owens_t
from scipy.stats import norm

# For each branch, the weights of the strips 5, 3, 2, 1, 4 in its denominator D and its condition S.
COG3 = [([0, 1, 1, 1, 0], [0, 0, 1, -1, 0]), ([0, 0, 1, 1, 1], [0, 0, -1, 1, 0])]  # eq. 1
COG4 = [([0, 1, 1, 1, 1], [-1, 0, 0, 0, 1]), ([1, 1, 1, 1, 0], [1, 0, 0, 0, -1])]  # eq. 12
COG5 = [([1, 1, 1, 1, 1], [0, 0, 0, 0, 0])]  # eq. 24


def branch(x, signals, noises, window, condition):
    sums = np.array([np.arange(-2, 3) * window, window, condition])  # N, D and S
    m_N, m_D, m_S = sums @ signals
    (v_NN, v_ND, v_NS), (_, v_DD, v_DS), (_, _, v_SS) = sums * np.square(noises) @ sums.T
    m_W, v_W = m_N - x * m_D, v_NN - 2 * x * v_ND + x**2 * v_DD  # v_W is the paper's Sigma
    c_D, c_S = v_ND - x * v_DD, v_NS - x * v_DS  # covariances with W = N - x D
    sigma_D = np.sqrt((v_NN * v_DD - v_ND**2) / v_W)  # the numerator is the paper's F
    h = (m_D - c_D * m_W / v_W) / sigma_D
    factor = sigma_D * norm.pdf(m_W, scale=np.sqrt(v_W))
    if not any(condition):  # eqs. 27 + 28, or 15 + 16 for four strips
        return factor * (h * erf(h / np.sqrt(2)) + 2 * norm.pdf(h))
    sigma_S = np.sqrt(v_SS - c_S**2 / v_W)
    k, r = (m_S - c_S * m_W / v_W) / sigma_S, (v_DS - c_D * c_S / v_W) / (sigma_D * sigma_S)
    c, p = np.array([k - r * h, h - r * k]) / np.sqrt(1 - r**2)
    both = (norm.cdf(h) + norm.cdf(k) - (h * k < 0)) / 2 - owens_t(h, c / h) - owens_t(k, p / k)
    main = h * (2 * both - norm.cdf(k)) + r * norm.pdf(k) * erf(p / np.sqrt(2))
    return factor * (main + 2 * norm.pdf(h) * norm.cdf(c))  # for a large h, eqs. 21 + 23


def pdf(x, signals, noises, branches):
    """Eqs. 4, 19 and 26 for Gaussian noise. The five strips run from left to right."""
    return sum(branch(x, signals, noises, *own) for own in branches)
