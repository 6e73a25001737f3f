"""From the covariance of standardised coefficients to the parameters and bands that users read."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from skextremes import DistributionRegressor, GEVRegressor, Smooth
from skextremes._base.estimator import fit_of
from skextremes._base.laws import RowLaws
from skextremes._uncertainty.intervals import Request

from ..brute_force import by_block, expansion, half_the_mean, lesser_smoothing
from ..helpers import assert_covariance, gev_quantile, jacobian, misfit, quiet

pytestmark = misfit
RNG, N = np.random.default_rng(0), 120
X = pd.DataFrame(
    {"x": RNG.uniform(size=N), "g": RNG.uniform(1, 4, N), "year": RNG.integers(15, size=N)}
)
WEIGHT, U = RNG.choice([0.5, 1.0, 3.0], N), RNG.uniform(size=N)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("location", "link"), [(None, "log"), ("x", "identity")])
def test_the_parameters_of_a_scaled_model_have_the_derivatives_of_their_values(
    location, link, sign
):
    y = sign * gev_quantile(U, 10 + 2 * X["x"], 2, 0.1) * np.exp(0.3 * X["g"])
    model = GEVRegressor(location, scaling="g", scale_link=link, minima=sign < 0)
    fit = fit_of(model.fit(X, y))
    unit, coef = fit.model.unit[0], fit.estimate.coef[0]

    def at_zero(c):
        """Each covariate is standardised, and the user's parameters hold where they are 0."""
        *position, scale, shape, growth = c
        growth /= X["g"].std(ddof=0)
        factor = unit * np.exp(-growth * X["g"].mean())
        if location:
            slope = position[1] / X["x"].std(ddof=0)
            position = [position[0] - slope * X["x"].mean(), slope]
        scale = np.exp(scale) if link == "log" else scale
        return np.r_[factor * np.array(position), abs(factor) * scale, shape, growth]

    assert model.params_ == approx(at_zero(coef))
    slopes = jacobian(at_zero, coef, np.full(len(coef), 1e-3))
    assert_covariance(model.naive_cov_, slopes @ fit.estimate.naive[0] @ slopes.T, 1e-8)

    targets = fit.parameters().quantities()
    ours = targets.function(np.tile(coef, (len(coef), 1)), np.arange(len(coef)), 2)
    assert targets.to_units(ours.value) == approx(at_zero(coef))
    # A location or scale without covariates keeps its sign, and is taken in logarithms.
    assert targets.logged.tolist() == [*([False] * 2 if location else [True]), True, False, False]
    for k, (factor, logged) in enumerate(zip(targets.factor, targets.logged, strict=True)):

        def psi(c, k=k, factor=factor, logged=logged):
            return np.log(at_zero(c)[k] / factor) if logged else at_zero(c)[k] / factor

        _, gradient, information = expansion(psi, coef)
        assert_allclose(ours.gradient[k], gradient, atol=1e-8)
        assert_allclose(ours.hessian[k], -information, atol=1e-6)


