"""Every form of array, through every entry point: a missing element is NaN, and a unit an error."""

import astropy.units as units
import awkward as ak
import numpy as np
import pandas as pd
import pint
import pytest
from astropy.nddata import CCDData
from astropy.table import MaskedColumn
from numpy.testing import assert_array_equal
from scipy import stats

from cogstats import cog2, published
from cogstats.pixels import measure_spots
from cogstats.plotting import plot_fit
from cogstats.tracking import (
    Clusters,
    Hits,
    Response,
    Sensor,
    find_clusters,
    fit_tracks,
    locate,
    scattering_angle,
)
from simulation.ideal import NARROW

# Each entry point gets a row of three numbers, of which the last is missing.
ROW = [0.25, 0.5, np.nan]
MASKED = np.ma.array([0.25, 0.5, 0.75], mask=[0, 0, 1])


class Variable:
    """As in netCDF4: `mask` is a switch, and the array that it gives has the real one."""

    mask = True

    def __array__(self, dtype=None, copy=None):
        return MASKED


class Cutout:
    """As in photutils: only its `data` has the mask."""

    data = MASKED

    def __array__(self, dtype=None, copy=None):
        return np.asarray(self.data)


class Events(ak.Array):
    pass


FORMS = {
    "netCDF's kind": Variable(),
    "photutils' kind": Cutout(),
    "a column without a unit": MaskedColumn(MASKED, unit=""),
    "a column in per cent": MaskedColumn(100 * MASKED, unit="%"),
    "a subclass of awkward": Events([0.25, 0.5, None]),
    "masked": MASKED,
    "masked elements in a list": list(MASKED),
    "CCDData": CCDData(MASKED.data, mask=MASKED.mask, unit="adu"),
    "None in a tuple": (0.25, 0.5, None),
    "pandas": pd.Series([0.25, 0.5, None], dtype="Float64"),
    "pandas objects": pd.Series([0.25, 0.5, pd.NA], dtype=object),
    "awkward": ak.Array([0.25, 0.5, None]),
    "a pure number's unit": np.array(ROW) * 1000 * units.um / units.mm,
}
QUANTITIES = {
    "astropy": np.array(ROW) * units.mm,
    "pint": pint.Quantity(np.array(ROW), "mm"),
    "inside a list": [0.25 * units.mm, 0.5 * units.mm, 0.75 * units.mm],
}

S, WINDOWS = (20, 100, 16, 4, 4, 4), [[4, 80, 55]] * 3
FROZEN, SENSOR = cog2(*S), Sensor(NARROW, 140, 4, straggling=0)
ANY_NOISE = cog2.from_strip_distributions([stats.norm(a, 4) for a in S[:3]], samples=2**10)
HITS, TRACK = Hits.gaussian([1, 2, 3], 1), Hits.gaussian([[1, 2, 4]], 1)


def drawn(row):
    try:
        return cog2.rvs(row, *S[1:])
    except ValueError as error:
        return "Domain error" in str(error)


