"""The doubt about too many covariates, and its remedy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skextremes as sx

from ..following import follow
from ..helpers import quiet


def noise(n, p, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, p)), stats.genpareto.rvs(0.3, size=n, random_state=rng)


def too_many(model, X, y):
    with quiet():
        return [doubt for doubt in model.fit(X, y).doubts_ if "too many covariates" in doubt]


@pytest.mark.parametrize(
    ("model", "n", "p"),
    [
        (sx.GPDRegressor("all"), 700, 90),
        (sx.GPDRegressor("all"), 200, 10),
        (sx.GPDRegressor("all"), 60, 100),
        (sx.GPDRegressor("all", alpha=1), 700, 90),
        (sx.GEVRegressor("all", "all"), 300, 20),
        (sx.DistributionRegressor(family="lognormal"), 100, 20),
        (sx.PointProcessRegressor(rows_per_year=1), 2000, 30),
    ],
    ids=str,
)
def test_the_doubt_advises_a_ridge_that_removes_it(model, n, p):
    X, y = noise(n, p)
    (doubt,) = too_many(model, X, y)
    assert "pass alpha='auto'" in doubt and not any(w in doubt for w in ("year", "station"))
    mended, *_ = follow(model, doubt, X, y)
    assert not too_many(mended, X, y) and mended.converged_


@pytest.mark.parametrize(("n", "p", "alpha"), [(500, 10, 0), (40, 3, 0), (700, 90, 1e5)])
def test_enough_rows_few_columns_or_a_strong_ridge_raise_none(n, p, alpha):
    assert not too_many(sx.GPDRegressor("all", alpha=alpha), *noise(n, p))


def test_auto_is_doubted_where_it_keeps_most_of_very_many_slopes():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(120, 60))
    (doubt,) = too_many(sx.GEVRegressor(alpha="auto"), X, X.sum(1) / 3 + rng.gumbel(size=120))
    assert "Use fewer columns" in doubt


def test_a_remedy_abbreviates_many_columns_and_makes_shrunken_labels_random():
    X, y = noise(3000, 40)
    shop = np.arange(3000) % 30
    X = pd.DataFrame(X).add_prefix("x").assign(shop=pd.Categorical(shop))
    y = y * np.exp(np.random.default_rng(1).normal(0, 0.5, 30))[shop]
    with quiet():
        (doubt,) = (model := sx.GPDRegressor("all", alpha=1000).fit(X, y)).doubts_
    assert "scale=[*X.columns.drop(['shop']), Random('shop')]" in doubt
    assert not follow(model, doubt, X, y)[0].fit(X, y).doubts_


def test_dependent_rows_count_as_fewer():
    X, y = noise(100, 20)
    X, y = np.column_stack([X, np.arange(100)]).repeat(10, axis=0), y.repeat(10)
    (doubt,) = too_many(sx.GPDRegressor("all", block=20), X, y)
    assert "1,000 rows that pass the threshold, which their blocks make worth about 80 " in doubt
