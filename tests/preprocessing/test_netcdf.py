"""Fields are read as their files mean them, and the results are labelled truly and can be saved."""

import re

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask import config
from numpy.testing import assert_allclose, assert_array_equal

from skextremes.diagnostics import extremal_index
from skextremes.preprocessing import block_maxima, decluster, peaks_over_threshold, storm_events

from ..helpers import heard
from .test_labelled import refuse_to_compute

PACKING = {"scale_factor": 0.01, "add_offset": 300.0}


def rain(times=None, **attrs):
    """Rain in whole hundredths, in three cells, of which the first is sea."""
    times = pd.date_range("1971", "1972-12-31") if times is None else times
    values = np.random.default_rng(0).gamma(1, 5, (len(times), 3)).round(2)
    values[:, 0] = np.nan
    return xr.DataArray(values, {"time": times, "x": [0.0, 1.0, 2.0]}, name="pr", attrs=attrs)


def packed(field):
    stored = np.rint((field - 300) / 0.01).fillna(-32768).astype("int16")
    return stored.assign_attrs(field.attrs | PACKING, _FillValue=np.int16(-32768))


def with_masked_chunks(field):
    hidden = np.ma.masked_array(field.fillna(777).to_numpy(), field.isnull().to_numpy())
    return field.copy(data=da.from_array(hidden, chunks=(200, 2), asarray=False))


STORED = {
    "packed": packed,
    "packed and lazy": lambda field: packed(field).chunk(time=200),
    "masked chunks": with_masked_chunks,
    "a fill value": lambda field: field.fillna(777).assign_attrs(missing_value=777),
    "never written": lambda field: field.fillna(9.969209968386869e36),
}


@pytest.mark.parametrize("store", STORED.values(), ids=STORED)
def test_every_function_reads_the_values_that_are_meant(store):
    field = rain(units="mm")
    field[100, 1] = np.nan
    stored = store(field)
    with config.set(scheduler=refuse_to_compute):
        maxima = block_maxima(stored)
    assert_allclose(maxima, field.groupby("time.year").max())
    assert maxima.attrs == {"units": "mm"}
    stored, table = stored[:, 1:], field[:, 1:].to_pandas()
    assert_allclose(
        peaks_over_threshold(stored, 20.005)["value"], peaks_over_threshold(table, 20.005)["value"]
    )
    assert_allclose(storm_events(stored)["peak"], storm_events(table)["peak"])
    assert_allclose(extremal_index(stored[:, 0], 9.005), extremal_index(table[1], 9.005))
    declustered = decluster(stored, 9.005)
    assert_allclose(declustered, decluster(table, 9.005), atol=1e-9)
    assert declustered.attrs == {"units": "mm"}


def test_a_declared_code_may_be_the_one_stored():
    stored = packed(rain())
    del stored.attrs["_FillValue"]
    expected = rain().groupby("time.year").max()
    assert_allclose(block_maxima(stored, missing_values=-32768), expected)
    assert_allclose(block_maxima(stored, missing_values=-27.68), expected)


@pytest.mark.parametrize("chunks", [None, 100])
def test_invalid_values_are_no_maxima_and_are_announced_once(chunks):
    field = rain(valid_range=[0, 500])
    expected = field.groupby("time.year").max()
    spikes = field.where(field["time"].dt.dayofyear != 9, 600).where(field.notnull())
    with heard() as caught:
        result = block_maxima(spikes if chunks is None else spikes.chunk(time=chunks)).compute()
    assert_allclose(result, expected)
    assert ["outside its valid range" in str(each.message) for each in caught] == [True]


@pytest.mark.parametrize("chunks", [None, {"time": 365, "x": 1}])
@pytest.mark.parametrize("code", [-9999, -777, 1e20, -999 * 25.4, np.float32(-99.9)])
def test_an_undeclared_code_is_announced_once_with_advice_that_works(code, chunks):
    field = rain()
    field[5::50] = np.nan
    coded = field.fillna(code) if chunks is None else field.fillna(code).chunk(chunks)
    with heard() as caught:
        block_maxima(coded).compute()
    (message,) = (str(each.message) for each in caught)
    advised = float(re.search(r"missing_values=\[(.*)\]", message)[1])
    result = block_maxima(coded, missing_values=advised, minima=True)
    assert_allclose(result, field.groupby("time.year").min())


