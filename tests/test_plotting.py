import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from cases import frozen, silicon_run
from cogstats import cog3, cog5, make_thresholded_cog
from cogstats.plotting import plot_fit, plot_sensor
from cogstats.tracking import Response, Sensor

LAW = frozen(cog3, "border")
DATA = LAW.rvs(20_000, random_state=1)


def steps(ax):
    return ax.patches[-1].get_data()


@pytest.mark.parametrize("log", [False, True])
def test_histogram_density_and_residuals(log):
    main, residuals = plot_fit(LAW, DATA, log=log)
    heights, edges, _ = steps(main)
    assert_allclose(heights @ np.diff(edges), 1, atol=0.003)
    x, y = main.lines[0].get_data()
    assert_allclose(y, LAW.pdf(x))
    assert 0.7 < steps(residuals).values.std() < 1.2
    assert main.get_yscale() == ("log" if log else "linear")
    main.figure.canvas.draw()


def test_a_wrong_model_shows_in_the_residuals():
    _, residuals = plot_fit(stats.norm(DATA.mean(), DATA.std()), DATA)
    assert np.abs(steps(residuals).values).max() > 10


def test_cauchy_tails_do_not_set_the_range():
    law = frozen(cog5, "empty")
    main, _ = plot_fit(law, [*law.rvs(5000, random_state=1), np.inf, np.nan])
    assert np.ptp(main.get_xlim()) < 60
    assert "outside" in main.get_legend().get_texts()[0].get_text()


def test_given_axes_and_bins():
    for ax in plt.subplots(1, 2)[1][1], plt.figure().add_axes((0.2, 0.2, 0.6, 0.6)):
        main, residuals = plot_fit(LAW, DATA, ax=ax, bins=[0.3, 0.5, 0.7])
        assert main is ax
        assert residuals.get_position().y1 <= main.get_position().y0
        assert steps(main).edges.tolist() == [0.3, 0.5, 0.7]


@pytest.mark.parametrize(
    ("law", "data", "error", "cause"),
    [
        (LAW, [np.nan], ValueError, "no finite value"),
        (cog3, DATA, TypeError, "frozen distribution"),
        (cog3.from_strips([[1, 2, 9, 2, 1]] * 2, 1), DATA, ValueError, "one cluster"),
    ],
)
def test_bad_input_names_the_cause(law, data, error, cause):
    with pytest.raises(error, match=cause):
        plot_fit(law, data)


def test_importing_does_not_load_matplotlib():
    code = "import sys, cogstats.plotting, cogstats.tracking; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_plot_sensor_shows_the_response_over_its_data(calibrated):
    clusters = silicon_run(8000, seed=1)[1]
    response, errors = plot_sensor(calibrated, clusters)
    data, _, curve = response.lines
    misses = data.get_ydata() - np.interp(data.get_xdata(), *curve.get_data())
    assert misses.size == clusters.signals.size
    assert np.median(np.abs(misses)) < 0.03
    impacts, sigmas = errors.lines[0].get_data()
    assert sigmas[np.abs(impacts).argmin()] > 3 * sigmas[0]
    with pytest.raises(TypeError, match="a Sensor and its Clusters"):
        plot_sensor(calibrated, clusters.signals)


def test_a_sensor_that_sees_every_second_event_is_plotted():
    sensor = Sensor(Response.gaussian(0.2), 140, 4, straggling=0.02)
    positions = np.where(np.arange(24_000) % 2, np.linspace(0, 9, 24_000), np.nan)
    response, _ = plot_sensor(sensor, sensor.simulate(positions, rng=1))
    assert response.lines[0].get_xdata().size == 12_000 * 5


def test_point_masses_are_drawn_apart_from_the_histogram():
    law = make_thresholded_cog([-1, 0, 1], 8).from_strips([2, 10, 6], 4, loc=0.1, scale=0.3)
    data = law.rvs(20_000, random_state=1)
    main, residuals = plot_fit(law, data)
    places, masses = main.figure.axes[-1].lines[0].get_data()
    assert_allclose([places, masses], [[-0.2, 0.1, 0.4], [0.017796, 0.557088, 0.110919]], atol=1e-6)
    histogram = steps(main)
    assert histogram.values @ np.diff(histogram.edges) == pytest.approx(np.mean(law.pmf(data) == 0))
    assert np.abs([*steps(residuals).values, *residuals.lines[0].get_ydata()]).max() < 4
