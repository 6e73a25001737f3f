"""Coverage of the shortfall's intervals, and the size and power of the backtests."""

import numpy as np
import pandas as pd
from scipy import signal, special, stats
from sklearn.model_selection import TimeSeriesSplit

import skextremes as sx
from skextremes.diagnostics import backtest

from ..helpers import dependent_uniforms, gev_quantile, quiet
from .runner import covers, rate, repeat, row

SHAPES = (-0.2, 0.0, 0.15, 0.3)
PVALUES = ["pvalue", "clustering_pvalue", "shortfall_pvalue"]
#: The constants of the allowance for blocks were chosen on none of these networks or dependences.
#: Each network is (sites, blocks, period).
NETWORKS = [(4, 100, 100), (12, 40, 50), (25, 60, 200), (8, 500, 50), (40, 15, 50)]
DEPENDENCES = [("gaussian", 0), ("gaussian", 0.3), ("gaussian", 0.7), ("student", 0.5)]
DEPENDENCES += [("logistic", 0.2), ("logistic", 0.6), ("gaussian", 1)]


def gev_shortfall(p, shape, location=0.0):
    law = stats.genextreme(-shape, location)
    return law.expect(lb=law.isf(p), conditional=True)


def gpd_shortfall(p, shape):
    return (stats.genpareto.isf(p, shape) + 1) / (1 - shape)


def maxima(rng, shape, n):
    return sx.GEVRegressor().fit(None, gev_quantile(rng.uniform(size=n), shape=shape)), None


def peaks(rng, shape, n_years):
    y = stats.genpareto.rvs(shape, size=rng.poisson(3 * n_years), random_state=rng)
    return sx.GPDRegressor(n_years=n_years).fit(None, y), None


def series(rng, shape, n):
    y = gev_quantile(rng.uniform(size=n), shape=shape)
    return sx.PointProcessRegressor(rows_per_year=1).fit(None, y), None


def network(rng, shape, n_years):
    u = dependent_uniforms(rng, 6, n_years, "logistic", 0.4)
    X = pd.DataFrame(np.indices(u.shape).reshape(2, -1).T, columns=["station", "year"])
    model = sx.PooledShapeGEV(None, site="station", block="year")
    return model.fit(X, gev_quantile(u.ravel(), shape=shape)), X[:1]


def smooth(rng, shape, n):
    x = rng.uniform(-2, 2, n)
    y = gev_quantile(rng.uniform(size=n), np.sin(x), shape=shape)
    return sx.GEVRegressor(sx.Smooth("x")).fit({"x": x}, y), {"x": [0.0]}


#: Each has a name, a function that simulates and fits, its size, and the chance of its level.
RECORDS = [
    ("GEV, 30 years", maxima, 30, gev_shortfall, 0.01),
    ("GEV, 100 years", maxima, 100, gev_shortfall, 0.01),
    ("GPD, 30 years of 3 peaks", peaks, 30, gpd_shortfall, 0.01 / 3),
    ("Point process, 2,000 rows", series, 2000, gev_shortfall, 0.01),
    ("6 dependent sites, 40 years", network, 40, gev_shortfall, 0.01),
    ("A smooth location, 300 rows", smooth, 300, gev_shortfall, 0.01),
]


def coverage_trial(seed, simulate, shape, size, truth, method):
    model, X = simulate(np.random.default_rng(seed), shape, size)
    if not model.converged_:
        return np.nan, np.nan
    table = sx.expected_shortfall(model, X, 100, method=method, n_resamples=199, random_state=seed)
    return covers(table, truth)[0], table["upper"].item() == np.inf


def known_model(block):
    """A fit with a shape of 0.6, whose tail has no variance. Its own parameters are the truth."""
    y = gev_quantile(np.random.default_rng(0).permutation(999) / 999 + 0.0005, shape=0.6)
    with quiet():
        return sx.GEVRegressor(None, block=block).fit({"year": np.arange(999)}, y)


def uniforms(rng, n_sites, n_blocks, copula, strength):
    """Besides the copulas of `dependent_uniforms`, Student's on 4 degrees, and a normal AR(1)."""
    if copula == "serial":
        noise = rng.normal(size=n_sites * n_blocks + 100) * np.sqrt(1 - strength**2)
        return (
            special.ndtr(signal.lfilter([1], [1, -strength], noise)[100:]).reshape(n_blocks, -1).T
        )
    if copula != "student":
        return dependent_uniforms(rng, n_sites, n_blocks, copula, strength)
    z = special.ndtri(dependent_uniforms(rng, n_sites, n_blocks, "gaussian", strength))
    return special.stdtr(4, z / np.sqrt(rng.chisquare(4, n_blocks) / 4))


