"""Seeded combinations of the arguments of fit_gev, each held against an estimator, cell by cell."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from skextremes import GEVRegressor, PenalizedGEV, event_attribution, fit_gev, return_period

from ..helpers import assert_covariance, gev_quantile, quiet

N_CELLS, NOW, THEN = 3, 1.4, 0.1
LIMITS = ["estimate", "lower", "upper"]
CHOICES = {
    "trend": [None, "covariate", "scaling", "scaling"],
    "shape": [{}, {}, {"fixed_shape": 0}, {"fixed_shape": -0.15}, {"penalty": "coles-dixon"}],
    "form": ["array", "labelled", "lazy"],
    "members": [1, 3],
    "minima": [False, True],
    "gaps": [False, True],
    "by_cell": [False, True],
    "saved": [False, True],
}


def draw(seed):
    """The choices, the values (cells, members, years) and their covariate."""
    rng = np.random.default_rng(seed)
    chosen = {name: options[rng.integers(len(options))] for name, options in CHOICES.items()}
    if chosen["trend"] == "scaling" and "penalty" in chosen["shape"]:
        chosen["shape"] = {"fixed_shape": 0.2}  # no estimator has both
    size = N_CELLS, chosen["members"], 60 // chosen["members"]
    x = np.linspace(0.2, 1.5, size[-1]) + chosen["by_cell"] * rng.normal(0, 0.1, size)
    noise = gev_quantile(rng.uniform(size=size), 0, 1, rng.uniform(-0.2, 0.2))
    values = 60 + (-5 if chosen["minima"] else 5) * noise
    values = values * np.exp(0.08 * x) if chosen["trend"] == "scaling" else values + 4 * x
    values[rng.uniform(size=size) < 0.1 * chosen["gaps"]] = np.nan
    return chosen, values * 10.0 ** rng.integers(-3, 4), x


def fit_grid(chosen, values, x):
    options = {"minima": chosen["minima"], "periods": [30], "confidence": 0.9, **chosen["shape"]}
    if chosen["form"] == "array":
        values, x = values.reshape(N_CELLS, -1), x.reshape(N_CELLS, -1)
        x = x if chosen["by_cell"] else x[0]
    else:
        values, x = (xr.DataArray(a, dims=["cell", "member", "year"]) for a in (values, x))
        values, x = values.transpose("year", "cell", "member"), x if chosen["by_cell"] else x[0, 0]
        options["dim"] = ["member", "year"]
        if chosen["form"] == "lazy":
            values = values.chunk(cell=2, year=7, member=1)
    if chosen["trend"]:
        options |= {chosen["trend"]: x, "at": NOW}
    grid = fit_gev(values, **options)
    if chosen["form"] == "lazy":
        return grid.compute(scheduler="synchronous")
    return pickle.loads(pickle.dumps(grid)) if chosen["saved"] else grid


def estimator(chosen):
    roles = {"location": "g" if chosen["trend"] == "covariate" else None}
    roles |= {"scaling": "g"} if chosen["trend"] == "scaling" else {}
    kind = PenalizedGEV if "penalty" in chosen["shape"] else GEVRegressor
    return kind(**roles, **chosen["shape"], minima=chosen["minima"])


@pytest.mark.parametrize("seed", range(30))
def test_each_cell_is_answered_as_by_an_estimator(seed, either_path):
    chosen, values, x = draw(seed)
    at, now, then = NOW if chosen["trend"] else None, {"g": [NOW]}, {"g": [THEN]}
    with quiet():
        grid = fit_grid(chosen, values, x)
        event = np.asarray(grid.return_level(np.e**3, at)) * np.array([0.98, 1.0, 1.01])
        periods = {k: np.asarray(v) for k, v in return_period(grid, at, event, 0.9).items()}
        if chosen["trend"]:
            maps = event_attribution(grid, event, NOW, THEN, 0.9)
            maps = {name: np.asarray(field) for name, field in dict(maps).items()}
    cell = seed % N_CELLS
    seen = ~np.isnan(values[cell])
    with quiet():
        model = estimator(chosen).fit({"g": x[cell][seen]}, values[cell][seen])
        levels = model.return_level(now, [30], 0.9)
        period = return_period(model, now, event[cell], 0.9)

    # An estimator puts the slope of a scaling last.
    order = np.argsort(
        [name == "slope" and chosen["trend"] == "scaling" for name in grid.param_names],
        kind="stable",
    )
    params = np.array([np.asarray(getattr(grid, name))[cell] for name in grid.param_names])[order]
    assert np.abs((params - model.params_) / np.sqrt(np.diag(model.naive_cov_))).max() < 1e-4
    assert float(grid.log_likelihood[cell]) == pytest.approx(model.log_likelihood_, abs=1e-5)
    for ours, theirs in (
        (grid.naive_cov, model.naive_cov_),
        (grid.sandwich_cov, model.sandwich_cov_),
    ):
        assert_covariance(np.asarray(ours)[cell][np.ix_(order, order)], theirs)
    assert_allclose(grid.return_level_se([30], at)[cell], levels["se"], rtol=1e-4)
    found = np.array([grid.level[cell, 0], grid.lower[cell, 0], grid.upper[cell, 0]])
    assert_allclose(found, levels[LIMITS].iloc[0], atol=2e-3 * levels["se"].item(), rtol=0)
    assert_allclose([periods[k][cell] for k in LIMITS], period[LIMITS].iloc[0], rtol=2e-3)
    if chosen["trend"]:
        with quiet():
            table = event_attribution(model, event[cell], now, then, 0.9)[LIMITS]
        for name, row in table.iterrows():
            found = [maps[name + end][cell] for end in ("", "_lower", "_upper")]
            near_zero = 1e-4 * np.ptp(row) if name == "level_change" else 0
            assert_allclose(found, row, rtol=2e-3, atol=near_zero, err_msg=name)
