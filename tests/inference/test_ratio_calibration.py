"""How a likelihood ratio is scaled and referred, across sites and by simulation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from skextremes import DistributionRegressor, GEVRegressor, PenalizedGEV, likelihood_ratio_test
from skextremes._base.estimator import fit_of
from skextremes._inference import null_bootstrap
from skextremes._inference.nesting import Nesting
from skextremes._inference.null_bootstrap import expected_ratio
from skextremes._inference.simulation import BlockDependence
from skextremes._loss.censoring_mechanism import CensoringMechanism

from ..brute_force import Network, by_block, gev_rows, random_covariances
from ..helpers import misfit, numeric_covariances, region

pytestmark = misfit


def regression(n_years, per_year, block=None):
    rng, year = np.random.default_rng(3), np.repeat(np.arange(n_years), per_year)
    x, z, noise = rng.normal(size=(3, n_years))[:, year] + rng.normal(size=(3, len(year)))
    X, y = pd.DataFrame({"x": x, "z": z, "year": year}), 20 + 0.6 * x + 2 * noise
    fits = [DistributionRegressor(c, family="normal", block=block) for c in (None, ["x", "z"])]
    return X, y, [model.fit(X, y) for model in fits]


def test_the_bootstrap_of_a_normal_regression_is_the_f_test():
    X, y, fits = regression(12, 1)
    squares = np.linalg.lstsq(np.column_stack([np.ones(12), X[["x", "z"]]]), y, rcond=None)[1][0]
    exact = stats.f.sf((12 * y.var() - squares) / 2 / (squares / 9), 2, 9)
    test = likelihood_ratio_test(*fits, "bootstrap", 3999, random_state=0)
    assert test.statistic == approx(12 * np.log(12 * y.var() / squares))
    assert test.unadjusted_pvalue == approx(np.exp(-test.statistic / 2))
    error = np.sqrt(exact * (1 - exact) / 4000)
    assert abs(test.pvalue - exact) < 3 * error < exact - test.unadjusted_pvalue


def test_with_blocks_the_bootstrap_divides_the_ratio_by_its_mean_design_effect():
    X, y, fits = regression(40, 4, "year")
    design = np.column_stack([np.ones(160), X[["x", "z"]]])

    def rows(p):
        return stats.norm.logpdf(y, design @ p[:3], p[3])

    _, naive, robust = numeric_covariances(rows, fits[1].params_, np.full(4, 1e-3), X["year"])
    effect = np.trace(np.linalg.solve(naive[1:3, 1:3], robust[1:3, 1:3])) / 2
    ratio = 2 * (rows(fits[1].params_).sum() - stats.norm.logpdf(y, y.mean(), y.std()).sum())
    test = likelihood_ratio_test(*fits, "bootstrap", 19, random_state=0)
    assert test.statistic == approx(ratio / effect, rel=1e-5)


def test_the_simulated_ratios_are_divided_by_their_own_design_effects():
    """With many blocks they are then chi-squared, though the ratio itself is far larger."""
    rng, year = np.random.default_rng(2), np.repeat(np.arange(80), 5)
    x, common = rng.normal(size=(2, 80))[:, year]
    X, y = pd.DataFrame({"x": x, "year": year}), 0.1 * x + common + 0.5 * rng.normal(size=400)
    fits = [DistributionRegressor(c, family="normal", block="year").fit(X, y) for c in (None, "x")]
    test = likelihood_ratio_test(*fits, "bootstrap", 999, random_state=0)
    assert 3 < 3 * test.statistic < test.unadjusted_statistic
    assert test.pvalue == approx(stats.chi2.sf(test.statistic, 1), abs=0.04)
    assert 1000 * test.pvalue == approx(round(1000 * test.pvalue))


def test_the_simulated_rows_of_a_block_have_the_true_correlation_and_uniform_margins():
    """Years of two and three rows, 0.6 of whose variance is common."""
    rng, sizes = np.random.default_rng(0), np.resize([2, 3], 3000)
    year, first = np.repeat(np.arange(3000), sizes), np.cumsum(sizes) - sizes
    y = np.sqrt(0.6) * rng.normal(size=3000)[year] + np.sqrt(0.4) * rng.normal(size=len(year))
    fit = fit_of(DistributionRegressor(None, family="normal", block="year").fit({"year": year}, y))
    z = stats.norm.ppf(BlockDependence.of(fit.objective(), fit.estimate.coef).uniforms(20, rng))
    rows = [z[:, first[1:] + k].ravel() for k in (-1, 0, 1)]
    # The estimate of the correlation has an error of about 0.012.
    assert np.cov(rows) == approx(np.array([[1, 0, 0], [0, 1, 0.6], [0, 0.6, 1]]), abs=0.04)


def test_simulated_sites_with_many_rows_a_year_have_the_true_correlations():
    """Of each row's variance, 0.4 is common to the year, and 0.3 more to the site in that year."""
    rng, (site, year, _) = np.random.default_rng(0), np.indices((2, 300, 20))
    parts = (rng.normal(size=shape) for shape in ((300, 1), (2, 300, 1), site.shape))
    normal = sum(np.sqrt(share) * part for share, part in zip((0.4, 0.3, 0.3), parts, strict=True))
    X = pd.DataFrame({"site": site.ravel(), "year": year.ravel()})
    y = stats.gumbel_r.ppf(stats.norm.cdf(normal.ravel()))
    fit = fit_of(PenalizedGEV(None, site="site", block="year", penalty=None).fit(X, y))
    z = stats.norm.ppf(BlockDependence.of(fit.objective(), fit.estimate.coef).uniforms(20, rng))
    first, second = z.reshape(20, 2, 300, 20).transpose(1, 3, 0, 2).reshape(2, 20, -1)
    expected = np.array([[1, 0.7, 0.4], [0.7, 1, 0.4], [0.4, 0.4, 1]])
    assert np.cov([first[0], first[1], second[0]]) == approx(expected, abs=0.08)


