"""`ExtremalT` and `SpatialGaussianCopula`, against references and textbook densities."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

import skextremes as sx
from skextremes.datasets import make_max_stable
from skextremes.diagnostics import tail_dependence
from skextremes.model_selection import BlockKFold

from ..fields import ROLES, XY
from ..helpers import (
    assert_covariance,
    errors,
    expected,
    gev_logpdf,
    misfit,
    numeric_covariances,
    params,
    quiet,
    read,
)
from ..studies.joint_extremes import KINDS, chosen

NEW = {"extremal-t": sx.ExtremalT, "gaussian-copula": sx.SpatialGaussianCopula}


@pytest.mark.parametrize(("case", "nugget"), [("nugget_zero", 0.0), ("nugget_free", None)])
@misfit
def test_the_swiss_extremal_t_reference(case, nugget):
    data, target = read("swiss_rainfall"), expected("extremal_t")["rank_margins"][case]
    frechet = -1 / np.log(data.groupby("station")["rain_mm"].rank() / 48)
    model = sx.ExtremalT(margins="frechet", nugget=nugget, **ROLES).fit(data, frechet)
    assert model.log_likelihood_ == approx(target["loglik"], abs=0.01)
    assert model.tic_ == approx(target["tic"], abs=0.1)
    for name, value, se in zip(
        target["names"], target["estimate"], target["sandwich_se"], strict=True
    ):
        if se is not None:
            name = name.replace("dof", "df")
            assert params(model)[name] == approx(value, abs=0.01 * se)
            assert errors(model, "sandwich")[name] == approx(se, rel=0.01)
    theta = target["extremal_coefficient"]
    assert_allclose(model.extremal_coefficient(theta["km"]), theta["value"], rtol=1e-5)


def textbook_pairs(name, X, y):
    """Each pair's year, and a function of the parameters that gives its log density."""
    year, points = X["year"].to_numpy(), X[XY].to_numpy()
    i, j = np.nonzero(np.triu(year[:, None] == year, 1))
    distance = np.hypot(*(points[i] - points[j]).T)

    def density(p):
        (location, scale, shape), (range_, smoothness) = p[:3], p[-2:]
        rho, u = (
            np.exp(-((distance / range_) ** smoothness)),
            stats.genextreme.cdf(y, -shape, location, scale),
        )
        margins = gev_logpdf(y, location, scale, shape)
        if name == "gaussian-copula":
            a, b = stats.norm.ppf([u[i], u[j]])
            copula = stats.norm.logpdf(b, rho * a, np.sqrt(1 - rho**2)) - stats.norm.logpdf(b)
        else:
            nu, z = p[3], -1 / np.log(u)
            b, q, law = np.sqrt((nu + 1) / (1 - rho**2)), (z[j] / z[i]) ** (1 / nu), stats.t(nu + 1)
            T1, T2 = law.cdf(b * (q - rho)), law.cdf(b * (1 / q - rho))
            same = z[j] * b * q * law.pdf(b * (q - rho)) / nu
            copula = (1 - T1) / z[i] + (1 - T2) / z[j] + np.log(T1 * T2 + same)
        return margins[i] + margins[j] + copula

    return year[i], density


@pytest.mark.parametrize("name", NEW)
@misfit
def test_the_fit_its_errors_and_its_score_follow_from_the_textbook_density(name):
    X, y = make_max_stable(6, 50, model=name, random_state=1)
    X, y = X[np.arange(300) % 7 > 0], y[np.arange(300) % 7 > 0].to_numpy()
    model, (years, density) = NEW[name](None, **ROLES).fit(X, y), textbook_pairs(name, X, y)
    assert model.log_likelihood_ == approx(density(model.params_).sum())
    steps = 0.003 * errors(model).to_numpy()
    gradient, naive, sandwich = numeric_covariances(density, model.params_, steps, years)
    assert gradient @ naive @ gradient < 1e-8
    assert_covariance(model.naive_cov_, naive)
    assert_covariance(model.sandwich_cov_, sandwich)
    partners = X["year"].value_counts()[years].to_numpy() - 1
    assert model.score(X, y) == approx(density(model.params_) @ (1 / partners) / len(y))


