"""The error of a rate of peaks, and what it adds to that of a level."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats

import skextremes as sx
from skextremes._base.estimator import fit_of
from skextremes._base.laws import RowLaws
from skextremes._data.observations import Observations
from skextremes._data.table import Table
from skextremes._gpd.rates import fit_rates, with_unseen_levels
from skextremes._model.quantities import linear_quantities
from skextremes._model.rates import read_groups
from skextremes._uncertainty.intervals import Request
from skextremes._uncertainty.rates import level_quantities_with_rate

from ..brute_force import expansion
from ..helpers import jacobian, misfit, numeric_covariances

pytestmark = misfit
NORMAL, SIDES = stats.norm.ppf(0.95), np.array([-1, 1])


def rates_of(counts, years, blocks=True):
    """From the number of peaks of each group in each block, of which each row stands for two."""
    group, block = np.nonzero(counts)
    copies = np.asarray(counts)[group, block] // 2
    group, block = group.repeat(copies), block.repeat(copies)
    weight = np.full(len(group), 2.0)
    data = Observations(0 * weight, weight, block=block if blocks else None)
    return fit_rates(data, {0: (group, np.arange(len(counts)))}, np.array(years)[group], 1.0)


def test_a_log_rate_has_poissons_variance_or_that_of_its_clusters():
    counts = np.array([[20, 2, 0, 30, 4], [4, 4, 6, 4, 4], [2, 8, 2, 12, 4], [30, 2, 2, 2, 2]])
    years, total = [5, 5, 3, 3.5], counts.sum(axis=1)
    plain, rates = rates_of(counts, years, blocks=False), rates_of(counts, years)
    assert_allclose([plain.per_year, rates.per_year], [total / years] * 2)
    assert_allclose(plain.variance, 1 / total)
    expected = [
        # The variance of a sum over five years; never below Poisson's.
        5 * counts[0].var() / total[0] ** 2,
        1 / total[1],
        # Five blocks in three years are events, whose number is Poisson's.
        np.sum(counts[2] ** 2) / total[2] ** 2,
        # But three and a half years may touch five.
        np.sum(counts[3] ** 2) / total[3] ** 2 - 1 / 3.5,
    ]
    assert_allclose(rates.variance, expected)


def test_an_unseen_level_has_one_more_draw_from_the_log_rates_of_its_kind():
    """Three stations in two seasons. In the second they agree better than Poisson counts would."""
    counts = np.array([[10, 20], [40, 21], [90, 22]])
    station, season = (each.ravel().repeat(counts.ravel()) for each in np.indices(counts.shape))
    factors = {0: (station, np.arange(3)), 1: (season, np.arange(2))}
    rates = fit_rates(Observations(0.0 * station), factors, np.full(len(station), 4.0), 1.0)
    rates = with_unseen_levels(rates, [0])
    assert_allclose(rates.per_year, np.r_[counts.ravel(), stats.gmean(counts)] / 4)
    unseen = [np.log(counts[:, 0]).var(ddof=1) * 4 / 3, np.mean(1 / counts[:, 1])]
    assert_allclose(rates.variance, np.r_[1 / counts.ravel(), unseen])
    rows = pd.DataFrame({"station": [2, 9, 9, 1, 9], "season": [0, 1, 0, 9, 9]})
    assert read_groups(rates, Table(rows)).tolist() == [4, 7, 6, -1, -1]


X = pd.DataFrame({"era": np.repeat(["early", "late"], [40, 90])})
LATE, COUNTS, YEARS = X["era"].eq("late").to_numpy(), np.array([40, 90]), {"early": 25, "late": 15}
EXCESS = stats.genpareto.rvs(0.1, scale=3 + 2 * LATE, size=130, random_state=0)


def two_eras(sign=1):
    """The model; the estimate (two log scales, shape, two log rates); and its covariance."""
    model = sx.GPDRegressor("era", threshold=sign * 20, n_years=YEARS, minima=sign < 0)
    known = model.fit(X, sign * (20 + EXCESS)).predict_distribution(X[39:41]).params
    c = np.r_[np.log(known["scale"]), known["shape"][0], np.log([40 / 25, 90 / 15])]

    def rows(c):
        return stats.genpareto.logpdf(EXCESS, c[2], 0, np.exp(c[:2])[1 * LATE])

    V = np.diag(np.r_[0, 0, 0, 1 / COUNTS])
    V[:3, :3] = numeric_covariances(rows, c[:3], np.full(3, 1e-3))[1]
    return model, c, V


def excess_of(c, era, period):
    return stats.genpareto.isf(np.exp(-c[3 + era]) / period, c[2], 0, np.exp(c[era]))


def error_of(function, c, V):
    gradient = jacobian(function, c, np.full(len(c), 1e-3))
    return np.sqrt(gradient @ V @ gradient)


@pytest.mark.parametrize("sign", [1, -1])
def test_delta_limits_are_of_the_log_excess_with_the_rate_of_each_group(sign):
    model, c, V = two_eras(sign)
    table = model.return_level(X.iloc[[99, 0]], [3, 40], 0.9, "delta")
    cases = [(1, 3), (1, 40), (0, 3), (0, 40)]
    for row, case in zip(table.itertuples(), cases, strict=True):
        excess, se = excess_of(c, *case), error_of(lambda c, k=case: excess_of(c, *k), c, V)
        limits = sign * (20 + excess * np.exp(SIDES * NORMAL * se / excess))
        assert (row.estimate, row.se) == approx((sign * (20 + excess), se))
        assert [row.lower, row.upper] == approx(np.sort(limits))


def test_a_change_between_two_groups_has_the_errors_of_both_rates():
    model, c, V = two_eras()

    def change(c):
        period = np.exp(-c[4]) / stats.genpareto.sf(12, c[2], 0, np.exp(c[1]))
        return 12 - excess_of(c, 0, period)

    row = sx.event_attribution(model, 32, {"era": "late"}, {"era": "early"}, 0.9, "delta").iloc[3]
    expected = change(c) + np.array([0, -1, 1]) * NORMAL * error_of(change, c, V)
    assert row[["estimate", "lower", "upper"]].tolist() == approx(expected, rel=1e-5)


def of_two_rates(method):
    """The intervals of 3 u + 4 v, for the standard normal coefficients of two rates."""
    fit, rows = fit_of(two_eras()[0]), np.array([[0, 0, 0, 3.0, 4]])
    target = linear_quantities(np.zeros(1, int), np.zeros(1), rows, np.zeros(1, bool))
    return fit.rate_intervals(target, Request(0.9, method, 2000, 0), 2)


@pytest.mark.parametrize(
    ("method", "quantile", "tolerance"),
    [
        ("delta", NORMAL, 1e-9),
        ("profile", NORMAL, 1e-6),
        ("jackknife", stats.t.ppf(0.95, 129), 1e-9),
        ("bootstrap", NORMAL, 0.06),  # twice the error of a percentile of 2000 draws
    ],
)
def test_each_method_takes_the_coefficient_of_a_rate_as_standard_normal(
    method, quantile, tolerance
):
    found = of_two_rates(method).columns()
    assert_allclose(np.ravel(found[1:4]), [5, -5 * quantile, 5 * quantile], tolerance)


def test_the_likelihood_with_rates_has_the_derivatives_of_its_value():
    intervals, point = of_two_rates("profile"), np.array([0.1, 0.3, 0.2, 0.7, -0.4])
    objective, one = intervals.objective(), np.arange(1)
    y, design = objective.objective.y, objective.objective.designs[0]

    def value(c):
        return stats.genpareto.logpdf(y, c[2], 0, np.exp(c[:2] @ design)).sum() - c[3:] @ c[3:] / 2

    ours = objective.site_maximand(intervals.estimate.coef, one, 1.0)(point[None], one)
    for actual, expected in zip(ours, expansion(value, point), strict=True):
        assert_allclose(actual[0], expected, atol=1e-5)


def test_the_period_of_a_peak_is_where_its_groups_level_could_just_be_that_value():
    model, c, V = two_eras()
    table = sx.return_period(model, X.iloc[[99, 0]], 32, 0.9, "delta")
    for era, row in zip((1, 0), table.itertuples(), strict=True):
        assert excess_of(c, era, row.estimate) == approx(12)
        for side, period in (1, row.lower), (-1, row.upper):
            se = error_of(lambda c, k=(era, period): excess_of(c, *k), c, V)
            assert excess_of(c, era, period) + side * NORMAL * se == approx(12, rel=1e-4)


def test_away_from_the_estimate_each_level_moves_with_the_variance_of_its_own_rate():
    layout, sites = fit_of(sx.GPDRegressor().fit(None, EXCESS)).layout, np.zeros(2, int)
    peaks, variance = np.array([150.0, 20.0]), np.array([0.09, 0.36])
    levels = level_quantities_with_rate(layout, sites, [None, None], peaks, variance, False)
    expected = stats.genpareto.isf(1 / (peaks * [1.1**3, 1.2**3]), 0.2)
    assert_allclose(levels.values(np.array([[[0, 0.2, 1.0]]]))[0], expected)


def test_a_design_life_through_two_groups_has_the_errors_of_both_rates():
    (model, c, V), era = two_eras(), np.array([1, 0, 1])

    def level(c):
        def expected_count(z):
            return np.exp(c[3 + era]) @ stats.genpareto.sf(z, c[2], 0, np.exp(c[era]))

        return 20 + optimize.brentq(lambda z: np.exp(-expected_count(z)) - 0.7, 0, 200, xtol=1e-12)

    row = sx.design_life_level(model, X.iloc[[99, 0, 99]], 0.3, 0.9, "delta").iloc[0]
    assert (row["estimate"], row["se"]) == approx((level(c), error_of(level, c, V)))


def test_with_blocks_a_level_has_the_sandwich_and_the_variance_of_the_yearly_counts():
    year = np.repeat(np.arange(10), [2, 30, 5, 21, 8, 3, 25, 14, 6, 16])
    model = sx.GPDRegressor(block="year", n_years=10).fit({"year": year}, EXCESS)
    c, V = np.r_[model.params_, np.log(13)], np.zeros((3, 3))
    V[:2, :2] = numeric_covariances(
        lambda p: stats.genpareto.logpdf(EXCESS, p[1], 0, p[0]), c[:2], np.full(2, 1e-3), year
    )[2]
    V[2, 2] = 10 * np.bincount(year).var() / 130**2
    se = error_of(lambda c: stats.genpareto.isf(np.exp(-c[2]) / 20, c[1], 0, c[0]), c, V)
    assert model.return_level(None, 20, method="delta")["se"].item() == approx(se)


def test_the_laws_of_two_groups_each_move_with_their_own_rate():
    fit = fit_of(two_eras()[0])
    table = fit.table(X.iloc[[99, 0]])
    laws = RowLaws(fit, fit.read_rows(table), fit.scheme.read_groups(table), Request(0.9, "delta"))
    coef = np.r_[fit.estimate.coef[0], 1.5, -2.0][None, None]
    for k, (count, years, u) in enumerate([(90, 15, 1.5), (40, 25, -2.0)]):
        rate = laws.quantities(lambda own, _, k=k: own[k].frequency(0.0), np.array([[0], [1]]))
        assert rate.values(coef).item() == approx(
            (count ** (1 / 3) + u / 3 / count ** (1 / 6)) ** 3 / years
        )
