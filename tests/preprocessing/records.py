"""What the tests of agencies' records share."""

import numpy as np
import pandas as pd

from ..helpers import heard


def span(start, end, freq="D", **options):
    return pd.date_range(start, end, freq=freq, inclusive="left", **options)


def noise(times, seed=0, name="v"):
    return pd.Series(np.random.default_rng(seed).gumbel(10, 1, len(times)), times, name=name)


def yearly(series):
    return series.groupby(series.index.year).max().tolist()


def said(function, *arguments, **options):
    """The result, and all its warnings as one text."""
    with heard() as caught:
        result = function(*arguments, **options)
    return result, " ".join(str(warning.message) for warning in caught)
