"""The public names and signatures, which may grow but never change."""

import dataclasses
import inspect

import pytest
from scipy import stats

import cogstats
from cogstats import pixels, plotting, published, tracking

THREE = "a1, a2, a3, s1, s2, s3"
FOUR = "a1, a2, a3, a4, s1, s2, s3, s4"
LEFT = "a1, a2, a3, a5, s1, s2, s3, s5"
FIVE = "a1, a2, a3, a4, a5, s1, s2, s3, s4, s5"
SHAPES = {
    "cog2": THREE,
    "cog3": FOUR,
    "cog3_left": LEFT,
    "cog3_both": FIVE,
    "cog4": FIVE,
    "cog5": FIVE,
}
EQUATIONS = {
    **dict.fromkeys(["cog3_main", "cog3_small", "cog3_cauchy"], THREE),
    **dict.fromkeys(["cog3_approx", "cog4_window_main", "cog4_window_cauchy"], FOUR),
    "cog3_left_approx": LEFT,
    **{f"cog{n}_{term}": FIVE for n in (4, 5) for term in ("main", "cauchy", "approx")},
}
THRESHOLDED = cogstats.make_thresholded_cog([-1, 0, 1], 8)
SPOT = pixels.cog_xy([[1, 2], [3, 4]], 1)
STAMP = "threshold=None, subtract=False, gain=None, origin=(0, 0), pitch=1"
SIGNATURES = {
    cogstats.make_cog: "(positions, branches=None, *, name='cog')",
    cogstats.make_thresholded_cog: "(positions, threshold, *, seed_threshold=None, subtract=False, "
    "contiguous=False, name='thresholded_cog')",
    THRESHOLDED.from_strips: "(signals, noise, corr=None, loc=0, scale=1)",
    THRESHOLDED.centroid: "(signals)",
    THRESHOLDED.pmf: "(x, *args, **kwds)",
    cogstats.set_workers: "(workers)",
    pixels.cog_xy: f"(signals, noise, *, {STAMP})",
    pixels.measure_spots: f"(stamps, noise, *, {STAMP}, progress=False, window=None)",
    SPOT.rvs: "(size=None, random_state=None)",
    SPOT.marginal: "(axis)",
    SPOT.pdf: "(xy)",
    SPOT.logpdf: "(xy)",
    cogstats.cog4.from_strips: "(signals, noise, corr=None, loc=0, scale=1)",
    cogstats.cog4.from_strip_distributions: "(distributions, loc=0, scale=1, *, samples=262144)",
    cogstats.cog4.log_likelihood: "(x, *args, **kwds)",
    cogstats.cog4.centroid: "(signals)",
    cogstats.cog4.fit: "(data, *args, **kwds)",
    cogstats.cog4.estimate: "(data, *args, fixed_errors=None, **kwds)",
    cogstats.Estimate.propagate: "(self, function)",
    cogstats.Estimate.plot: "(self, ax=None, *, bins=None, log=False)",
    cogstats.cog2.from_strip_distributions([stats.norm()] * 3).pdf_error: "(x)",
    plotting.plot_fit: "(frozen, data, ax=None, *, bins=None, log=False)",
    plotting.plot_sensor: "(sensor, clusters=None, axes=None)",
    tracking.Response: "(offsets, shares)",
    tracking.Response.__call__: "(self, impact, strips=5)",
    tracking.Response.gaussian: "(width, coupling=(), *, incline=0)",
    tracking.Response.from_scan: "(positions, signals)",
    tracking.Response.from_clusters: "(signals)",
    tracking.find_clusters: "(frames, noise, *, threshold=5, strips=5, dead=(), progress=False, "
    "suppressed_below=None, saturated_at=None, partial=False, polarity=1)",
    tracking.Clusters.from_windows: "(signals, noise, channel=0, *, suppressed_below=None, "
    "saturated_at=None)",
    tracking.Clusters.per_event: "(self, events)",
    tracking.Clusters.to_dict: "(self)",
    tracking.Sensor: "(response, charge, noise, *, pitch=1, origin=0, straggling=None, "
    "suppressed_below=None, saturated_at=None)",
    tracking.Sensor.calibrate: "(clusters, *, pitch=1, origin=0, positions=None, position_error=0, "
    "straggling=None, gains=False, slopes=None, progress=False)",
    tracking.Sensor.locate: "(self, clusters, *, slopes=None, progress=False)",
    tracking.Sensor.at_slope: "(self, slope)",
    tracking.Sensor.simulate: "(self, positions, rng=None, *, strips=5)",
    tracking.Sensor.centroids: "(self, algorithm, *, impact=None, threshold=None)",
    tracking.Sensor.errors: "(self, algorithm, *, eta=False, impact=None, threshold=None)",
    tracking.Sensor.save: "(self, path)",
    tracking.Sensor.load: "(path)",
    tracking.Hits.gaussian: "(position, sigma)",
    tracking.Hits.shifted: "(self, offset)",
    tracking.Hits.to_dict: "(self)",
    tracking.Tracks.at: "(self, z)",
    tracking.scattering_angle: "(thickness, momentum, *, beta=1, charge=1)",
    tracking.calibrate_on_tracks: "(z, sensors, clusters, *, scattering=0, gains=False, "
    "progress=False)",
    tracking.locate: "(signals, noise, response, algorithm=<cog2 distribution>, loc=0, scale=1, "
    "*, corr=None, progress=False)",
    tracking.Hits.interval: "(self, confidence=0.6827)",
    tracking.Hits.log_likelihood: "(self, position)",
    tracking.fit_tracks: "(z, hits, degree=1, *, outlier_fraction=0, progress=False, "
    "scattering=0, exclude=())",
    **{
        getattr(published, name): f"(x, {shapes}, loc=0, scale=1)"
        for name, shapes in EQUATIONS.items()
    },
}