def test_real_values_in_many_short_chunks_are_not_taken_for_codes():
    rng, days = np.random.default_rng(0), pd.date_range("1971", "1971-12-31")
    degrees = rng.normal(rng.uniform(0, 40, 2000), 6, (365, 2000)).round()
    field = xr.DataArray(degrees, {"time": days}, ["time", "x"])
    assert_array_equal(block_maxima(field.chunk(time=31), "month").max("month")[0], degrees.max(0))


def test_several_codes_and_one_that_fills_the_sea_share_a_warning():
    field = rain().fillna(-999 - 273.15)
    field[5::50, 1], field[7::50, 1] = -9999, -999
    with pytest.warns(UserWarning, match=r"missing_values=\[-9999, -1272.15, -999\]"):
        block_maxima(field)


@pytest.mark.parametrize(
    ("units", "freq", "of_total"),
    [
        ("mm", "D", "mm"),
        ("kg m-2", "D", "kg m-2"),
        ("mm/day", "D", "mm"),
        ("mm d-1", "D", "mm"),
        ("inches per day", "D", "inches"),
        ("kg m**-2 day**-1", "D", "kg m**-2"),
        ("mm/hr", "h", "mm"),
        ("mm/3hr", "3h", "mm"),
        ("mm/month", "MS", "mm"),
    ],
)
def test_the_units_of_a_total(units, freq, of_total):
    field = rain(pd.date_range("1971", "1972", freq=freq, inclusive="left"), units=units)
    assert block_maxima(field, duration=2).attrs == {"units": of_total}
    assert block_maxima(field, duration=2, statistic="mean").attrs == {"units": units}
    assert block_maxima(field, duration=1).attrs == {"units": units}


@pytest.mark.parametrize(
    ("units", "factor", "amount"),
    [("kg m-2 s-1", 86400, "kg m-2"), ("kg/m2/s", 86400, "kg/m2"), ("mm h^-1", 24, "mm")],
)
def test_a_total_of_another_rate_has_no_units(units, factor, amount):
    field = rain(units=units, standard_name="precipitation_flux")
    with pytest.warns(UserWarning, match=f"by {factor}, and set the attribute units to '{amount}'"):
        total = block_maxima(field, duration="3D")
    assert set(total.attrs) == {"cell_methods"}
    assert_allclose(total, field.rolling(time=3).sum().groupby("time.year").max())


def test_attributes_say_what_was_done_and_name_nothing_that_is_gone():
    field = rain(
        units="mm",
        standard_name="precipitation_amount",
        long_name="rain",
        cell_methods="area: mean day: sum",
        cell_measures="area: areacella",
        ancillary_variables="flag",
        grid_mapping="crs",
        actual_range=[0, 50],
        valid_min=0,
        source="gauges",
    ).rename(time="day")
    file = xr.Dataset({"pr": field, "flag": field > 0, "crs": ((), 0, {"grid_mapping_name": "x"})})
    before = file.copy(deep=True)
    result = block_maxima(file, duration="3D")
    assert result.attrs == {
        "units": "mm",
        "standard_name": "precipitation_amount",
        "long_name": "Maximum in each year of the total over 3D of rain",
        "cell_methods": "area: mean time: sum time: sum (running, over 3D) "
        "time: maximum (in each year)",
        "grid_mapping": "crs",
        "source": "gauges",
    }
    assert result["crs"].attrs == {"grid_mapping_name": "x"} and file.identical(before)
    least = block_maxima(file["pr"], "month", minima=True).attrs
    assert least["cell_methods"].endswith("sum time: minimum (in each month)")
    assert "grid_mapping" not in least


@pytest.fixture(params=["scipy", "netcdf4"])
def saved_and_read(request, tmp_path):
    def again(result):
        dataset = result if isinstance(result, xr.Dataset) else result.to_dataset()
        dataset.to_netcdf(tmp_path / "result.nc", engine=request.param)
        read = xr.load_dataset(tmp_path / "result.nc", engine=request.param)
        return read if isinstance(result, xr.Dataset) else read[result.name]

    return again


