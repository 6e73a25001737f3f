"""fit_gev against the estimators, and on Dask."""

import sys

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from dask.distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from skextremes import GEVRegressor, PenalizedGEV, PooledShapeGEV, event_attribution, fit_gev
from skextremes.model_selection import BlockKFold
from skextremes.preprocessing import block_maxima

from ..helpers import assert_covariance, gev_quantile, quiet, region

YEARS = np.arange(1960, 2020)


def grid(*cells):
    return gev_quantile(np.random.default_rng(0).uniform(size=(*cells, 60)), 1e3, 8, 0.05)


@pytest.mark.parametrize("penalty", [None, "coles-dixon", "martins-stedinger"])
@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize(("gaps", "sign"), [(False, 1), (True, -1)])
def test_agrees_with_the_estimator(penalty, trend, gaps, sign):
    values = sign * grid(14)
    if gaps:
        values[np.random.default_rng(1).uniform(size=values.shape) < 0.2] = np.nan
    options = {"penalty": penalty, "minima": sign < 0}
    result = fit_gev(values, covariate=YEARS if trend else None, **options)
    at = 2030 if trend else None
    for i, series in enumerate(values):
        seen = ~np.isnan(series)
        model = PenalizedGEV("all" if trend else None, **options).fit(
            YEARS[seen, None], series[seen]
        )
        found = [getattr(result, name)[i] for name in result.param_names]
        assert np.abs((found - model.params_) / np.sqrt(np.diag(model.naive_cov_))).max() < 1e-5
        assert result.log_likelihood[i] == pytest.approx(model.log_likelihood_, abs=1e-5)
        assert_covariance(result.naive_cov[i], model.naive_cov_)
        assert_covariance(result.sandwich_cov[i], model.sandwich_cov_)
        table = model.return_level([[2030]], [10, 100], method="delta")
        assert_allclose(result.return_level([10, 100], at)[i], table["estimate"])
        assert_allclose(result.return_level_se([10, 100], at)[i], table["se"], rtol=1e-5)


def test_lmoments_agree_with_the_estimator():
    values = grid(4)
    values[1, :9] = np.nan
    result = fit_gev(values, method="lmoments", random_state=0)
    for i, series in enumerate(values):
        model = GEVRegressor(method="lmoments", random_state=0).fit(None, series[~np.isnan(series)])
        assert_allclose([result.location[i], result.scale[i], result.shape[i]], model.params_)
        assert_allclose(result.log_likelihood[i], model.log_likelihood_)
        assert_allclose(np.diag(result.naive_cov[i]) ** 0.5, np.diag(model.naive_cov_) ** 0.5, 0.2)


def test_any_axis_threads_and_progress(capsys, monkeypatch):
    values = grid(70, 100)
    plain = fit_gev(values, penalty="martins-stedinger")
    monkeypatch.setattr("skextremes._grid.chunks._CHUNK_VALUES", 100_000)
    moved = np.ascontiguousarray(values.transpose(0, 2, 1))
    other = fit_gev(moved, axis=1, penalty="martins-stedinger", n_jobs=2, progress=True)
    assert_allclose(other.return_level(100), plain.return_level(100))
    assert plain.return_level(100).shape == plain.standard_errors["shape"].shape == (70, 100)
    assert "100%" in capsys.readouterr().err
    assert fit_gev(values[3, 4], penalty="martins-stedinger").shape == pytest.approx(
        plain.shape[3, 4]
    )


@pytest.mark.parametrize("method", ["mle", "lmoments"])
def test_bad_cells_give_nan_and_one_warning(method):
    values = np.ma.masked_array(grid(5))
    values[0], values[1], values[2, 3:] = np.ma.masked, 0.1, np.nan
    values[3] = np.r_[np.zeros(59), 1]
    before = values.copy()
    message = "4 of 5 .* 1 empty, 1 too short, 1 constant, 1 with no interior"
    with pytest.warns(ConvergenceWarning, match=message) as caught:
        result = fit_gev(values, method=method)
    assert len(caught) == 1
    assert (
        list(result.converged) == list(np.isfinite(result.return_level_se(10))) == [0, 0, 0, 0, 1]
    )
    assert np.isnan([result.location[:4], result.log_likelihood[:4]]).all()
    assert_allclose(values.data, before.data)


