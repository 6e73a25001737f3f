"""A grid's test of its slopes on noise, and its attribution against the estimator and the truth."""

import os
from unittest import mock

import numpy as np
from scipy import stats

from skextremes import GEVRegressor, event_attribution, fit_gev

from ..helpers import gev_quantile, quiet
from .runner import row

QUANTITIES = ["return_period", "counterfactual_return_period", "probability_ratio", "level_change"]
SHAPES, NOW = (-0.2, 0.0, 0.15, 0.3), 1.2
#: The argument, the shape, and the effect of a degree of warming.
KINDS = {"Heat": ("covariate", -0.2, 1.5), "Rain": ("scaling", 0.1, 0.07)}


def warming(n):
    """It quickens, from 0.1 to 1.2 degrees."""
    return 0.1 + 1.1 * np.linspace(0, 1, n) ** 2


def sizes(count, n, **options):
    """The least and the greatest rate of rejection, over shapes, covariates and both arguments."""
    rng, rates = np.random.default_rng([7, n]), []
    for shape in SHAPES:
        fixed = {"fixed_shape": shape} if "fixed_shape" in options else {}
        for x in (np.arange(n), warming(n)):
            for trend in ("covariate", "scaling"):
                values = gev_quantile(rng.uniform(size=(count, n)), 50, 8, shape)
                fit = fit_gev(values, **{trend: x, **options, **fixed}, n_jobs=-1)
                pvalue = fit.slope_pvalue[fit.converged]
                rates.append([np.mean(pvalue < 0.05), np.mean(pvalue < 0.001)])
    least, most = 100 * np.min(rates, axis=0), 100 * np.max(rates, axis=0)
    return f"{least[0]:.1f} to {most[0]:.1f}", f"{most[1]:.2f}"


def attribution(count, n, trend, shape, effect):
    """Of the 50-year event today: coverage, missing limits, and agreement with the estimator."""

    def law(g):
        if trend == "scaling":
            return stats.genextreme(-shape, 40 * np.exp(effect * g), 12 * np.exp(effect * g))
        return stats.genextreme(-shape, 35 + effect * g, 1.5)

    x, value = warming(n), law(NOW).isf(1 / 50)
    values = law(x).rvs((20 * count, n), random_state=n)
    fit = fit_gev(values, **{trend: x})
    maps, kept = event_attribution(fit, value, NOW, 0.0), ~fit.doubtful & fit.converged
    ours = np.array([[maps[q + end] for end in ("", "_lower", "_upper")] for q in QUANTITIES])
    before = 1 / law(0).sf(value)
    truth = np.array([50, before, before / 50, value - law(0).isf(1 / 50)])[:, None]
    covered = ((ours[:, 1] <= truth) & (truth <= ours[:, 2]))[:, fit.converged].mean(axis=1)
    lacking = np.isnan(ours[:, 1:]).any(axis=(0, 1))[fit.converged].mean()

    n_apart, model = 0, GEVRegressor("g") if trend == "covariate" else GEVRegressor(scaling="g")
    for cell in np.flatnonzero(kept)[:count]:
        table = event_attribution(model.fit({"g": x}, values[cell]), value, {"g": NOW}, {"g": 0})
        theirs = table[["estimate", "lower", "upper"]].to_numpy()
        # A change in level may be near 0, so it is judged by the width of its interval.
        slack = np.array([0, 0, 0, 2e-3 * np.ptp(theirs[-1])])[:, None]
        n_apart += not np.isclose(ours[..., cell], theirs, 2e-3, slack, equal_nan=True).all()
    return (
        *(f"{100 * each:.1f}" for each in covered),
        f"{100 * lacking:.2f}",
        f"{n_apart} of {count}",
    )


def run(fraction):
    models = {
        "Free shape": {},
        "Fixed shape": {"fixed_shape": None},
        "Coles-Dixon": {"penalty": "coles-dixon"},
        "Martins-Stedinger": {"penalty": "martins-stedinger"},
    }
    with quiet(), np.errstate(divide="ignore"), mock.patch.dict(os.environ, SKEXTREMES_FAST="1"):
        row("Model", "Years", "p < 0.05, in percent", "p < 0.001, at most")
        for name, options in models.items():
            for n in (20, 50) if options else (20, 25, 35, 50, 100):
                row(name, n, *sizes(int(100_000 * fraction), n, **options))
        quantities = "Return period", "Counterfactual", "Probability ratio", "Level change"
        row("Setting", "Years", *quantities, "A limit is NaN", "0.2% from the estimator's")
        for name, kind in KINDS.items():
            for n in (20, 30, 70):
                row(name, n, *attribution(int(500 * fraction), n, *kind))
