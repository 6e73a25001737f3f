"""Joint and conditional periods, with limits that are checked by brute force."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats
from sklearn.compose import TransformedTargetRegressor
from sklearn.model_selection import GridSearchCV

from skextremes import GEVRegressor, JointTail, KernelWeightedCopula, return_period
from skextremes.datasets import make_storms

from .. import pairs
from ..helpers import jacobian, misfit
from ..joint_tail.test_joint_tail import row_terms

pytestmark = misfit
Y, AT, THRESHOLDS = pairs.simulate("logistic", 0.7, 600, 3), np.array([7.0, 0.9]), [3.5, 0.25]
COUNTS = (Y > THRESHOLDS).sum().to_numpy()


def log_period(law, p, kind):
    """With the error of the rate as the sixth parameter."""
    chances = COUNTS / 601 * stats.genpareto.sf(AT, p[1:4:2], THRESHOLDS, p[0:4:2])
    both, rate = (
        pairs.both_exceed(law, p[4], *chances),
        20 * (1 + p[5] / COUNTS.min() ** 0.5 / 3) ** 3,
    )
    return -np.log(
        {"all": rate * both, "any": rate * (chances.sum() - both), "given": both / chances[0]}[kind]
    )


@pytest.mark.parametrize(
    ("law", "kind"),
    [("logistic", "all"), ("logistic", "given"), ("husler-reiss", "any"), ("gaussian", "all")],
)
def test_profile_limits_are_where_the_constrained_maximum_falls_by_the_cutoff(law, kind):
    model = JointTail(law, thresholds=THRESHOLDS, n_years=30).fit(None, Y)
    options = {"given": "wave"} if kind == "given" else {"kind": kind}
    row, estimate = return_period(model, None, AT, 0.9, **options).iloc[0], np.r_[model.params_, 0]
    assert row["method"] == "profile"
    assert row["estimate"] == approx(np.exp(log_period(law, estimate, kind)), rel=1e-6)
    root = np.eye(6)
    root[:5, :5] = np.linalg.cholesky(model.naive_cov_)

    def deviance(z):
        p = estimate + root @ z
        terms = row_terms(law, p, Y.to_numpy(), np.array(THRESHOLDS))
        return 2 * (model.log_likelihood_ - terms.sum()) + p[5] ** 2

    # The lower limit of both at once lies further out, by 4 / sqrt(k) for k exceedances.
    cutoffs = stats.norm.ppf(0.95) + np.array([(kind == "all") * 4 / COUNTS.min() ** 0.5, 0])
    for limit, cutoff in zip(np.log(row[["lower", "upper"]].astype(float)), cutoffs, strict=True):
        on_it = {
            "type": "eq",
            "fun": lambda z, u=limit: log_period(law, estimate + root @ z, kind) - u,
        }
        with np.errstate(all="ignore"):
            least = optimize.minimize(deviance, np.zeros(6), constraints=on_it, method="SLSQP").fun
        assert least == approx(cutoff**2, abs=2e-3)


def test_resampling_agrees_roughly_with_the_profile_and_loses_no_refit():
    model = JointTail(thresholds=THRESHOLDS, n_years=30, random_state=0).fit(None, Y)
    limits = [
        return_period(model, None, [5, 0.5], method=method, kind="any", n_resamples=199)[
            ["lower", "upper"]
        ]
        for method in ("profile", "delta", "bootstrap", "jackknife")
    ]
    assert_allclose(np.concatenate(limits[1:]), limits[0].to_numpy().repeat(3, 0), rtol=0.12)


def test_blocks_of_copies_widen_the_interval_to_that_of_one_copy():
    once = JointTail(thresholds=THRESHOLDS, n_years=30).fit(None, Y)
    X, copies = {"storm": np.tile(Y.index, 4)}, pd.concat([Y] * 4)
    blocked = JointTail(thresholds=THRESHOLDS, n_years=120, block="storm").fit(X, copies)
    tables = [return_period(each, None, [5, 0.5])[["lower", "upper"]] for each in (once, blocked)]
    assert_allclose(*tables, rtol=0.1)


def test_a_value_beyond_the_support_has_the_lower_limit_of_its_margin():
    y = Y.assign(wave=stats.genpareto(-0.3).ppf(pairs.MARGINS["wave"].cdf(Y["wave"])))
    model = JointTail(thresholds=y.quantile(0.85), n_years=30).fit(None, y)
    end = model.thresholds_[0] - model.params_[0] / model.params_[1]
    with pytest.warns(UserWarning, match="1 of 2 events lie beyond the fitted support"):
        near, beyond = return_period(model, None, [[0.98 * end, 0.3], [1.02 * end, 0.3]]).iloc
    assert np.isfinite(near["estimate"]) and near["upper"] == beyond["estimate"] == np.inf
    assert near["lower"] < beyond["lower"] * 2 < np.inf
    reach = stats.norm.ppf(0.975) + 4 / 90**0.5
    level = model.return_level(None, beyond["lower"], 2 * stats.norm.cdf(reach) - 1)
    assert level["upper"].iloc[0] == approx(1.02 * end, rel=1e-4)
    assert model.joint_return_period(None, [1.02 * end, 0.3]) == np.inf
    with pytest.raises(ValueError, match="within the fitted support of 'wave', which is given"):
        return_period(model, None, [1.02 * end, 0.3], given="wave")


def test_the_copulas_limits_are_its_period_at_the_delta_limits_of_its_coefficients():
    y = np.exp(np.random.default_rng(0).multivariate_normal([0, 1], [[1, 0.3], [0.3, 0.5]], 80))
    model, at = KernelWeightedCopula().fit(None, y), np.array([6.0, 8.0])

    def psi(c):
        chances = stats.norm.sf(np.log(at), c[0:4:2], np.exp(c[1:4:2]))
        return -np.log(pairs.both_exceed("gaussian", np.tanh(c[4]), *chances))

    p = model.params_[0]
    coef = np.array([p[0], np.log(p[1]), p[2], np.log(p[3]), np.arctanh(p[4])])
    slopes = np.array([1, p[1], 1, p[3], 1 - p[4] ** 2])
    V, gradient = (
        model.sandwich_cov_[0] / np.outer(slopes, slopes),
        jacobian(psi, coef, np.full(5, 1e-3)),
    )
    move = stats.t.ppf(0.975, 79 / 4) * V @ gradient / np.sqrt(gradient @ V @ gradient)
    row = return_period(model, None, at)[["estimate", "lower", "upper"]].iloc[0]
    assert_allclose(row, np.exp([psi(coef), psi(coef - move), psi(coef + move)]), rtol=1e-5)


def test_each_event_is_judged_in_each_row_through_a_search():
    X, y = make_storms(4, 25, random_state=0)
    model = KernelWeightedCopula(site="station", block="year", kernel="biweight", bandwidth=1.0)
    search = GridSearchCV(model, {"margins": ["gamma"]}, cv=[(X.index, X.index)]).fit(X, y)
    places = pd.DataFrame({"lon": [X["lon"][0], 0, X["lon"][99]], "lat": X["lat"][[0, 1, 99]]})
    events = pd.DataFrame({"peak": [12.0, 15.0], "volume": [90.0, 120.0], "duration": 10.0})
    with pytest.warns(UserWarning, match="No fit at"):
        table = return_period(search, places, events)
    assert table.index.tolist() == [0, 0, 1, 1, 99, 99] and table.loc[1, "upper"].isna().all()
    assert table.columns.tolist() == [*y, "estimate", "lower", "upper", "method"]
    assert_allclose(
        table.loc[99, "estimate"], search.best_estimator_.joint_return_period(X[99:], events)
    )
    known = table.dropna()
    assert ((known["lower"] < known["estimate"]) & (known["estimate"] < known["upper"])).all()
    with pytest.raises(ValueError, match="must not be 'profile'"):
        return_period(search, X[:1], events, method="profile")


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (7.0, {}, "values must have the columns 'wave', 'surge'; got 1"),
        ({"wave": 7}, {}, "values must hold 'wave', 'surge'"),
        ([7, np.nan], {}, "values .*NaN"),
        (AT, {"kind": "both"}, "kind must be one of"),
        (AT, {"given": "wind"}, "given must be among 'wave', 'surge'"),
        (AT, {"given": "wave", "kind": "any"}, "given needs kind='all'"),
    ],
)
def test_bad_questions_are_refused(values, options, message):
    with pytest.raises(ValueError, match=message):
        return_period(JointTail(thresholds=THRESHOLDS).fit(None, Y), None, values, **options)


def test_a_model_of_one_variable_takes_no_kind():
    with pytest.raises(ValueError, match="kind and given must be left out"):
        return_period(GEVRegressor().fit(None, Y["wave"]), None, 7, kind="any")


def test_other_names_are_read_by_position_with_a_warning_and_a_transform_is_refused():
    model = JointTail(thresholds=THRESHOLDS).fit(None, Y)
    with pytest.warns(UserWarning, match="labelled 'Surge', 'Wave', and not 'wave', 'surge'"):
        return_period(model, None, pd.DataFrame({"Surge": [5.0], "Wave": 0.5}))
    wrapper = TransformedTargetRegressor(model, func=np.negative, inverse_func=np.negative)
    with pytest.raises(TypeError, match="Fit it to the transformed columns"):
        return_period(wrapper.fit(Y, -Y), Y[:1], AT)
