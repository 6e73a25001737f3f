"""Coverage of default 95% intervals, and size of the 5% trend test, for one record."""

import numpy as np
import pandas as pd

from skextremes import GEVRegressor, PenalizedGEV, likelihood_ratio_test

from ..helpers import gev_quantile
from .runner import covers, rate, repeat, row

MODELS = {
    "`GEVRegressor`": GEVRegressor(),
    "`GEVRegressor`, L-moments": GEVRegressor(method="lmoments", random_state=0),
    "`PenalizedGEV`, Coles-Dixon": PenalizedGEV(),
    "`PenalizedGEV`, Martins-Stedinger": PenalizedGEV(penalty="martins-stedinger"),
}
SHAPES = (-0.2, 0.0, 0.2, 0.4, 0.6)


def trial(seed, n, shape):
    y = gev_quantile(np.random.default_rng(seed).uniform(size=n), shape=shape)
    truth, hits, silent = gev_quantile(0.99, shape=shape), [], []
    for model in MODELS.values():
        table = model.fit(None, y).return_level(None, 100)
        hits.append(covers(table, truth)[0] if model.converged_ else np.nan)
        silent.append(hits[-1] == 0 and not model.doubts_)
    X = pd.DataFrame({"year": np.arange(n)})
    fits = [GEVRegressor(location).fit(X, y) for location in (None, "year")]
    usable = all(fit.converged_ for fit in fits)
    return [*hits, *silent, likelihood_ratio_test(*fits).pvalue <= 0.05 if usable else np.nan]


def run(fraction):
    row("Estimator", "Years", "Quantity", *(f"shape {shape}" for shape in SHAPES))
    for n in (20, 50):
        results = [repeat(trial, 1000 * fraction, n, shape) for shape in SHAPES]
        for k, name in enumerate(MODELS):
            row(name, n, "100-year level", *(rate(hits[:, k]) for hits in results))
            missed = (rate(hits[:, len(MODELS) + k]) for hits in results)
            row(name, n, "missed without a doubt", *missed)
        row("`GEVRegressor`", n, "size of the trend test", *(rate(r[:, -1]) for r in results))
        row(
            "`GEVRegressor`",
            n,
            "no maximum (warned)",
            *(rate(1.0 * np.isnan(r[:, 0])) for r in results),
        )