def test_new_values_are_not_saved_in_the_old_packing(saved_and_read):
    field = saved_and_read(packed(rain() + 500))
    assert field.encoding["dtype"] == "int16"
    for result in (block_maxima(field, duration=5), decluster(field[:, 1:], 509.005)):
        xr.testing.assert_identical(saved_and_read(result), result)


def model_days(calendar, start="1971", **options):
    return xr.date_range(start, periods=760, calendar=calendar, use_cftime=True, **options)


CALENDARS = ("360_day", "noleap", "all_leap", "julian", "standard", "proleptic_gregorian")
TIMES = {
    **{calendar: model_days(calendar) for calendar in CALENDARS},
    "pandas": pd.date_range("1971-01-01 09:00", periods=760, unit="ns"),
    "a zone": pd.date_range("1971", periods=760, tz="Australia/Sydney", unit="ns"),
}


@pytest.mark.filterwarnings("ignore:.*left out")
@pytest.mark.parametrize("times", TIMES.values(), ids=TIMES)
@pytest.mark.parametrize(("block", "lazy"), [("year", True), ("season", False), ("month", True)])
def test_details_are_read_back_as_they_were_saved(times, block, lazy, saved_and_read):
    field = rain(times, units="mm")
    result = block_maxima(field.chunk(time=300, x=2) if lazy else field, block, details=True)
    read = saved_and_read(result)
    xr.testing.assert_identical(read, result.compute())
    has_value = read["pr"].notnull().to_numpy()
    shown = np.array([str(time) for time in read["time"].to_numpy().ravel()], "U4")
    assert_array_equal(np.isin(shown, ["NaT", "1700"]), ~has_value.ravel())
    if block == "year" and getattr(times, "tz", None) is None:
        wettest = times[int(field[:360, 1].argmax("time"))]
        assert str(read["time"].to_numpy()[0, 1])[:10] == wettest.isoformat()[:10]


# xarray says that it reads dates beyond the reach of nanoseconds as those of cftime.
@pytest.mark.filterwarnings("ignore:Unable to decode time axis", "ignore:.*left out")
@pytest.mark.parametrize(
    ("calendar", "start"), [("noleap", "0001"), ("360_day", "0001"), ("standard", "1620")]
)
@pytest.mark.parametrize("chunks", [{}, {"x": 2}])
def test_distant_dates_are_read_back_as_the_same_days(calendar, start, chunks, saved_and_read):
    field = rain(times := model_days(calendar, start))
    read = saved_and_read(block_maxima(field.chunk(chunks) if chunks else field, details=True))
    days = [str(time)[:10] for time in read["time"].to_numpy()[0]]
    wettest = times[field[:365, 1:].argmax("time").to_numpy()]
    assert days == ["9999-01-01", *(time.isoformat()[:10] for time in wettest)]


def test_a_forecast_keeps_the_time_of_its_issue(saved_and_read):
    days = pd.date_range("1971", "1972-12-31", unit="ns")
    field = rain(days).rename(time="valid_time").assign_coords(time=days[0], year=1971)
    result = block_maxima(field, details=True)
    assert result["data_time"] == days[0] and result["data_year"] == 1971
    assert_array_equal(result["time"][0, 1], field[:365, 1].idxmax("valid_time"))
    assert block_maxima(field)["time"] == days[0]
    xr.testing.assert_identical(saved_and_read(result), result)


def test_values_named_as_a_detail_are_refused():
    with pytest.raises(ValueError, match="must not be named 'completeness'"):
        block_maxima(rain().rename("completeness"), details=True)


def test_an_old_xarray_is_named_and_troubles_no_table(monkeypatch):
    field = rain()
    monkeypatch.setattr(xr, "__version__", "2023.12.0")
    with pytest.raises(ImportError, match=r"xarray 2024\.2 or later; got 2023\.12\.0"):
        block_maxima(field)
    assert len(block_maxima(field[:, 1].to_series())) == 2


def test_a_packed_threshold_for_each_site_is_unpacked():
    field = rain()[:, 1:]
    threshold = packed(xr.full_like(field.isel(time=0, drop=True), 20))
    assert peaks_over_threshold(field, threshold).equals(peaks_over_threshold(field, 20))
