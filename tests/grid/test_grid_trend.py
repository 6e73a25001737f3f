"""A grid's scaling, fixed shape and pooled dimensions, and the p-values of its slopes."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from skextremes import GEVRegressor, fit_gev
from skextremes.results import LabelledGEVGrid

from ..helpers import assert_covariance, gev_logpdf, gev_quantile, heard, misfit, quiet

pytestmark = misfit
YEARS = np.arange(1981, 2021)
WARMING = xr.DataArray(np.linspace(0, 1.5, 40), {"year": YEARS})


def noise(*size, shape=0.1, seed=0):
    return gev_quantile(np.random.default_rng(seed).uniform(size=size), 40, 8, shape)


def ensemble():
    labels = {"member": [1, 2, 3], "year": YEARS, "cell": list("ab")}
    return xr.DataArray(noise(3, 40, 2), labels, attrs={"units": "mm"}) + 3 * WARMING


def test_a_scaling_recovers_the_rise_of_every_level(either_path):
    x = np.linspace(0, 4, 150)
    fit = fit_gev(noise(500, 150) * np.exp(0.07 * x), scaling=x)
    rise = fit.return_level([2, 100], 4.0) / fit.return_level([2, 100], 0.0)
    assert_allclose(np.median(rise, axis=0), np.exp(0.28), atol=0.01)
    assert np.median(fit.location) == pytest.approx(40, abs=0.3)
    assert fit.slope.std() == pytest.approx(fit.standard_errors["slope"].mean(), rel=0.1)


def test_a_scaling_under_a_penalty_is_at_the_penalised_maximum(either_path):
    x, values = WARMING.values, noise(2, 40, shape=-0.2) * np.exp(0.1 * WARMING.values)
    fit = fit_gev(values, scaling=x, penalty="martins-stedinger")

    def loss(p):
        factor = np.exp(p[1] * x)
        rows = gev_logpdf(values[0], p[0] * factor, p[2] * factor, p[3])
        return np.fmin(-rows.sum() - stats.beta.logpdf(0.5 + p[3], 9, 6), 1e9)

    best = optimize.minimize(loss, [40, 0.1, 8, 0.05], method="Nelder-Mead", tol=1e-7)
    assert_allclose([getattr(fit, name)[0] for name in fit.param_names], best.x, atol=1e-5)


def test_a_scaling_sets_aside_the_cells_of_both_signs():
    values = noise(3, 40)
    values[1] -= 40
    with heard() as caught:
        fit = fit_gev(values, scaling=YEARS)
    assert fit.converged.tolist() == [True, False, True] and np.isnan(fit.slope_pvalue[1])
    assert "1 with values of both signs" in str(caught[0].message)


def test_a_scaling_far_from_zero_gives_the_same_levels_or_says_that_it_overflows():
    x, values = np.linspace(0, 1, 40), noise(2, 40) * np.exp(np.outer([0, 2], WARMING))
    near = fit_gev(values, scaling=x)
    with heard() as caught:
        far = fit_gev(values, scaling=x + 288)
    assert "1 whose location overflows" in str(caught[0].message) and np.isnan(far.location[1])
    assert far.return_level(50, 289)[0] == pytest.approx(near.return_level(50, 1)[0])
    assert far.return_level_se(50, 289)[0] == pytest.approx(near.return_level_se(50, 1)[0])


def test_a_shape_fixed_at_zero_is_scipys_gumbel_fit(either_path):
    values = noise(3, 40)
    values[2] = np.nan
    with quiet():
        fit = fit_gev(values, fixed_shape=0)
    assert fit.param_names == ("location", "scale") and fit.naive_cov.shape == (3, 2, 2)
    assert_array_equal(fit.shape, [0, 0, np.nan])
    for i in range(2):
        assert_allclose([fit.location[i], fit.scale[i]], stats.gumbel_r.fit(values[i]), rtol=1e-6)


def test_lmoments_take_a_fixed_shape():
    values = noise(2, 40)
    fit = fit_gev(values, method="lmoments", fixed_shape=0.2, random_state=0)
    model = GEVRegressor(method="lmoments", fixed_shape=0.2).fit(None, values[1])
    assert_allclose([fit.location[1], fit.scale[1]], model.params_)
    assert fit.naive_cov.shape == (2, 2, 2) and fit.slope_pvalue is None


@pytest.mark.parametrize(("trend", "b"), [("covariate", 7), ("scaling", 7.5)])
def test_the_pvalue_is_that_of_the_corrected_likelihood_ratio(trend, b, either_path):
    x, values = WARMING.values, noise(2, 40) + 4 * WARMING.values
    values[1, 30:] = np.nan
    fit = fit_gev(values, **{trend: x})
    for y, top, pvalue in zip(values, fit.log_likelihood, fit.slope_pvalue, strict=True):
        y = y[~np.isnan(y)]
        null = optimize.minimize(
            lambda p, y=y: np.fmin(-gev_logpdf(y, *p).sum(), 1e9),
            [42, 8, 0.1],
            method="Nelder-Mead",
        )
        assert pvalue == pytest.approx(
            stats.chi2.sf(2 * (top + null.fun) / (1 + b / len(y)), 1), rel=1e-4
        )


@pytest.mark.parametrize(
    ("n", "shape", "options"),
    [(20, 0.3, {}), (25, -0.2, {}), (60, 0.0, {}), (20, 0.1, {"fixed_shape": 0.1})],
)
@pytest.mark.parametrize("trend", ["covariate", "scaling"])
def test_noise_is_rejected_as_often_as_stated(n, shape, options, trend, compiled):
    with quiet():
        fit = fit_gev(noise(20_000, n, shape=shape, seed=n), **{trend: np.arange(n)}, **options)
    pvalue = fit.slope_pvalue[fit.converged]
    assert 0.04 < np.mean(pvalue < 0.05) < 0.06
    # At a rate of 0.15%, a greater count has a chance of 1%.
    assert np.sum(pvalue < 0.001) <= stats.poisson.isf(0.01, 0.0015 * len(pvalue))


def test_pooled_members_are_one_long_record():
    values = ensemble()
    long = fit_gev(values.values.reshape(120, 2), axis=0, covariate=np.tile(WARMING, 3))
    longer = WARMING.reindex(year=np.arange(2030, 1950, -1), fill_value=9.0)
    ways = [
        fit_gev(values, dim=["member", "year"], covariate=longer),
        fit_gev(values, dim=("year", "member"), covariate=WARMING.to_series()),
        fit_gev(values.assign_coords(g=WARMING), dim=["year", "member"], covariate="g"),
        fit_gev(values.stack(run=["member", "year"]), dim="run", covariate=longer),
        fit_gev(values.chunk(member=1, year=9), dim=["member", "year"], covariate=WARMING.chunk(5)),
    ]
    for fit in ways:
        assert fit.slope.dims == ("cell",) and fit.slope.cell.values.tolist() == ["a", "b"]
        assert_array_equal(fit.n_values, 120)
        assert_allclose(fit.slope, long.slope, rtol=1e-6)
        assert_allclose(fit.slope_pvalue, long.slope_pvalue, rtol=1e-5)
        assert_covariance(fit.naive_cov.values[0], long.naive_cov[0])


def test_members_may_have_their_own_lengths_and_covariates():
    values, own = ensemble(), WARMING + xr.DataArray([0, 0.1, 0.3], {"member": [1, 2, 3]})
    has_run = (values.member < 3) | (values.year < 2000)
    fit = fit_gev(values.where(has_run), dim=["member", "year"], scaling=own.where(has_run))
    kept = has_run.transpose("member", "year").values
    model = GEVRegressor(None, scaling="g").fit({"g": own.T.values[kept]}, values.values[kept, 0])
    assert fit.n_values[0] == 99 and float(fit.slope[0]) == pytest.approx(model.params_[-1])
    with pytest.raises(ValueError, match="scaling must be finite wherever values has a value"):
        fit_gev(values, dim=["member", "year"], scaling=own.where(has_run))


def test_a_saved_dataset_keeps_the_scaling_and_the_fixed_shape(tmp_path):
    fit = fit_gev(ensemble(), dim=["member", "year"], scaling=WARMING, fixed_shape=0.1)
    fit.to_dataset().to_netcdf(tmp_path / "fit.nc", engine="scipy")
    again = LabelledGEVGrid(xr.load_dataset(tmp_path / "fit.nc"))
    law = stats.genextreme(-0.1, *(p * np.exp(fit.slope) for p in (fit.location, fit.scale)))
    assert_allclose(again.return_level(100, 1.0), law.isf(0.01))
    assert_allclose(again.return_level_se(100, 1.0), fit.return_level_se(100, 1.0))
    assert_array_equal(again.slope_pvalue, fit.slope_pvalue)


@pytest.mark.parametrize("form", ["dask", "labelled", "labelled by axis"])
def test_masks_survive_dask(form):
    values = np.ma.masked_array(noise(2, 40))
    values[:, :15] = np.ma.masked
    lazy = da.from_array(values, chunks=(1, 20), asarray=False)
    if form != "dask":
        lazy = xr.DataArray(lazy, dims=["cell", "year"])
    fit = fit_gev(lazy, dim="year" if form == "labelled" else None)
    assert_allclose(fit.location, fit_gev(values.data[:, 15:]).location)


@pytest.mark.parametrize("lazy", [False, True])
def test_packed_values_covariates_and_events_are_unpacked(lazy):
    def packed(array, step):
        integers = ((array - 20) / step).round().fillna(-32768).astype("int16")
        integers.attrs = {"scale_factor": step, "add_offset": 20.0, "_FillValue": np.int16(-32768)}
        return integers.chunk() if lazy else integers

    values = ensemble().isel(member=0).round(2).where(WARMING > 0.1)
    expected = fit_gev(values, dim="year", covariate=WARMING.round(3))
    fit = fit_gev(packed(values, 0.01), dim="year", covariate=packed(WARMING, 0.001))
    assert_allclose(fit.slope, expected.slope, rtol=1e-6)
    event = values.max("year")
    assert_allclose(
        fit.return_period(packed(event, 0.01), 1), expected.return_period(event, 1), 1e-5
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariate": "year", "scaling": "year"}, "covariate must be None when scaling is given"),
        ({"scaling": "year", "method": "lmoments"}, "takes neither a penalty nor a covariate or"),
        ({"scaling": "gmst"}, "scaling must name a coordinate.*got 'gmst'"),
        ({"scaling": WARMING[5:]}, "scaling must have every 'year' of values; it lacks 1981"),
        ({"scaling": WARMING.values}, "scaling must be a DataArray.*which of 'member', 'year'"),
        ({"scaling": pd.Series(WARMING.values)}, "scaling must be a DataArray"),
        ({"scaling": "cell"}, "scaling must have the dimension 'member' or 'year'"),
        ({"fixed_shape": -1}, "fixed_shape must.*got -1"),
        ({"fixed_shape": 1.2, "method": "lmoments"}, "fixed_shape must.*got 1.2"),
        ({"fixed_shape": 0, "penalty": "coles-dixon"}, "None when fixed_shape is set"),
        ({"dim": ["year", "year"]}, "dim must be different names among"),
        ({"dim": ["year", "run"]}, "dim must be different names among.*'run'"),
        ({"dim": []}, "dim must be different names among"),
        ({"dim": None, "axis": (0, 1)}, "To pool several, pass a DataArray and list them in dim"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit_gev(ensemble(), **{"dim": ["member", "year"], **options})
