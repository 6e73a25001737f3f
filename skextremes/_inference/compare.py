"""A table of information criteria."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._checks import listing, show
from .._warnings import warn
from .reach import unwrap


def compare_models(models: Mapping[Any, Any] | Iterable[Any]) -> pd.DataFrame:
    """Rank models fitted to the same data.

    Parameters
    ----------
    models : dict of name to model, or list of models
        Fitted estimators, pipelines or searches.

    Returns
    -------
    DataFrame
        A row per model, best first: ``log_likelihood, n_params, aic, bic, tic, delta, converged,
        df``. The last is the degrees of freedom that AIC and BIC count, which is below ``n_params``
        for a model that is shrunk or smoothed.
        Models are ranked by AIC if all have one and by TIC otherwise; ``delta`` is the distance
        from the best by that criterion. A criterion that does not apply is NaN, and so is the
        ``delta`` of a fit that did not converge.

    Examples
    --------
    >>> from skextremes import GEVRegressor, compare_models
    >>> from skextremes.datasets import load_venice
    >>> X, y = load_venice(return_X_y=True)
    >>> fits = {"steady": GEVRegressor(location=None).fit(X, y), "trend": GEVRegressor().fit(X, y)}
    >>> compare_models(fits).index.tolist()
    ['trend', 'steady']
    """
    if hasattr(models, "fit"):
        raise TypeError(
            f"models must be a list or a dict of models; got one {type(models).__name__}."
        )
    if isinstance(models, Mapping):
        names, fits = list(models), [unwrap(model)[0] for model in models.values()]
    else:
        fits = [unwrap(model)[0] for model in models]
        names = [" ".join(repr(fit).split()) for fit in fits]
    if not fits:
        raise ValueError("models must hold at least one fitted model; got none.")
    for name, fit in zip(names[1:], fits[1:], strict=True):
        check_same_kind(fits[0], fit, show(names[0]), show(name))
        _check_same_values(fits[0], fit, show(names[0]), show(name))
    table = pd.DataFrame(
        {
            "log_likelihood": [fit.log_likelihood_ for fit in fits],
            "n_params": [fit.params_.size for fit in fits],
            **{k: [getattr(fit, f"{k}_", np.nan) for fit in fits] for k in ("aic", "bic", "tic")},
        },
        index=pd.Index(names, name="model", tupleize_cols=False),
    )
    converged = np.array([fit.converged_ for fit in fits])
    if not converged.all():
        warn(f"Not ranked, because they did not converge: {listing(table.index[~converged])}.")
    dependent = (table["aic"].isna() & table["tic"].notna()).any()
    criterion = table["tic" if dependent else "aic"].where(converged)
    table["delta"], table["converged"] = criterion - criterion.min(), converged
    table["df"] = (table["aic"] / 2 + table["log_likelihood"]).round(6)
    if dependent and len({fit._sample.block is None for fit in fits}) > 1:
        warn("Only some of the models have block set, so their TICs are not comparable.")
    return table.sort_values("delta", kind="stable")


def check_same_kind(first: Any, second: Any, first_name: str, second_name: str) -> None:
    kinds = first._likelihood_kind(), second._likelihood_kind()
    if kinds[0] != kinds[1]:
        raise ValueError(
            f"{first_name} has {kinds[0]} and {second_name} has {kinds[1]}, which cannot be "
            "compared. Compare their cross-validated scores."
        )


def _check_same_values(first: Any, second: Any, first_name: str, second_name: str) -> None:
    a, b = first._fitted_sample(), second._fitted_sample()
    sums = [
        np.append(
            s.weights() @ np.column_stack([np.maximum(s.y, 0), np.minimum(s.y, 0), s.y**2]),
            s.total_weight,
        )
        for s in (a, b)
    ]
    if sums[0].shape != sums[1].shape or not np.allclose(sums[0], sums[1], rtol=1e-10, atol=0):
        raise ValueError(
            f"The models must be fitted to the same values and weights, but those of {first_name} "
            f"({len(a.y)} rows) and {second_name} ({len(b.y)} rows) differ. The rows of "
            "unfitted_sites_ do not count; drop those sites and fit both again."
        )
