"""Where warnings point, how few a search gives, and that the filters are left alone."""

import re
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_equal
from sklearn.model_selection import (
    GridSearchCV,
    cross_val_predict,
    cross_val_score,
    cross_validate,
)

import skextremes
from skextremes import GEVRegressor
from skextremes._base.trials import Trials
from skextremes._warnings import muted
from skextremes.diagnostics import threshold_stability

from ..helpers import heard, trend_record


def aliased_record():
    X, y = trend_record()
    return X.assign(constant=2.0), y


def test_a_warning_points_at_the_users_line():
    with heard() as caught:
        GEVRegressor().fit(*aliased_record())
    assert [warning.filename for warning in caught] == [__file__]


def test_the_folds_of_each_search_warn_once_and_the_refit_always():
    for _ in range(2):
        with heard() as caught:
            GridSearchCV(GEVRegressor(), {"alpha": [0, 1, 10]}).fit(*aliased_record())
        assert ["fold" in str(warning.message) for warning in caught] == [True, False]
    with heard() as caught:
        cross_val_score(GEVRegressor(), *aliased_record())
    assert len(caught) == 1


def test_a_fold_names_its_candidate():
    with heard() as caught:
        GridSearchCV(GEVRegressor(), {"alpha": [3]}).fit(*aliased_record())
    assert "fold, with alpha=3." in str(caught[0].message)


def test_a_worker_warns_again_of_other_data_or_another_model():
    """A worker is kept from one cross-validation to the next, and cannot see where they begin."""
    X, y = aliased_record()
    tasks = [(GEVRegressor(), y), (GEVRegressor(), y + 1), (GEVRegressor(alpha=1), y)]
    with ThreadPoolExecutor(1) as worker:

        def deal(_, folds):
            return [worker.submit(run, *args, **kwargs).result() for run, args, kwargs in folds]

        for model, values in tasks:
            with mock.patch("joblib.Parallel.__call__", deal), heard() as caught:
                cross_val_score(model, X, values)
            assert len(caught) == 1


def test_every_fold_fails_where_warnings_are_errors():
    with pytest.raises(ValueError, match="All the 5 fits failed"):
        cross_val_score(GEVRegressor(), *aliased_record())


def test_threads_leave_the_filters_alone():
    peaks, before = 20 + np.random.default_rng(0).exponential(5, 300), list(warnings.filters)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(threshold_stability, [peaks] * 8, [[20, 22, 24]] * 8))
    assert warnings.filters == before


def test_no_source_file_touches_the_filters():
    for path in Path(skextremes.__file__).parent.rglob("*.py"):
        for call in ("catch_warnings(", "simplefilter(", "filterwarnings("):
            assert call not in path.read_text("utf-8"), path


def search(model, X, y):
    GridSearchCV(model, {"alpha": [0, 1]}, refit=False).fit(X, y)


def doubtful_record():
    """Its doubt has a remedy that only a trial can find."""
    rng = np.random.default_rng(0)
    return np.zeros((60, 0)), np.exp(2 * rng.normal(size=60))


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_fit_in_a_fold_is_the_same_as_one_outside(n_jobs):
    X, y = doubtful_record()
    with heard():
        folds = cross_validate(
            GEVRegressor(), X, y, cv=2, n_jobs=n_jobs, return_estimator=True, return_indices=True
        )
        for model, rows in zip(folds["estimator"], folds["indices"]["train"], strict=True):
            alone = GEVRegressor().fit(X[rows], y[rows])
            assert "This was tried" in alone.doubts_[-1]
            assert model.doubts_ == alone.doubts_
            assert_equal(model.__getstate__(), alone.__getstate__())


def test_a_fold_tries_no_remedy_until_its_doubts_are_read():
    """By then the user may have changed the data and the arguments."""
    X, y = doubtful_record()
    with heard(), mock.patch.object(Trials, "_run") as tried:
        GridSearchCV(GEVRegressor(), {"alpha": [0, 1]}, refit=False).fit(X, y)
        assert not tried.called
    with muted():
        waiting = GEVRegressor().fit(X, y)
    with heard():
        expected = GEVRegressor().fit(X, y).doubts_
    y[:] = 0
    assert waiting.set_params(minima=True).doubts_ == expected


@pytest.mark.parametrize("run", [cross_val_score, cross_val_predict, search])
def test_scikit_learn_still_fits_its_folds_in_the_functions_that_we_look_for(run):
    """If it renames them, no fold is recognised, and every fold warns and tries its remedies."""
    with heard() as caught:
        run(GEVRegressor(), *aliased_record())
    assert len(caught) == 1
    assert "From a cross-validation fold" in str(caught[0].message)


def test_only_the_module_of_warnings_reads_the_stack():
    reads = re.compile(r"currentframe|_getframe|inspect\.stack|extract_stack|f_back")
    sources = Path(skextremes.__file__).parent.rglob("*.py")
    assert [p.name for p in sources if reads.search(p.read_text("utf-8"))] == ["_warnings.py"]
