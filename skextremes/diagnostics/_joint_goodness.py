"""The test of fit of a model of several columns: each margin, and each pair's joint tails.

A margin has the Anderson-Darling statistic. A joint tail has the sum, over the shares of the rows
that count as extreme, of 4 (sqrt(O + 3/8) - sqrt(E + 3/8))^2, for the observed and expected joint
counts. Those roots give every count about the same variance. Each statistic is standardised by its
mean and spread in simulated records, and the largest is the statistic of the whole. The combination
is our own.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._copula.counts import joint_counts
from .._copula.joint_fit import JointFit
from .._inference.simulation import JointRecords, repeated_rows, simulated_pvalue, warn_of_losses
from .._progress import Progress
from .._warnings import muted
from ._anderson_darling import LEAST_TAIL, statistic_of_values

#: Added to a count before its root is taken, which best steadies a Poisson count's variance.
_OFFSET = 3 / 8
#: A value at a threshold has a chance within this of 1 among the exceedances, and is not one.
_ROUNDING = 1e-12


def _statistics(fit: JointFit) -> dict[str, float]:
    """Return the statistic of each part of the model, under its name."""
    rows, parts = fit.counted_rows(), {}
    law = fit.law(fit.estimate.coef[rows.site_codes()])
    for (name, margin), y, share in zip(law.margins.items(), rows.y.T, fit.shares, strict=True):
        beyond = margin.sf(y) / share
        is_modelled = (share == 1) | (beyond < 1 - _ROUNDING)
        uniform = np.clip(beyond[is_modelled], LEAST_TAIL, 1 - LEAST_TAIL)
        parts[name] = statistic_of_values(uniform[None], rows.weights()[is_modelled]).item()
    for count in joint_counts(fit):
        gaps = np.sqrt(count.observed + _OFFSET) - np.sqrt(count.expected + _OFFSET)
        parts[count.describe(fit.names)] = float(4 * gaps @ gaps)
    return parts


def joint_goodness(
    fit: JointFit, n_resamples: int, rng: np.random.Generator, progress: bool
) -> tuple[float, float, pd.DataFrame]:
    """Return the statistic of the whole model, its p-value, and the table of its parts."""
    fit = replace(fit, data=repeated_rows(fit.data))
    rows, copula = fit.dependence()
    law, site = fit.law(fit.estimate.coef[rows.site_codes()]), rows.site_codes()
    records, bar = JointRecords(rows, copula.take(site)), Progress(n_resamples, progress)
    with muted(), np.errstate(all="ignore"):
        tested = [_statistics(fit)]
        for _ in range(n_resamples):
            if (other := fit.refitted(law.from_scores(records.draw(rng)))) is not None:
                tested.append(_statistics(other))
            bar.advance(1)
    warn_of_losses(len(tested) - 1, n_resamples)
    parts = pd.DataFrame(tested, columns=list(tested[0])).fillna(0.0)
    observed, simulated = parts.iloc[0].to_numpy(), parts[1:].to_numpy()
    largest = ((parts - parts[1:].mean()) / parts[1:].std()).max(axis=1).to_numpy()
    by_part = {"statistic": observed, "pvalue": simulated_pvalue(observed, simulated)}
    table = pd.DataFrame(by_part, pd.Index(parts.columns, name="part"))
    return float(largest[0]), float(simulated_pvalue(largest[0], largest[1:])), table