def backtest_trial(seed, model, design, dependence, fault=None):
    """Whether each test rejects at 5%; and then the textbook forms of the count and the mean."""
    (n_sites, n_blocks, period), (location, scale, shape) = design, model.params_
    u = uniforms(np.random.default_rng([1, seed]), n_sites, n_blocks, *dependence).ravel()
    rarity = 1 - u
    if fault == "twice as often":
        rarity /= 2
    y = stats.genextreme.isf(rarity, -shape, location, scale)
    level = stats.genextreme.isf(1 / period, -shape, location, scale)
    if fault == "twice as far":
        y += np.maximum(y - level, 0)
    tests = backtest(model, {"year": np.tile(np.arange(n_blocks), n_sites)}, y, period).iloc[0]
    k, n = tests["observed"], len(y)
    ratio = 2 * (stats.binom.logpmf(k, n, k / n) - stats.binom.logpmf(k, n, 1 / period))
    surplus = y[y > level] - tests["predicted_shortfall"]
    student = stats.ttest_1samp(surplus, 0).pvalue if k > 1 else np.nan
    pvalues = np.array([*tests[PVALUES], stats.chi2.sf(ratio, 1), student])
    return np.where(np.isnan(pvalues), np.nan, pvalues <= 0.05)


def rolling_trial(seed):
    """The guide's recipe on its simulated returns: whether each test of the 99% level rejects."""
    shocks, variance = np.random.default_rng([2, seed]).standard_t(4, 6000) / np.sqrt(2), 1e-4
    returns = np.empty(6000)
    for day, shock in enumerate(shocks):
        returns[day] = np.sqrt(variance) * shock
        variance = 1e-6 + 0.08 * returns[day] ** 2 + 0.91 * variance
    volatility = pd.Series(returns**2).ewm(alpha=0.06, min_periods=50).mean() ** 0.5
    y, cv = (-returns / volatility.shift()).dropna(), TimeSeriesSplit(20, test_size=250)
    tests = backtest(sx.PointProcessRegressor(rows_per_year=1), None, y, 100, cv=cv)
    return tests[PVALUES].iloc[0] <= 0.05


def percent(hits):
    return f"{100 * np.nanmean(hits):.1f}"


def run_coverage(count):
    row("Coverage (infinite upper limits)", *SHAPES)
    others = [
        (f"GEV, 100 years, {m}", *RECORDS[1][1:], m) for m in ("delta", "jackknife", "bootstrap")
    ]
    for name, simulate, size, truth, p, method in [(*each, "auto") for each in RECORDS] + others:
        results = (
            repeat(coverage_trial, count, simulate, shape, size, truth(p, shape), method).T
            for shape in SHAPES
        )
        row(name, *(f"{percent(hit)} ({100 * np.nanmean(inf):.0f})" for hit, inf in results))


def run_backtests(count):
    plain, blocked, alone = known_model(None), known_model("year"), ("gaussian", 0)
    row(
        "Expected",
        "Count",
        "Clustering",
        "Shortfall",
        "Chi-squared count",
        "Student's t of the mean",
    )
    for n in (100, 250, 500, 1000, 5000):
        row(n / 100, *map(rate, repeat(backtest_trial, 2 * count, plain, (1, n, 100), alone).T))
    row("Count / clustering / shortfall", *(f"{name} {value}" for name, value in DEPENDENCES))
    for design in NETWORKS:
        results = (repeat(backtest_trial, count, blocked, design, each).T for each in DEPENDENCES)
        row(design, *(" / ".join(map(percent, each[:3])) for each in results))
    days = repeat(backtest_trial, count, blocked, (250, 20, 200), ("serial", 0.6)).T
    row("20 years of 250 days, AR(1) of 0.6", " / ".join(map(percent, days[:3])))
    ignored = repeat(backtest_trial, count, plain, NETWORKS[1], DEPENDENCES[5]).T
    row(f"{NETWORKS[1]}, {DEPENDENCES[5]}, without block", " / ".join(map(percent, ignored[:3])))

    row("Power", "Twice as often", "AR(1) of 0.5", "Twice as far")
    for design in ((1, 250, 100), (1, 1000, 100), (1, 5000, 100), NETWORKS[1], NETWORKS[3]):
        model, dependence = (plain, alone) if design[0] == 1 else (blocked, DEPENDENCES[2])
        faults = [(dependence, "twice as often"), (("serial", 0.5),), (dependence, "twice as far")]
        row(
            design,
            *(
                percent(repeat(backtest_trial, count / 2, model, design, *fault)[:, k])
                if k != 1 or model is plain
                else ""
                for k, fault in enumerate(faults)
            ),
        )


def run(fraction):
    run_coverage(1000 * fraction)
    run_backtests(2000 * fraction)
    row("The guide's rolling recipe", *map(rate, repeat(rolling_trial, 300 * fraction).T))
