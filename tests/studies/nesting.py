"""Does any model end below one nested in it, or any maximum depend on units, order or axes?"""

from collections import defaultdict

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone

import skextremes as sx
from skextremes._warnings import muted
from skextremes.datasets import load_colorado_rain, make_max_stable, make_storms

from ..helpers import SHARED, quiet, read
from .runner import row

#: In log-likelihood. Flat ridges end within the solver's tolerance of their top, not on it.
TOLERANCE = 1e-3
#: The search's constants were tuned on lower seeds.
FIRST_SEED = 100
XY, ROLES = ["east", "north"], {"site": "station", "block": "year"}
#: File -> its station, two coordinates and value.
REAL = {
    "swiss_rainfall": ("station", "x_km", "y_km", "rain_mm"),
    "colorado_maxima": ("station", "lon", "lat", "prcp_mm"),
    "dutch_wind": ("station", "lon", "lat", "gust"),
    "us_summer_tmax": ("station", "lon", "lat", "tmax_f"),
    "uk_floods": ("station", "x_km", "y_km", "flow_m3s"),
}
SIMULATED = ("strong", "weak", "independent", "with a stray", "packaged")
SOURCES = (*SIMULATED, *REAL)


def network(source, rng):
    """A table of station, year, east, north and y, with 6 to 24 stations and 25 to 50 years."""
    n_sites, n_years = rng.integers(6, 25), rng.integers(25, 51)
    if source == "packaged":
        X, y = load_colorado_rain(return_X_y=True)
        data, names = X.assign(y=y), ("station", "lon", "lat", "y")
    elif source in REAL:
        data, names = read(source), REAL[source]
    else:
        reach = {"weak": rng.uniform(1, 5), "independent": 0.01}.get(source, rng.uniform(10, 60))
        dependence = {"range": reach, "smoothness": rng.uniform(0.5, 2)}
        X, y = make_max_stable(n_sites, n_years, dependence=dependence, random_state=rng)
        if source == "with a stray":
            y[rng.integers(len(y))] = 9999
        data, names = X.assign(y=y), ("station", "x_km", "y_km", "y")
    data = data.rename(columns=dict(zip(names, ["station", *XY, "y"], strict=True)))
    data = data[["station", "year", *XY, "y"]].dropna().drop_duplicates([*XY, "year"])
    data = data[data["year"] > data["year"].max() - n_years]
    data = data[(data["y"] > 0) & (data.groupby("station")["y"].transform("size") >= 15)]
    stations = data.drop_duplicates(XY)["station"].unique()
    data = data[data["station"].isin(rng.permutation(stations)[:n_sites])]
    if source == "uk_floods":  # catchments differ a thousandfold, so take each as a multiple
        data = data.assign(y=data["y"] / data.groupby("station")["y"].transform("median"))
    return data.reset_index(drop=True)


def max_stable_chains(rng):
    """Lists of models, each nested in the next."""
    roles = {"coords": XY, **ROLES}
    common = {"location": [None, XY][rng.integers(2)], **roles}
    common["margins"] = "sitewise" if common["location"] is None and rng.random() < 0.3 else "joint"
    correlation = rng.choice(["powered-exponential", "matern", "cauchy", "bessel"]).item()
    shape = {"correlation": correlation, **common}
    smoothness, sigma2 = rng.uniform(0.2, 2), 10 ** rng.uniform(0, 2)
    isotropic = sx.MaxStableSmith(isotropic=True, **common)
    return [
        [isotropic, sx.MaxStableSmith(**common)],
        [isotropic, sx.BrownResnick(**common)],
        [sx.BrownResnick(smoothness=smoothness, **common), sx.BrownResnick(**common)],
        [
            sx.BrownResnick(None, **roles),
            sx.BrownResnick(XY, **roles),
            sx.BrownResnick(XY, XY, **roles),
        ],
        [sx.MaxStableSmith(None, **roles), sx.MaxStableSmith(XY, **roles)],
        [
            sx.GeometricGaussian(sigma2=sigma2, smoothness=smoothness, **shape),
            sx.GeometricGaussian(sigma2=sigma2, **shape),
            sx.GeometricGaussian(**shape),
            sx.GeometricGaussian(nugget=None, **shape),
        ],
        [
            sx.Schlather(smoothness=smoothness, **shape),
            sx.Schlather(**shape),
            sx.Schlather(nugget=None, **shape),
        ],
        [sx.Schlather(**shape), sx.ExtremalT(**shape), sx.ExtremalT(nugget=None, **shape)],
        [
            sx.SpatialGaussianCopula(smoothness=smoothness, **shape),
            sx.SpatialGaussianCopula(**shape),
            sx.SpatialGaussianCopula(nugget=None, **shape),
        ],
    ]


def regional_chains():
    pooled = sx.PooledShapeGEV(None, **ROLES)
    surface = [sx.Linear("east"), sx.Linear("north")]
    return [
        [
            clone(pooled).set_params(shared=("shape", "scale")),
            pooled,
            sx.PenalizedGEV(None, penalty=None, **ROLES),
        ],
        [
            pooled,
            *(
                sx.PooledShapeGEV("year", shared=s, **ROLES)
                for s in (("shape", "slopes"), ("shape",))
            ),
        ],
        [
            sx.GEVRegressor(None),
            sx.GEVRegressor(XY),
            sx.GEVRegressor(XY, XY),
            sx.GEVRegressor(XY, XY, XY),
        ],
        [sx.GAMLSSSpline(None), sx.GAMLSSSpline(surface), sx.GAMLSSSpline([sx.Surface(*XY)])],
        [sx.GAMLSSSpline(terms, family="gamma") for terms in (None, surface, [sx.Surface(*XY)])],
    ]


