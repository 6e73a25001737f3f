"""Maxima, totals and time observed agree with pandas and xarray on random records."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from skextremes.preprocessing import block_maxima, peaks_over_threshold, storm_events

from ..helpers import quiet

YEAR = pd.Timedelta(days=365.2425)
STEPS = ["30min", "1h", "3h", "6h", "12h", "24h"]
CALENDARS = {"noleap": 365, "all_leap": 366, "360_day": 360, "julian": 365.25, "standard": 365.2425}


def with_outages(rng, n):
    """Which rows are there: a few long outages and some single ones, but never the two ends."""
    there = rng.uniform(size=n) > rng.choice([0, 0.002, 0.05])
    for start in rng.integers(n, size=rng.integers(4)):
        there[start : start + rng.integers(n // 8)] = False
    there[[0, -1]] = True
    return there


def gauge(seed, eras=None):
    """Rain in eras with different steps, with gaps; and the time that each row stands for."""
    rng = np.random.default_rng(seed)
    steps = rng.choice(STEPS, eras or rng.integers(1, 4), replace=False).tolist()
    days = np.cumsum([0, *rng.integers(300, 500, len(steps))])
    edges = pd.Timestamp("2003-01-01") + pd.to_timedelta(days, unit="D")
    parts = []
    for step, start, end in zip(steps, edges[:-1], edges[1:], strict=True):
        times = pd.date_range(start, end, freq=step, inclusive="left")
        parts.append(pd.Series(pd.Timedelta(step), times[with_outages(rng, len(times))]))
    lengths = pd.concat(parts)
    values = rng.gamma(0.5, 8, len(lengths)) * (rng.uniform(size=len(lengths)) < 0.3)
    values[rng.uniform(size=len(values)) < rng.choice([0, 0.01])] = np.nan
    return pd.Series(values, lengths.index, name="rain"), lengths


def share_of_each_year(lengths):
    observed = lengths.groupby(lengths.index.year).sum()
    return observed / pd.to_timedelta(365 + (observed.index % 4 == 0), unit="D")


@pytest.mark.parametrize("seed", range(25))
def test_maxima_and_time_observed(seed):
    rain, lengths = gauge(seed)
    stamp = "end" if seed % 2 else "start"
    given = rain.set_axis(rain.index + lengths) if stamp == "end" else rain
    given = given.sample(frac=1, random_state=seed)
    with quiet():
        table = block_maxima(given, stamp=stamp, details=True, min_completeness=0)
        peaks = peaks_over_threshold(given, 10, min_gap=0, stamp=stamp)
    rain, lengths = rain.dropna(), lengths[rain.notna()]
    by_year = rain.groupby(rain.index.year)
    assert table["rain"].tolist() == by_year.max().tolist()
    assert table["time"].tolist() == by_year.idxmax().tolist()
    # The one row between an outage and a change of step could have either step.
    assert_allclose(table["completeness"], share_of_each_year(lengths), atol=2 / 365)
    assert peaks.attrs["n_years"] == pytest.approx(lengths.sum() / YEAR, abs=2 / 365)
    assert peaks["rain"].tolist() == rain[rain > 10].tolist()


@pytest.mark.parametrize("seed", range(15))
@pytest.mark.parametrize("statistic", ["sum", "mean"])
def test_totals_over_changes_of_step(seed, statistic):
    rain, lengths = gauge(seed)
    with quiet():
        table = block_maxima(rain, duration="48h", statistic=statistic, min_completeness=0)
    days = lengths / pd.Timedelta("1D")
    at_ends = pd.DataFrame({"sum": rain, "mean": rain * days / 2, "days": days * rain.notna()})
    windows = at_ends.set_axis(rain.index + lengths).rolling("48h").sum().set_axis(rain.index)
    begins_with_a_row = (rain.index + lengths - pd.Timedelta("48h")).isin(rain.index)
    totals = windows.loc[np.isclose(windows["days"], 2) & begins_with_a_row, statistic]
    assert_allclose(table["rain"], totals.groupby(totals.index.year).max(), rtol=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_omitted_dry_steps_match_their_zeros(seed):
    rng = np.random.default_rng(seed)
    rain, lengths = gauge(seed, eras=1)
    rain = rain.asfreq(step := lengths.iloc[0])
    options = {
        "block": rng.choice(["year", "month", "season"]),
        "duration": int(rng.choice([1, 2, 7, 30])),
        "minima": bool(seed % 3 == 0),
        "min_completeness": 0.5,
        "details": True,
    }
    rain.iloc[[0, -1]] = 1.0
    with quiet():
        sparse = block_maxima(rain[rain != 0], dry_omitted=True, step=step, **options)
        pd.testing.assert_frame_equal(sparse, block_maxima(rain, **options))


@pytest.mark.parametrize("seed", range(8))
def test_jitter_changes_nothing(seed):
    rain, lengths = gauge(seed, eras=1)
    step, rng = lengths.iloc[0], np.random.default_rng(seed)
    reach = pd.Timedelta("3us") if seed % 2 else step / 30
    # Stamps in the middle of their steps stay within their years.
    exact = rain.shift(freq=step / 2)
    shaken = exact.set_axis(
        exact.index + pd.to_timedelta(rng.uniform(-1, 1, len(rain)) * reach.value)
    )
    with quiet():
        totals = [block_maxima(s, duration="72h", min_completeness=0.5) for s in (exact, shaken)]
        peaks = [peaks_over_threshold(s, 5, min_gap=2) for s in (exact, shaken)]
        storms = [storm_events(s, min_dry=2 * step)[["volume", "peak"]] for s in (exact, shaken)]
    pd.testing.assert_frame_equal(*totals)
    pd.testing.assert_frame_equal(*storms)
    assert peaks[0]["rain"].tolist() == peaks[1]["rain"].tolist()
    assert peaks[0].attrs["n_years"] == pytest.approx(peaks[1].attrs["n_years"], rel=0.002)


def model_output(seed, calendar, cells=()):
    rng = np.random.default_rng(seed)
    start = f"{rng.choice([1, 850, 1979, 2290]):04}-01-01"
    times = xr.date_range(start, periods=1500, calendar=calendar, use_cftime=True)
    values = rng.gamma(0.5, 8, (len(times), *cells))
    for series in values.reshape(len(times), -1).T:
        series[~with_outages(rng, len(times))] = np.nan
    return xr.DataArray(values, {"time": times}, ["time", *"yx"[: len(cells)]], "pr")


@pytest.mark.parametrize("calendar", CALENDARS)
@pytest.mark.parametrize("seed", range(3))
def test_calendars_match_xarray(calendar, seed):
    field = model_output(seed, calendar)
    series = field.to_series().dropna()
    with quiet():
        monthly = block_maxima(series, "month", min_completeness=0, details=True)
        totals = block_maxima(series, duration="5D", min_completeness=0)
        n_years = peaks_over_threshold(series, 30).attrs["n_years"]
    count = field.resample(time="MS").count()
    assert_allclose(monthly["pr"], field.resample(time="MS").max().dropna("time"))
    assert_allclose(monthly["completeness"], (count / count.time.dt.days_in_month)[count > 0])
    assert_allclose(
        totals["pr"], field.rolling(time=5).sum().groupby("time.year").max().dropna("year")
    )
    assert n_years == pytest.approx(len(series) / CALENDARS[calendar])


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "standard"])
@pytest.mark.parametrize(("duration", "chunk"), [(None, None), (None, 400), (5, None), (5, 100)])
def test_fields_match_xarray_and_their_own_series(calendar, duration, chunk):
    field = model_output(len(calendar), calendar, (2, 3))
    options = {"duration": duration, "min_completeness": 0.8, "details": True}
    with quiet():
        given = field if chunk is None else field.chunk(time=chunk, x=2)
        result = block_maxima(given, **options).compute()
        series = block_maxima(field[:, 1, 2].to_series(), **options)
    totals = field.rolling(time=duration or 1).sum()
    leap = field.time.dt.days_in_month[field.time.dt.month == 2].groupby("time.year").first() - 28
    days = {"noleap": 365, "360_day": 360, "standard": 365 + leap}[calendar]
    complete = totals.groupby("time.year").count() / days >= 0.8
    expected = totals.groupby("time.year").max().where(complete).dropna("year", how="all")
    xr.testing.assert_allclose(result["pr"].dropna("year", how="all"), expected)
    cell = result.isel(y=1, x=2).sel(year=series["year"].to_numpy())
    assert_allclose(cell["completeness"], series["completeness"], atol=1e-7)
    times = pd.Series(cell["time"].to_numpy()), series["time"]
    assert all(ours.isoformat() == own.isoformat() for ours, own in zip(*times, strict=True))