def test_a_simulated_ratio_without_some_sites_is_scaled_up_to_them_all(monkeypatch):
    """If two sites of four never have a maximum, it is twice a chi-squared on two degrees."""
    X, y = region(n_sites=4, n_years=100, strength=0)
    fits = [PenalizedGEV(c, site="station", penalty=None).fit(X, y) for c in (None, "year")]
    monkeypatch.setattr(
        null_bootstrap, "_is_regular", lambda _, coef: np.tile(np.arange(4) < 2, (len(coef), 1))
    )
    test = likelihood_ratio_test(*fits, "bootstrap", 499, random_state=0)
    assert 1 < test.statistic < 6  # where the scaling moves the p-value by 0.15 or more
    assert test.pvalue == approx(stats.chi2.sf(test.statistic / 2, 2), abs=0.06)


@pytest.mark.parametrize(("of_year", "of_cell"), [(0.0, 0.0), (0.3, 0.0), (0.2, 0.4)])
def test_simulated_sites_with_several_rows_a_year_have_the_true_correlations(of_year, of_cell):
    """Two sites with three rows a year. The arguments are the shares of the variance."""
    rng, (year, site, _) = np.random.default_rng(0), np.indices((1500, 2, 3)).reshape(3, -1)
    y = np.sqrt(of_year) * rng.normal(size=1500)[year]
    y += np.sqrt(of_cell) * rng.normal(size=(1500, 2))[year, site]
    y += np.sqrt(1 - of_year - of_cell) * rng.normal(size=len(year))
    model = PenalizedGEV(None, site="site", block="year", penalty=None)
    fit = fit_of(model.fit({"year": year, "site": site}, stats.gumbel_r.ppf(stats.norm.cdf(y))))
    z = stats.norm.ppf(BlockDependence.of(fit.objective(), fit.estimate.coef).uniforms(10, rng))
    expected = of_year + of_cell * np.kron(np.eye(2), np.ones((3, 3)))
    np.fill_diagonal(expected, 1)
    assert np.cov(z.reshape(-1, 6).T) == approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("n_years", "block", "method"),
    [(99, "year", "bootstrap"), (100, "year", "moment"), (99, None, "chi2")],
)
def test_the_default_simulates_with_under_fifty_blocks_to_a_constraint(n_years, block, method):
    fits = regression(n_years, 2, block)[2]
    assert likelihood_ratio_test(*fits, n_resamples=19, random_state=0).method == method


def test_the_expected_ratio_of_a_common_shape_is_the_trace_over_its_contrasts():
    network, rng = Network(), np.random.default_rng(0)
    information, scores = random_covariances(rng, 3, 3), rng.normal(size=(3, len(network.y)))
    nesting = Nesting(np.triu(rng.normal(size=(3, 3, 3))), np.zeros((3, 3)), np.arange(3) == 2, 2)
    select = np.eye(9).reshape(3, 3, 9)
    V = np.linalg.inv(np.sum(select.transpose(0, 2, 1) @ information @ select, axis=0))
    spread = np.einsum("in,nip->np", scores, select[network.site])
    robust = V @ by_block(spread, network.weight, network.block) @ V
    # Under the null, each site's last coefficient over its factor is the same.
    common = select[:, 2] / nesting.matrix[:, 2, 2:]
    contrasts = common[1:] - common[0]
    effects = np.linalg.solve(contrasts @ V @ contrasts.T, contrasts @ robust @ contrasts.T)
    ours = expected_ratio(network.objective, nesting, information, scores)
    assert ours == approx(np.trace(effects))


