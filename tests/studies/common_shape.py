"""The common shape of 200 short records: its bias, its interval, and the test of it."""

import numpy as np
import pandas as pd

from skextremes import PenalizedGEV, PooledShapeGEV, likelihood_ratio_test
from skextremes.preprocessing import censor

from ..helpers import gev_quantile, region
from .runner import covers, rate, repeat, row

N_SITES, YEARS, SHAPES = 200, (10, 20, 40), (-0.2, 0.0, 0.1, 0.25)
#: The strength of the Gaussian copula between sites, the block, and where values are censored: at
#: each site's own median, or at a quantile of its true distribution.
SETTINGS = {
    "Independent": (0.0, None, None),
    "Independent, with `block`": (0.0, "year", None),
    "Copula 0.3, with `block`": (0.3, "year", None),
    "Censored at the median": (0.0, None, "median"),
    "Censored, with `block`": (0.0, "year", "median"),
    "Censored at the true 30% point": (0.0, None, 0.3),
}


def network(seed, n_years, shape, strength, censored):
    X, y = region([7, seed], N_SITES, n_years, shape, strength=strength)
    if censored is None:
        return X, y
    if censored == "median":
        return X, censor(y, below="median", site=X["station"])
    j = np.arange(N_SITES).repeat(n_years)
    limit = gev_quantile(censored, 30 + 5 * j, 6 + j, shape)
    return X, pd.DataFrame({"lower": y.mask(y < limit, -np.inf), "upper": y.clip(lower=limit)})


def estimates(seed, n_years, shape, strength, block, censored):
    """For the plain fit and the corrected: error, coverage, that of levels, and any doubt."""
    X, y = network(seed, n_years, shape, strength, censored)
    results, j = [], np.arange(0, N_SITES, 40)
    for corrected in (False, True):
        model = PooledShapeGEV(None, site="station", block=block, bias_correction=corrected)
        table = model.fit(X, y).summary().loc[["shape"]]
        levels = model.return_level(X.iloc[j * n_years], 100)
        of_levels = covers(levels, gev_quantile(0.99, 30 + 5 * j, 6 + j, shape)).mean()
        doubted = bool(model.doubts_)
        results += [table["estimate"].item() - shape, *covers(table, shape), of_levels, doubted]
    return results


def rejects(seed, n_years, shape, strength, block, spread=0.0):
    X, y = network(seed, n_years, shape + spread * np.linspace(-1, 1, N_SITES), strength, None)
    roles = {"site": "station", "block": block}
    fits = (
        PooledShapeGEV(None, **roles).fit(X, y),
        PenalizedGEV(None, penalty=None, **roles).fit(X, y),
    )
    test = likelihood_ratio_test(*fits, n_resamples=19, random_state=seed)
    return test.pvalue <= 0.05, test.unadjusted_pvalue <= 0.05


def run(fraction):
    measures = ("error", "covered", "levels covered", "doubted")
    row("Records", "Years", "Shape", *measures, *(f"corrected: {each}" for each in measures))
    for name, setting in SETTINGS.items():
        for n_years in YEARS:
            # Censored fits are slower.
            count = (200 if setting[2] is None else 50) * fraction
            for shape in SHAPES:
                found = repeat(estimates, count, n_years, shape, *setting)
                means = found.mean(axis=0) * np.tile([1, 100, 100, 100], 2)
                row(
                    name,
                    n_years,
                    shape,
                    *(f"{x:.{3 * (k % 4 == 0)}f}" for k, x in enumerate(means)),
                )
    row("Records", "Years", "Size", "Size by chi-squared", "Power, shapes -0.1 to 0.3")
    for name, (strength, block, _) in list(SETTINGS.items())[:3]:
        for n_years in YEARS:
            size = repeat(rejects, 100 * fraction, n_years, 0.1, strength, block)
            power = repeat(rejects, 25 * fraction, n_years, 0.1, strength, block, 0.2)
            row(name, n_years, *map(rate, size.T), rate(power[:, 0]))
