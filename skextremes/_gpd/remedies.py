"""What the user of a model of peaks can change."""

from collections.abc import Mapping

import numpy as np

from .._base.marginal_fit import MarginalFit
from .._base.review import fewer_covariates
from .._data.roles import covariate_items
from .._review.doubt import Doubt
from .._review.remedies import Change
from .._terms.random import RandomTerm
from .._terms.specs import Spec
from .._typing import Array, Covariates

_PARAMETERS = ("scale", "shape")


def with_covariate(
    fit: MarginalFit, specs: Mapping[str, Covariates], parameter: str, position: int
) -> Change:
    """The change that adds a column to the covariates of "scale" or "shape"."""
    items = covariate_items(specs.get(parameter), parameter) or []
    if not any(isinstance(item, Spec) for item in items):
        terms = fit.model.terms[_PARAMETERS.index(parameter)]
        items = [fit.schema.label(term.columns[0]) for term in terms]
    return Change({parameter: list(dict.fromkeys([*items, fit.schema.label(position)]))})


def other_covariates(
    fit: MarginalFit, specs: Mapping[str, Covariates], doubts: list[Doubt]
) -> list[Change]:
    """Their own parameters for groups in doubt, whom fewer covariates would only hide; or fewer."""
    schema = fit.schema
    if by := next((doubt.by for doubt in doubts if doubt.by), None):
        position = [schema.name(j) for j in range(schema.n_columns)].index(by)
        if any(isinstance(t, RandomTerm) and t.columns == (position,) for t in fit.model.all_terms):
            return []  # they have their own already
        scale, shape = (with_covariate(fit, specs, name, position) for name in _PARAMETERS)
        return [scale, Change({**scale.arguments, **shape.arguments})]
    return fewer_covariates(fit.layout)


def further_thresholds(y: Array, sign: float) -> list[Change]:
    """Each lies between two recorded values, and leaves out a quarter or half of the peaks."""
    y = sign * y
    peaks = np.unique(y)
    above = np.searchsorted(peaks, np.quantile(y, [0.25, 0.5]), side="right")
    above = np.minimum(above, len(peaks) - 1)
    higher = dict.fromkeys(float(f"{u:.7g}") for u in (peaks[above - 1] + peaks[above]) / 2)
    return [Change({"threshold": sign * threshold}) for threshold in higher]