POINTWISE = [
    "pdf",
    "logpdf",
    "log_likelihood",
    "cdf",
    "logcdf",
    "sf",
    "logsf",
    "ppf",
    "isf",
    "interval",
]
SUMMARIES = ["mean", "median", "std", "var", "stats", "entropy", "support"]
ENTRIES = {
    **{f"{name}, x": lambda row, name=name: getattr(cog2, name)(row, *S) for name in POINTWISE},
    **{f"{name}, frozen": getattr(FROZEN, name) for name in POINTWISE},
    **{f"{name}, any noise": getattr(ANY_NOISE, name) for name in [*POINTWISE, "pdf_error"]},
    **{
        f"{name}, {key}": lambda row, name=name, key=key: getattr(cog2, name)(0.1, *S, **{key: row})
        for name in POINTWISE
        for key in ("loc", "scale")
    },
    **{
        f"{name}, a shape": lambda row, name=name: getattr(cog2, name)(0.1, row, *S[1:])
        for name in POINTWISE
    },
    **{name: lambda row, name=name: getattr(cog2, name)(row, *S[1:]) for name in SUMMARIES},
    "moment": lambda row: cog2.moment(2, row, *S[1:]),
    "freezing": lambda row: cog2(row, *S[1:]).mean(),
    "rvs": drawn,
    "nnlf": lambda row: cog2.nnlf([*S, 0, 1], row),
    "centroid": lambda row: cog2.centroid([row, row]),
    "from_strips": lambda row: cog2.from_strips([row], 4).pdf(0.1),
    "from_strips, loc": lambda row: cog2.from_strips(WINDOWS, 4, loc=row).pdf(0.6),
    "published": lambda row: published.cog3_main(row, *S),
    "plot_fit": lambda row: plot_fit(FROZEN, row, bins=[0, 0.3, 1])[0].patches[0].get_data()[0],
    "Response": NARROW,
    "from_scan": lambda row: Response.from_scan(
        [*np.linspace(-0.5, 0.5, 9), 0], [*NARROW(np.linspace(-0.5, 0.5, 9), 3), row]
    )(0),
    "find_clusters": lambda row: find_clusters([row], 0.01, strips=3, partial=True).signals,
    "from_windows": lambda row: Clusters.from_windows([row], 4).signals,
    "from_windows, noise": lambda row: Clusters.from_windows(WINDOWS, row).noise,
    "from_windows, channel": lambda row: (
        SENSOR.locate(Clusters.from_windows(WINDOWS, 4, row)).position
    ),
    "locate": lambda row: locate([row], 4, NARROW).position,
    "locate, loc": lambda row: locate(WINDOWS, 4, NARROW, loc=row).position,
    "Sensor, charge": lambda row: Sensor(NARROW, row, 4).charge,
    "simulate": lambda row: SENSOR.simulate(row, rng=1).signals,
    "centroids, impact": lambda row: SENSOR.centroids(cog2, impact=row).pdf(0.2),
    "Hits.gaussian": lambda row: Hits.gaussian(row, 1).position,
    "Hits.gaussian, sigma": lambda row: Hits.gaussian(1, row).position,
    "shifted": lambda row: HITS.shifted(row).position,
    "log_likelihood": HITS.log_likelihood,
    "fit_tracks": lambda row: fit_tracks(row, TRACK).coefficients,
    "fit_tracks, scattering": lambda row: fit_tracks([0, 1, 2], TRACK, scattering=row).chi2,
    "at": fit_tracks([0, 1, 2], TRACK).at,
    "scattering_angle": lambda row: scattering_angle(row, 1000),
}


@pytest.mark.parametrize("entry", ENTRIES)
def test_a_missing_element_is_nan_and_a_unit_is_refused(entry):
    call = ENTRIES[entry]
    expected = call(np.array(ROW))
    for name, form in FORMS.items():
        np.testing.assert_allclose(call(form), expected, rtol=1e-9, err_msg=name)
    for quantity in QUANTITIES.values():
        with pytest.raises(TypeError, match="plain numbers"):
            call(quantity)


@pytest.mark.parametrize("entry", [name for name in ENTRIES if name.endswith(("x", "a shape"))])
def test_a_missing_element_spoils_only_itself(entry):
    found, whole = (np.asarray(ENTRIES[entry](row)) for row in (MASKED, MASKED.data))
    assert np.isnan(found[..., 2]).all()
    np.testing.assert_allclose(found[..., :2], whole[..., :2], rtol=1e-9)


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame([[4, 80, 55], [4, 80, None]]).convert_dtypes(),
        pd.Series([[4, 80, 55], [4, 80, None]]),
        ak.Array([[4, 80, 55], [4, 80, None]]),
    ],
    ids=["DataFrame", "Series of rows", "awkward"],
)
def test_tables_with_a_missing_reading(table):
    assert_array_equal(cog2.centroid(table), [55 / 135, np.nan])


@pytest.mark.parametrize("form", [list, pd.Series, ak.Array])
def test_ragged_rows_get_the_advice_of_their_caller(form):
    with pytest.raises(TypeError, match="unequal length; got"):
        cog2.centroid(form([[4, 80, 55], [4, 80]]))
    with pytest.raises(TypeError, match=r"unequal length\. Pad smaller stamps with NaN"):
        measure_spots(form([[[1, 2], [3, 4]], [[5]]]), 1)
    with pytest.raises(TypeError, match=r"unequal length.*`scipy\.sparse`"):
        find_clusters(form([[4, 80, 55], [4, 80]]), 4)


@pytest.mark.parametrize(
    "call",
    [
        measure_spots,
        cog2.from_strips,
        Clusters.from_windows,
        lambda frames, noise: find_clusters(frames, noise[0], strips=3),
        lambda signals, noise: locate(signals, noise, NARROW),
    ],
)
def test_readings_and_their_noise_must_have_one_unit(call):
    readings, noise = CCDData(WINDOWS, unit="adu"), np.full((3, 3), 4.0)
    call(readings, CCDData(noise, unit="adu"))
    with pytest.raises(TypeError, match="in 'adu' and `noise` in 'electron'"):
        call(readings, CCDData(noise, unit="electron"))
