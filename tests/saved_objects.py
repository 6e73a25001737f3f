"""One of everything that users save beside a model, and the questions that each is asked.

To add the files that a format lacks, with the package that writes that format installed:

    python -m tests.saved_objects <format>
"""

import pickle
import sys
import warnings
from functools import singledispatch
from pathlib import Path

import numpy as np
import pandas as pd
import sklearn
import xarray as xr
from sklearn.base import BaseEstimator
from sklearn.compose import TransformedTargetRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import skextremes as sx
from skextremes import diagnostics, metrics
from skextremes.datasets import load_fox, load_venice, make_storms
from skextremes.model_selection import BlockKFold, smallest_within

FOLDER = Path(__file__).with_name("saved_models")
VENICE, FOX = load_venice(return_X_y=True), load_fox(return_X_y=True)
ROLES = {"site": "station", "block": "year"}
#: A release saved the objects of these libraries as they are, which older versions cannot open.
LIBRARIES = {"pandas": pd.__version__, "sklearn": sklearn.__version__}


def search():
    scoring = {
        "likelihood": metrics.log_likelihood_scorer,
        "crps": metrics.crps_scorer,
        "level": metrics.quantile_scorer(20),
    }
    return GridSearchCV(
        make_pipeline(FunctionTransformer(), sx.GAMLSSSpline(family="gumbel")),
        {
            "gamlssspline__location": [sx.Smooth("year", 6), sx.Linear("year")],
            "gamlssspline__smoothing": [0.1, 10],
        },
        scoring=scoring,
        refit=smallest_within("gamlssspline__smoothing", 0.01, "likelihood"),
        cv=BlockKFold("year", 3),
    ).fit(*VENICE)


def distribution(model, sign=1):
    X, y = VENICE
    return model.fit(X, sign * y).predict_distribution(X[:2])


def joint():
    X, y = make_storms(4, 25, random_state=0)
    model = sx.KernelWeightedCopula(margins=["gev", "gamma", "weibull"], copula="student", df=5)
    return model.fit(X, y).predict_distribution(X[::50])


def grid(**levels):
    values = np.random.default_rng(0).gumbel(30, 8, (2, 3, 40))
    return sx.fit_gev(values, covariate=np.arange(40), penalty="coles-dixon", **levels)


def labelled_grid(**levels):
    years, values = np.arange(40), np.random.default_rng(0).gumbel(30, 8, (40, 3))
    field = xr.DataArray(values, {"year": years, "gauge": list("abc")}, attrs={"units": "mm"})
    return sx.fit_gev(
        field.chunk(gauge=2), dim="year", covariate="year", penalty="coles-dixon", **levels
    )


def scaled_grid(labelled):
    years, values = np.arange(40), np.random.default_rng(0).gumbel(30, 8, (3, 2, 40))
    if not labelled:
        return sx.fit_gev(values, scaling=years, fixed_shape=0.1)
    field = xr.DataArray(values, {"gauge": list("abc"), "member": [1, 2], "year": years})
    return sx.fit_gev(field, dim=["member", "year"], scaling="year")


def transformed():
    model = TransformedTargetRegressor(sx.GEVRegressor(), func=np.log, inverse_func=np.exp)
    return sx.predict_distribution(model.fit(*VENICE), VENICE[0][:2])


def ratio_test():
    fits = (sx.PenalizedGEV(k, penalty=None, site="station").fit(*FOX) for k in (None, "year"))
    return sx.likelihood_ratio_test(*fits)


def dated():
    X, y = FOX
    X = X.assign(year=pd.to_datetime(X["year"].astype(str), utc=True), era=pd.cut(X["year"], 2))
    return sx.GEVRegressor(["station", "era"], block="year").fit(X, y)


def tail_search():
    return GridSearchCV(
        sx.PointProcessRegressor(rows_per_year=1),
        {"threshold": [100.5, 110.5]},
        scoring={"tail": metrics.tail_scorer(111)},
        refit=smallest_within("threshold", 0.01, "tail"),
        cv=BlockKFold("year", 3),
    ).fit(*VENICE)


def integrated_random():
    model = sx.GEVRegressor(sx.Random("station"), predictive="integrated").fit(*FOX)
    return model.predict_distribution({"station": [FOX[0]["station"][0], "new"]})


