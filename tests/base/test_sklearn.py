"""scikit-learn's checks, and its meta-estimators."""

import io
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GridSearchCV, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import skextremes
from skextremes import (
    DistributionRegressor,
    GAMLSSSpline,
    GEVRegressor,
    PenalizedGEV,
    predict_distribution,
    return_level,
)
from skextremes.metrics import crps_scorer, log_likelihood_scorer, quantile_scorer
from skextremes.model_selection import BlockKFold

from ..helpers import quiet, trend_record

PUBLIC = [getattr(skextremes, name) for name in skextremes.__all__]


class TailOfAnyTarget(skextremes.JointTail):
    """The checks give a y of one column, or of five. This makes two columns of its first."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, self._paired(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, self._paired(y), sample_weight)

    def predict(self, X, return_period=None):
        return super().predict(X, return_period)[:, :1]

    def _paired(self, y):
        if y is None or not len(y := np.asarray(y)):
            return y
        first = y.reshape(len(y), -1)[:, 0]
        if y.dtype.kind == "c":
            return np.column_stack([first, first])
        first = first.astype(float)
        return np.column_stack([first**2, np.abs(first)]) + 0.1


KINDS = [kind for kind in PUBLIC if hasattr(kind, "fit") and issubclass(kind, BaseEstimator)]
ESTIMATORS = [kind() for kind in KINDS if kind is not skextremes.JointTail]
VARIANTS = [
    # By default the DistributionRegressor is the GEVRegressor, whose variants stand for its own.
    *(
        clone(e).set_params(predictive="integrated")
        for e in ESTIMATORS
        if hasattr(e, "predictive") and not isinstance(e, DistributionRegressor | GAMLSSSpline)
    ),
    GAMLSSSpline([0], predictive="integrated"),
    DistributionRegressor(family="log-pearson3"),
    skextremes.BoostedDistributionRegressor(family="gpd"),
    skextremes.TailRegressor(tail=skextremes.GPDRegressor("threshold")),
    TailOfAnyTarget(thresholds=[0, 0]),
    GEVRegressor(scaling=[0]),
    GEVRegressor(scaling=[0], predictive="integrated"),
]
#: The default threshold would leave four of the `skewed` values.
FOR_SHORT_RECORDS = [
    e if "rows_per_year" not in e.get_params() else type(e)(threshold=1.5, rows_per_year=1)
    for e in ESTIMATORS
]


#: The trials of remedies take most of the checks' time, and all estimators share their code.
WITH_REMEDIES = {"GEVRegressor()", "GPDRegressor()"}


def skewed():
    """Values that every estimator's default family can describe."""
    return trend_record()[0], np.random.default_rng(0).gamma(1.5, size=80)


def expected_failures(estimator):
    return {
        "check_estimators_empty_data_messages": (
            "a table without columns is the stationary model; see test_no_columns_and_no_rows"
        ),
        "check_regressor_multioutput": (
            "it passes negative y to lognormal margins; see test_several_normal_margins"
        ),
    }


# The checks fit degenerate data, on which the estimators rightly warn.
@pytest.mark.filterwarnings("ignore::UserWarning")
@parametrize_with_checks(ESTIMATORS + VARIANTS, expected_failed_checks=expected_failures)
def test_checks(estimator, check, monkeypatch):
    if repr(estimator) not in WITH_REMEDIES:
        monkeypatch.setattr(type(estimator), "_most_trial_rows", 0)
    check(estimator)


@pytest.mark.parametrize("estimator", FOR_SHORT_RECORDS, ids=repr)
def test_no_columns_and_no_rows(estimator):
    y = skewed()[1]
    with quiet():
        fits = [clone(estimator).fit(X, y) for X in (np.empty((80, 0)), None)]
    assert fits[0].converged_
    assert_allclose(*(f.params_ if hasattr(f, "params_") else f.predict(None, 50) for f in fits))
    with quiet(), pytest.raises(ValueError, match="at least one row"):
        clone(estimator).fit(np.empty((0, 3)), [])


@pytest.mark.parametrize("estimator", FOR_SHORT_RECORDS, ids=repr)
def test_display_and_persistence(estimator):
    X, y = skewed()
    assert type(estimator).__name__ in estimator._repr_html_()
    with quiet():
        model = clone(estimator).fit(X, y)
    assert type(estimator).__name__ in model._repr_html_()
    file = io.BytesIO()
    joblib.dump(model, file)
    file.seek(0)
    for restored in (joblib.load(file), pickle.loads(pickle.dumps(model))):
        pd.testing.assert_frame_equal(
            restored.return_level(X[:2], 50), model.return_level(X[:2], 50)
        )
    assert b"pandas" not in pickle.dumps(model)
    with pytest.raises(ValueError, match="Upgrade skextremes"):
        clone(model).__setstate__({**model.__getstate__(), "_format_version": 99})


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("kind", [GEVRegressor, PenalizedGEV])
def test_weighted_search_with_a_scoring_dict(kind, routing):
    X, y = trend_record()
    weight, cv = 1 + np.arange(80) % 3, BlockKFold("year", 3)
    scoring = {"log": log_likelihood_scorer, "crps": crps_scorer, "q": quantile_scorer(10)}
    with sklearn.config_context(enable_metadata_routing=routing):
        model = kind().set_fit_request(sample_weight=True) if routing else kind()
        grid = {"location": [None, "all"]}
        search = GridSearchCV(model, grid, scoring=scoring, refit="log", cv=cv, n_jobs=2)
        search.fit(X, y, sample_weight=weight)
    train, test = next(cv.split(X))
    direct = kind().fit(X.iloc[train], y[train], weight[train])
    # Before 1.7, a search with routing off keeps the weights from its scorers.
    if routing or hasattr(search, "_check_scorers_accept_sample_weight"):
        expected = direct.score(X.iloc[test], y[test], weight[test])
        assert search.cv_results_["split0_test_log"][1] == pytest.approx(expected)
    assert np.isfinite(search.cv_results_["mean_test_crps"]).all()


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("kind", [GEVRegressor, PenalizedGEV])
def test_pipelines_and_searches_are_reached(kind, routing):
    X, y = trend_record()
    direct, pipeline = kind().fit(X, y), make_pipeline(StandardScaler(), kind())
    with sklearn.config_context(enable_metadata_routing=routing):
        scores = cross_validate(pipeline, X, y, cv=BlockKFold("year"), n_jobs=2)["test_score"]
        search = GridSearchCV(pipeline, {"standardscaler__with_std": [True, False]}).fit(X, y)
    assert_allclose(scores, cross_validate(kind(), X, y, cv=BlockKFold("year"))["test_score"])
    pd.testing.assert_frame_equal(return_level(search, X[5:7], 50), direct.return_level(X[5:7], 50))
    assert_allclose(predict_distribution(search, X).ppf(0.5), direct.predict(X))
    assert crps_scorer(search, X, y) == pytest.approx(crps_scorer(direct, X, y))