def test_a_function_of_two_rows_has_its_derivatives_however_small_the_scale():
    fit = fit_of(GEVRegressor("x", "g").fit(X, gev_quantile(U, X["x"], 1, 0.1)))
    rows = fit.read_rows(fit.table(X[:2]))
    laws = RowLaws(fit, rows, np.zeros(2, int), Request(0.9, "delta"))
    A, B, _ = fit.layout.designs(rows.columns)
    # The location is in units of a scale of about 1e-4.
    units, coef = np.array([1e-4, 1e-4, 1, 1, 1]), np.array([0.3, 0.5, np.log(1e-4), 0.2, 0.15])

    def log_ratio(c):
        c = c * units
        return np.diff(stats.genextreme.logsf(3e-4, -c[4], c[:2] @ A, np.exp(c[2:4] @ B)))[0]

    targets = laws.quantities(
        lambda own, _: np.log(own[1].frequency(3e-4) / own[0].frequency(3e-4)), np.array([[0], [1]])
    )
    ours = targets.function((coef * units)[None], np.arange(1), 2)
    value, gradient, information = expansion(log_ratio, coef)
    assert ours.value[0] == approx(value)
    assert_allclose(ours.gradient[0] * units, gradient, atol=1e-6)
    assert_allclose(ours.hessian[0] * np.outer(units, units), -information, atol=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_bands_of_smooths_in_three_predictors(sign):
    """Only the basis, the penalty and the estimate come from the package."""
    y = stats.norm.ppf(U, 8 + np.sin(5 * X["x"]), 0.4) * np.exp(np.sin(1.5 * X["g"]) / 3)
    terms = {"location": Smooth("x", n_knots=6), "scale": "g", "scaling": Smooth("g", n_knots=5)}
    model = DistributionRegressor(**terms, family="normal", block="year", minima=sign < 0)
    with quiet():
        fit = fit_of(model.fit(X, sign * y, WEIGHT))
    objective, coef, S = fit.objective(), fit.estimate.coef[0], fit.model.quadratic
    spans, designs = fit.layout.spans, objective.designs

    def rows(c):
        location, log_scale, scaling = (c[s] @ A for s, A in zip(spans, designs, strict=True))
        z = (objective.y * np.exp(-scaling) - location) * np.exp(-log_scale)
        return -log_scale - scaling - z**2 / 2

    _, gradient, information = expansion(lambda c: WEIGHT @ rows(c), coef, 5e-4)
    scores = jacobian(rows, coef, np.full(len(coef), 5e-4)) - gradient / WEIGHT.sum()
    V = np.linalg.inv(information + S)
    used = sum(df for name, df in model.edf_.items() if not name.startswith("scale:"))
    share, response = 1 - used / WEIGHT.sum(), information @ coef + gradient
    added = V @ S @ V
    wigglier = 0
    for span in spans[0], spans[2]:
        own = np.isin(np.arange(len(coef)), np.r_[span])
        lesser = lesser_smoothing(information, response, np.diag(S), own, share)
        wigglier += half_the_mean(*lesser)
    robust, rowwise = (
        (V @ by_block(scores, WEIGHT, block) @ V + added + wigglier) / share
        for block in (X["year"].to_numpy(), None)
    )
    widened = fit.interval_estimate()
    assert_covariance(widened.naive[0], (V + wigglier) / share)
    assert_covariance(widened.rowwise[0], rowwise)
    assert_covariance(widened.sandwich[0], robust)

    names, factors = ["location:s(x)", "scale:g", "scaling:s(g)"], [fit.model.unit[0], 1, 1]
    for name, factor, span, A in zip(names, factors, spans, designs, strict=True):
        # The error includes that of any intercept, though the effect does not.
        effect = coef[span] @ A - (0 if name.startswith("scaling") else coef[span.start])
        se = abs(factor) * np.sqrt(np.diag(A.T @ robust[span, span] @ A))
        reach, table = stats.t.ppf(0.9, 14) * se, model.term_effect(name, X, 0.8)
        assert_allclose(table["effect"], factor * effect, atol=1e-12)
        assert_allclose(table["se"], se, rtol=1e-4)
        assert_allclose(table["upper"] - table["effect"], reach, rtol=1e-4)
        assert_allclose(table["effect"] - table["lower"], reach, rtol=1e-4)


def test_a_ridge_takes_its_share_of_a_slopes_degree_of_freedom():
    y = stats.norm.ppf(U, 3 * X["x"])
    model = DistributionRegressor("x", family="normal", alpha=30.0).fit(X, y)
    x, fit = stats.zscore(X["x"].to_numpy()), fit_of(model)
    z = (y - fit.model.center) / fit.model.unit

    def height(c):
        return stats.norm.logpdf(z, c[0] + c[1] * x, np.exp(c[2])).sum()

    information = expansion(height, fit.estimate.coef[0])[2]
    freedom = np.linalg.solve(information + fit.model.quadratic, information)[1, 1]
    assert model.edf_["location:x"] == approx(freedom) and freedom < 0.9
