"""Unbinned and binned likelihood fits with iminuit."""

import numpy as np
from iminuit import Minuit, cost

from cogstats import cog2

data = cog2.rvs(20, 100, 16, 4, 4, 4, size=5000, random_state=1)
counts, edges = np.histogram(data, bins=50, range=(-0.2, 0.2))
names = cog2.shapes.split(", ")  # iminuit cannot read them from the signature
start = cog2.fit(data, fs1=4, fs2=4, fs3=4)[:6]


def cdf_within_range(x, *shapes):
    """The histogram leaves out the tails, so the model has to leave them out too."""
    return cog2.cdf(x, *shapes) / np.diff(cog2.cdf(edges[[0, -1]], *shapes))


for likelihood in (
    cost.UnbinnedNLL(data, cog2.logpdf, log=True, name=names),
    cost.BinnedNLL(counts, edges, cdf_within_range, name=names),
):
    minuit = Minuit(likelihood, *start)
    # Fix what is known, and one more shape for each direction that `estimate` leaves undetermined.
    minuit.fixed["s1", "s2", "s3"] = True
    minuit.migrad()
    print(*(f"{n} = {minuit.values[n]:.1f} +- {minuit.errors[n]:.1f}" for n in names[:3]), sep=", ")
