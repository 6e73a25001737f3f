"""Maxima, peaks and storms of long series, and the maxima of a field."""

import numpy as np
import pandas as pd
import xarray as xr

from skextremes.preprocessing import annual_extreme_events, block_maxima, peaks_over_threshold

from .contenders import InPython
from .tools import report


def rain(n):
    """Five-minute steps, of which one in a thousand is absent."""
    rng = np.random.default_rng(0)
    values = rng.exponential(size=n).round(1) * (rng.uniform(size=n) < 0.02)
    series = pd.Series(values, pd.date_range("1900", periods=n, freq="5min", unit="us"))
    return series[rng.uniform(size=n) > 0.001]


def timed(who, function, *arguments, **options):
    return InPython(who, lambda: function(*arguments, **options))


def long_series():
    short, long = rain(10_000_000), rain(100_000_000)
    for work, function, options, peer in (
        ("`block_maxima`", block_maxima, {}, lambda s: s.resample("YS").max()),
        (
            "`block_maxima` of 3-hour totals",
            block_maxima,
            {"duration": "3h"},
            lambda s: s.rolling("3h").sum().resample("YS").max(),
        ),
        ("`peaks_over_threshold`", peaks_over_threshold, {"threshold": 3}, None),
        ("`annual_extreme_events`", annual_extreme_events, {}, None),
    ):
        report(
            work,
            timed("10 million rows", function, short, **options),
            timed("100 million rows", function, long, **options),
            *([] if peer is None else [timed("pandas, 10 million, no checks", peer, short)]),
        )


def field():
    days = xr.date_range("1980", periods=30 * 365, calendar="noleap", use_cftime=True)
    values = np.random.default_rng(0).gamma(0.5, 8, (len(days), 60, 80)).astype("float32")
    array = xr.DataArray(values, {"time": days}, ["time", "lat", "lon"])
    report(
        "`block_maxima`, 30 years of days in 4,800 cells",
        timed("skextremes", block_maxima, array),
        timed("xarray, no checks", lambda: array.groupby("time.year").max()),
    )


BENCHMARKS = [long_series, field]
