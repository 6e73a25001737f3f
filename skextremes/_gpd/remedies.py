"""What the user of a model of peaks can change."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._base.advice import adding, with_column
from .._base.marginal_fit import MarginalFit
from .._base.trials import Training
from .._data.table import Table
from .._review.change import Change, OtherTable
from .._typing import Array


def as_categories(fit: MarginalFit, training: Training, position: int) -> OtherTable | None:
    """X with this column made categorical; None where that cannot be written as code."""
    label, values = fit.schema.label(position), Table(training.X).values(position)
    code = f"X[{label!r}].astype('category')"
    return with_column(training, label, code, pd.Series(values).astype("category"))


def own_parameters(fit: MarginalFit, training: Training, position: int) -> list[Change]:
    """A scale for each label of this column; and then a shape too."""
    other_table, label = None, fit.schema.label(position)
    if training.X is None:
        return []
    is_numbered = Table(training.X).values(position).dtype.kind in "iuf"
    if is_numbered and (other_table := as_categories(fit, training, position)) is None:
        return []
    changes = (
        replace(adding(fit, training, names, [label]), other_table=other_table)
        for names in (["scale"], ["scale", "shape"])
    )
    return [change for change in changes if str(change)]


def further_thresholds(y: Array, sign: float) -> list[Change]:
    """Each lies between two recorded values, and leaves out a quarter or half of the peaks."""
    y = sign * y
    peaks = np.unique(y)
    above = np.searchsorted(peaks, np.quantile(y, [0.25, 0.5]), side="right")
    above = np.minimum(above, len(peaks) - 1)
    higher = dict.fromkeys(float(f"{u:.7g}") for u in (peaks[above - 1] + peaks[above]) / 2)
    return [Change({"threshold": sign * threshold}) for threshold in higher]
