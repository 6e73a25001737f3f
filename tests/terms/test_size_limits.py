"""A model that is too large is refused before its design is built, with the way out."""

import numpy as np
import pandas as pd
import pytest

import skextremes as sx
from skextremes._model import objective
from skextremes._terms import additive, reader, size

RNG = np.random.default_rng(0)
WIDE, LONG = RNG.normal(size=(20, 6000)), RNG.normal(size=(8000, 300))
LABELS = pd.DataFrame(RNG.integers(0, 4000, (20_000, 2)), columns=["station", "storm"])
CATEGORIES = pd.DataFrame(RNG.integers(0, 900, (5000, 7))).astype("category")


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (sx.GEVRegressor(), WIDE),
        (sx.GEVRegressor(None, scaling="all"), WIDE),
        (sx.GEVRegressor("all", "all"), WIDE[:, :3000]),
        (sx.GPDRegressor("all"), pd.DataFrame(WIDE)),
        (sx.PointProcessRegressor(threshold=100), WIDE),
        (sx.PenalizedGEV(), WIDE),
        (sx.PooledShapeGEV(site=0), np.column_stack([np.arange(20) % 2, WIDE])),
        (sx.GAMLSSSpline(), LONG),
        (sx.GEVRegressor([sx.Smooth(j, n_knots=400) for j in range(10)]), LONG),
        (sx.GEVRegressor([sx.Surface(j, j + 1, n_knots=20) for j in range(10)]), LONG),
        (sx.GEVRegressor([sx.Random("station"), sx.Random("storm")]), LABELS),
        (sx.GEVRegressor(sx.Random("station"), sx.Random("storm")), LABELS),
        (sx.GEVRegressor(), CATEGORIES),
    ],
    ids=lambda each: type(each).__name__,
)
def test_too_many_coefficients_in_any_term(model, X, monkeypatch):
    for module in (additive, reader):
        monkeypatch.setattr(module, "drop_aliased", lambda *_: pytest.fail("a design was built"))
    with pytest.raises(MemoryError, match=r"too large: .* at most [35],000.*Name fewer columns"):
        model.fit(X, 100 + RNG.gumbel(size=len(X)))


def test_a_design_that_memory_cannot_hold(monkeypatch):
    monkeypatch.setattr(size, "_memory", lambda: 1e9)
    X = np.broadcast_to(RNG.normal(size=(200_000, 1)), (200_000, 400))
    with pytest.raises(MemoryError, match="need about 2 GB for 400 coefficients and 200,000 rows"):
        sx.GEVRegressor().fit(X, RNG.gumbel(size=len(X)))


def test_memory_that_runs_out_all_the_same(monkeypatch):
    monkeypatch.setattr(objective.RowObjective, "estimate", lambda *_: np.empty(2**58))
    with pytest.raises(MemoryError, match=r"needs more memory than is free\. Fit fewer rows"):
        sx.GEVRegressor().fit(None, RNG.gumbel(size=50))