def test_bad_arguments_are_named():
    for call, message in [
        (lambda: fit_gev(grid(2), axis=2), "axis.*got 2"),
        (lambda: fit_gev(grid(2), covariate=YEARS[1:]), "covariate.*60.*59"),
        (lambda: fit_gev(grid(2) * np.inf), "infinity"),
        (lambda: fit_gev(grid(2), covariate=YEARS).return_level(10), "needs the covariate"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.fixture(scope="module")
def client():
    # Without a port of its own the scheduler asks for 8787, which another test process may hold.
    options = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    cluster = LocalCluster(host="127.0.0.1", n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster) as client:
        yield client


def test_apply_ufunc_on_a_cluster(client):
    def levels(values):
        fit = fit_gev(values)
        return fit.return_level(100), fit.converged

    maxima = xr.DataArray(grid(4, 6), dims=["lat", "lon", "year"]).chunk({"lat": 2, "lon": 3})
    level, converged = xr.apply_ufunc(
        levels,
        maxima,
        input_core_dims=[["year"]],
        output_core_dims=[[], []],
        dask="parallelized",
        output_dtypes=[float, bool],
    )
    assert_allclose(client.compute(level).result(), fit_gev(grid(4, 6)).return_level(100))
    assert converged.all()


def test_from_a_netcdf_file_to_a_map_on_a_cluster(client, tmp_path):
    days = xr.date_range("1980", periods=40 * 360, calendar="360_day", use_cftime=True)
    rain = np.random.default_rng(0).gamma(2, 4, (len(days), 2, 3)).astype("float32")
    path, chunks = tmp_path / "pr.nc", {"time": 4000, "lat": 1}
    xr.DataArray(rain, {"time": days}, ["time", "lat", "lon"], "pr").to_netcdf(path, engine="scipy")
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    with xr.open_dataset(path, engine="scipy", chunks=chunks) as file:
        fit = fit_gev(block_maxima(file["pr"]), dim="year")
        levels = fit.return_level(100).where(~fit.doubtful).compute()
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    for i, j in np.ndindex(2, 3):
        model = GEVRegressor().fit(None, rain[:, i, j].reshape(40, 360).max(axis=1))
        assert levels[i, j] == pytest.approx(model.predict(None, return_period=100)[0], rel=1e-4)


def test_from_a_netcdf_ensemble_to_a_saved_attribution_map_on_a_cluster(client, tmp_path):
    days = xr.date_range("1991", periods=30 * 365, calendar="noleap", use_cftime=True)
    warming = xr.DataArray(np.linspace(0.3, 1.3, 30), {"year": np.arange(1991, 2021)})
    rain = np.random.default_rng(0).gamma(2, 4, (3, len(days), 2, 2))
    rain *= np.exp(0.1 * warming.values).repeat(365)[:, None, None]
    ensemble = xr.DataArray(rain, {"time": days}, ["member", "time", "lat", "lon"], "pr")
    ensemble.to_netcdf(tmp_path / "pr.nc", engine="scipy")
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    chunks = {"member": 1, "time": 4000, "lat": 1}
    with xr.open_dataset(tmp_path / "pr.nc", engine="scipy", chunks=chunks) as file:
        fit = fit_gev(block_maxima(file["pr"]), dim=["member", "year"], scaling=warming)
        maps = event_attribution(fit, fit.return_level(50, 1.3), factual=1.3, counterfactual=0)
        assert maps["probability_ratio"].chunks is not None
        maps.compute().to_netcdf(tmp_path / "maps.nc", engine="scipy")
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    saved, X = xr.load_dataset(tmp_path / "maps.nc"), {"g": np.tile(warming, 3)}
    for i, j in np.ndindex(2, 2):
        model = GEVRegressor(None, scaling="g").fit(X, rain[..., i, j].reshape(90, 365).max(axis=1))
        table = event_attribution(model, model.predict({"g": [1.3]}, 50)[0], {"g": 1.3}, {"g": 0})
        for name, row in table.iterrows():
            found = [saved[name + end][i, j] for end in ("", "_lower", "_upper")]
            assert_allclose(found, row.iloc[:3].astype(float), rtol=2e-3)


def test_workers_compile_for_the_pieces_of_a_large_array(client):
    pytest.importorskip("numba")
    values = grid(20, 20)
    with quiet():
        expected = fit_gev(values, periods=100)
    lazy = xr.DataArray(values, dims=["lat", "lon", "year"]).chunk({"lat": 5, "lon": 5})
    assert_allclose(fit_gev(lazy, dim="year", periods=100).upper, expected.upper, rtol=1e-7)
    assert any(client.run(lambda: "skextremes._compiled.limits" in sys.modules).values())


def test_search_on_a_cluster(client):
    X, y = region()
    model, pooling = PooledShapeGEV(site="station", block="year"), {"pooling": [100, np.inf]}
    search = GridSearchCV(model, pooling, cv=BlockKFold("year", 3), n_jobs=-1)
    with joblib.parallel_config(backend="dask"):
        remote = pd.DataFrame(search.fit(X, y).cv_results_)
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 0
    local = search.set_params(n_jobs=1).fit(X, y).cv_results_
    assert_allclose(remote["mean_test_score"], local["mean_test_score"])


def test_masks_in_a_list_and_times_as_the_covariate():
    masked, dates = np.ma.masked_greater(grid(3), 1025), pd.to_datetime(YEARS.astype(str))
    by_date, by_year = fit_gev(list(masked), covariate=dates), fit_gev(masked, covariate=YEARS)
    assert_allclose(
        by_date.return_level(50, pd.Timestamp("2000")), by_year.return_level(50, 2000), 1e-6
    )


def test_a_trace_of_rain_is_offered_zero():
    values = grid(2) - 900
    values[0, :3] = -1
    with pytest.warns(UserWarning, match="If -1 marks a trace of rain.*set it to 0"):
        fit_gev(values)
