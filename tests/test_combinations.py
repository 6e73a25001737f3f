"""About a minute of random combinations of features. The study `combinations` runs thousands."""

import inspect

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import skextremes as sx
from skextremes._base.estimator import ExtremeEstimator

from .combinations.features import ARGUMENTS, ESTIMATORS, NOT_VARIED, PREDICTORS, Case, draw
from .combinations.records import half_censored, rounded, simulate
from .combinations.rules import check
from .helpers import doubts, heard


@pytest.mark.parametrize("seed", range(200))
def test_a_combination_keeps_every_rule(seed):
    print(case := draw(seed))
    assert check(case) in ("answered", "excused", "refused")


def test_a_profile_that_falls_off_a_cliff_has_the_same_limits_in_any_units():
    terms = {"location": ["lon", "lat", "x"], "scale": ["x"], "rows_per_year": 12}
    case = Case(1001134, sx.PointProcessRegressor, terms, 12, 4, [], interval="profile")
    assert check(case) == "answered"


def test_a_profile_that_jumps_to_a_lower_ridge_goes_back_to_its_own():
    terms = {"location": ["year"], "scale": ["lon", "lat"], "random_state": 0}
    case = Case(8101715, sx.PenalizedGEV, terms, 3, 30, [], half_censored, missing_share=0.4)
    assert check(case) == "answered"


def test_a_surface_that_passes_through_one_years_values_is_doubted():
    terms = {"location": sx.Surface("lon", "lat"), "scale": sx.Random("year"), "family": "weibull"}
    # In the second case, rounding decides whether the collapse counts as a maximum.
    for seed, words in [(30, "falsely certain"), (9002284, "not determine 'scale:random(year)'")]:
        X, y, _ = simulate(Case(seed, sx.DistributionRegressor, terms, 6, 15, []))
        assert words in doubts(sx.DistributionRegressor(**terms), X, y)


def test_a_fit_with_an_undetermined_term_is_not_integrated():
    terms = {"location": None, "scale": "kind", "rows_per_year": 12, "minima": True}
    X, y, _ = simulate(Case(9001168, sx.PointProcessRegressor, terms, 1, 60, [], mildness=0.1))
    plain = sx.PointProcessRegressor(**terms, threshold=np.quantile(y, 0.05))
    integrated = clone(plain).set_params(predictive="integrated")
    assert "could not be integrated" in doubts(integrated, X, y)
    assert "do not determine the term 'scale:kind'" in doubts(plain, X, y)
    with heard():
        np.testing.assert_array_equal(integrated.predict(X, 100), plain.predict(X, 100))


def test_a_scale_that_only_its_smoothing_keeps_from_zero_is_no_maximum():
    terms = {"location": None, "scale": sx.Smooth("x"), "family": "weibull"}
    X, y, _ = simulate(
        Case(10000802, sx.DistributionRegressor, terms, 1, 60, [], missing_share=0.4)
    )
    model = sx.DistributionRegressor(**terms)
    assert "do not determine 'scale:s(x)'" in doubts(model, X, y) and not model.converged_


def test_an_infinite_limit_of_the_delta_method_has_a_warning():
    X = pd.DataFrame({"month": [4, 7, 8, 11, 4, 6, 7, 9, 1, 2, 6], "year": range(11)})
    y = [318.81, 297.83, 299.07, 302.44, 300.74, 302.77, 285.54, 307.26, 300.98, 286.43, 323.67]
    model = sx.DistributionRegressor(sx.Smooth("month", period=12), family="weibull", block="year")
    model.fit(X, y, sample_weight=[2, 1, 3, *[1] * 8])
    with pytest.warns(UserWarning, match="as far as inf. The record does not bound"):
        assert model.return_level(X[:1], 100)["upper"].item() == np.inf


def test_a_start_that_loses_every_rounded_site_is_passed_over():
    sharing = {
        "location": None,
        "site": "station",
        "shared": ("shape", "location"),
        "pooling": 1000,
    }
    case = Case(4002806, sx.PooledShapeGEV, sharing, 12, 8, [], rounded, station_spread=0.5)
    assert check(case) == "excused"


def test_a_block_is_no_remedy_for_years_that_are_the_levels_of_a_random_term():
    terms = {"location": None, "scale": [sx.Random("year")], "rows_per_year": 12}
    X, y, _ = simulate(Case(4002685, sx.PointProcessRegressor, terms, 6, 60, [], dependence=0.5))
    said = doubts(sx.PointProcessRegressor(**terms, threshold=np.quantile(y, 0.8)), X, y)
    assert "To mend this, pass location=Random('year')." in said and "block" not in said


def test_a_correction_that_no_site_can_bear_is_not_advised_and_leaves_the_plain_fit():
    arguments = {"location": None, "site": "station", "minima": True}
    X, y, _ = simulate(Case(4001830, sx.PooledShapeGEV, arguments, 12, 4, [], half_censored))
    plain, corrected = (sx.PooledShapeGEV(**arguments, bias_correction=b) for b in (False, True))
    said = doubts(plain, X, y)
    assert "bias the common shape" in said and "bias_correction" not in said
    assert "the estimates are those of plain maximum likelihood" in doubts(corrected, X, y)
    np.testing.assert_array_equal(corrected.params_, plain.params_)


def test_a_failed_correction_says_if_it_has_left_the_limits_moved():
    arguments = {"location": None, "site": "station"}
    X, y, _ = simulate(Case(1, sx.PooledShapeGEV, arguments, 12, 8, [], half_censored))
    plain, corrected = (sx.PooledShapeGEV(**arguments, bias_correction=b) for b in (False, True))
    assert "with censoring limits moved" in doubts(corrected, X, y)
    with heard():
        assert corrected.log_likelihood_ != pytest.approx(plain.fit(X, y).log_likelihood_)


def test_every_estimator_and_argument_is_combined():
    public = (getattr(sx, name) for name in sx.__all__)
    estimators = {e for e in public if inspect.isclass(e) and issubclass(e, ExtremeEstimator)}
    assert estimators == set(ESTIMATORS)
    arguments = {name for each in estimators for name in inspect.signature(each).parameters}
    assert arguments == {*ARGUMENTS, *PREDICTORS, *NOT_VARIED, "margins"}