@pytest.mark.parametrize("name", NEW)
def test_sitewise_errors_are_those_of_the_infinitesimal_jackknife(name):
    X, y = make_max_stable(5, 25, model=name, random_state=2)
    model = NEW[name](margins="sitewise", smoothness=1, tol=1e-12, **ROLES)
    model.set_params(**{"df": 4} if name == "extremal-t" else {})
    with quiet():
        base = clone(model).fit(X, y)
        heavier = (
            clone(model).fit(X, y, 1 + 1e-5 * (X["year"] == year)) for year in set(X["year"])
        )
        effects = np.array([(each.params_ - base.params_) / 1e-5 for each in heavier])
    assert_covariance(base.sandwich_cov_, effects.T @ effects, 2e-3)


@pytest.mark.parametrize("name", NEW)
def test_anisotropy_and_minima_follow(name):
    X, y = make_max_stable(15, 100, model=name, random_state=0)
    X = X.assign(x_km=3 * X["x_km"])
    with quiet():
        circle, ellipse = (NEW[name](isotropic=each, **ROLES).fit(X, y) for each in (True, False))
    table = ellipse.summary()
    for parameter, truth in (("elongation", 3), ("angle", 0)):
        assert table.loc[parameter, "lower"] < truth < table.loc[parameter, "upper"]
    assert sx.likelihood_ratio_test(circle, ellipse).pvalue < 0.001
    low = clone(ellipse).set_params(minima=True).fit(X, -y)
    assert low.log_likelihood_ == approx(ellipse.log_likelihood_)


@misfit
def test_extremal_t_runs_from_schlather_to_brown_resnick():
    X, y = make_max_stable(12, 100, model="extremal-t", random_state=0)
    free, one, plain = (
        m.fit(X, y)
        for m in (sx.ExtremalT(**ROLES), sx.ExtremalT(df=1, **ROLES), sx.Schlather(**ROLES))
    )
    assert one.log_likelihood_ == approx(plain.log_likelihood_, abs=1e-5)
    assert_covariance(one.sandwich_cov_, plain.sandwich_cov_)
    test = sx.likelihood_ratio_test(plain, free)
    assert test.df == 1 and test.pvalue < 0.001
    assert test.pvalue == approx(sx.likelihood_ratio_test(one, free).pvalue, rel=1e-3)

    X, y = make_max_stable(12, 100, dependence={"range": 8}, random_state=0)
    with pytest.warns(ConvergenceWarning, match="no finite maximum.*Brown-Resnick.*df = 100"):
        far = sx.ExtremalT(**ROLES).fit(X, y)
    limit = sx.BrownResnick(**ROLES).fit(X, y)
    assert_allclose(
        far.extremal_coefficient([5, 30]), limit.extremal_coefficient([5, 30]), atol=0.01
    )
    with pytest.raises(ValueError, match=r"df must.*100.*got 500"):
        sx.ExtremalT(df=500, **ROLES).fit(X, y)


def test_extremal_t_is_the_best_max_stable_model_of_melbourne():
    data = read("melbourne_heat")
    with quiet():
        fits = {
            name: kind(margins="sitewise", **ROLES).fit(
                data[[*XY, "station", "year"]], data["tmax_c"]
            )
            for name, kind in KINDS.items()
            if name != "smith"
        }
    assert sx.compare_models(fits).index[0] == "extremal-t"


def test_the_gaussian_copula_has_independent_extremes():
    model = sx.SpatialGaussianCopula(**ROLES).fit(
        *make_max_stable(8, model="gaussian-copula", random_state=0)
    )
    assert model.extremal_coefficient([0, 1, 100]).tolist() == [1, 2, 2]


def test_german_rain_chooses_the_gaussian_copula_and_matches_its_chi():
    data, place = read("german_monthly_rain"), ["lon", "lat"]
    X, y = data.assign(year=data["month"].str[:4]), data["rain_mm"]
    roles = {"coords": place, "block": "month", "metric": "haversine"}
    candidates = [kind(place, place, **roles) for kind in (sx.BrownResnick, *NEW.values())]
    search = GridSearchCV(
        Pipeline([("m", candidates[0])]), {"m": candidates}, cv=BlockKFold("year", 3)
    )
    with quiet():
        assert search.fit(X, y).best_index_ == 2
    options = {"levels": [0.9, 0.95, 0.98], "distances": 50}
    observed = tail_dependence(X, y, "month", place, metric="haversine", **options)["chi"]
    assert_allclose(observed, [0.33, 0.24, 0.12], atol=0.01)
    assert_allclose(tail_dependence(X, y, model=search, **options)["fitted"], observed, atol=0.06)


def test_a_search_of_all_six_keeps_a_max_stable_model_for_a_max_stable_field():
    with quiet():
        assert list(KINDS)[chosen(0, "brown-resnick")] != "gaussian-copula"
