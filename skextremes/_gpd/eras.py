"""Categories that divide time, such as eras, each of which was observed for part of the record."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._fitting.state import Sample
from .._fitting.table import Table
from .._fitting.vectors import as_years
from .._typing import Array
from .rates import Factors

#: Categories divide time if they share a year this seldom, beside what chance would give. It is
#: not zero because an era may begin in mid-year.
_MIXED_SHARE = 0.2
#: With fewer shared years expected, so few would come by chance in over one record in 300.
_FEWEST_EXPECTED = 10.0


class Eras(NamedTuple):
    """A column of X whose labels divide time, and the years that each is taken to have had."""

    position: int
    n_years: dict[Any, float]


def years_of_peaks(table: Table | None, sample: Sample, n_years: float) -> Array | None:
    """Each peak's year, from the blocks, a column of times or named "year", or the index."""
    # A record of Y years may touch one more calendar year than that. More blocks are storms.
    if sample.blocks is not None and len(sample.blocks) <= np.ceil(n_years) + 1:
        return sample.block
    if table is None:
        return None
    for position in range(table.n_columns):
        values = table.values(position)
        if table.kind(position) == "time":
            return np.floor(as_years(values))
        if table.name(position).lower() == "year":
            return pd.factorize(values)[0]
    times = table.row_labels()
    return np.floor(as_years(times)) if isinstance(times, pd.DatetimeIndex) else None


def find_eras(factors: Factors, years: Array | None, n_years: float) -> Eras | None:
    """The first factor that keeps to separate years. It shares them as the years with peaks do."""
    if years is None:
        return None
    year = np.unique(years, return_inverse=True)[1]
    for position, (code, labels) in factors.items():
        shape = year.max() + 1, len(labels)
        count = np.bincount(year * shape[1] + code, minlength=shape[0] * shape[1]).reshape(shape)
        per_year, share = count.sum(axis=1, keepdims=True), count.sum(axis=0) / count.sum()
        # The labels beyond the first that each year has, and would have if they came at random.
        mixed = np.count_nonzero(count) - shape[0]
        expected = (1 - (1 - share) ** per_year).sum() - shape[0]
        if expected >= _FEWEST_EXPECTED and mixed <= _MIXED_SHARE * expected:
            lengths = n_years * (count / per_year).mean(axis=0)
            return Eras(position, dict(zip(labels.tolist(), lengths.tolist(), strict=True)))
    return None
