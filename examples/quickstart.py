"""Sample a cluster's centroid, compare it with the exact density, and save a figure."""

from scipy import stats

from cogstats import cog4
from cogstats.plotting import plot_fit

# Noiseless signals of five strips from left to right, and each strip's noise, in ADC counts.
cluster = cog4.from_strips([10, 36, 58, 38, 11], noise=3.9)
sample = cluster.rvs(20_000, random_state=1)
print(f"sample:       mean {sample.mean():.4f}, standard deviation {sample.std():.4f} pitches")
print(f"distribution: mean {cluster.mean():.4f}, standard deviation {cluster.std():.4f} pitches")

for name, model in [("cog4", cluster), ("a Gaussian", stats.norm(sample.mean(), sample.std()))]:
    print(
        f"Kolmogorov-Smirnov test against {name}: p = {stats.kstest(sample, model.cdf).pvalue:.2g}"
    )

main, _ = plot_fit(cluster, sample)
main.figure.savefig("quickstart.png", dpi=150)
print("saved quickstart.png")
