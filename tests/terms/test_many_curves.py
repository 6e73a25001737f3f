"""The short cuts for many curves give what the dense calculations give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import skextremes as sx
from skextremes._base.estimator import fit_of
from skextremes._model import likelihood, objective
from skextremes._terms import marginal_likelihood, size

from ..helpers import quiet

RNG = np.random.default_rng(0)
X = RNG.uniform(size=(1500, 7))
Y = 10 + np.sin(6 * X[:, 0]) + 4 * (X[:, 1] - 0.5) ** 2 + RNG.gumbel(size=1500) / 2


@pytest.mark.parametrize("chunk", [30_000, 400])
def test_the_banded_hessian_is_the_dense_one(chunk, monkeypatch):
    curves = [sx.Smooth(0), sx.Smooth(1, n_knots=7), sx.Smooth(2, period=0.5, n_knots=9)]
    others = [sx.Surface(3, 4, n_knots=4), 5]
    model = sx.GEVRegressor(
        curves + others, curves[::-1], scaling=[sx.Smooth(j, n_knots=5) for j in (4, 5, 6)]
    )
    with quiet():
        fit = fit_of(model.fit(X, Y, sample_weight=1 + np.arange(1500) % 2))
    for module in (likelihood, objective):
        monkeypatch.setattr(module, "CHUNK_VALUES", chunk)
    banded, dense, coef = fit.objective(), fit.objective(), fit.estimate.coef
    dense.bands = None
    assert all(banded.bands[k] for k in (0, 1, 3))
    pairs = [each.evaluate(coef).information for each in (banded, dense)]
    assert_allclose(*pairs, rtol=1e-9, atol=1e-8)
    assert_allclose(*(each.expected_information(coef) for each in (banded, dense)), atol=1e-8)


def test_leaving_out_idle_coefficients_hardly_changes_the_smoothing(monkeypatch):
    thinned = sx.GAMLSSSpline().fit(X, Y)
    monkeypatch.setattr(marginal_likelihood, "_FEWEST_TO_THIN", np.inf)
    whole = sx.GAMLSSSpline().fit(X, Y)
    assert_allclose(list(thinned.edf_.values()), list(whole.edf_.values()), atol=0.01)
    assert_allclose(thinned.predict(X), whole.predict(X), atol=1e-3)


def test_too_many_curves_get_fewer_knots_and_still_follow_the_truth(monkeypatch):
    monkeypatch.setattr(size, "_MOST_IF_SHRUNK", 200)
    monkeypatch.setattr(size, "_AIM_IF_CROWDED", 130)
    model = sx.GAMLSSSpline().fit(X, Y)
    assert 100 < len(model.params_) <= 133
    truth = 10 + np.sin(6 * X[:, 0]) + 4 * (X[:, 1] - 0.5) ** 2
    assert np.std(model.predict_distribution(X).params["location"] - truth) < 0.08