def test_names():
    assert set(cogstats.__all__) == {
        *SHAPES,
        "Estimate",
        "make_cog",
        "make_thresholded_cog",
        "MomentWarning",
        "set_workers",
    }
    assert set(published.__all__) == set(EQUATIONS)
    assert plotting.__all__ == ["plot_fit", "plot_sensor"]
    assert set(tracking.__all__) == {
        *["Clusters", "Hits", "Response", "Tracks", "find_clusters", "fit_tracks", "locate"],
        *["Sensor", "StragglingWarning", "calibrate_on_tracks", "scattering_angle"],
    }


def test_distributions(dist):
    assert isinstance(dist, stats.rv_continuous)
    assert dist.shapes == SHAPES[dist.name]
    own = {name for name in set(dir(dist)) - set(dir(stats.gamma)) if not name.startswith("_")}
    assert own == {
        *["centroid", "estimate", "from_strips", "from_strip_distributions", "log_likelihood"]
    }
    assert f"{dist.name}.pdf(x, {dist.shapes}, loc=0, scale=1)" in dist.__doc__
    for part in "p(x) =", "See Also", "References", "plt.plot(":
        assert part in dist.__doc__


def public(instance):
    return {name for name in dir(instance) if not name.startswith("_")}


def test_thresholded_distributions():
    new = {"log_likelihood", "pmf", "efficiency", "cluster_sizes"}
    assert public(THRESHOLDED) - public(stats.gamma) == {
        *new,
        "centroid",
        "from_strips",
        "estimate",
    }
    assert public(THRESHOLDED.from_strips([1, 9, 1], 1)) - public(stats.gamma(1)) == new


def test_pixels():
    assert pixels.__all__ == ["SpotFlag", "Spots", "cog_xy", "measure_spots"]
    assert public(SPOT) == {
        *["mean", "cov", "efficiency", "rvs", "marginal", "pdf", "logpdf", "log_likelihood"]
    }
    spots = pixels.measure_spots([[1, 2], [3, 4]], 1)
    assert public(spots) == {"position", "sigma", "covariance", "flux", "flags", "shape", "to_dict"}
    assert list(spots.to_dict()) == ["x", "y", "sigma_x", "sigma_y", "cov_xy", "flux", "flags"]
    bits = {flag.name: flag.value for flag in pixels.SpotFlag}
    assert bits == {"EDGE": 1, "UNRESOLVED": 2, "MASKED": 4, "FAINT": 8, "MISFIT": 16}


def test_fields_of_results():
    clusters, tracks = (
        " ".join(f.name for f in dataclasses.fields(c) if not f.kw_only)
        for c in (tracking.Clusters, tracking.Tracks)
    )
    assert clusters == "signals noise event channel left_out suppressed_below saturated_at"
    assert tracks == "coefficients covariance failed chi2 ndof residuals residual_sigma"
    assert public(cogstats.make_cog([0, 1]).estimate([0.1, 0.2, 0.4])) == {
        *["params", "errors", "covariance", "distribution", "pvalue", "log_likelihood"],
        *["propagate", "plot", "outlier_fraction"],
    }
    response = tracking.Response.gaussian(0.2)
    assert public(response) == {"gaussian", "from_scan", "from_clusters", "offsets", "shares"}
    assert public(tracking.locate([1, 9, 1], 1, response)) == {
        *["interval", "log_likelihood", "mode", "position", "shape", "sigma"],
        *["chi2", "ndof", "gaussian", "shifted", "to_dict"],
    }
    assert public(tracking.Sensor(response, 100, 4)) == {
        *["calibrate", "locate", "simulate", "centroids", "errors", "save", "load"],
        *["response", "charge", "noise", "pitch", "origin", "straggling", "gains", "at_slope"],
    }


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__name__)
def test_signatures(function):
    parameters = inspect.signature(function).parameters.values()
    plain = inspect.Signature([p.replace(annotation=p.empty) for p in parameters])
    assert str(plain) == SIGNATURES[function]


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda function: function.__name__)
def test_help_shows_short_types(function):
    assert "numpy._typing" not in str(inspect.signature(function))
