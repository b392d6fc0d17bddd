"""With iminuit: two runs that share a parameter, and an interval from the likelihood's profile."""

from iminuit import Minuit, cost

from cogstats import cog2

first, second = (cog2.rvs(a1, 100, 16, 4, 4, 4, size=5000, random_state=a1) for a1 in (20, 14))

# iminuit cannot read the names from the signature. Parameters of the same name are shared.
shared = ["a2", "a3", "s1", "s2", "s3"]
likelihood = cost.UnbinnedNLL(first, cog2.log_likelihood, log=True, name=["a1", *shared])
likelihood += cost.UnbinnedNLL(second, cog2.log_likelihood, log=True, name=["b1", *shared])
start = cog2.estimate(first, noise=4, outliers=True).params
minuit = Minuit(likelihood, *start[:6], start.a1)
# Fix what is known, and one more shape for each direction that `estimate` leaves undetermined.
minuit.fixed["s1", "s2", "s3"] = True
minuit.migrad()
for name in "a1", "b1", "a2":
    print(f"{name} = {minuit.values[name]:.1f} +- {minuit.errors[name]:.1f}")

profile = minuit.minos("a3").merrors["a3"]
print(f"a3 = {minuit.values['a3']:.2f} {profile.lower:+.2f} {profile.upper:+.2f}")