def test_a_test_at_all_sites_together_holds_the_dependence_between_them():
    """Each year counts twice at the first site, and the last site is in other units."""
    X, y = region(n_sites=3, n_years=30, trend=0.1)
    kept = np.r_[0:30, 0:55, 63:90]
    X, y = X.iloc[kept].assign(t=lambda X: (X["year"] - 1995) / 10), y.to_numpy()[kept]
    site, unit = pd.factorize(X["station"])[0], np.array([1, 1, 40.0])
    y, t = y * unit[site], X["t"].to_numpy()
    fits = [
        PenalizedGEV(c, site="station", block="year", penalty=None).fit(X, y) for c in (None, "t")
    ]

    def rows(p):
        a, b, scale, shape = p.reshape(3, 4)[site].T
        return gev_rows(y, a + b * t, np.log(scale), shape)

    full, null = fits[1].params_, np.insert(fits[0].params_.reshape(3, 3), 1, 0, axis=1).ravel()
    steps = 3e-4 * np.column_stack([unit, unit, unit, np.ones(3)]).ravel()
    N, R = (c[1::4, 1::4] for c in numeric_covariances(rows, full, steps, X["year"])[1:])
    gains, slopes = 2 * np.bincount(site, rows(full) - rows(null)), full[1::4]

    test = likelihood_ratio_test(*fits, "chandler-bate")
    scale = (slopes @ np.linalg.solve(R, slopes)) / (slopes @ np.linalg.solve(N, slopes))
    assert (test.df, test.statistic) == (3, approx(gains.sum() * scale, rel=1e-4))
    assert test.by_site["unadjusted_statistic"].tolist() == approx(gains)
    assert test.by_site["unadjusted_pvalue"].tolist() == approx(stats.chi2.sf(gains, 1))
    moment = likelihood_ratio_test(*fits, "moment").statistic
    assert moment == approx(3 * gains.sum() / np.trace(np.linalg.solve(N, R)), rel=1e-4)


def test_a_shape_is_tested_by_its_distance_from_the_value_that_is_fixed():
    X, y = region(n_sites=3, n_years=30)
    y, t = y.to_numpy(), (X["year"].to_numpy() - 1995) / 10
    X = X.assign(t=t)
    null = GEVRegressor(None, fixed_shape=0.3, block="year").fit(X, y)
    full = GEVRegressor("t", block="year").fit(X, y)

    def rows(p):
        return gev_rows(y, p[0] + p[1] * t, np.log(p[2]), p[3])

    kinds = numeric_covariances(rows, full.params_, np.full(4, 1e-3), X["year"])[1:]
    gap = full.params_[1::2] - [0, 0.3]
    naive, robust = (gap @ np.linalg.solve(kind[1::2, 1::2], gap) for kind in kinds)
    ratio = 2 * np.sum(rows(full.params_) - rows([null.params_[0], 0, null.params_[1], 0.3]))
    test = likelihood_ratio_test(null, full, "chandler-bate")
    assert test.statistic == approx(ratio * robust / naive, rel=1e-5)


def test_a_simulated_flood_meets_a_threshold_as_often_as_the_weights_suggest():
    """One row stands for 90 years under 200, beside 30 known ones. Two floods passed it."""
    known = np.r_[stats.gumbel_r.ppf(np.arange(0.5, 30) / 30, 90, 20), 230, 260]
    y = pd.DataFrame({"lower": np.r_[-np.inf, known], "upper": np.r_[200, known]})
    objective = fit_of(GEVRegressor().fit(None, y, np.r_[90, np.ones(32)])).objective()
    low = np.full((4000, 33), (100 - objective.model.center) / objective.model.unit)
    lower = CensoringMechanism(objective.data, objective.y, objective.model.minima)(
        low, np.random.default_rng(0)
    )[:, 0]
    assert np.isinf(lower).mean(axis=0) == approx([1] + [0] * 30 + [90 / 120] * 2, abs=0.02)
