"""The test of fit, whose null distribution comes from refitting simulated data."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._base.fit import Fit
from .._checks import as_generator, check_resamples
from .._copula.joint_fit import as_joint
from .._inference.reach import unwrap_fit
from .._inference.simulation import (
    FEWEST_SIMULATIONS,
    BlockDependence,
    one_row_per_observation,
    simulated_pvalue,
    warn_of_losses,
)
from .._model.objective import RowObjective
from .._parallel import slices
from .._progress import Progress
from .._saving import Versioned
from .._typing import Array, ModelLike, Seed
from ._anderson_darling import LEAST_TAIL, statistic_of_limits, statistic_of_values
from ._joint_goodness import joint_goodness

#: Simulated values that are fitted at once.
_CHUNK_VALUES = 200_000


@dataclass(frozen=True)
class GoodnessOfFit(Versioned):
    """The result of `~skextremes.diagnostics.goodness_of_fit`.

    Read more in the :doc:`user guide </model-selection>`.

    Attributes
    ----------
    statistic : float
        The Anderson-Darling statistic of all rows together. It is larger for a worse fit. For a
        model of several columns it is the largest in ``by_part``, once each is standardised by its
        mean and spread in the simulated records.
    pvalue : float
        The p-value of that statistic, from simulated records. A small one speaks against the model.
    by_site : DataFrame or None
        If the model has parameters for each site, the ``statistic`` and ``pvalue`` of each, indexed
        by site. The p-values are not corrected for their number. For other models it is None.
    by_part : DataFrame or None
        For a model of several columns, the ``statistic`` and ``pvalue`` of each margin, and of each
        joint tail of each pair. These p-values are not corrected for their number, but ``pvalue``
        is. For other models it is None.
    """

    statistic: float
    pvalue: float
    by_site: pd.DataFrame | None = field(default=None, repr=False, compare=False)
    by_part: pd.DataFrame | None = field(default=None, repr=False, compare=False)


def goodness_of_fit(
    model: ModelLike, n_resamples: int = 499, random_state: Seed = None, *, progress: bool = False
) -> GoodnessOfFit:
    """Test a model's distribution against the data it was fitted to, by Anderson-Darling.

    The p-value comes from records that are simulated from the model and fitted again, so it allows
    for the parameters having been estimated. The simulated records have the dependence that the
    blocks show, and are censored as ``y`` was. Coarse rounding counts as misfit unless
    `~skextremes.preprocessing.censor` has allowed for it.

    Of a max-stable model it tests the margins alone, or unit Fréchet margins as they stand, and of
    a point process the sizes of the peaks. Smooth and random terms are fitted again without
    choosing their smoothing anew.

    Of a `~skextremes.KernelWeightedCopula` or a `~skextremes.JointTail` it tests each margin, and
    the number of rows in which two columns are extreme together.

    Read more in the :doc:`user guide </model-selection>`.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        A fitted skextremes estimator, alone or within a ``Pipeline``, a search such as
        ``GridSearchCV``, a ``FrozenEstimator`` or a ``TransformedTargetRegressor`` with a monotone
        transform. The fit must have converged.
    n_resamples : int, default=499
        The number of records to simulate, at least 19. The p-value cannot be smaller than
        ``1 / (n_resamples + 1)``.
    random_state : int, Generator or RandomState, default=None
        The seed for the simulations. Pass an int for the same result at every call.
    progress : bool, default=False
        Whether to show a progress bar of the simulations, in the terminal or the notebook.

    Returns
    -------
    result : `~skextremes.results.GoodnessOfFit`
        The ``statistic`` and its ``pvalue``, with those of each site in ``by_site``, or of each
        margin and joint tail in ``by_part``.

    See Also
    --------
    quantile_residuals : Residuals that show where a model fails.
    skextremes.plotting.QQDisplay : Plot the data against the fitted quantiles.

    Examples
    --------
    >>> from skextremes import GEVRegressor
    >>> from skextremes.datasets import load_port_pirie
    >>> from skextremes.diagnostics import goodness_of_fit
    >>> model = GEVRegressor().fit(None, load_port_pirie().target)
    >>> test = goodness_of_fit(model, random_state=0)
    >>> round(test.statistic, 2), test.pvalue > 0.5
    (0.15, True)
    """
    check_resamples("n_resamples", n_resamples, FEWEST_SIMULATIONS)
    whole, _ = unwrap_fit(model)
    if (joint := as_joint(whole)) is not None:
        _check_converged(joint)
        rng = as_generator(random_state)
        statistic, pvalue, parts = joint_goodness(joint, n_resamples, rng, progress)
        return GoodnessOfFit(statistic, pvalue, by_part=parts)
    fit = whole.with_coefficients("Look at its quantile_residuals.")
    _check_converged(fit)
    (objective, coef), is_fixed = fit.rows_to_test(), fit.objective().fixes_margins
    objective, rng = one_row_per_observation(objective), as_generator(random_state)
    copula, draws = BlockDependence.of(objective, coef), []
    with np.errstate(all="ignore"):
        observed = _statistics(objective, coef[None], objective.y[None])
        bar = Progress(n_resamples, progress)
        for part in slices(n_resamples, _CHUNK_VALUES // objective.y.size):
            uniform = copula.uniforms(part.stop - part.start, rng)
            y = objective.scheme.simulate(objective, coef, uniform, rng)
            fitted = coef[None] if is_fixed else objective.fit_simulated(coef, y)
            draws.append(_statistics(objective, fitted, y))
            bar.advance(len(y))
    simulated = np.vstack(draws)
    warn_of_losses(int(np.count_nonzero(~np.isnan(simulated[:, 0]))), n_resamples)
    pvalues = simulated_pvalue(observed, simulated)
    by_site = None
    if objective.data.sites is not None:
        index = pd.Index(objective.data.sites, name="site", tupleize_cols=False)
        by_site = pd.DataFrame({"statistic": observed[0, 1:], "pvalue": pvalues[1:]}, index)
    return GoodnessOfFit(float(observed[0, 0]), float(pvalues[0]), by_site)


def _check_converged(fit: Fit) -> None:
    if not fit.converged:
        raise ValueError("model did not converge, so its fit cannot be tested.")


def _statistics(objective: RowObjective, coef: Array, y: Array) -> Array:
    """Return the statistics of each record in y, under its own coefficients.

    The result has a row for each record. Its first column is for all rows together, and a column
    for each site follows.
    """
    data, weight = objective.data, objective.data.weights()
    uniform = np.clip(objective.probabilities(coef, y), LEAST_TAIL, 1 - LEAST_TAIL)
    statistic = statistic_of_limits if objective.scheme.censored else statistic_of_values
    groups = [] if data.site is None else pd.Series(data.site).groupby(data.site).indices.values()
    return np.column_stack([statistic(uniform[..., g], weight[g]) for g in (slice(None), *groups)])