def site_chains(threshold):
    return [
        [
            sx.GEVRegressor(None, fixed_shape=0),
            sx.GEVRegressor(None),
            sx.GEVRegressor("year"),
            sx.GEVRegressor("year", "year"),
            sx.GEVRegressor("year", "year", "year"),
        ],
        [sx.GEVRegressor("year", fixed_shape=0), sx.GEVRegressor("year")],
        [
            sx.GPDRegressor(*roles, threshold=threshold)
            for roles in ((), ("year",), ("year", "year"))
        ],
    ]


def height(model, data, columns="y"):
    """The maximum reached; NaN if the fit said that it reached none, for some site or all."""
    with quiet(), muted():  # which also spares the trials of remedies
        try:
            fit = clone(model).fit(data, data[columns])
        except ValueError:
            return np.nan
    whole = fit.converged_ and not len(getattr(fit, "unfitted_sites_", ()))
    return fit.log_likelihood_ if whole else np.nan


class Heights:
    """Each model's `height` on one table, found once."""

    def __init__(self, data, columns="y"):
        self.data, self.columns, self.found = data, columns, {}

    def __call__(self, model):
        if repr(model) not in self.found:
            self.found[repr(model)] = height(model, self.data, self.columns)
        return self.found[repr(model)]


def shortfalls(chains, heights):
    """(the larger model, how far it ends below the best model nested in it)."""
    for chain in chains:
        reached = np.array([heights(model) for model in chain])
        yield from zip(chain[1:], np.fmax.accumulate(reached)[:-1] - reached[1:], strict=True)


def change_on_moving(model, heights, rng):
    """How far the maximum moves with the rows shuffled and the coordinates mapped.

    The map is any linear one for the anisotropic Smith model and for linear covariates, and
    otherwise a turn with a change of unit.
    """
    angle, unit = rng.uniform(0, 2 * np.pi), 10 ** rng.uniform(-2, 3)
    matrix = unit * np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    if not getattr(model, "isotropic", hasattr(model, "coords")):
        matrix = matrix @ [[10 ** rng.uniform(-2, 2), rng.normal()], [0, 1]]
    moved = heights.data.sample(frac=1, random_state=rng)
    moved[XY] = moved[XY].to_numpy() @ matrix + 1000 * unit
    moved["year"] -= 1900
    return abs(height(model, moved, heights.columns) - heights(model))


def examine(seed, source):
    """A list of (rule, model, by how much it is broken), on one network."""
    rng = np.random.default_rng([seed, SOURCES.index(source)])
    data, spatial = network(source, rng), max_stable_chains(rng)
    site = data[data["station"] == data["station"][0]]
    regional, single = regional_chains(), site_chains(site["y"].quantile(0.2))
    on_network, on_site = Heights(data), Heights(site)
    nested = [*shortfalls(spatial + regional, on_network), *shortfalls(single, on_site)]
    moved = [(chain[-1], on_network) for chain in (*spatial[:2], *spatial[-4:], *regional[:3])]
    moved += [
        (regional[3][1], on_network),
        (regional[0][1], on_network),
        (single[0][2], on_site),
        (single[2][1], on_site),
    ]
    changes = [(model, change_on_moving(model, heights, rng)) for model, heights in moved]

    X, y = make_storms(rng.integers(3, 8), rng.integers(15, 30), random_state=rng)
    on_storms = Heights(X.rename(columns={"lon": "east", "lat": "north"}).join(y), list(y))
    options = {"margins": rng.choice(["lognormal", "gamma", "gev"]).item(), "coords": XY, **ROLES}
    alone = [
        sx.KernelWeightedCopula(bandwidth=0, copula=c, **options)
        for c in ("independence", "gaussian")
    ]
    nested += shortfalls(
        [alone, [sx.KernelWeightedCopula(bandwidth=np.inf, **options), alone[1]]], on_storms
    )
    borrowing = sx.KernelWeightedCopula(**options)
    changes.append((borrowing, change_on_moving(borrowing, on_storms, rng)))
    return [("nesting", *pair) for pair in nested] + [("invariance", *pair) for pair in changes]


def run(fraction):
    sources = SOURCES if SHARED.exists() else SIMULATED
    seeds = FIRST_SEED + np.arange(max(int(30 * fraction), 1))
    jobs = [(seed, source) for source in sources for seed in seeds.tolist()]
    results = Parallel(n_jobs=-1)(delayed(examine)(*job) for job in jobs)
    gaps = defaultdict(list)
    for job, checks in zip(jobs, results, strict=True):
        for rule, model, gap in checks:
            gaps[type(model).__name__, rule].append(gap)
            if gap > TOLERANCE:
                print(f"{job}: {rule} broken by {gap:.3g}: {' '.join(repr(model).split())}")
    print(f"{len(jobs)} networks")
    row("Estimator", "Rule", "Checked", "Without a maximum", "Broken", "Worst")
    for key, values in sorted(gaps.items()):
        values = pd.Series(values)
        row(
            *key,
            values.count(),
            values.isna().sum(),
            (values > TOLERANCE).sum(),
            f"{values.max():.2g}",
        )