OBJECTS = {
    "search": search,
    "grid": grid,
    "gev": lambda: distribution(sx.GEVRegressor(scale_link="identity")),
    "minima": lambda: distribution(sx.GEVRegressor(minima=True, fixed_shape=-0.1), -1),
    "peaks": lambda: distribution(sx.GPDRegressor("year", threshold=100.5)),
    **{
        family: lambda family=family: distribution(sx.GAMLSSSpline(family=family))
        for family in ("gumbel", "lognormal", "normal")
    },
    "integrated": lambda: distribution(sx.GEVRegressor(predictive="integrated")),
    "scipy": lambda: distribution(sx.GEVRegressor(minima=True), -1).to_scipy(),
    "joint": joint,
    "ratio_test": ratio_test,
    "goodness": lambda: diagnostics.goodness_of_fit(
        sx.PooledShapeGEV(**ROLES).fit(*FOX), 19, random_state=0
    ),
    "independence": lambda: diagnostics.independence_test(make_storms(1, random_state=0)[1], 19, 0),
    "regional": lambda: diagnostics.regional_heterogeneity(*FOX, "station", 20, random_state=0),
    "dated": dated,
    "labelled_grid": labelled_grid,
    "low_peaks": lambda: distribution(sx.GPDRegressor("year", threshold=-100.5, minima=True), -1),
    "transformed": transformed,
    "tail_search": tail_search,
    "integrated_random": integrated_random,
    "grid_with_levels": lambda: grid(periods=[10, 100], at=39),
    "labelled_grid_with_levels": lambda: labelled_grid(periods=100, at=39),
    "scaled_grid": lambda: scaled_grid(labelled=False),
    "labelled_scaled_grid": lambda: scaled_grid(labelled=True),
}


@singledispatch
def answers(item):
    """Arrays by name. This is for distributions and for the results of tests."""
    if hasattr(item, "ppf"):
        at = item.ppf(0.7)
        found = {name: getattr(item, name)(at) for name in ("logpdf", "cdf", "sf")}
        return found | {"level": item.isf(0.01), "draws": item.rvs((3, 2), random_state=0)}
    if hasattr(item, "return_level"):
        levels = {"level": item.return_level(50, 10), "error": item.return_level_se(50, 10)}
        fields = levels | {"shape": item.shape, "covariance": item.sandwich_cov}
        if item.periods is not None:
            fields |= {"periods": item.periods, "limits": [item.lower, item.level, item.upper]}
        if item._is_scaled:
            fields |= {"pvalue": item.slope_pvalue, **sx.event_attribution(item, 60, 39, 0)}
        return {name: np.asarray(values) for name, values in fields.items()}
    tables = {k: v.select_dtypes("number") for k, v in vars(item).items() if hasattr(v, "loc")}
    numbers = {k: v for k, v in vars(item).items() if isinstance(v, float)}
    if hasattr(item, "growth_factor"):
        numbers["growth"] = item.growth_factor(100).item()
    return numbers | {name: table.to_numpy(float) for name, table in tables.items()}


@answers.register
def _(model: BaseEstimator):
    rows = {"station": ["Berlin"], "era": [pd.cut(FOX[0]["year"], 2)[0]]}
    return {"level": model.return_level(rows, 50, method="delta")[["estimate", "se"]].to_numpy()}


@answers.register
def _(search: GridSearchCV):
    X, y = VENICE
    scores = {name: scorer(search, X, y) for name, scorer in search.scorer_.items()}
    return scores | {
        "chosen": search.refit(search.cv_results_),
        "fold": next(search.cv.split(X))[1],
        "level": sx.return_level(search, X[:1], 50)[["estimate", "lower", "upper"]].to_numpy(),
    }


def save_missing(version):
    folder = FOLDER / f"format_{version}_objects"
    folder.mkdir(exist_ok=True)
    warnings.simplefilter("ignore")
    for name, make in OBJECTS.items():
        if not (path := folder / f"{name}.saved").exists():
            item = make()
            saved = {"pickle": pickle.dumps(item, 4), "answers": answers(item), "with": LIBRARIES}
            path.write_bytes(pickle.dumps(saved, 4))


if __name__ == "__main__":
    save_missing(int(sys.argv[1]))
