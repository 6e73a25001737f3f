"""A grid's covariances and limits on each path, against finite differences and direct profiles."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, stats

from skextremes import fit_gev
from skextremes._grid import estimates as grid_estimates
from skextremes._grid.limits import FittedChunk
from skextremes._model.batch import Batch

from ..brute_force import beta_prior, expansion, gev_rows, random_covariances
from ..helpers import assert_covariance, gev_quantile, misfit, numeric_covariances

pytestmark = misfit
TIME, UNITS, LENGTHS = np.linspace(-1, 2, 70), np.array([1.0, 30.0, 0.2]), (70, 52, 61)
PRIORS = {
    None: lambda shape: 0.0,
    "martins-stedinger": beta_prior,
    "coles-dixon": lambda shape: -shape / (1 - shape),
}


def cells(shape):
    """Three standard records with a trend, of unequal lengths."""
    values = gev_quantile(np.random.default_rng(4).uniform(size=(3, 70)), TIME / 2, 1, shape)
    return np.where(np.arange(70) < np.reshape(LENGTHS, (3, 1)), values, np.nan)


def fitted(values, sign, **options):
    """The grid in each cell's own unit, and the factors from standard parameters to its own."""
    grid = fit_gev(sign * UNITS[:, None] * values, covariate=TIME, minima=sign < 0, **options)
    factors = np.column_stack([sign * UNITS, sign * UNITS, UNITS, np.ones(3)])
    found = np.column_stack([grid.location, grid.slope, grid.scale, grid.shape])
    return grid, found / factors, factors


def row_terms(y, penalty):
    """Each row has an equal share of the prior."""
    y = y[~np.isnan(y)]
    t, prior = TIME[: len(y)], PRIORS[penalty]
    return lambda p: gev_rows(y, p[0] + p[1] * t, np.log(p[2]), p[3]) + prior(p[3]) / len(y)


def forbid(monkeypatch, owner, name):
    monkeypatch.setattr(owner, name, lambda *_: pytest.fail("The compiled loop did not finish."))


def assert_covariances(penalty, shape, sign):
    values = cells(shape)
    grid, estimates, factors = fitted(values, sign, penalty=penalty)
    for k, (p, factor) in enumerate(zip(estimates, factors, strict=True)):
        rows = row_terms(values[k], penalty)
        gradient, naive, sandwich = numeric_covariances(rows, p, np.full(4, 3e-4))
        assert gradient @ naive @ gradient < 1e-6
        assert_covariance(grid.naive_cov[k], naive * np.outer(factor, factor))
        assert_covariance(grid.sandwich_cov[k], sandwich * np.outer(factor, factor))


#: The shapes are far from the prior's mode, so that its slope is steep.
CASES = [(None, 0.1, 1), ("martins-stedinger", -0.3, -1), ("coles-dixon", 0.45, 1)]


@pytest.mark.parametrize("case", CASES)
def test_the_compiled_sandwich_gives_each_row_its_share_of_the_prior(case, compiled, monkeypatch):
    forbid(monkeypatch, Batch, "covariances")
    assert_covariances(*case)


@pytest.mark.parametrize("case", CASES)
def test_the_general_sandwich_gives_each_row_its_share_of_the_prior(case, monkeypatch):
    monkeypatch.setattr(Batch, "compiled_for", lambda *_: None)
    assert_covariances(*case)


