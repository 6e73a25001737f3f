"""Coverage at gauges and at new sites, where stations differ from a smooth surface."""

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupKFold

from skextremes import BrownResnick, GEVRegressor, Random, Surface

from ..helpers import dependent_uniforms, gev_quantile, quiet, read
from .runner import covers, rate, repeat, row

N_NEW, PERIODS, SCALE, SHAPE = 40, np.array([2, 100]), 8.0, 0.1
PLACE = ["x", "y"]
#: Stations, years, the spread of their own effects in scales, and their correlation within a year.
CASES = {
    "80 stations, 40 years": (80, 40, 0.4, 0.0),
    "5 years": (80, 5, 0.4, 0.0),
    "shared storms, `block`": (80, 40, 0.4, 0.5),
    "no effects": (80, 40, 0.0, 0.0),
    "12 stations": (12, 40, 0.4, 0.0),
}


def network(seed, n_stations, n_years, spread, correlation):
    """The gauges' rows and values; and all the stations, new ones last, with their locations."""
    rng = np.random.default_rng(seed)
    stations = pd.DataFrame(rng.uniform(size=(n_stations + N_NEW, 2)), columns=PLACE)
    stations["station"] = stations.index
    location = 40 + SCALE * np.sin(3 * stations["x"]) * np.cos(2 * stations["y"])
    location += rng.normal(0, spread * SCALE, len(stations))
    uniform = dependent_uniforms(rng, n_stations, n_years, strength=correlation)
    y = gev_quantile(uniform, location.to_numpy()[:n_stations, None], SCALE, SHAPE)
    X = stations.loc[np.arange(n_stations).repeat(n_years)].reset_index(drop=True)
    return X.assign(year=X.index % n_years), y.ravel(), stations, location.to_numpy()


def coverage(model, stations, location):
    """At the gauges and then at the new sites, for each period."""
    truth = gev_quantile(1 - 1 / PERIODS, location[:, None], SCALE, SHAPE)
    hits = covers(model.return_level(stations, PERIODS), truth.ravel()).reshape(truth.shape)
    return [*hits[:-N_NEW].mean(axis=0), *hits[-N_NEW:].mean(axis=0)]


def trial(seed, case, pairwise=False):
    X, y, *truth = network(seed, *case)
    block, terms = "year" if case[-1] else None, [Surface(*PLACE), Random("station")]
    if pairwise:
        model = BrownResnick(terms, coords=PLACE, site="station", block=block).fit(X, y)
    else:
        model = GEVRegressor(terms, block=block).fit(X, y)
    surface = GEVRegressor(terms[0], block=block).fit(X, y)
    return [*coverage(model, *truth), bool(model.doubts_), coverage(surface, *truth)[0]]


def catchments():
    """The table for the index flood of the UK's rivers, its floods, and its model."""
    data = read("uk_floods").dropna()
    X = data[["station", "bfihost"]].join(np.log(data[["area_km2", "saar_mm", "farl"]]))
    return X, data["flow_m3s"], GEVRegressor(None, scaling=[*X.columns[1:], Random("station")])


def ungauged_medians():
    """Whether each held-out river's median is within a factor of two, and within the interval."""
    X, y, model = catchments()
    tables = []
    for train, test in GroupKFold(5).split(X, y, X["station"]):
        rivers = X.iloc[test].drop_duplicates("station")
        table = model.fit(X.iloc[train], y.iloc[train]).return_level(rivers, 2)
        tables.append(table.assign(seen=y.groupby(X["station"]).transform("median")))
    table = pd.concat(tables)
    near = np.abs(np.log(table["seen"] / table["estimate"])) < np.log(2)
    return near.to_numpy(float), covers(table, table["seen"])


def run(fraction):
    levels = [f"{period}-year, {where}" for where in ("gauges", "new sites") for period in PERIODS]
    row("Network", *levels, "Doubts", "Without `Random`: 2-year, gauges")
    for name, case in CASES.items():
        row(name, *map(rate, repeat(trial, 200 * fraction, case).T))
    results = repeat(trial, 100 * fraction, (40, 40, 0.4, 0.5), True)
    row("`BrownResnick`, 40 stations", *map(rate, results.T))
    row("UK rivers", "Within a factor of two", "Within the interval")
    with quiet():
        row("held out", *map(rate, ungauged_medians()))
