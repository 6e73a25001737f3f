"""The limits of `fit_gev`: their coverage, and whether the compiled loops and NumPy agree."""

import os
from typing import NamedTuple
from unittest import mock

import numpy as np

from skextremes import fit_gev
from skextremes._compiled import switch

from ..helpers import SHARED, gev_quantile, quiet, read
from .runner import row

#: Shapes at and about zero, where the formulas change; and then a spread.
SHAPES = [0, 1e-12, -1e-8, 1e-5, -1e-3, 3e-3, -0.4, -0.3, -0.2, -0.1, 0.1, 0.2, 0.3, 0.5, 0.8]
#: For each set of real maxima, the columns that tell its series apart, and that of its values.
REAL_RECORDS = {
    "buoy_waves": (["buoy"], "hs_m"),
    "colorado_maxima": (["station"], "prcp_mm"),
    "dutch_wind": (["station"], "gust"),
    "fort_collins_annual": ([], "rx1day_in"),
    "fort_collins_monthly": (["month"], "prcp_mm"),
    "fremantle": ([], "sea_level_m"),
    "idf_maxima": (["station", "duration_min"], "depth_mm"),
    "indiana_events": (["station"], "volume_mm"),
    "oxford_worthing": (["station"], "tmax_f"),
    "plains_floods": (["site"], "peak_cfs"),
    "port_pirie": ([], "sea_level_m"),
    "potomac": ([], "flow_cfs"),
    "swiss_rainfall": (["station"], "rain_mm"),
    "uk_floods": (["station"], "flow_m3s"),
    "us_summer_tmax": (["station"], "tmax_f"),
}


def real_series(name):
    """A row for each, padded with NaN."""
    (keys, column), data = REAL_RECORDS[name], read(name)
    groups = data.groupby(keys or np.zeros(len(data)))
    series, step = groups.ngroup().to_numpy(), groups.cumcount().to_numpy()
    values = np.full((series.max() + 1, step.max() + 1), np.nan)
    values[series, step] = data[column]
    return values


def without_fast():
    return mock.patch.dict(os.environ, {"SKEXTREMES_FAST": "0"})


def messy_series(seed, count, length):
    """A third have gaps and a third are rounded. Units run from 1e-100 to 1e100, some offset."""
    rng = np.random.default_rng(seed)

    def some(share):
        return rng.uniform(size=(count, 1)) < share

    y = gev_quantile(rng.uniform(size=(count, length)), shape=rng.choice(SHAPES, (count, 1)))
    step = rng.choice([0.05, 0.2, 0.5], (count, 1))
    y = np.where(some(1 / 3), np.round(y / step) * step, y)
    y[some(1 / 3) & (rng.uniform(size=y.shape) < rng.uniform(0, 0.6, (count, 1)))] = np.nan
    offset = some(0.2) * 10 ** rng.uniform(0, 6, (count, 1))
    return (y + offset) * 10 ** (some(0.3) * rng.uniform(-100, 100, (count, 1)))


class Differences(NamedTuple):
    """Counts of series, and then the greatest differences among those that both paths fitted."""

    converged: int
    doubtful: int
    log_likelihood: float
    #: As shares of the standard errors.
    params: float
    errors: float


def both_paths(values, **options):
    with quiet():
        fast = fit_gev(values, **options)
        with without_fast():
            return fast, fit_gev(values, **options)


def differences(fast, plain):
    both, errors = fast.converged & plain.converged, plain.standard_errors
    moves = [(getattr(fast, name) - getattr(plain, name)) / errors[name] for name in errors]
    ratios = [
        np.sqrt(np.einsum("sii->si", getattr(fast, kind)[both] / getattr(plain, kind)[both]))
        for kind in ("naive_cov", "sandwich_cov")
    ]
    return Differences(
        converged=np.count_nonzero(fast.converged != plain.converged),
        doubtful=np.count_nonzero(fast.doubtful != plain.doubtful),
        log_likelihood=np.abs(fast.log_likelihood - plain.log_likelihood)[both].max(),
        params=np.abs(moves)[:, both].max(),
        errors=np.abs(np.subtract(ratios, 1)).max(),
    )


def limit_differences(fast, plain):
    """Of each limit, as a share of its distance from the level; infinite if only one has it."""
    ours, theirs = (np.array([fit.lower, fit.upper])[:, fit.converged] for fit in (fast, plain))
    with np.errstate(invalid="ignore"):
        shares = np.abs((ours - theirs) / (theirs - plain.level[plain.converged]))
    same = (ours == theirs) | (np.isnan(ours) & np.isnan(theirs))
    return np.where(same, 0.0, np.nan_to_num(shares, nan=np.inf, posinf=np.inf))


def coverage(count):
    row("Values", "Shape", "Profile limits cover", "Two standard errors cover")
    for n in (20, 30, 50):
        for shape in (-0.2, 0, 0.2):
            values = gev_quantile(np.random.default_rng(n).uniform(size=(count, n)), shape=shape)
            with quiet():
                fit, truth = fit_gev(values, periods=100), gev_quantile(0.99, shape=shape)
            profile = (fit.lower < truth) & (truth < fit.upper)
            delta = np.abs(fit.level - truth) < 1.96 * fit.return_level_se(100)
            row(n, shape, *(f"{100 * hit[fit.converged].mean():.1f}" for hit in (profile, delta)))


def agreement(label, values):
    always = mock.patch.dict(os.environ, SKEXTREMES_FAST="1")
    with always, mock.patch.object(switch, "FEWEST_TERMS", 1):
        fast, plain = both_paths(values, periods=100)
    found, apart = differences(fast, plain), (limit_differences(fast, plain) > 2e-3).any(axis=0)
    trusted = ~fast.doubtful[fast.converged]
    likelihood = f"{found.log_likelihood:.0e}"
    row(label, len(values), found.converged, likelihood, apart.sum(), (apart & trusted).sum())


def run(fraction):
    coverage(int(10_000 * fraction))
    row(
        "Records",
        "Series",
        "Converged on one path",
        "Log-likelihoods differ by",
        "Limits 0.2% apart",
        "of those, not doubtful",
    )
    for length in (50, 25):
        agreement(f"Messy, up to {length} values", messy_series(1, int(10_000 * fraction), length))
    for name in REAL_RECORDS if SHARED.exists() else ():
        agreement(name, real_series(name))
