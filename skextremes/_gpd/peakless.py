"""Labels and values of a covariate whose rows all lie under the threshold.

A GPD is fitted to the peaks alone, and so never sees them. If the covariate is then the same in
every peak its term is dropped, and those rows would be given the levels of the others.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._base.trials import Training
from .._checks import listing
from .._data.table import Table
from .._data.vectors import read_weights
from .._review.doubt import Doubt, Kind
from .._terms.term import Columns
from .._typing import Array


class Peakless(NamedTuple):
    #: For each covariate that varies, but not among the peaks: its position, and their one value.
    only_values: dict[int, Array]
    doubts: list[Doubt]


def find_peakless(peaks: Table, columns: Columns, training: Training) -> Peakless:
    """`columns` are those that the terms read from the table of `peaks`, dropped or not.

    A random term reads its labels under another key, and needs no peak of each.
    """
    found = Peakless({}, [])
    positions = [j for j in columns if j >= 0]
    if not positions or (whole := Table(training.X)).n_rows == peaks.n_rows:
        return found
    if (weight := read_weights(training.sample_weight, whole.n_rows)) is not None:
        whole.restrict(np.flatnonzero(weight))
    for j in positions:
        is_constant = np.ptp(columns[j]) == 0
        if not (is_constant or peaks.kind(j) in ("text", "category")):
            continue
        values, with_peaks = pd.Index(pd.unique(whole.values(j))).dropna(), peaks.factorize(j)[1]
        if not len(without := values[~values.isin(with_peaks)]):
            continue
        if is_constant:
            found.only_values[j] = with_peaks
        cause = (
            f"the data do not determine the effect of {peaks.name(j)!r} where it is "
            f"{listing(without)}, since no such row passes the threshold. Those rows have no level"
        )
        remedy = "If they need one, fit them apart, over a threshold that they do pass."
        found.doubts.append(Doubt(Kind.UNFITTED, cause, remedy))
    return found
