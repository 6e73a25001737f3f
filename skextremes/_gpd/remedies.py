"""What the user of a model of peaks can change."""

import numpy as np

from .._base.review import fewer_covariates
from .._data.schema import Schema
from .._model.layout import Layout
from .._model.model import Model
from .._review.doubt import Doubt
from .._review.remedies import Change
from .._typing import Array

_PARAMETERS = ("scale", "shape")


def with_covariate(model: Model, schema: Schema, parameter: str, position: int) -> Change:
    """The change that adds a column to the covariates of "scale" or "shape"."""
    present = (term.columns[0] for term in model.terms[_PARAMETERS.index(parameter)])
    positions = dict.fromkeys([*present, position])
    return Change({parameter: [schema.label(j) for j in positions]})


def other_covariates(model: Model, schema: Schema, doubts: list[Doubt]) -> list[Change]:
    """Their own parameters for groups in doubt, whom fewer covariates would only hide; or fewer."""
    if by := next((doubt.by for doubt in doubts if doubt.by), None):
        position = [schema.name(j) for j in range(schema.n_columns)].index(by)
        scale, shape = (with_covariate(model, schema, name, position) for name in _PARAMETERS)
        return [scale, Change({**scale.arguments, **shape.arguments})]
    return fewer_covariates(Layout(model))


def further_thresholds(y: Array, sign: float) -> list[Change]:
    """Each lies between two recorded values, and leaves out a quarter or half of the peaks."""
    y = sign * y
    peaks = np.unique(y)
    above = np.searchsorted(peaks, np.quantile(y, [0.25, 0.5]), side="right")
    above = np.minimum(above, len(peaks) - 1)
    higher = dict.fromkeys(float(f"{u:.7g}") for u in (peaks[above - 1] + peaks[above]) / 2)
    return [Change({"threshold": sign * threshold}) for threshold in higher]
