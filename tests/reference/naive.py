"""The distributions in mpmath, straight from their definition.

A branch contributes the integral over D of |D| times the Gaussian density of (N, D) at
N = x D, times the probability that its conditions hold there. Every integrand is positive.
"""

from itertools import pairwise

from mpmath import mp

mp.dps = 30

# Per branch: the window, and pairs (larger, smaller). Strips are 0 to 4 from left to right.
BRANCHES = {
    "cog2": [((2, 3), [(3, 1)]), ((1, 2), [(1, 3)])],
    "cog3": [((1, 2, 3), [(2, 3)]), ((2, 3, 4), [(3, 2)])],
    "cog3_left": [((1, 2, 3), [(2, 1)]), ((0, 1, 2), [(1, 2)])],
    "cog3_both": [
        ((1, 2, 3), [(2, 1), (2, 3)]),
        ((2, 3, 4), [(3, 2), (3, 1)]),
        ((0, 1, 2), [(1, 2), (1, 3)]),
    ],
    "cog4": [((1, 2, 3, 4), [(4, 0)]), ((0, 1, 2, 3), [(0, 4)])],
    "cog5": [((0, 1, 2, 3, 4), [])],
}
_RULE = list(zip(*mp.gauss_quadrature(16, "legendre01"), strict=True))


def integral(function, edges):
    """Halve Gauss-Legendre panels until that changes a part in 1e12. The halves gain more."""

    def panel(low, high):
        return low, high, (high - low) * sum(w * function(low + (high - low) * t) for t, w in _RULE)

    pending, done = [panel(*pair) for pair in pairwise(sorted(set(edges)))], 0
    while pending:
        total = done + sum(value for *_, value in pending)
        current, pending = pending, []
        for low, high, whole in current:
            halves = panel(low, (low + high) / 2), panel((low + high) / 2, high)
            value = halves[0][2] + halves[1][2]
            if abs(value - whole) <= 1e-12 * total:
                done += value
            else:
                pending += halves
    return done


def both_positive(first, second, rho):
    """The probability that two unit normals with these means and correlation are positive."""
    if 1 - rho < 1e-20:
        return mp.ncdf(min(first, second))
    own = mp.sqrt(1 - rho**2)
    peaks = [0, first, first - rho * second, first - second * rho / max(rho**2, 0.01)]
    edges = [0, *(max(peak, 0) for peak in peaks), max(peaks) + 10]
    return integral(
        lambda t: mp.npdf(t - first) * mp.ncdf((second + rho * (t - first)) / own), edges
    )


class Branch:
    def __init__(self, window, comparisons, signals, covariance):
        rows = [[(i - 2) * (i in window) for i in range(5)], [int(i in window) for i in range(5)]]
        rows += [[(i == a) - (i == b) for i in range(5)] for a, b in comparisons]
        forms = mp.matrix(rows)
        self.mean, self.cov = forms * mp.matrix(signals), forms * covariance * forms.T
        self.precision = self.cov[:2, :2] ** -1
        self.norm = 1 / (2 * mp.pi * mp.sqrt(mp.det(self.cov[:2, :2])))
        self.conditions = range(len(comparisons))
        if comparisons:
            self.regression = self.cov[2:, :2] * self.precision
            self.residual = self.cov[2:, 2:] - self.regression * self.cov[:2, 2:]

    def pdf(self, x):
        line, mean = mp.matrix([x, 1]), self.mean[:2, 0]
        curvature = (line.T * self.precision * line)[0]
        peak, spread = (line.T * self.precision * mean)[0] / curvature, 1 / mp.sqrt(curvature)
        miss = line * peak - mean
        height = self.norm * mp.exp(-(miss.T * self.precision * miss)[0] / 2)
        # At D = peak + spread * z, condition i holds by starts[i] + rates[i] * z sigmas.
        noises = [mp.sqrt(self.residual[i, i]) for i in self.conditions]
        starts = [
            (self.mean[2 + i] + (self.regression * miss)[i]) / noises[i] for i in self.conditions
        ]
        rates = [spread * (self.regression * line)[i] / noises[i] for i in self.conditions]

        def integrand(z):
            margins = [start + rate * z for start, rate in zip(starts, rates, strict=True)]
            if len(margins) == 2:
                holds = both_positive(*margins, self.residual[0, 1] / mp.fprod(noises))
            else:
                holds = mp.ncdf(margins[0]) if margins else 1
            return abs(peak + spread * z) * mp.npdf(z) * holds

        pulls = [-min(s, 0) * r / (1 + r * r) for s, r in zip(starts, rates, strict=True)]
        edges = [min([0, *pulls]) - 9, *(pulls or [0]), max([0, *pulls]) + 9]
        kinks = [-peak / spread]
        for pull, rate in zip(pulls, rates, strict=True):
            # In a deep gap the integrand is a needle at `pull`, far along a panel.
            reach = 9 / mp.hypot(1, rate)
            kinks += [pull - reach, pull + reach] if abs(pull) > 9 * reach else []
        if len(rates) == 2 and rates[0] != rates[1]:
            kinks.append((starts[1] - starts[0]) / (rates[0] - rates[1]))
        edges += [kink for kink in kinks if min(edges) < kink < max(edges)]
        return height * spread * mp.sqrt(2 * mp.pi) * integral(integrand, edges)

    def peak(self):
        """The rough position and width of its peak."""
        total = mp.hypot(self.mean[1], mp.sqrt(self.cov[1, 1]))
        centre = self.mean[0] / self.mean[1] if self.mean[1] else 0
        variance = self.cov[0, 0] - 2 * centre * self.cov[0, 1] + centre**2 * self.cov[1, 1]
        return centre, mp.sqrt(variance) / total


class Naive:
    """Five strips from left to right, with one correlation between any two."""

    def __init__(self, name, signals, noises, correlation=0):
        covariance = mp.matrix(5)
        for i in range(5):
            for j in range(5):
                covariance[i, j] = mp.mpf(noises[i]) * noises[j] * (1 if i == j else correlation)
        self.branches = [Branch(*rule, signals, covariance) for rule in BRANCHES[name]]

    def pdf(self, x):
        return sum(branch.pdf(mp.mpf(x)) for branch in self.branches)

    def masses(self, points):
        """The probabilities between sorted points that include each peak, and beyond the ends."""

        def per_angle(angle):
            return self.pdf(mp.tan(angle)) / mp.cos(angle) ** 2

        angles = [-mp.pi / 2, *map(mp.atan, points), mp.pi / 2]
        return [integral(per_angle, pair) for pair in pairwise(angles)]