@pytest.mark.parametrize("path", ["compiled", "numpy", "both"])
@pytest.mark.parametrize(("penalty", "sign"), [(None, -1), ("martins-stedinger", 1)])
def test_each_cells_limits_lie_on_the_cutoff_at_its_own_covariate(
    penalty, sign, path, request, monkeypatch
):
    values, at, periods = cells(0.1), np.array([2.0, -0.5, 1.0]), [5, 15, 40]
    if path == "numpy":
        monkeypatch.setattr(Batch, "compiled_for", lambda *_: None)
    else:
        request.getfixturevalue("compiled")
    if path == "compiled":
        forbid(monkeypatch, FittedChunk, "laws")
    if path == "both":
        # The compiled search leaves so short a record to the general one.
        values[0, 25:], at[0] = np.nan, -0.3
    options = {"penalty": penalty, "periods": periods, "at": at, "confidence": 0.9}
    grid, estimates, _ = fitted(values, sign, **options)
    assert (grid.lower < grid.level).all() and (grid.level < grid.upper).all()
    for k, j in (0, 2), (1, 0), (2, 1):
        rows, gumbel = row_terms(values[k], penalty), stats.gumbel_r.isf(1 / periods[j])
        for level in np.array([grid.lower[k, j], grid.upper[k, j]]) / (sign * UNITS[k]):

            def held(x, rows=rows, gumbel=gumbel, level=level, at=at[k]):
                location, slope, shape = x
                scale = (level - location - slope * at) * shape / np.expm1(shape * gumbel)
                with np.errstate(all="ignore"):
                    return np.fmin(-rows([location, slope, scale, shape]).sum(), 1e9)

            best = optimize.minimize(held, [0.1, 0.5, 0.05], method="Nelder-Mead", tol=1e-5)
            deviance = 2 * (rows(estimates[k]).sum() + best.fun)
            assert deviance == approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


@pytest.mark.parametrize("kind", ["LEVEL", "SLOPE", "PERIOD", "RATIO"])
@pytest.mark.parametrize(("is_scaled", "side"), [(False, -1.0), (True, 1.0)])
@pytest.mark.parametrize("shape", [-0.3, 2e-4, 0.25])
def test_each_compiled_quantity_has_the_derivatives_of_scipys(
    shape, is_scaled, side, kind, compiled, monkeypatch
):
    """With NumPy's exponentials it is plain arithmetic, which Python can run."""
    from skextremes._compiled import goals

    for name in ("exp", "expm1", "log", "log1p"):
        monkeypatch.setattr(goals, name, getattr(np, name))

    def law(c, at):
        factor, shift = (np.exp(c[1] * at), 0) if is_scaled else (1, c[1] * at)
        return stats.genextreme(-c[3], factor * c[0] + shift, factor * np.exp(c[2]))

    quantity = {
        "LEVEL": lambda c: law(c, 1.5).ppf(stats.gumbel_r.cdf(2.1)),
        "SLOPE": lambda c: c[1],
        "PERIOD": lambda c: stats.gumbel_r.isf(law(c, 1.5).sf(2.1)),
        "RATIO": lambda c: np.log(law(c, 1.5).sf(2.1) / law(c, -0.4).sf(2.1)),
    }[kind]
    coef = np.array([0.3, -0.2, 0.4, shape])
    value, gradient, information = expansion(lambda c: side * quantity(c), coef)
    goal = goals.Goals(getattr(goals, kind), side, 2.1, 1.5, -0.4)
    ours = goals.signed_quantity(goals.Vector(*coef), is_scaled, goal)
    for actual, expected in zip(ours, (value, gradient, -information), strict=True):
        assert_allclose(actual, expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("sign", [-1, 1])
@pytest.mark.parametrize("floor", [-2.0, 50.0])
def test_a_compiled_step_goes_along_its_line_to_the_floor_or_the_summit(floor, sign, compiled):
    from skextremes._compiled.limits import Height, Matrix, Vector, _step

    def read_matrix(rows):
        return Matrix(*(Vector(*row) for row in rows))

    rng = np.random.default_rng(0)
    (H, extra), (g, a) = random_covariances(rng, 2, 4), rng.normal(0, 0.5, (2, 4))
    height, W, a = Height(0.3, Vector(*g), read_matrix(H)), H + extra, sign * a
    step, is_definite = _step(height, floor, Vector(*a), read_matrix(W), Vector(1.0, 1.0, 1.0, 1.0))
    u, v = np.linalg.solve(W, np.column_stack([g, a])).T
    heights = [0.3 + g @ d - d @ H @ d / 2 - floor for d in (u - v, u, u + v)]
    t = np.roots(np.polyfit([-1, 0, 1], heights, 2)).real.max()
    assert is_definite and list(step) == approx(u + t * v)


def test_the_covariance_of_resampled_lmoments_leaves_out_the_failures():
    draws = np.random.default_rng(0).normal(3, 1, (2, 9, 3))
    draws[1, 2, 0], draws[1, 5, 2] = np.nan, np.inf
    expected = np.cov(draws[0].T), np.cov(np.delete(draws[1], [2, 5], axis=0).T)
    assert_allclose(grid_estimates._covariance_of_finite(draws), expected)
